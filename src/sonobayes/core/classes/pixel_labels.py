"""From the cells' labels to the pixels', by way of the level, which is finer than a cell.

Notes
-----
Most pixels have the class of the cells around them, and a few stray to any other. A pixel's level is one Gaussian
measurement of its class's. So a thin layer within a muscle gets the class of bright tissue.
"""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid

# The blur of the labels, in cells. A border may lie anywhere within a cell, and the PSF may misplace it further.
BORDER_BLUR = 1.0
CONTINUUM_BLUR = 2.0  # The blur in a continuum, where a clear edge may attract a border from further off.
# The standard error of a pixel's level, in nepers. It is large, because the cells have already used the same echoes.
LEVEL_ERROR = 0.95
# Nats. A larger misfit is cut to this, so that single precision still holds its probability.
MOST_MISFIT = 40
STRAYS = 0.05  # The share of pixels whose class is not their cell's.


def pixel_probability(
    of_cells: Array, tissue: Array, has_data: Array, continuum: float = 0, grainy: Array | float = 0
) -> Array:
    """Each pixel's class probabilities, from those ``of_cells`` and from ``tissue``, its log level less the gain.

    No pixel strays where the tissue is ``grainy``, or each of its few scatterers would make a hole in it.
    """
    blur = BORDER_BLUR + continuum * (CONTINUUM_BLUR - BORDER_BLUR)
    prior = grid.interpolate(ndimage.gaussian_filter(of_cells, (0, blur, blur)), tissue.shape)
    tissue = ndimage.gaussian_filter(tissue, 1 / 2)  # No pixel strays alone.
    weights = prior**2 * has_data + np.float32(1e-12)
    levels = np.tensordot(weights, tissue) / weights.sum(axis=(1, 2))
    # A level beyond the outermost class's is no further evidence for that class. Only in a continuum does a little
    # more count, or the wider blur would take small patches from their class.
    beyond = continuum * LEVEL_ERROR
    gaps = levels[:, None, None] - np.clip(tissue, levels.min() - beyond, levels.max() + beyond)
    misfit = (gaps / np.float32(LEVEL_ERROR)) ** 2 / 2
    strays = STRAYS * (1 - grainy)
    joint = ((1 - strays) * prior + strays / len(prior)) * np.exp(-np.minimum(misfit, MOST_MISFIT))
    return np.asarray(joint / joint.sum(axis=0))
