"""How far the tissue about a place has moved from one frame to the next."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from skimage.registration import phase_cross_correlation

from sonobayes.core.arrays import Array
from sonobayes.core.objects.picture import Picture
from sonobayes.core.objects.view import CELLS, TINY, View

LEAST_REACH = 12.0  # A template reaches at least this many speckles to each side.
CONTEXT = 1.8  # A template is this many times as large as its object.
TAPER = np.outer(*[np.sqrt(np.hanning(CELLS))] * 2)
# Two templates that correlate less, as slices of plain speckle do, show different tissue and give no shift.
LEAST_CORRELATION = 0.3
ROUNDS = 2  # The taper draws a shift towards 0, so the second round looks where the first one led.


@dataclass(frozen=True, eq=False)
class Template:
    """What a frame looks like within ``reach`` of a place."""

    centre: Array
    reach: Array
    level: Array

    @classmethod
    def around(cls, points: Array, picture: Picture) -> "Template":
        first, last = points.min(axis=0), points.max(axis=0)
        reach = np.hypot(CONTEXT * (last - first) / 2, LEAST_REACH * np.array(picture.speckle))
        return cls((first + last) / 2, reach, _level(picture, (first + last) / 2, reach))

    def shift_in(self, picture: Picture) -> Array:
        """How far the template's tissue has moved in another frame's picture, in (rows, lines)."""
        shift = np.zeros(2)
        for _ in range(ROUNDS):
            level = _level(picture, self.centre + shift, self.reach)
            if not (level.any() and self.level.any()):
                return np.zeros(2)
            cells, error, _ = phase_cross_correlation(
                level, self.level, upsample_factor=10, normalization=None
            )
            shift += cells * 2 * self.reach / CELLS
        return shift if 1 - error**2 >= LEAST_CORRELATION**2 else np.zeros(2)


def _level(picture: Picture, centre: Array, reach: Array) -> Array:
    means = View.about(centre, reach).means(picture.power, picture.has_data)
    power, seen = ndimage.gaussian_filter(means, 0.7, axes=(1, 2))
    level, weights = np.log(power / (seen + TINY) + TINY), TAPER * (seen > 0.5)
    level -= np.average(level, weights=weights + TINY)
    return np.asarray(level * weights)
