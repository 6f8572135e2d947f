"""The scan as the outliners see it. It is made once for each image, so that every further mark is quick."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.pixels import nearest_true, nearest_values
from sonobayes.core.geometry.plane import Plane
from sonobayes.core.measure.echoes import SILENCE, echoes_of, whitened_power_of
from sonobayes.core.measure.levels import fitted_gain_db, speckle_size
from sonobayes.core.remembering import remembering_latest
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import plane_of

LEAST_RIPPLE_DB = 1.0  # Even in a flat level, a smaller change is no border.


@dataclass(frozen=True, eq=False)
class Picture:
    """The echoes' ``power`` without gain, which is 0 without data, and a ``speckle``'s size in (rows, lines)."""

    power: Array
    has_data: Array
    speckle: tuple[float, float]


@dataclass(frozen=True, eq=False)
class LevelMap:
    """The ``level`` in dB without speckle, in whose steps layers and calipers find their borders, and its ``plane``.

    ``ripple_db`` is by how much the level changes over a speckle where there is no border. ``pulse`` is the size of
    the scan's own speckle, which is coarser than the picture's.
    """

    level: Array
    picture: Picture
    plane: Plane
    ripple_db: float
    pulse: tuple[float, float]

    @classmethod
    def of(cls, result: Restoration) -> "LevelMap":
        picture, level = picture_of(result), result.echogenicity
        lag = max(round(picture.speckle[0]), 1)
        changes = abs(np.diff(level[::lag], axis=0))[picture.has_data[::lag][1:]]
        ripple = LEAST_RIPPLE_DB + 2 * float(np.median(changes) if changes.size else 0)
        if not picture.has_data.all():  # Interpolation would blend in a margin's blank level, as a border.
            level = level[nearest_true(picture.has_data)]
        return cls(level, picture, plane_of(result.scan), ripple, echoes_of(result).speckle)

    def at(self, places: Array) -> Array:
        """The level at ``(..., place, 2)``, along straight sections. Past the data, the last level is repeated."""
        level = ndimage.map_coordinates(
            self.level, np.moveaxis(places, -1, 0), float, order=1, mode="nearest"
        )
        seen, steps = nearest_values(self.picture.has_data, places), np.arange(level.shape[-1])
        for section, valid in zip(level.reshape(-1, len(steps)), seen.reshape(-1, len(steps)), strict=True):
            section[:] = np.interp(steps, steps[valid], section[valid]) if valid.any() else 0
        return np.asarray(level)

    def speckle_along(
        self, position: Array, direction: Array, size: tuple[float, float] | None = None
    ) -> float:
        """A speckle's width in the plane's units, along a unit vector. ``size`` defaults to the picture's speckle."""
        nudge = min(self.plane.steps)
        here, there = self.plane.samples(np.array([position, position + nudge * direction]))
        return float(nudge / np.linalg.norm((there - here) / (size or self.picture.speckle)))


def picture_of(result: Restoration) -> Picture:
    if not isinstance(result, Restoration):
        raise InputError("Objects are marked on a Restoration. Run restore, or open a file with load_result.")
    return _picture(result)


@remembering_latest
def _picture(result: Restoration) -> Picture:
    has_data, power = echoes_of(result).has_data, whitened_power_of(result)
    power = (power * 10 ** (-fitted_gain_db(result) / 10)).astype(np.float32)
    return Picture(power, has_data, speckle_size(10 * np.log10(power + SILENCE), has_data))
