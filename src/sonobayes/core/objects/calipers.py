"""Calipers, whose ends snap to borders."""

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Caliper, checked_name, pixel_at
from sonobayes.core.measures.levels import level_db
from sonobayes.core.measures.regions import linear_values
from sonobayes.core.objects.marks import places_on_data
from sonobayes.core.restoration import Restoration


def caliper(
    result: Restoration, start: ArrayLike, end: ArrayLike, *, snap: bool = True, name: str | None = None
) -> Caliper:
    """The distance between two places. With ``snap``, each end moves to the nearest border along the line."""
    placed = places_on_data([start, end], "the caliper", result.labels > 0)
    if pixel_at(placed[0]) == pixel_at(placed[1]):
        raise InputError("The caliper's two ends are the same place. Move one of them.")
    ends = list(placed)
    for index, place in enumerate(placed if snap else ()):
        line = place + np.linspace(-0.2, 0.2, 81)[:, None] * np.subtract(placed[1], placed[0])
        ends[index] = tuple(
            line[np.nanargmax(abs(np.gradient(linear_values(level_db(result), line))))].tolist()
        )
    return Caliper(ends[0], ends[1], placed, snap, checked_name(name)).on(result.scan)
