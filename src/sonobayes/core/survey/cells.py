"""The cells that are labelled: about two speckles each, and roughly square in the body."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid
from sonobayes.core.survey.echo import Echo
from sonobayes.core.survey.level import expected_power
from sonobayes.core.survey.smooth import SIZES, Smooth, smooth_terms

Share = TypeVar("Share", float, Array)

PARTS = 2  # A cell is so many speckles tall, and one wide. Each is measured apart, so that a texture shows.
# A Potts prior charges a smooth border as if it were ragged, which erases faint lesions. So a speckle counts so often.
EMPHASIS = 1.9
# Neighbouring cells of uneven tissue share their detail, so each tells less. It loses up to this share of its weight,
# and half of that at this unevenness, in nepers².
SHARED, UNEVEN = 0.4, 0.015
NEARBY_SHARE = (
    0.05  # Of the unevenness around a cell is added to the scan's. More would dim a faint lesion's border.
)
# Fluid is one class however much clutter fills it. So levels this far under the typical tissue's are not told apart,
ANECHOIC = 10 ** (-15 / 10)
NOISE_SHARE = 0.5  # nor those under this share of the noise.
NEARBY = 1.5  # Cells, over which the unevenness is read.
EXTRA_LOOKS = (
    1.1  # A part has a few more looks than its size tells, since the first level took up some of its speckle.
)


@dataclass(frozen=True, eq=False)
class Cells:
    """A scan's cells. A gain that is known already is taken out of them.

    Attributes
    ----------
    log_power
        ``(part, depth, line)``: the sharpened power, freed of the known blur and lifted by the ``floor``.
    looks, weight
        The speckles that a part averages, and how often its likelihood counts: 0 where there are no data.
    continuum
        From 0 for even tissues to 1 for uneven ones, whose levels run into each other.
    level, own
        The first log level with the floor, and the echo's mean power without it.
    slopes
        The coefficients of ``smooth`` that the level's slopes suggest: of the gain alone, and with a drift.
    held, given
        The labels that are fixed, and those to start from. They count from 1, and 0 is open.
    """

    log_power: Array
    looks: float
    weight: Array
    continuum: float
    level: Array
    own: Array
    floor: Array
    smooth: Smooth
    known_gain: Array
    slopes: tuple[Array, Array]
    held: Array
    given: Array

    def gain(self, coefficients: Array) -> Array:
        """The whole log gain."""
        return np.asarray(self.smooth.gain(coefficients) + self.known_gain)

    def tissue(self, level: Array, coefficients: Array) -> Array:
        """A log level of the working grid as the classes see it: over the floor, less the gain and the drift."""
        floor, smooth = grid.interpolate(np.stack([self.floor, self.trend(coefficients)]), level.shape)
        return np.asarray(np.log(np.exp(level) + floor) - smooth)

    def trend(self, coefficients: Array) -> Array:
        """The whole log gain and the drift."""
        return np.asarray(self.smooth.terms.field(coefficients) + self.known_gain)


def _cell_counts(echo: Echo) -> tuple[int, ...]:
    """The number of cells each way."""
    sizes = np.maximum(echo.speckle.size, 1) * (PARTS, 1)
    return tuple(max(round(pixels / size), 1) for pixels, size in zip(echo.power.shape, sizes, strict=True))


def _unevenness(echo: Echo, level: Array) -> tuple[Array, float]:
    """The variance of the cells' log level about its local mean, around each and typically."""
    counts = _cell_counts(echo)
    cells, has_data = (grid.average(image, counts) for image in (level, echo.weight))
    variance = ndimage.gaussian_filter((cells - ndimage.gaussian_filter(cells, NEARBY)) ** 2, NEARBY)
    return variance, float(np.median(variance[has_data >= has_data.max() / 2]))


def _continuum(unevenness: Share) -> Share:
    return 1 - 1 / (1 + (unevenness / UNEVEN) ** 2)


def emphasis(continuum: Share) -> Share:
    """How often a speckle counts."""
    return EMPHASIS * (1 - SHARED * continuum)


def make_cells(
    echo: Echo, level: Array, known_gain: Array | None, held: Array | None, given: Array, **terms: bool
) -> Cells:
    """The cells of an echo of the log ``level``. The labels are on the scan's grid; ``terms`` are `smooth_terms`'s."""
    counts, (nearby, uneven) = _cell_counts(echo), _unevenness(echo, level)
    smooth = smooth_terms(counts, uneven, **terms)
    known_gain = np.zeros(counts, np.float32) if known_gain is None else grid.interpolate(known_gain, counts)
    parts = PARTS * counts[0], counts[1]
    sizes = np.divide(level.shape, parts)
    looks = EXTRA_LOOKS * float(
        np.prod(np.sqrt(1 + np.maximum(sizes**2 - 1, 0) / np.square(echo.speckle.size)))
    )
    has_data = grid.average((echo.weight > 0).astype(np.float32), counts) > 3 / 4
    has_data |= ~has_data.any()

    rough, noise = grid.average(level, counts) - known_gain, grid.average(echo.floor, (counts[0], 1))
    is_clear = has_data & (rough + known_gain > np.log(noise))
    is_clear = is_clear if is_clear.any() else has_data
    of_gain = smooth.within_regions(rough, is_clear, 0)
    trend = smooth.terms.field(of_gain)
    typical = np.exp(trend + known_gain + np.median((rough - trend)[is_clear]))
    floor = np.float32(ANECHOIC) * typical + np.float32(NOISE_SHARE) * noise
    seen = np.log(np.exp(level) + grid.interpolate(floor, level.shape))
    log_power = grid.average(seen, parts) + np.log(
        grid.average(echo.power / expected_power(echo, level), parts)
    )
    seen = grid.average(seen, counts) - known_gain
    counted = emphasis(_continuum(uneven + np.float32(NEARBY_SHARE) * nearby))
    return Cells(
        np.ascontiguousarray(log_power.reshape(counts[0], PARTS, -1).swapaxes(0, 1)) - known_gain,
        looks,
        has_data * counted * np.float32(sizes.prod() / echo.speckle.area / looks),
        _continuum(uneven),
        seen,
        grid.average(np.exp(level), counts) * np.exp(-known_gain),
        floor,
        smooth,
        known_gain,
        (of_gain, smooth.within_regions(seen, has_data, SIZES[-3])),
        np.zeros(counts, np.uint8) if held is None else grid.majority(held, counts),
        grid.majority(given, counts),
    )
