"""The law of a tissue's speckle: the generalised Gaussian's shape ξ, and Nakagami's m.

Both come from a ratio E[a²] / E[a]². For m, ``a`` is the squared envelope. For ξ it is the sharpened envelope, whose
moments give those of the RF samples under it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sonobayes.core.arrays import Array
from sonobayes.core.measure.tissue.cells import CELL_GRAINS, CellGrid, Estimate, half_width, window_sums

TREND_GRAINS = 10  # A change of level over more speckles than this is gain or attenuation, and not speckle.
SHAPES = np.geomspace(8, 0.1, 200)
# Samples x = a cos φ of even phase have E[x²] / E[|x|]² = π²/8 E[a²] / E[a]².
LOG_RATIOS = np.log(8 / np.pi**2) + np.array([1, 1, -2]) @ special.gammaln(np.outer([1, 3, 2], 1 / SHAPES))
LARGEST_M = 100.0  # A constant envelope has no finite m.


def shape_of(log_ratio: Array) -> Array:
    """ξ, from the log of the envelope's ratio."""
    return np.asarray(np.interp(log_ratio, LOG_RATIOS, SHAPES))


def nakagami_of(log_ratio: Array) -> Array:
    """m, from the log of the power's ratio."""
    return np.asarray(1 / np.maximum(np.expm1(log_ratio), 1 / LARGEST_M))


def moments(cells: CellGrid, image: Array) -> tuple[Array, Array]:
    """Each cell's mean and mean square of an image, once its trend within the cells is divided out."""
    values = image[cells.pixels].astype(float)
    first, second = cells.mean(values), cells.mean(values**2)
    width = TREND_GRAINS / CELL_GRAINS
    weight = window_sums(cells.places, cells.counts, width)
    for _ in range(2):  # At a border one pass lags behind a gradient.
        trend = window_sums(cells.places, cells.counts * first, width) / weight + 1e-30
        first, second = first / trend, second / trend**2
    return first, second


def law(cells: CellGrid, cell_moments: tuple[Array, Array], figure_of: Callable[[Array], Array]) -> Estimate:
    """`shape_of` or `nakagami_of` the cells, from their `moments`."""
    first, second = cell_moments
    shares = cells.counts / cells.counts.sum()
    mean, square = shares @ first, shares @ second
    reach = half_width(cells.places, shares * (second / square - 2 * first / mean + 1), np.sqrt(shares))
    # The error of a log ratio grows with the ratio, so the interval is even in its logarithm.
    log_ratio = max(np.log(square / mean**2), 1e-9)
    return Estimate(
        *figure_of(log_ratio * np.exp(np.array([0, 1, -1]) * min(reach / log_ratio, 20))).tolist()
    )
