"""From a user's marks to an outline."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, special

from sonobayes.core.errors import InputError
from sonobayes.core.marked import Outline, checked_name, pixel_at
from sonobayes.core.measures.levels import level_db
from sonobayes.core.objects.marks import Marks
from sonobayes.core.restoration import Restoration

SAME_LEVEL_DB = 3.0


def outline(
    result: Restoration,
    *,
    inside: ArrayLike = (),
    outside: ArrayLike = (),
    box: ArrayLike | None = None,
    along: ArrayLike | None = None,
    name: str | None = None,
    painted: ArrayLike | None = None,
) -> Outline:
    """The object that the marks point at. Places are (row, line) on the scan's grid."""
    has_data: Any = result.label_probability.any(axis=0)
    marks = Marks.checked(has_data, inside, outside, box, along, painted)
    probability = np.zeros(has_data.shape)
    if marks.points_at_something:
        level = ndimage.gaussian_filter(level_db(result), 2)
        seeds = list(map(pixel_at, marks.inside or marks.along or [np.mean(marks.box or (), axis=0)]))
        alike = special.expit(2 * (SAME_LEVEL_DB - abs(level - level[seeds[0]])))
        parts = ndimage.label(alike > 0.5)[0]
        probability = alike * ndimage.binary_dilation(np.isin(parts, [parts[at] or -1 for at in seeds]))
    elif marks.painted is None:
        raise InputError(
            "Point at the object: give a place inside it, a box around it, or a stroke along it."
        )
    for places, value in ((marks.inside, 1), (marks.outside, 0)):
        for place in places:
            probability[pixel_at(place)] = value
    if marks.painted is not None:
        probability = np.where(marks.painted, marks.painted > 0, probability)
    return Outline.of(probability, name=checked_name(name), **vars(marks))
