"""From the cells' labels to the pixels', by way of the level, which is finer than a cell.

Notes
-----
Most pixels have the class of the cells around them, and a few stray to any other. A pixel's level is one Gaussian
measurement of its class's. So a thin layer within a muscle gets the class of bright tissue.
"""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import PARTS
from sonobayes.core.echo.level import DRAW_ROUNDS, Field, bonds_along
from sonobayes.core.model import grid

# The blur of the labels, in cells. A border may lie anywhere within a cell, and the PSF may misplace it further.
BORDER_BLUR = 1.0
# The Potts prior and that blur both shrink a small region. A blob filter of this width, in cells, restores it.
SMALL_CELLS = 3
# The standard error of a pixel's level, in nepers. It is large, because the cells have already used the same echoes.
LEVEL_ERROR = 1.1
# Nats. A larger misfit is cut to this, so that single precision still holds its probability.
MOST_MISFIT = 40
STRAYS = 0.05  # The share of pixels whose class is not their cell's.


def pixel_probability(
    of_cells: Array,
    tissue: Array,
    has_data: Array,
    continuum: float = 0,
    grainy: Array | float = 0,
    plain: float = 0,
) -> Array:
    """Each pixel's class probabilities, from those ``of_cells`` and from ``tissue``, its log level less the gain.

    No pixel strays where the tissue is ``grainy``, or each of its few scatterers would make a hole in it. Small
    regions are restored to their size as far as the speckle is ``plain``: in any other, they may be its gaps.
    """
    prior = grid.interpolate(_spread(of_cells, tissue, continuum, plain * (1 - continuum)), tissue.shape)
    tissue = ndimage.gaussian_filter(tissue, 1 / 2)  # No pixel strays alone.
    weights = prior**2 * has_data + np.float32(1e-12)
    levels = np.tensordot(weights, tissue) / weights.sum(axis=(1, 2))
    # A level beyond the outermost class's is no further evidence for that class.
    gaps = levels[:, None, None] - np.clip(tissue, levels.min(), levels.max())
    misfit = (gaps / np.float32(LEVEL_ERROR)) ** 2 / 2
    strays = STRAYS * (1 - grainy)
    joint = ((1 - strays) * prior + strays / len(prior)) * np.exp(-np.minimum(misfit, MOST_MISFIT))
    return np.asarray(joint / joint.sum(axis=0))


def _spread(of_cells: Array, tissue: Array, continuum: float, restoring: float) -> Array:
    """The cells' probabilities, spread as far as their borders may be misplaced."""
    spread = ndimage.gaussian_filter(of_cells, (0, BORDER_BLUR, BORDER_BLUR))
    spread -= (
        restoring
        * SMALL_CELLS**2
        * np.stack([ndimage.gaussian_laplace(each, SMALL_CELLS) for each in of_cells])
    )
    # In a continuum they are smoothed as the level is: widely, but not across an edge. That draws borders onto edges.
    level = grid.average(tissue, of_cells.shape[1:])
    field = Field(level, np.ones_like(level), np.float32(continuum**2) * bonds_along(level, 1 / PARTS))
    spread = np.maximum([field.solve(each, DRAW_ROUNDS) for each in spread], 0)
    return np.asarray(spread / spread.sum(axis=0))
