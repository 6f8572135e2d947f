"""From the cells' labels to the pixels', by way of the level, which is finer than a cell.

Notes
-----
A pixel of a cell of class j has class k with a probability T_jk, which is estimated from the scan. Its level is then
one Gaussian measurement of that class's. So a thin layer within a muscle gets the class of bright tissue.
"""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid

BORDER_BLUR = 1.0  # In cells. A border may lie anywhere within a cell, and the PSF may misplace it further.
LEVEL_ERROR = 1.2  # In nepers. It is large, because the cells have already counted the same echoes.
MOST_MISFIT = 40  # Nats. Single precision holds a probability that small.
ROUNDS = 5  # Of expectation-maximisation.
FIRST_STRAYS = 0.17  # It starts from this share of pixels that leave their cell's class.
MOST_PIXELS = 10_000  # Enough for that.


def pixel_probability(of_cells: Array, tissue: Array, has_data: Array) -> Array:
    """On the grid of ``tissue``, the log level less the gain."""
    classes = len(of_cells)
    prior = grid.interpolate(ndimage.gaussian_filter(of_cells, (0, BORDER_BLUR, BORDER_BLUR)), tissue.shape)
    tissue = ndimage.gaussian_filter(tissue, 1 / 2)  # No pixel strays alone.
    some = np.flatnonzero(has_data)
    if some.size > MOST_PIXELS:
        some = some[np.random.default_rng(0).integers(some.size, size=MOST_PIXELS)]
    weights, values = prior.reshape(classes, -1)[:, some], tissue.reshape(-1)[some]
    levels = (weights**2 + 1e-12) @ values / np.sum(weights**2 + 1e-12, axis=1)
    # A level beyond the outermost class's is no further evidence for that class.
    gaps = levels.astype(np.float32)[:, None, None] - np.clip(
        tissue, float(levels.min()), float(levels.max())
    )
    misfit = (gaps / np.float32(LEVEL_ERROR)) ** 2 / 2
    likelihood = np.exp(-np.minimum(misfit, MOST_MISFIT))
    seen = likelihood.reshape(classes, -1)[:, some]
    strays = np.eye(classes) * (1 - FIRST_STRAYS) + FIRST_STRAYS / classes
    for _ in range(ROUNDS):
        strays = strays * (weights @ (seen / np.sum(strays.T @ weights * seen, axis=0)).T) + 1e-9
        strays /= strays.sum(axis=1, keepdims=True)
    joint = np.tensordot(strays.T.astype(np.float32), prior, 1) * likelihood
    return np.asarray(joint / joint.sum(axis=0))
