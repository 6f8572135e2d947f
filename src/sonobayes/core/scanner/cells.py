"""The cells that are labelled: about two to a speckle, with the sharpened power that the echogenicity leaves them."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid
from sonobayes.core.model.smoothing import local_mean, smoothed
from sonobayes.core.scanner.classes import Powers
from sonobayes.core.scanner.echo import Echo
from sonobayes.core.scanner.gain import gain_terms, gain_within_regions
from sonobayes.core.scanner.level import expected_power

# Layers of uneven tissue would bend the gain. So its prior along depth counts ((1 + UNEVEN v) / EVEN_AT)^STIFFENING
# times, and at least once, where v is the unevenness in nepers².
UNEVEN, EVEN_AT, STIFFENING = 40.0, 2.8, 2.2
# The gain's prior counts this many times against the pooled power, which is emphasised.
POOLED_STIFFNESS = 27.0
# In speckles, along depth and across lines: about a round patch, since a speckle is wider than it is tall.
POOLING = (1.7, 0.7)
# A Potts prior erases a faint lesion long before the eye loses it. So the pooled power counts this many times.
EMPHASIS = 6.5
# In speckles, along depth and across lines. Smaller cells place borders better, but the borders then move more slowly.
CELL_SIZE = (1.0, 0.85)
# Fluid is one class however much clutter fills it. So levels this far under the typical tissue's are not told apart,
ANECHOIC = 10 ** (-15 / 10)
NOISE_SHARE = 0.5  # nor those under this share of the noise.
# Likewise, what mirrors the pulse is one class however bright it is: levels end this far above the typical tissue's,
SPECULAR = 10 ** (8.5 / 10)
SPECULAR_SHARE = 0.85  # or at the level that this share of the tissue lies under, if that is higher.
# No PSF is exact, so this share of what the ceiling takes strays over so many speckles. Such a halo earns no class.
HALO, HALO_WIDTH = 0.06, 3.0
LEAST_WEIGHT = 0.3  # Of a cell that side lobes fill. It still shows that it is not bright itself.
# The law is given this many times a cell's looks, and takes a lower exponent. Its tail then fits real speckle's.
EXTRA_LOOKS = 1.6
FLATTEST = 0.05  # Over the looks: the least exponent, under which a class spans 30 dB.
STEEPEST = 0.85  # About the exponent of plain speckle. A narrower class would be a slice of that speckle.
GRAIN_STEP = np.s_[:, ::2]  # The cells whose samples tell ξ. Those between would mostly repeat them.
GRAIN_WIDTH = 3.0  # In speckles. What is finer counts as a class's texture, and what is coarser as its level.


@dataclass(frozen=True, eq=False)
class Cells:
    """A scan's cells.

    Attributes
    ----------
    plain
        Each cell's power, moved from its blurred mean to its own level. Solutions are compared on it.
    pooled
        The same with its speckle averaged over the cells nearby, and its level left sharp. The labels follow it.
    sample
        The log of one pixel's power in each cell, moved likewise.
    level, own_share
        The echo's log level between the floor of fluid and the ceiling of mirrors, and the echo's own over that.
    speckles
        The number in a cell.
    slope_gain
        The gain's coefficients that the level's slopes within regions suggest.
    held, given
        The labels that are fixed, and those that the search starts from. They count from 1, and 0 is open.
    """

    plain: Powers
    pooled: Powers
    sample: Array
    level: Array
    own_share: Array
    speckles: float
    slope_gain: Array
    held: Array
    given: Array


def make_cells(echo: Echo, level: Array, held: Array | None, given: Array, *, fits_gain: bool) -> Cells:
    """The cells of an echo of the log ``level``. The labels are on the scan's grid."""
    sizes = np.maximum(np.multiply(echo.speckle.size, CELL_SIZE), 1)
    counts = tuple(max(round(pixels / size), 1) for pixels, size in zip(level.shape, sizes, strict=True))
    sizes = np.divide(level.shape, counts)
    looks = float(np.prod(np.sqrt(1 + (sizes**2 - 1) / np.square(echo.speckle.size))))
    has_data = grid.average((echo.weight > 0).astype(np.float32), counts) > 0.75
    has_data |= ~has_data.any()
    speckles = float(sizes.prod()) / echo.speckle.area

    own, noise = grid.average(np.exp(level), counts), grid.average(echo.floor, (counts[0], 1))
    is_clear = has_data & (own > noise)
    is_clear = is_clear if is_clear.any() else has_data
    roughness = 1 + UNEVEN * _unevenness(np.log(own + noise), has_data, speckles)
    gain = gain_terms(counts, is_fitted=fits_gain).stiffened(max(roughness / EVEN_AT, 1) ** STIFFENING)
    slope_gain = gain_within_regions(np.log(own), is_clear, gain, roughness)
    floor, kept = _limits(own, noise, np.exp(gain.field(slope_gain)), is_clear)
    seen = (own + floor) * kept

    ratio = echo.power / expected_power(echo, level)
    power = kept * (grid.average(ratio * np.exp(level), counts) + grid.average(ratio, counts) * floor)
    halo = np.float32(HALO) * ndimage.gaussian_filter(own * (1 - kept), HALO_WIDTH / np.sqrt(speckles))
    clear, unhaloed = (
        ((own + floor) / (own + floor + stray)) ** 2
        for stray in (grid.average(echo.side_lobes, counts), halo)
    )
    clear = np.maximum(clear, LEAST_WEIGHT)

    def view(power: Array, weight: Array, looks: float, stiffness: float) -> Powers:
        exponents, measurements = (FLATTEST / looks, STEEPEST), (weight * has_data).astype(np.float32)
        return Powers(
            np.log(power),
            measurements,
            EXTRA_LOOKS * looks,
            gain,
            stiffness,
            exponents,
            usual_gain=slope_gain,
        )

    pooled = seen * ndimage.gaussian_filter(power / seen, np.multiply(POOLING, echo.speckle.size) / sizes)
    pooled_looks = looks + 4 * np.pi * POOLING[0] * POOLING[1]
    centres = (
        ((np.arange(count) + 0.5) * size).astype(int) for count, size in zip(counts, sizes, strict=True)
    )
    return Cells(
        view(power, clear * unhaloed * min(speckles / looks, 1), looks, 1.0),
        view(pooled, clear * EMPHASIS * speckles / pooled_looks, pooled_looks, POOLED_STIFFNESS),
        np.log((ratio * np.exp(level))[np.ix_(*centres)]),
        np.log(seen),
        own / seen,
        speckles,
        slope_gain,
        np.zeros(counts, np.uint8) if held is None else grid.majority(held, counts),
        grid.majority(given, counts),
    )


def _limits(own: Array, noise: Array, trend: Array, is_clear: Array) -> tuple[Array, Array]:
    """The power that is added to each cell's, and the share of that sum which is kept under the ceiling."""
    floor = (
        np.float32(ANECHOIC * np.median((own / trend)[is_clear])) * trend + np.float32(NOISE_SHARE) * noise
    )
    tissue = ((own + floor) / trend)[is_clear]
    ceiling = np.float32(max(SPECULAR * np.median(tissue), np.quantile(tissue, SPECULAR_SHARE))) * trend
    return floor, 1 / np.hypot(1, (own + floor) / ceiling)


@dataclass(frozen=True, eq=False)
class Grains:
    """Single samples with their labels."""

    powers: Powers
    labels: Array


def grain_of(cells: Cells, labels: Array) -> Grains:
    """One sample of each cell, over the mean level of its own class nearby. This tells each class's ξ."""
    own, around = np.exp(cells.level) * cells.own_share, np.empty_like(cells.level)
    widths = (GRAIN_WIDTH / np.sqrt(cells.speckles),) * 2
    for label in np.unique(labels):
        inside = labels == label
        around[inside] = local_mean(own, inside, widths)[inside]
    weight = (cells.plain.weight > 0) * np.float32(min(2 * cells.speckles, 1))
    # The TRF's prior has the level already, but a level that follows the points would hide all of a heavy tail.
    samples = cells.sample - np.log(around * own) / 2
    samples, weight = (np.ascontiguousarray(image[GRAIN_STEP]) for image in (samples, weight))
    return Grains(
        Powers(samples, weight, 1.0, gain_terms(samples.shape, is_fitted=False)), labels[GRAIN_STEP].copy()
    )


def _unevenness(level: Array, has_data: Array, speckles: float) -> float:
    """The typical variance of the log level about its local mean."""
    widths = (GRAIN_WIDTH / np.sqrt(speckles),) * 2
    return float(np.median(smoothed((level - smoothed(level, widths)) ** 2, widths)[has_data]))
