"""The cells that are labelled: about two speckles each, and roughly square in the body."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.echo.gain import SIZES, Smooth, smooth_terms
from sonobayes.core.echo.level import expected_power
from sonobayes.core.echo.power import Echo
from sonobayes.core.model import grid

PARTS = 2  # A cell is so many speckles tall, and one wide. Each is measured apart, so that a texture shows.
# A part has a few more speckles than its size tells, since the first level took up some of its speckle.
EXTRA_SPECKLES = 1.1
# A Potts prior charges a smooth border as if it were ragged, which erases faint lesions. So a speckle counts so often.
EMPHASIS = 1.9
# Fluid is one class however much clutter fills it. So levels this far under the typical tissue's are not told apart,
# nor those under half of the noise. Where most is fluid, typical is this far under the brightest seventh.
ANECHOIC, UNDER_BRIGHT = 10 ** (-15 / 10), 10 ** (-6 / 10)
RAMP = 1.1  # Nepers a cell. On so steep a slope blur mixes two tissues, and a cell counts a quarter.
# No PSF is exact. Of what is 15 dB over the median, up to this share strays over so many cells.
GLARE, HALO, HALO_WIDTH = 10 ** (15 / 10), 0.1, 3
# Nepers². A place that is more uneven across lines counts half, or its chance gaps and clumps would become classes.
ROUGH = 0.12
NEARBY = 1.5  # Cells, over which the unevenness is read.
UNEVEN = 0.015  # Nepers²: the unevenness that is half way to a continuum.


@dataclass(frozen=True, eq=False)
class LabelCells:
    """A scan's cells. A gain that is known already is taken out of them.

    Attributes
    ----------
    log_power
        ``(part, depth, line)``: the sharpened power, freed of the known blur and lifted by the ``floor``.
    speckles, weight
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
    speckles: float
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


def _unevenness(level: Array, widths: tuple[float, float] = (NEARBY, NEARBY)) -> Array:
    """The variance of the cells' log level about its local mean."""
    return np.asarray(ndimage.gaussian_filter((level - ndimage.gaussian_filter(level, widths)) ** 2, NEARBY))


def _own_shares(level: Array) -> Array:
    """How far each cell shows one tissue, and no blurred border, halo or clump. The log level's median is 0."""
    power, slope = np.exp(level), ndimage.gaussian_gradient_magnitude(level, 1) / np.float32(RAMP)
    halo = np.float32(HALO) * ndimage.gaussian_filter(np.maximum(power - np.float32(GLARE), 0), HALO_WIDTH)
    clumped = 1 - 1 / (1 + (_unevenness(level, (0, NEARBY)) / ROUGH) ** 4)
    return np.asarray((power / (power + halo) / (1 + slope**2)) ** 2 / (1 + clumped))


def _typical_shares(level: Array, held: Array, given: Array) -> Array:
    """Near 0 where the user has overruled the echo. Such a cell would bend the gain to explain itself."""
    shares = np.ones_like(level)
    for label in np.unique(held[held > 0]):
        members = held == label
        shares[members] /= 1 + (level[members] - np.median(level[members | (given == label)])) ** 4
    return shares


def make_cells(
    echo: Echo, level: Array, known_gain: Array | None, held: Array | None, given: Array, **terms: bool
) -> LabelCells:
    """The cells of an echo of the log ``level``. The labels are on the scan's grid; ``terms`` are `smooth_terms`'s."""
    counts = _cell_counts(echo)
    parts = PARTS * counts[0], counts[1]
    sizes = np.divide(level.shape, parts)
    speckles = EXTRA_SPECKLES * float(
        np.prod(np.sqrt(1 + np.maximum(sizes**2 - 1, 0) / np.square(echo.speckle.size)))
    )
    has_data = grid.average((echo.weight > 0).astype(np.float32), counts) > 3 / 4
    has_data |= ~has_data.any()
    known_gain = np.zeros(counts, np.float32) if known_gain is None else grid.interpolate(known_gain, counts)

    rough, noise = grid.average(level, counts) - known_gain, grid.average(echo.floor, (counts[0], 1))
    is_clear = has_data & (rough + known_gain > np.log(noise))
    is_clear = is_clear if is_clear.any() else has_data
    unevenness = float(np.median(_unevenness(rough)[has_data]))
    smooth = smooth_terms(counts, unevenness, **terms)
    of_gain = smooth.within_regions(rough, is_clear, 0)
    trend = smooth.terms.field(of_gain)
    middle, bright = np.quantile(np.exp(rough - trend)[is_clear], [1 / 2, 6 / 7]).tolist()
    floor = np.exp(trend + known_gain) * (ANECHOIC * max(middle, UNDER_BRIGHT * bright)) + noise / 2

    seen = np.log(np.exp(level) + grid.interpolate(floor, level.shape))
    speckle = echo.power / expected_power(echo, level)
    log_power = grid.average(seen, parts) + np.log(grid.average(speckle, parts))
    seen = grid.average(seen, counts) - known_gain
    weight = np.float32(EMPHASIS * sizes.prod() / (echo.speckle.area * echo.dispersion * speckles))
    tissue, given = seen - trend - np.float32(np.log(middle)), grid.majority(given, counts)
    held = np.zeros(counts, np.uint8) if held is None else grid.majority(held, counts)
    return LabelCells(
        np.ascontiguousarray(log_power.reshape(counts[0], PARTS, -1).swapaxes(0, 1)) - known_gain,
        speckles,
        weight * has_data * _own_shares(tissue) * _typical_shares(tissue, held, given),
        unevenness**2 / (unevenness**2 + UNEVEN**2),
        seen,
        grid.average(np.exp(level) * speckle, counts) * np.exp(-known_gain),
        floor,
        smooth,
        known_gain,
        (of_gain, smooth.within_regions(seen, has_data, SIZES[-3])),
        held,
        given,
    )
