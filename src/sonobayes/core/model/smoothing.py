"""Wide Gaussian smoothing, at a cost that does not grow with its width."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model import grid

# The image is smoothed on a coarse grid that has this many cells in a standard deviation. With fewer, they would show.
CELLS_IN_WIDTH = 1.5


def smoothed(image: Array, widths: tuple[float, ...]) -> Array:
    """``image`` under a Gaussian of about these standard deviations, in pixels."""
    cells = tuple(
        int(np.clip(np.ceil(size * CELLS_IN_WIDTH / width), 1, size))
        for size, width in zip(image.shape, widths, strict=True)
    )
    coarse = ndimage.gaussian_filter(grid.average(image, cells), np.multiply(widths, cells) / image.shape)
    return grid.interpolate(coarse, image.shape)


def local_mean(image: Array, has_data: Array, widths: tuple[float, ...]) -> Array:
    """The `smoothed` image of the pixels that have data. Far from them all, it is their mean."""
    if has_data.all():
        return smoothed(image, widths)
    faint, weight = np.float32(1e-4), has_data.astype(np.float32)
    total = smoothed(image * weight, widths) + faint * image[has_data].mean()
    return np.asarray(total / (smoothed(weight, widths) + faint))
