"""Each kind of object in one frame, and how it is tracked into the next."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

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
from sonobayes.core.objects.outlining import closed_object_at, layer_along, outline_of_guess
from sonobayes.core.objects.picture import Picture, picture_of
from sonobayes.core.objects.strip import Strip
from sonobayes.core.objects.view import Guess, View
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import plane_of

PRESENT = 0.5  # An object is in a frame if the probability of its border is over this.
# An object that has gone needs this probability to return, since most later frames hold nothing.
RETURNED = 0.99
# Between these probabilities a frame is doubtful: while the object is there, and once it has gone.
UNSURE, UNSURE_IF_GONE = (0.1, 0.9), (0.9, 0.999)
STROKE_POINTS = 9  # Of the stroke that carries a layer into the next frame.
CALIPER_MARKS = {"start", "end", "snap"}
MAYBE_GONE = "It is not sure whether the object is in this frame."
KEPT = "It has no clear border where it was marked, so its shape is kept. Mark it where it is clearest."
LEFT_THE_SCAN = "The object has left the scan's data."


@dataclass(frozen=True, eq=False)
class BorderTracker:
    """Finds a closed border anew in each frame, from the ``template`` and the ``guess`` of the last that held it."""

    found: Outline
    template: Template
    guess: Guess
    belief: float = 1.0  # The probability that it was in every frame since the last sure one.

    def moved(self, result: Restoration, marks: Marks) -> Self:
        picture = picture_of(result)
        view = View(self.guess.view.edges + self.template.shift_in(picture)[:, None])
        first = closed.refined(picture, Marks(), Guess(view, self.guess.odds))
        guess = closed.corrected(picture, marks, Marks(), closed.averaged(picture, Marks(), first))
        if marks.clicks or marks.painted is not None:
            found = outline_of_guess(guess, picture, marks)
            if marks.painted is not None:  # The brush has the last word, in the next frame too.
                view = View.around(_corners(found), picture)
                guess = Guess(view, 20 * view.means(found.mask)[0] - 10)
            return type(self)(found, _template(found, picture), guess)
        border = min(first.border, guess.border)
        border *= 1 if border > RETURNED else self.belief
        least, (low, high) = (RETURNED, UNSURE_IF_GONE) if self.found.is_empty else (PRESENT, UNSURE)
        found = (
            outline_of_guess(replace(guess, border=border), picture, marks)
            if border > least
            else _nothing(result)
        )
        found = replace(found, warnings=(MAYBE_GONE,) * (low < border < high))
        if found.is_empty:
            return replace(self, found=found)
        return type(self)(found, _template(found, picture), guess, border)


@dataclass(frozen=True, eq=False)
class RigidTracker:
    """For a region that the user drew, or one without a border. It keeps its ``shape``, and moves with its tissue."""

    found: Outline
    template: Template
    shape: Outline
    warnings: tuple[str, ...] = ()
    shift: Array | float = 0.0  # Of the tissue since the frame of ``shape``, in (rows, lines).

    def moved(self, result: Restoration, marks: Marks) -> Self:
        picture = picture_of(result)
        shift = self.shift + self.template.shift_in(picture)
        odds = special.logit(ndimage.shift(self.shape.probability, shift.round(), order=0))
        probability = with_corrections(odds, marks, picture)
        found = Outline.of(probability, coherence=self.shape.coherence, warnings=self.warnings, **vars(marks))
        if found.is_empty:
            return replace(self, found=replace(found, warnings=(LEFT_THE_SCAN,)))
        moved = replace(self, found=found, template=_template(found, picture), shift=shift)
        return replace(moved, shape=found, shift=0.0) if marks.clicks or marks.painted is not None else moved


@dataclass(frozen=True, eq=False)
class LayerTracker:
    """Finds a layer anew in each frame, from a ``stroke`` along its middle in the frame before."""

    found: Outline
    stroke: Array
    template: Template

    @classmethod
    def marked(cls, result: Restoration, marks: Marks) -> Self:
        layer, found = layer_along(result, marks)
        middle = layer.strip.places(layer.borders.mean(axis=1, keepdims=True))[:, 0]
        return cls(found, _resampled(middle, STROKE_POINTS), _template(found, picture_of(result)))

    def moved(self, result: Restoration, marks: Marks) -> Self:
        picture, plane = picture_of(result), plane_of(result.scan)
        # A layer looks the same wherever it slides along itself, so only the motion across it can be told.
        before, after = (
            plane.positions(self.stroke),
            plane.positions(self.stroke + self.template.shift_in(picture)),
        )
        normals = plane.normals(before)
        stroke = plane.samples(before + normals * ((after - before) * normals).sum(axis=1, keepdims=True))
        if (on_data := nearest_values(picture.has_data, stroke)).sum() < STROKE_POINTS / 3:
            return replace(self, found=replace(_nothing(result), warnings=(LEFT_THE_SCAN,)))
        now = self.marked(result, Marks.checked(picture.has_data, **vars(marks) | {"along": stroke[on_data]}))
        if now.found.warnings:  # A guess would lead the next frame astray.
            return replace(self, found=now.found)
        stroke[on_data] = _resampled(now.stroke, on_data.sum())
        return replace(now, stroke=stroke)  # What has left the scan may come back.


@dataclass(frozen=True, eq=False)
class CaliperTracker:
    """Moves a caliper. Ends that snap move together and then snap again. Other ends each follow their own tissue."""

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

    def moved(self, result: Restoration) -> Self:
        picture = picture_of(result)
        ends = np.add([self.found.start, self.found.end], [each.shift_in(picture) for each in self.templates])
        if not nearest_values(picture.has_data, ends).all() or abs(ends[1] - ends[0]).max() < 1:
            return replace(self, found=replace(self.found, warnings=(LEFT_THE_SCAN,)))
        return self.marked(result, {"start": ends[0], "end": ends[1], "snap": self.found.snap})


ObjectTracker: TypeAlias = BorderTracker | RigidTracker | LayerTracker | CaliperTracker


def started(result: Restoration, given: dict[str, Any]) -> ObjectTracker:
    """The kind of tracker that suits the marks, with the object that they point at."""
    if set(given) & CALIPER_MARKS:
        return CaliperTracker.marked(result, given)
    picture = picture_of(result)
    marks = Marks.checked(picture.has_data, **given)
    if marks.along:
        return LayerTracker.marked(result, marks)
    if marks.inside or marks.box:
        guess, found = closed_object_at(result, marks)
        if closed.refined(picture, Marks(), guess).border > PRESENT:
            return BorderTracker(found, _template(found, picture), guess)
        return RigidTracker(found, _template(found, picture), found, (KEPT,))
    if marks.painted is None or not (marks.painted > 0).any():
        raise InputError(NO_MARKS)
    found = Outline.of(marks.painted > 0, **vars(marks))
    return RigidTracker(found, _template(found, picture), found)


def advanced(earlier: ObjectTracker, result: Restoration, given: dict[str, Any]) -> ObjectTracker:
    """The tracker in the next frame, with the user's marks there. Marks that point at an object start it afresh."""
    if isinstance(earlier, CaliperTracker):
        return (
            earlier.marked(result, {"snap": earlier.found.snap} | given) if given else earlier.moved(result)
        )
    if given.get("absent"):
        return replace(earlier, found=_nothing(result))
    marks, is_layer = Marks.checked(picture_of(result).has_data, **given), isinstance(earlier, LayerTracker)
    if marks.along and not is_layer:
        raise InputError("along marks a layer, but this is a closed object. Correct it with clicks or a box.")
    if marks.along or (not is_layer and (marks.box or (marks.inside and earlier.found.is_empty))):
        return started(result, given)
    return earlier.moved(result, marks)


def _nothing(result: Restoration) -> Outline:
    return Outline.of(np.zeros(result.labels.shape))


def _resampled(points: Array, count: int) -> Array:
    return Strip.between(points, np.linspace(0, len(points) - 1, count))


def _template(found: Outline, picture: Picture) -> Template:
    return Template.around(_corners(found), picture)


def _corners(found: Outline) -> Array:
    return np.array([found.corner, np.add(found.corner, found.patch.shape)])
