"""The slow drift of the level within a tissue, as a gland has. Without it, a trough would join a dark lesion's class.

It is built from the slopes inside regions, so that no step is part of it. It is bounded, so that it cannot turn fluid
into tissue, and a continuum has none, since it would leave the labels nothing to tell.
"""

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array

MOST_DRIFT = 0.9  # The largest drift, in nepers of power: 4 dB.
BORDER_CELLS = 3  # The width of the band along each border whose slopes are ignored.
WIDTH_CELLS = 3  # The width over which slopes are averaged.
REACH_CELLS = 25  # Changes over longer distances are left to the gain.
LEAST_SUPPORT = 0.03  # Where a smaller share of the cells nearby is inside a region, the slope fades out.


def drift_of(level: Array, labels: Array, has_data: Array, continuum: float) -> Array:
    """The drift in nepers, from the cells' log level less the gain, and from labels found without a drift."""
    is_inside = ndimage.morphological_gradient((labels + 1) * has_data, (BORDER_CELLS, BORDER_CELLS)) == 0
    usable = (is_inside & has_data).astype(np.float32)
    support = ndimage.gaussian_filter(usable, WIDTH_CELLS) + LEAST_SUPPORT
    divergence = np.zeros_like(level)
    for axis in np.flatnonzero(np.array(level.shape) > 1).tolist():
        rises = ndimage.gaussian_filter(np.gradient(level, axis=axis) * usable, WIDTH_CELLS) / support
        divergence += np.diff(np.delete(rises, -1, axis), axis=axis, prepend=0, append=0)
    # Integrate the slopes: a cosine transform solves Poisson's equation.
    along, across = ((2 * np.sin(np.pi / 2 * np.arange(size) / size)) ** 2 for size in level.shape)
    drift = -fft.idctn(fft.dctn(divergence) / (along[:, None] + across + REACH_CELLS**-2))
    bound = MOST_DRIFT * (1 - continuum) ** 2
    return np.asarray(np.clip(drift, -bound, bound), np.float32)
