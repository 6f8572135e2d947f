"""Overlapping bands of depth, each treated as cyclic with its own PSF, and their seamless blend."""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.fourier import fast_size

# A tile of about this many rows follows the PSF's change with depth, and stays in the CPU's cache.
CORE_ROWS = 90
MIN_MARGINS = (10, 6)  # The least overlap on each side of a tile, in rows and lines.


@dataclass(frozen=True)
class Tiling:
    """How an image of ``shape`` is cut.

    Tile i owns rows ``bounds[i]`` to ``bounds[i + 1]``, and has the size ``tile``. The image must first be
    extended by ``padding``. In that extended image, tile i starts at row ``bounds[i]``. An image that ``wraps``
    goes on at its opposite edge.
    """

    shape: tuple[int, int]
    bounds: tuple[int, ...]
    tile: tuple[int, int]
    margins: tuple[int, int]
    wraps: bool = False

    @property
    def padding(self) -> tuple[tuple[int, int], tuple[int, int]]:
        """What `cut` needs around the image, as ``numpy.pad`` takes it."""
        (top, left), (rows, lines) = self.margins, self.shape
        return (top, self.bounds[-2] + self.tile[0] - top - rows), (left, self.tile[1] - left - lines)

    @property
    def centres(self) -> Array:
        """The middle row of each tile."""
        return np.asarray((np.add(self.bounds[:-1], self.bounds[1:]) - 1) / 2)

    def cut(self, extended: Array) -> Array:
        """The tiles of an extended image, as ``(tile, depth, line)``."""
        return np.stack([extended[top : top + self.tile[0]] for top in self.bounds[:-1]])

    def spread(self, image: Array) -> Array:
        """Cut a map, such as the labels, into tiles. It is continued by its edge values, unless the image wraps."""
        return self.cut(np.pad(image, self.padding, "wrap" if self.wraps else "edge"))

    def faded(self, tiles: Array) -> Array:
        """The tiles, faded out over the outer half of their margins so that they wrap smoothly."""
        rows, lines = (fade(size, margin // 2) for size, margin in zip(self.tile, self.margins, strict=True))
        return np.asarray(tiles * np.outer(rows, lines))

    def known(self, has_data: Array) -> Array:
        """For each tile, the pixels that have data and are not `faded`."""
        known = self.spread(has_data) if self.wraps else self.cut(np.pad(has_data, self.padding))
        return np.asarray(known & (self.faded(np.ones(1)) == 1))

    def owned(self) -> Array:
        """For each tile, the pixels that it owns."""
        (top, left), owned = self.margins, np.zeros((len(self.centres), *self.tile), bool)
        for mask, rows in zip(owned, np.diff(self.bounds), strict=True):
            mask[top : top + rows, left : left + self.shape[1]] = True
        return owned

    def blend(self, tiles: Array) -> Array:
        """One image, cross-faded over the inner half of the margins."""
        (top, left), image = self.margins, np.zeros(self.shape, tiles.dtype)
        reach, last = top // 2, len(tiles) - 1
        ramp = fade(4 * reach, 2 * reach)[: 2 * reach, None]
        for index, tile in enumerate(tiles):
            start = self.bounds[index] - reach * (index > 0)
            stop = self.bounds[index + 1] + reach * (index < last)
            offset = top - self.bounds[index]
            part = tile[start + offset : stop + offset, left : left + self.shape[1]].copy()
            if index > 0:
                part[: 2 * reach] *= ramp
            if index < last:
                part[len(part) - 2 * reach :] *= 1 - ramp
            image[start:stop] += part
        return image


def plan_tiles(shape: tuple[int, ...], reach: Array, *, wraps: bool = False) -> Tiling:
    """Tiles of a fast size, for a PSF whose energy lies within ``reach`` pixels of its centre."""
    margins = [max(round(2.5 * extent), least) for extent, least in zip(reach, MIN_MARGINS, strict=True)]
    count = max(round(shape[0] / max(CORE_ROWS, 4 * margins[0])), 1)
    cores = -(-shape[0] // count), shape[1]
    rows, lines = fast_size(np.add(cores, 2 * np.array(margins)), is_real=True)
    bounds = tuple(int(row) for row in np.linspace(0, shape[0], count + 1).round())
    return Tiling(
        (shape[0], shape[1]), bounds, (rows, lines), ((rows - cores[0]) // 2, (lines - cores[1]) // 2), wraps
    )


def fade(size: int, length: float) -> Array:
    """Weights that rise as a raised cosine over ``length`` samples at each end, and are nowhere 0."""
    distance = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.asarray(np.sin(np.pi / 2 * np.minimum(distance / max(length, 0.5), 1)) ** 2, np.float32)
