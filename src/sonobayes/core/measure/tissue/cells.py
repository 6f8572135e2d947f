"""A part of a scan as cells, and the 95% interval that the scatter among those cells implies.

A value for each cell is an array whose last two axes are the grid's. Any axes before those, such as bands, are kept.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import Window, bounding_window
from sonobayes.core.measure.class_summary import TAIL

CELL_GRAINS = 2  # A cell's side, in correlation lengths. Only neighbouring cells then share speckle.
RELATED_CELLS = 3  # The errors of cells that lie this many cells apart are taken to be independent.


class Estimate(NamedTuple):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float


class UnsupportedError(Exception):
    """The scan cannot support a figure. The message is the reason, in a few words."""


class Part(NamedTuple):
    """Some pixels of a scan: a mask, and the block of the scan that it covers."""

    mask: Array
    window: Window

    def pixels(self, chosen: Array | None = None) -> tuple[Array, Array]:
        """The scan's rows and lines of the mask's pixels, or of those ``chosen`` in its block."""
        rows, lines = np.nonzero(self.mask if chosen is None else chosen)
        return rows + (self.window[0].start or 0), lines + (self.window[1].start or 0)


class CellGrid:
    """Some ``pixels`` of a scan of ``shape``, gathered in the cells of a grid that covers the whole scan.

    ``grain`` is the correlation length of what will be averaged, in rows and lines. Grids of one grain have the same
    cells, and differ only in the ``counts`` of pixels that those hold.
    """

    def __init__(self, pixels: tuple[Array, ...], grain: tuple[float, float], shape: tuple[int, ...]) -> None:
        self.pixels, self.grain = pixels, grain
        self.size = np.rint(np.multiply(CELL_GRAINS, grain)).astype(int)
        down, across = -(-np.array(shape) // self.size)
        self._owner = pixels[0] // self.size[0] * across + pixels[1] // self.size[1]
        self.counts = np.bincount(self._owner, minlength=down * across).reshape(down, across)
        self.speckles = self.counts / np.prod(grain)  # The independent samples in each cell.
        self._block = bounding_window(self.counts)

    def mean(self, values: Array) -> Array:
        """Each cell's mean of a value for each of the pixels, or 0 if it has none."""
        sums = np.bincount(self._owner, values, self.counts.size).reshape(self.counts.shape)
        return np.asarray(sums / np.maximum(self.counts, 1))

    def mean_in(self, image: Array) -> Array:
        """Each cell's mean in an image of the scan, or in each of a stack of images."""
        return self.mean(image[self.pixels]) if image.ndim == 2 else np.array([*map(self.mean_in, image)])

    def local_mean(self, values: Array, width: float) -> Array:
        """Around each cell, the pixels' mean under a Gaussian window of ``width`` cells. NaN if that holds none."""
        total = self._blurred(self.counts, width)
        sums = self._blurred(np.where(self.counts, self.counts * values, 0), width)
        return np.asarray(sums / np.where(total > 0, total, np.nan))

    def local_speckles(self, width: float) -> Array:
        """The independent samples in each window of `local_mean`. One that lies mostly off the pixels has few."""
        return np.asarray(4 * np.pi * width**2 * self._blurred(self.speckles, width) + 1e-9)

    def interpolated(self, values: Array, pixels: tuple[Array, Array]) -> Array:
        """The cells' values at any of the scan's pixels."""
        places = (np.array(pixels) + 0.5) / self.size[:, None] - 0.5
        return np.asarray(ndimage.map_coordinates(values, places, order=1, mode="nearest"))

    def _blurred(self, values: Array, width: float) -> Array:
        """Only the block that the windows reach is filtered, since a part may be a small share of the scan."""
        reach, blurred = round(4 * width), np.zeros(values.shape)
        rows, lines = (slice(max(axis.start - reach, 0), axis.stop + reach) for axis in self._block)
        near = values[..., rows, lines].astype(float)
        blurred[..., rows, lines] = ndimage.gaussian_filter(near, width, mode="constant", axes=(-2, -1))
        return blurred


def half_width(errors: Array, variances: Array, fitted_means: int = 1) -> float:
    """Half the width of the 95% interval of a figure, whose error is the sum of the cells' ``errors``.

    The variance is Newey and West's, which assumes no distribution of the echoes, and allows for neighbours that err
    together. ``variances`` are those that the errors should have, up to a common factor. They tell how much of the
    scatter the ``fitted_means`` have absorbed, and how many degrees of freedom remain.
    """
    block = bounding_window(variances)
    errors, variances = errors[block], variances[block]
    down, across = (linalg.toeplitz(np.maximum(1 - np.arange(n) / RELATED_CELLS, 0)) for n in errors.shape)

    def paired(grid: Array, power: int = 1) -> float:
        return max(float(np.sum(grid * (down**power @ grid @ across**power))), 0)

    shares = variances / variances.sum()
    kept = max(1 - fitted_means * paired(shares), 0.25)
    freedom = max(kept / paired(shares, 2), 1)
    return float(special.stdtrit(freedom, 1 - TAIL) * np.sqrt(paired(errors) / kept))
