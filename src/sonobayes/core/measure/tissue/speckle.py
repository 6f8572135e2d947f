"""The distribution of a tissue's speckle: the generalised Gaussian's shape ξ, and Nakagami's m.

Both come from a ratio E[a²] / E[a]². For m, ``a`` is the squared envelope. For ξ it is the sharpened envelope, whose
moments give those of the RF samples under it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from sonobayes.core.arrays import Array
from sonobayes.core.measure.tissue.cells import CellGrid, Estimate, half_width

TREND_CELLS = 5  # A change of level over more cells than this is gain or attenuation, and not speckle.
SHAPES = np.geomspace(8, 0.1, 200)
LARGEST_M = 100.0  # A constant envelope has no finite m.


def shape_of(log_ratio: Array) -> Array:
    """ξ, from the log of the envelope's ratio."""
    of_samples = special.gammaln(1 / SHAPES) + special.gammaln(3 / SHAPES) - 2 * special.gammaln(2 / SHAPES)
    # Samples x = a cos φ of uniform phase have E[x²] / E[|x|]² = π²/8 E[a²] / E[a]².
    return np.asarray(np.interp(log_ratio + np.log(np.pi**2 / 8), of_samples, SHAPES))


def nakagami_of(log_ratio: Array) -> Array:
    """m, from the log of the power's ratio."""
    return np.asarray(1 / np.maximum(np.expm1(log_ratio), 1 / LARGEST_M))


def moments(cells: CellGrid, image: Array) -> Array:
    """Each cell's mean and mean square of an image, once its trend within the cells is divided out."""
    values = image[cells.pixels].astype(float)
    first, second = cells.mean(values), cells.mean(values**2)
    for _ in range(2):  # At a border one pass lags behind a gradient.
        trend = np.where(cells.counts, cells.local_mean(first, TREND_CELLS) + 1e-30, 1)
        first, second = first / trend, second / trend**2
    return np.array([first, second])


def law(cells: CellGrid, cell_moments: Array, figure_of: Callable[[Array], Array]) -> Estimate:
    """`shape_of` or `nakagami_of` the cells, from their `moments`."""
    (first, second), shares = cell_moments, cells.counts / cells.counts.sum()
    mean, square = np.sum(shares * cell_moments, axis=(1, 2))
    reach = half_width(shares * (second / square - 2 * first / mean + 1), shares)
    # The error of a log ratio grows with the ratio, so the interval is symmetric in its logarithm.
    log_ratio = max(np.log(square / mean**2), 1e-9)
    factor = np.exp(min(reach / log_ratio, 20))
    return Estimate(*figure_of(log_ratio * np.array([1, factor, 1 / factor])).tolist())
