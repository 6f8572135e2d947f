"""Each kind of object in one frame, and how it is carried into the next."""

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
from sonobayes.core.objects.corrections import obeyed
from sonobayes.core.objects.marks import NO_MARKS, Marks
from sonobayes.core.objects.motion import Patch
from sonobayes.core.objects.outlining import layer_along, of_look
from sonobayes.core.objects.picture import Picture, picture_of
from sonobayes.core.objects.strip import Strip
from sonobayes.core.objects.view import TINY, Guess, View
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import pixel_proportions, plane_of

# An object is in a frame if the probability of its border is over THERE. Once it has gone, that must be over BACK,
# since most frames past its end hold nothing.
THERE, BACK = 0.5, 0.99
# Between these probabilities the frame is doubtful: while the object is there, and once it has gone.
UNSURE, UNSURE_IF_GONE = (0.1, 0.9), (0.9, 0.999)
# A strong border gains from finer cells, so the view closes in on it. A faint one needs the tissue around it.
STEPS_DB, REACHES = (8.0, 13.0), (1.0, 0.75)
STROKE_POINTS = 9
MAYBE_GONE = "It is not sure whether the object is in this frame."
KEPT = "It has no clear border where it was marked, so its shape is kept. Mark it where it is clearest."
LEFT_THE_SCAN = "The object has left the scan's data."


@dataclass(frozen=True, eq=False)
class Closed:
    """A closed outline with a border. ``guess`` and ``patch`` are those of the last frame that held it."""

    found: Outline
    guess: Guess
    patch: Patch
    belief: float = 1.0  # The probability that it was in every frame since the last sure one.

    @classmethod
    def marked(cls, result: Restoration, given: dict[str, Any]) -> "Closed | Rigid":
        picture = picture_of(result)
        marks = Marks.checked(picture.has_data, **given)
        if marks.points_at_something:
            look = closed.find(picture, marks, np.array(pixel_proportions(result.scan)))
            found = of_look(look, picture, marks)
            if closed.look_again(picture, Marks(), look.guess).border > THERE:
                return cls._of(found, look.guess, picture)
            return Rigid.of(found, picture, (KEPT,))
        if marks.painted is None or not (marks.painted > 0).any():
            raise InputError(NO_MARKS)
        return Rigid.of(Outline.of(marks.painted > 0, **vars(marks)), picture, ())

    def carried(self, result: Restoration, given: dict[str, Any] | None) -> "Closed | Rigid":
        picture = picture_of(result)
        if given and given.get("absent"):
            return replace(self, found=_nothing(picture))
        marks = Marks.checked(picture.has_data, **given or {})
        if marks.box or (marks.inside and self.found.is_empty):
            return self.marked(result, vars(marks))
        shift = self.patch.shift_in(picture)
        earlier = Guess(View(self.guess.view.edges + shift[:, None]), self.guess.odds)
        first = closed.look_again(picture, Marks(), earlier)
        step = closed.step_db(first.guess, 10 * np.log10(picture.power + TINY), picture.has_data)
        look = closed.settled(picture, Marks(), first.guess, float(np.interp(step, STEPS_DB, REACHES)))
        border = min(first.border, closed.look_again(picture, Marks(), first.guess).border)
        if given:
            found = of_look(look := closed.corrected(picture, marks, Marks(), look), picture, marks)
            return (
                self._of(found, look.guess, picture) if marks.painted is None else self._drawn(found, picture)
            )
        border *= 1 if border > BACK else self.belief
        least = BACK if self.found.is_empty else THERE
        found = of_look(replace(look, border=border), picture, marks) if border > least else _nothing(picture)
        low, high = UNSURE_IF_GONE if self.found.is_empty else UNSURE
        found = replace(found, warnings=(MAYBE_GONE,) * (low < border < high))
        return (
            replace(self, found=found)
            if found.is_empty
            else replace(self._of(found, look.guess, picture), belief=border)
        )

    @classmethod
    def _of(cls, found: Outline, guess: Guess, picture: Picture) -> Self:
        return cls(found, guess, Patch.around(_corners(found), picture))

    @classmethod
    def _drawn(cls, found: Outline, picture: Picture) -> Self:
        """The brush has the last word, so what goes on to the next frame is the mask, and not the network's guess."""
        view = View.around(_corners(found), picture)
        return cls._of(found, Guess(view, 20 * view.means(found.mask)[0] - 10), picture)


@dataclass(frozen=True, eq=False)
class Rigid:
    """A region that the user drew, or one without a border. It keeps its ``shape``, and moves with its tissue."""

    found: Outline
    shape: Outline
    patch: Patch
    warnings: tuple[str, ...]
    shift: Array  # Of the tissue since the frame of ``shape``, in (rows, lines).

    @classmethod
    def of(cls, found: Outline, picture: Picture, warnings: tuple[str, ...]) -> "Rigid":
        return cls(found, found, Patch.around(_corners(found), picture), warnings, np.zeros(2))

    def carried(self, result: Restoration, given: dict[str, Any] | None) -> "Closed | Rigid":
        picture = picture_of(result)
        if given and given.get("absent"):
            return replace(self, found=_nothing(picture))
        marks = Marks.checked(picture.has_data, **given or {})
        if marks.box or (marks.inside and self.found.is_empty):
            return Closed.marked(result, vars(marks))
        shift = self.shift + self.patch.shift_in(picture)
        odds = special.logit(ndimage.shift(self.shape.probability, shift.round(), order=0))
        found = Outline.of(
            obeyed(odds, marks, picture),
            coherence=self.shape.coherence,
            warnings=self.warnings,
            **vars(marks),
        )
        if found.is_empty:
            return replace(self, found=replace(found, warnings=(LEFT_THE_SCAN,)))
        if given:
            return self.of(found, picture, self.warnings)
        return replace(self, found=found, patch=Patch.around(_corners(found), picture), shift=shift)


@dataclass(frozen=True, eq=False)
class CarriedLayer:
    """A layer. The ``stroke`` that marks it in the next frame runs along its middle."""

    found: Outline
    stroke: Array
    patch: Patch

    @classmethod
    def marked(cls, result: Restoration, given: dict[str, Any]) -> Self:
        picture = picture_of(result)
        layer, found = layer_along(result, Marks.checked(picture.has_data, **given))
        stroke = Strip.between(layer.middle(), np.linspace(0, len(layer.borders) - 1, STROKE_POINTS))
        return cls(found, stroke, Patch.around(_corners(found), picture))

    def carried(self, result: Restoration, given: dict[str, Any] | None) -> Self:
        picture, given = picture_of(result), given or {}
        if given.get("absent"):
            return replace(self, found=_nothing(picture))
        if given.get("along") is not None:
            return self.marked(result, given)
        # A layer looks the same wherever it slides along itself, so only the motion across it can be told.
        plane = plane_of(result.scan)
        before, after = (plane.positions(self.stroke + shift) for shift in (0, self.patch.shift_in(picture)))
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
class Distance:
    """A caliper. Ends that snap move as one, and then find their borders. Others each follow their tissue."""

    found: Caliper
    patches: tuple[Patch, ...]

    @classmethod
    def marked(cls, result: Restoration, given: dict[str, Any]) -> Self:
        if not {"start", "end"} <= set(given):
            raise InputError("A caliper is marked, and corrected, by both its start and its end.")
        found = caliper(result, **given)
        ends = np.array([found.start, found.end])
        parts = [ends] if found.snap else ends[:, None]
        return cls(found, tuple(Patch.around(part, picture_of(result)) for part in parts))

    def carried(self, result: Restoration, given: dict[str, Any] | None) -> Self:
        if given:
            return self.marked(result, {"snap": self.found.snap} | given)
        picture = picture_of(result)
        ends = np.add([self.found.start, self.found.end], [patch.shift_in(picture) for patch in self.patches])
        if not nearest_values(picture.has_data, ends).all() or abs(ends[1] - ends[0]).max() < 1:
            return replace(self, found=replace(self.found, warnings=(LEFT_THE_SCAN,)))
        return self.marked(result, {"start": ends[0], "end": ends[1], "snap": self.found.snap})


def _nothing(picture: Picture) -> Outline:
    return Outline.of(np.zeros(picture.power.shape))


def _corners(found: Outline) -> Array:
    return np.array([found.corner, np.add(found.corner, found.patch.shape)])
