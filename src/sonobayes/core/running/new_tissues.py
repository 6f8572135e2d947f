"""One number for each tissue that the first frame of a loop does not show.

Frames are restored apart, so each calls its own new class by the next free number. Here those classes are told
apart by their level and shape, and numbered in the order in which they first appear. A class is compared with every
earlier sighting of a tissue, since the first is often a thin sliver whose level and shape are poorly known.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.restoration import Restoration
from sonobayes.core.settings import MAX_CLASSES

# Two classes are one tissue if they differ by less than this in level, or by less than this factor in ξ.
SAME_LEVEL_DB, SAME_SHAPE_FACTOR = 4.0, 2.0


class TissueLaw(NamedTuple):
    """A class's entries in the arrays of a `Restoration` that have these names."""

    class_std: float
    class_shape: float
    class_scale: float

    def distance(self, other: "TissueLaw") -> float:
        """How far apart two classes are in level and shape. Under 1, they count as the same tissue."""
        level = 20 * math.log10(self.class_std / other.class_std) / SAME_LEVEL_DB
        return math.hypot(level, math.log(self.class_shape / other.class_shape, SAME_SHAPE_FACTOR))


class NewTissues:
    """The new tissues of one loop. Its ``earlier`` frames are read only once a frame has a new class."""

    def __init__(self, earlier: Iterable[Restoration]) -> None:
        self._earlier = iter(earlier)
        self._sightings: dict[int, list[TissueLaw]] = {}

    def numbered(self, frame: Restoration, kept: int) -> Restoration:
        """The frame with the loop's numbers for all classes but the first ``kept``, which have theirs already."""
        if len(frame.class_std) > kept and frame.settings.shared:
            for earlier in self._earlier:
                self._note(earlier)
            frame = self._renumbered(frame, self._places(_laws(frame), kept))
        self._note(frame)
        return frame

    def _note(self, frame: Restoration) -> None:
        if frame.status == "finished" and frame.settings.shared:
            for place, law in enumerate(_laws(frame)):
                self._sightings.setdefault(place, []).append(law)

    def _places(self, own: list[TissueLaw], kept: int) -> list[int]:
        """Each class's number, from 0. If the numbers run out, a class takes that of the most similar tissue."""
        places = list(range(kept))
        for law in own[kept:]:
            gaps = {
                at: min(map(law.distance, seen)) for at, seen in self._sightings.items() if at not in places
            }
            unused = min(set(range(MAX_CLASSES + 1)) - {*self._sightings, *places})
            is_new = min(gaps.values(), default=1) >= 1 and unused < MAX_CLASSES
            places.append(unused if is_new else min(gaps, key=gaps.__getitem__))
        return places

    def _renumbered(self, frame: Restoration, places: list[int]) -> Restoration:
        """A tissue that this frame lacks gets no pixels, and the figures that it had where it first appeared."""
        if places == list(range(len(places))):
            return frame
        known = {at: seen[0] for at, seen in self._sightings.items()} | dict(
            zip(places, _laws(frame), strict=True)
        )
        table = np.array([known[place] for place in range(max(places) + 1)])
        by_name: dict[str, Array] = dict(zip(TissueLaw._fields, table.T, strict=True))
        numbers = np.array([0, *np.add(places, 1)], np.uint8)
        probability = np.zeros((len(table), *frame.labels.shape), frame.label_probability.dtype)
        probability[places] = frame.label_probability
        trace = frame.trace.assign_coords(tissue=numbers[1:].astype(int)).reindex(
            tissue=np.arange(len(table)) + 1
        )
        return replace(
            frame,
            **by_name,  # type: ignore[arg-type]
            labels=numbers[frame.labels],
            label_draws=None if frame.label_draws is None else numbers[frame.label_draws],
            label_probability=probability,
            trace=trace.fillna({name: by_name[name] for name in ("class_std", "class_shape")}),
        )


def _laws(frame: Restoration) -> list[TissueLaw]:
    return list(map(TissueLaw, frame.class_std, frame.class_shape, frame.class_scale))
