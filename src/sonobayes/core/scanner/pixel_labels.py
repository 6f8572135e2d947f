"""From the cells' labels to the pixels', by way of the echogenicity, which is finer than a cell.

Notes
-----
A pixel has its cell's class, or strays to another: the more often, the more uneven that class is. Its level is then
one Gaussian measurement of its own class's. So a thin layer within a muscle gets the class of bright tissue, and the
halo of a bright region falls back to the dark one.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.model import grid

# In cells: an estimated PSF may misplace the whole picture by this much, which no chain can know.
BORDER_BLUR = 0.7
# All in nepers of power. In a class whose level has this spread, half of the pixels are free to stray,
UNEVEN = 0.46
# and half of those to a class this far away. A nearer one differs in its texture, which a level cannot tell.
APART = 1.15
LEVEL_ERROR = 0.92  # It is large, because the cells have already counted the same echoes.
MOST_MISFIT = 40.0  # Nats. Single precision holds a probability that small.
SOME = np.s_[::3, ::2]  # Pixels enough for the classes' levels and spreads.


@dataclass(frozen=True, eq=False)
class PixelLabels:
    """On the working grid.

    Attributes
    ----------
    of_cells
        The probabilities of the cell that each pixel lies in.
    strays
        For a cell of each class, the probability that a pixel has each.
    likelihood
        Of each pixel's level, under each class.
    """

    of_cells: Array
    strays: Array
    likelihood: Array

    def probability(self) -> Array:
        """``(class, depth, line)``."""
        joint = np.tensordot(self.strays.T, self.of_cells, 1) * self.likelihood
        return np.asarray(joint / joint.sum(axis=0))

    def draws(self, of_cells: Array) -> Array:
        """For draws of the cells' labels from 1, the likeliest label of each cell's middle pixel."""
        likelihood = grid.interpolate(self.likelihood, of_cells.shape[1:])
        given_each = np.stack([most_likely(row[:, None, None] * likelihood) for row in self.strays])
        return np.take_along_axis(given_each + np.uint8(1), of_cells - np.uint8(1), axis=0)


def pixel_labels(probability: Array, tissue: Array, has_data: Array, held: Array | None) -> PixelLabels:
    """From the cells' ``probability``, the ``tissue``'s log level without the gain, and the user's labels."""
    blurred = ndimage.gaussian_filter(probability, (0, BORDER_BLUR, BORDER_BLUR))
    of_cells, values = grid.interpolate(blurred, tissue.shape), tissue[SOME].reshape(-1)
    weights = [(each[SOME] ** 2 * has_data[SOME]).reshape(-1) + 1e-12 for each in of_cells]
    levels = np.log([np.average(np.exp(values), weights=weight) for weight in weights]).astype(np.float32)
    spreads = np.array([_spread(values, weight) for weight in weights])[:, None]
    gaps = (levels[:, None] - levels) ** 4
    strays = spreads**2 / (spreads**2 + UNEVEN**2) * gaps / (gaps + APART**4) / levels.size
    strays += np.diag(1 - strays.sum(axis=1))
    # A level beyond the outermost class's is no further evidence for that class.
    misfit = (np.clip(tissue, levels.min(), levels.max()) - levels[:, None, None]) ** 2 / (2 * LEVEL_ERROR**2)
    if held is not None:
        held = grid.majority(held, tissue.shape)
        misfit[:, held > 0] = MOST_MISFIT * (held[held > 0] != np.arange(1, levels.size + 1)[:, None])
    return PixelLabels(of_cells, strays.astype(np.float32), np.exp(-np.minimum(misfit, MOST_MISFIT)))


def _spread(values: Array, weights: Array) -> float:
    """The standard deviation of a Gaussian with these quartiles, which a class's borders hardly move."""
    low, high = np.quantile(values, [0.25, 0.75], weights=weights, method="inverted_cdf")
    return float(high - low) / 1.35
