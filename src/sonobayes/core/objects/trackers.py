"""Each kind of object in one frame, and how it is tracked into the next."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import nearest_values
from sonobayes.core.marked import Caliper, Outline
from sonobayes.core.objects import closed
from sonobayes.core.objects.calipers import caliper
from sonobayes.core.objects.corrections import with_corrections
from sonobayes.core.objects.marks import NO_MARKS, Marks
from sonobayes.core.objects.motion import Template
from sonobayes.core.objects.outlining import layer_along, of_prediction
from sonobayes.core.objects.picture import Picture, picture_of
from sonobayes.core.objects.strip import Strip
from sonobayes.core.objects.view import Guess, View
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_proportions, plane_of

# An object is in a frame if the probability of its border is over THERE. Once it has gone, that must be over BACK,
# since most frames past its end hold nothing.
THERE, BACK = 0.5, 0.99
# Between these probabilities the frame is doubtful: while the object is there, and once it has gone.
UNSURE, UNSURE_IF_GONE = (0.1, 0.9), (0.9, 0.999)
STROKE_POINTS = 9
MAYBE_GONE = "It is not sure whether the object is in this frame."
KEPT = "It has no clear border where it was marked, so its shape is kept. Mark it where it is clearest."
LEFT_THE_SCAN = "The object has left the scan's data."


@dataclass(frozen=True, eq=False)
class RegionTracker(ABC):
    """A closed outline. The ``template`` is of the last frame that held it."""

    found: Outline
    template: Template

    @staticmethod
    def marked(result: Restoration, given: dict[str, Any]) -> "RegionTracker":
        picture = picture_of(result)
        marks = Marks.checked(picture.has_data, **given)
        if marks.points_at_something:
            prediction = closed.find(picture, marks, np.array(pixel_proportions(result.scan)))
            found = of_prediction(prediction, picture, marks)
            if closed.refined(picture, Marks(), prediction.guess).border > THERE:
                return BorderTracker(found, _template(found, picture), prediction.guess)
            return RigidTracker(found, _template(found, picture), found, (KEPT,))
        if marks.painted is None or not (marks.painted > 0).any():
            raise InputError(NO_MARKS)
        found = Outline.of(marks.painted > 0, **vars(marks))
        return RigidTracker(found, _template(found, picture), found)

    def advanced(self, result: Restoration, given: dict[str, Any]) -> "RegionTracker":
        picture = picture_of(result)
        if given.get("absent"):
            return replace(self, found=_nothing(picture))
        marks = Marks.checked(picture.has_data, **given)
        if marks.box or (marks.inside and self.found.is_empty):
            return self.marked(result, vars(marks))
        return self.moved(picture, self.template.shift_in(picture), marks, is_corrected=bool(given))

    @abstractmethod
    def moved(self, picture: Picture, shift: Array, marks: Marks, *, is_corrected: bool) -> Self:
        """In a frame where its tissue has moved by ``shift``."""


@dataclass(frozen=True, eq=False)
class BorderTracker(RegionTracker):
    """Finds the border anew in each frame, from the ``guess`` of the last that held it."""

    guess: Guess
    belief: float = 1.0  # The probability that it was in every frame since the last sure one.

    def moved(self, picture: Picture, shift: Array, marks: Marks, *, is_corrected: bool) -> Self:
        earlier = Guess(View(self.guess.view.edges + shift[:, None]), self.guess.odds)
        first = closed.refined(picture, Marks(), earlier)
        latest = closed.corrected(picture, marks, Marks(), closed.averaged(picture, Marks(), first.guess))
        if is_corrected:
            found, guess = of_prediction(latest, picture, marks), latest.guess
            if marks.painted is not None:  # The brush has the last word, in the next frame too.
                view = View.around(_corners(found), picture)
                guess = Guess(view, 20 * view.means(found.mask)[0] - 10)
            return type(self)(found, _template(found, picture), guess)
        border = min(first.border, latest.border)
        border *= 1 if border > BACK else self.belief
        least, (low, high) = (BACK, UNSURE_IF_GONE) if self.found.is_empty else (THERE, UNSURE)
        found = _nothing(picture)
        if border > least:
            found = of_prediction(replace(latest, border=border), picture, marks)
        found = replace(found, warnings=(MAYBE_GONE,) * (low < border < high))
        if found.is_empty:
            return replace(self, found=found)
        return type(self)(found, _template(found, picture), latest.guess, border)


@dataclass(frozen=True, eq=False)
class RigidTracker(RegionTracker):
    """For a region that the user drew, or one without a border. It keeps its ``shape``, and moves with its tissue."""

    shape: Outline
    warnings: tuple[str, ...] = ()
    shift: Array | float = 0.0  # Of the tissue since the frame of ``shape``, in (rows, lines).

    def moved(self, picture: Picture, shift: Array, marks: Marks, *, is_corrected: bool) -> Self:
        shift = self.shift + shift
        odds = special.logit(ndimage.shift(self.shape.probability, shift.round(), order=0))
        probability = with_corrections(odds, marks, picture)
        found = Outline.of(probability, coherence=self.shape.coherence, warnings=self.warnings, **vars(marks))
        if found.is_empty:
            return replace(self, found=replace(found, warnings=(LEFT_THE_SCAN,)))
        moved = replace(self, found=found, template=_template(found, picture), shift=shift)
        return replace(moved, shape=found, shift=0.0) if is_corrected else moved


@dataclass(frozen=True, eq=False)
class LayerTracker:
    """The ``stroke`` that marks a layer in the next frame runs along its middle."""

    found: Outline
    stroke: Array
    template: Template

    @classmethod
    def marked(cls, result: Restoration, given: dict[str, Any]) -> Self:
        picture = picture_of(result)
        layer, found = layer_along(result, Marks.checked(picture.has_data, **given))
        stroke = Strip.between(layer.middle(), np.linspace(0, len(layer.borders) - 1, STROKE_POINTS))
        return cls(found, stroke, _template(found, picture))

    def advanced(self, result: Restoration, given: dict[str, Any]) -> Self:
        picture = picture_of(result)
        if given.get("absent"):
            return replace(self, found=_nothing(picture))
        if given.get("along") is not None:
            return self.marked(result, given)
        # A layer looks the same wherever it slides along itself, so only the motion across it can be told.
        plane = plane_of(result.scan)
        before, after = (
            plane.positions(self.stroke + shift) for shift in (0, self.template.shift_in(picture))
        )
        normals = plane.normals(before)
        stroke = plane.samples(before + normals * ((after - before) * normals).sum(axis=1, keepdims=True))
        if (on_data := nearest_values(picture.has_data, stroke)).sum() < STROKE_POINTS / 3:
            return replace(self, found=replace(_nothing(picture), warnings=(LEFT_THE_SCAN,)))
        now = self.marked(result, given | {"along": stroke[on_data]})
        if now.found.warnings:  # A guess would lead the next frame astray.
            return replace(self, found=now.found)
        if on_data.all():
            return now
        stroke[on_data] = Strip.between(now.stroke, np.linspace(0, STROKE_POINTS - 1, on_data.sum()))
        return replace(now, stroke=stroke)  # What has left the scan may come back.


@dataclass(frozen=True, eq=False)
class CaliperTracker:
    """Ends that snap move as one, and then find their borders. Others each follow their tissue."""

    found: Caliper
    templates: tuple[Template, ...]

    @classmethod
    def marked(cls, result: Restoration, given: dict[str, Any]) -> Self:
        if not {"start", "end"} <= set(given):
            raise InputError("A caliper is marked, and corrected, by both its start and its end.")
        found = caliper(result, **given)
        ends = np.array([found.start, found.end])
        parts = [ends] if found.snap else ends[:, None]
        return cls(found, tuple(Template.around(part, picture_of(result)) for part in parts))

    def advanced(self, result: Restoration, given: dict[str, Any]) -> Self:
        if given:
            return self.marked(result, {"snap": self.found.snap} | given)
        picture = picture_of(result)
        ends = np.add([self.found.start, self.found.end], [each.shift_in(picture) for each in self.templates])
        if not nearest_values(picture.has_data, ends).all() or abs(ends[1] - ends[0]).max() < 1:
            return replace(self, found=replace(self.found, warnings=(LEFT_THE_SCAN,)))
        return self.marked(result, {"start": ends[0], "end": ends[1], "snap": self.found.snap})


def _nothing(picture: Picture) -> Outline:
    return Outline.of(np.zeros(picture.power.shape))


def _template(found: Outline, picture: Picture) -> Template:
    return Template.around(_corners(found), picture)


def _corners(found: Outline) -> Array:
    return np.array([found.corner, np.add(found.corner, found.patch.shape)])
