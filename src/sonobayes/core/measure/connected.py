"""The connected regions of a label map, and following them through a loop."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from skimage.measure import label

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import checked_image

# The intersection over union from which regions of two frames count as the same. It lets a disc move by its radius.
LEAST_OVERLAP = 0.2
FRAMES_REMEMBERED = 3  # So a region that is missed in two frames gets its number back.


def regions(result: Restoration) -> Array:
    """The connected regions of ``result.labels``, numbered from 1, with 0 where there is no data.

    Pixels that touch only at a corner are not connected.
    """
    return np.asarray(label(result.labels, connectivity=1), np.int32)


def checked_regions(image: ArrayLike, shape: tuple[int, ...]) -> Array:
    """The caller's image of regions, as whole numbers. A mask is region 1, and NaN is outside."""
    if (kind := getattr(getattr(image, "dtype", None), "kind", "")) in ("b", "f"):
        image = np.asarray(image, np.uint8) if kind == "b" else np.where(np.isnan(image), 0, image)
    values = checked_image(image, "image of regions")
    if values.shape != shape:
        raise InputError(f"The regions have the shape {values.shape}, but must have the scan's, {shape}.")
    if np.iscomplexobj(values) or values.min() < 0 or (values % 1).any():
        raise InputError("The regions must be whole numbers: each region from 1, and 0 for the rest.")
    return values.astype(np.int64)


def shared_pixels(first: Array, second: Array) -> tuple[Array, Array, Array]:
    """For each pair of regions that overlap: its number in each of the two images, and the pixels that they share."""
    pairs = sparse.coo_array((np.ones(first.size, np.int64), (first.ravel(), second.ravel()))).tocsr().tocoo()
    return pairs.row, pairs.col, pairs.data


class RegionTracker:
    """Renumbers the regions of one frame after another, so that each keeps its number."""

    def __init__(self) -> None:
        self._earlier: deque[Array] = deque(maxlen=FRAMES_REMEMBERED)
        self._highest = 0

    def follow(self, found: Array) -> Array:
        """``found`` with each region under the number of the earlier one that it overlaps best, or a new one."""
        sizes = np.bincount(found.ravel())
        numbers, taken = np.zeros(len(sizes), np.int32), {0}
        for earlier in reversed(self._earlier):
            if earlier.shape != found.shape:
                continue
            old, new, shared = shared_pixels(earlier, found)
            overlap = shared / (np.bincount(earlier.ravel())[old] + sizes[new] - shared)
            for pair in np.argsort(-overlap, kind="stable")[: np.count_nonzero(overlap >= LEAST_OVERLAP)]:
                if new[pair] and not numbers[new[pair]] and old[pair] not in taken:
                    numbers[new[pair]] = old[pair]
                    taken.add(old[pair])
        unmatched = np.flatnonzero(numbers == 0)[1:]
        numbers[unmatched] = self._highest + 1 + np.arange(len(unmatched))
        self._highest += len(unmatched)
        self._earlier.append(numbers[found])
        return self._earlier[-1]
