"""A part of a scan as cells, and the 95% interval that the scatter among those cells implies."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from sonobayes.core.arrays import Array
from sonobayes.core.geometry.pixels import window_at

CELL_GRAINS = 2  # A cell's side, in correlation lengths. Only neighbours then share speckle.
NEIGHBOURS = (1 / 3, 2 / 3, 1, 2 / 3, 1 / 3)  # Bartlett's weights on the products of nearby cells' errors.


class Estimate(NamedTuple):
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float


class UnsupportedError(Exception):
    """The scan cannot support a figure. The message is the reason, in a few words."""


@dataclass(frozen=True, eq=False)
class Part:
    """Some pixels of a scan: a mask, and the (row, line) of its first element."""

    mask: Array
    corner: tuple[int, int] = (0, 0)

    @property
    def window(self) -> tuple[slice, slice]:
        """Where the mask lies in the scan."""
        return window_at(self.corner, self.mask.shape)

    def core(self, has_data: Array, margin: tuple[float, float]) -> tuple[Array, Array]:
        """The rows and lines of the pixels that lie more than so many of each from its border."""
        size = 2 * np.rint(margin).astype(int) + 1
        rows, lines = np.nonzero(
            ndimage.minimum_filter(self.mask & has_data[self.window], size, mode="constant")
        )
        return rows + self.corner[0], lines + self.corner[1]


@dataclass(frozen=True, eq=False)
class CellGrid:
    """Pixels, gathered into the cells of a regular grid.

    Attributes
    ----------
    pixels, owner
        The rows and lines of the pixels, and the cell that each lies in.
    places, counts
        For each cell, its row and column in the grid, and how many of the pixels it holds.
    grain
        The correlation length of what will be averaged, in rows and in lines.
    """

    pixels: tuple[Array, ...]
    owner: Array
    places: tuple[Array, Array]
    counts: Array
    grain: tuple[float, float]

    @classmethod
    def of(cls, pixels: tuple[Array, ...], grain: tuple[float, float]) -> "CellGrid":
        """All grids of one grain have the same cells."""
        down, across = (index // side for index, side in zip(pixels, _size(grain), strict=True))
        columns = int(across.max(initial=0)) + 1
        counts = np.bincount(index := down * columns + across)
        held = np.flatnonzero(counts)
        return cls(pixels, (np.cumsum(counts > 0) - 1)[index], np.divmod(held, columns), counts[held], grain)

    @property
    def size(self) -> tuple[int, int]:
        """Of a cell, in rows and lines."""
        return _size(self.grain)

    def mean(self, values: Array) -> Array:
        """Each cell's mean of a value for each pixel."""
        return np.asarray(np.bincount(self.owner, values, len(self.counts)) / self.counts)

    def means_in(self, images: Array) -> Array:
        """``(cell, image)``: each cell's mean in each of a stack of images."""
        return np.column_stack([self.mean(image[self.pixels]) for image in images])


def _size(grain: tuple[float, float]) -> tuple[int, int]:
    return round(CELL_GRAINS * grain[0]), round(CELL_GRAINS * grain[1])


def _on_grid(places: tuple[Array, Array], values: Array) -> tuple[Array, tuple[Array, Array]]:
    """The cells' values summed on the least grid that holds them, and their places in that."""
    at = places[0] - places[0].min(), places[1] - places[1].min()
    grid = np.zeros((at[0].max() + 1, at[1].max() + 1, *values.shape[1:]))
    np.add.at(grid, at, values)
    return grid, at


def window_sums(places: tuple[Array, Array], values: Array, width: float) -> Array:
    """Around each cell, the sum of the cells' values under a Gaussian of ``width`` cells. Others count as 0."""
    grid, at = _on_grid(places, values)
    return np.asarray(ndimage.gaussian_filter(grid, width, mode="constant", truncate=3, axes=(0, 1))[at])


def half_width(places: tuple[Array, Array], errors: Array, leverage: Array) -> float:
    """Of the 95% interval of a figure to which each cell adds its one of ``errors``.

    The variance is Newey and West's, which needs no law for the echoes and allows for neighbours that err together.
    A cell's ``leverage`` is the standard deviation of its error, up to a common factor. It tells how much of the
    scatter the fit has absorbed, and how many degrees of freedom remain.
    """

    def paired(values: Array) -> float:
        grid = near = _on_grid(places, values)[0]
        for axis in (0, 1):
            near = ndimage.correlate1d(near, NEIGHBOURS, axis, mode="constant")
        return max(float(np.sum(grid * near)), 0)

    absorbed = min(paired(leverage**2 / np.sum(leverage**2)), 0.75)
    freedom = (1 - absorbed) / absorbed * (np.sum(NEIGHBOURS) / np.sum(np.square(NEIGHBOURS))) ** 2
    return float(special.stdtrit(freedom, 0.975) * np.sqrt(paired(errors) / (1 - absorbed)))
