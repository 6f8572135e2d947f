"""The coarse grid's geometry: cells of equal size that need not be whole pixels."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from sonobayes.core.arrays import Array


def average(image: Array, cells: tuple[int, ...]) -> Array:
    """The mean of ``image`` over each cell."""
    along, across = (_overlaps(pixels, count) for pixels, count in zip(image.shape, cells, strict=True))
    return np.ascontiguousarray((across @ (along @ image).T).T, np.float32)


def interpolate(maps: Array, pixels: tuple[int, ...]) -> Array:
    """Values at the pixels, linear between the cells' centres, along the last ``len(pixels)`` axes."""
    maps = np.asarray(maps, np.float32)
    for axis, size in zip((-1, -2), pixels[::-1], strict=False):
        count = maps.shape[axis]
        position = np.clip((np.arange(size) + 0.5) * count / size - 0.5, 0, count - 1)
        lower = position.astype(int)
        share = (position - lower).astype(np.float32).reshape(-1, *[1] * (-1 - axis))
        below, steps = maps.take(lower, axis), maps.take(np.minimum(lower + 1, count - 1), axis)
        steps -= below
        steps *= share
        maps = np.add(below, steps, out=below)
    return maps


def majority(labels: Array, cells: tuple[int, ...]) -> Array:
    """The commonest label other than 0 in each cell; 0 where there is none."""
    shares = [
        average((labels == label).astype(np.float32), cells) for label in range(1, int(labels.max()) + 1)
    ]
    return np.asarray(np.argmax([np.full(cells, 1e-6), *shares], axis=0), np.uint8)


@lru_cache(64)
def _overlaps(pixels: int, cells: int) -> sparse.csr_array:
    cuts = np.union1d(np.arange(pixels + 1) * cells, np.arange(cells + 1) * pixels)
    starts = np.searchsorted(cuts, np.arange(cells + 1) * pixels)
    return sparse.csr_array(
        (np.diff(cuts).astype(np.float32) / pixels, cuts[:-1] // cells, starts), (cells, pixels)
    )
