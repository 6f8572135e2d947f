"""The cells that are labelled: about two to a speckle, with the sharpened power that the echogenicity leaves them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid
from sonobayes.core.model.smoothing import local_mean, smoothed
from sonobayes.core.scanner.classes import Powers
from sonobayes.core.scanner.echo import Echo
from sonobayes.core.scanner.gain import Gain, gain_terms
from sonobayes.core.scanner.level import expected_power

# Uneven tissue would bend the gain, so its prior counts this many times more for each neper² of unevenness,
UNEVEN = 40.0
DS,LS=1.25,0
POOLED_STIFFNESS = 27.0  # and this many times more against the pooled power, which is emphasised.
# In speckles, along depth and across lines: about a round patch, since a speckle is wider than it is tall.
POOLING = (1.7, 0.7)
# A Potts prior erases a faint lesion long before the eye loses it. So the pooled power counts this many times.
EMPHASIS = 9.0
# In speckles, along depth and across lines. Smaller cells place borders better, but the borders then move more slowly.
CELL_SIZE = (1.0, 0.85)
# Fluid is one class however much clutter fills it. So levels this far under the typical tissue's are not told apart,
ANECHOIC = 10 ** (-15 / 10)
NOISE_SHARE = 0.5  # nor those under this share of the noise.
# Likewise, what mirrors the pulse is one class however bright it is: levels end this far above the typical tissue's,
SPECULAR = 10 ** (8.5 / 10)
SPECULAR_SHARE = 0.85  # or at the level that this share of the tissue lies under, if that is higher.
# The law is given this many times a cell's looks, and takes a lower exponent. Its tail then fits real speckle's.
EXTRA_LOOKS = 1.6
FLATTEST = 0.05  # Over the looks: the least exponent, under which a class spans 30 dB.
STEEPEST = 0.85  # About the exponent of plain speckle. A narrower class would be a slice of that speckle.
GRAIN_STEP = np.s_[:, ::2]  # The cells whose samples tell ξ. Those between would mostly repeat them.
GRAIN_WIDTH = 3.0  # In speckles. What is finer counts as a class's texture, and what is coarser as its level.
SLOPE_LAG, SLOPE_ROUNDS = 4, 4  # In cells: past a border's width, and within most regions.
SLOPE_STIFFNESS = 0.025  # Times the squared stiffness: the weight of the gain's prior against the slopes.
USUAL_FALL = 0.5  # Nepers of power from top to bottom. A receiver seldom makes up for all of the attenuation.
SLOPE_SPREAD = 0.3  # Nepers over that lag. A much larger rise is a border.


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
        The echo's log level with the floor of fluid added, and the share of that which is the echo's own.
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

    own, gain = grid.average(np.exp(level), counts), gain_terms(counts, is_fitted=fits_gain)
    noise = grid.average(echo.floor, (counts[0], 1))
    is_clear = has_data & (own > noise)
    is_clear = is_clear if is_clear.any() else has_data
    stiffness = 1 + UNEVEN * _unevenness(np.log(own + noise), has_data, speckles)
    gain = gain.stiffened(stiffness**DS, stiffness**LS)
    slope_gain = _gain_within_regions(np.log(own), is_clear, gain, stiffness)
    trend = np.exp(gain.field(slope_gain))
    floor = (
        np.float32(ANECHOIC * np.median((own / trend)[is_clear])) * trend + np.float32(NOISE_SHARE) * noise
    )

    ratio = echo.power / expected_power(echo, level)
    power = grid.average(ratio * np.exp(level), counts) + grid.average(ratio, counts) * floor
    weight = has_data * ((own + floor) / (own + floor + grid.average(echo.side_lobes, counts))) ** 2
    tissue = ((own + floor) / trend)[is_clear]
    ceiling = np.float32(max(SPECULAR * np.median(tissue), np.quantile(tissue, SPECULAR_SHARE))) * trend
    kept = 1 / np.hypot(1, (own + floor) / ceiling)
    power, seen = power * kept, (own + floor) * kept
    plain = Powers(
        np.log(power),
        weight * np.float32(min(speckles / looks, 1)),
        EXTRA_LOOKS * looks,
        gain,
        1.0,
        (FLATTEST / looks, STEEPEST),
        usual_gain=slope_gain,
    )
    widths = np.multiply(POOLING, echo.speckle.size) / sizes
    pooled = seen * ndimage.gaussian_filter(power / seen, widths)
    looks += 4 * np.pi * POOLING[0] * POOLING[1]
    centres = (
        ((np.arange(count) + 0.5) * size).astype(int) for count, size in zip(counts, sizes, strict=True)
    )
    return Cells(
        plain,
        Powers(
            np.log(pooled),
            weight * np.float32(EMPHASIS * speckles / looks),
            EXTRA_LOOKS * looks,
            gain,
            POOLED_STIFFNESS,
            (FLATTEST / looks, STEEPEST),
            usual_gain=slope_gain,
        ),
        np.log((ratio * np.exp(level))[np.ix_(*centres)]),
        np.log(seen),
        own / seen,
        speckles,
        slope_gain,
        np.zeros(counts, np.uint8) if held is None else grid.majority(held, counts),
        grid.majority(given, counts),
    )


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


def _gain_within_regions(level: Array, usable: Array, gain: Gain, stiffness: float) -> Array:
    """Fit the gain to the level's slopes. Steps between regions are outliers to that, and are weighted down."""
    coefficients: Array = np.zeros(gain.spreads.size)
    lag = SLOPE_LAG
    if not coefficients.size:
        return coefficients
    slopes = [
        (
            level[lag:] - level[:-lag],
            usable[lag:] & usable[:-lag],
            replace(gain, along=gain.along[lag:] - gain.along[:-lag]),
        ),
        (
            level[:, lag:] - level[:, :-lag],
            usable[:, lag:] & usable[:, :-lag],
            replace(gain, across=gain.across[lag:] - gain.across[:-lag]),
        ),
    ]
    usual, precision = coefficients.copy(), SLOPE_STIFFNESS * stiffness
    usual[0] = -USUAL_FALL / 2 / gain.spreads[0]
    for _ in range(SLOPE_ROUNDS):
        normal, right = precision * np.eye(usual.size), precision * usual
        for rises, is_usable, terms in slopes:
            misfit = ((rises - terms.field(coefficients)) / np.float32(SLOPE_SPREAD)) ** 2
            # The level is smooth, so a square of many cells holds one measurement of its slope.
            weight = is_usable / (1 + misfit / 4) ** 2 / np.float32((2 * lag * SLOPE_SPREAD) ** 2)
            normal, right = normal + terms.gram(weight), right + terms.project(weight * rises)
        coefficients = np.linalg.solve(normal, right)
    return coefficients
