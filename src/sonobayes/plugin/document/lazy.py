"""Stacks whose frames are made when they are looked at."""

import uuid
from collections.abc import Callable
from typing import Any

import dask.array
import numpy as np

from sonobayes.core.arrays import Array


def frame_number(index: tuple[int, ...], stack: tuple[int, ...]) -> int:
    """The number of the frame at ``index``, counted through all axes of the ``stack``. A single image is frame 0."""
    return int(np.ravel_multi_index(index, stack)) if stack else 0


def lazy_frames(
    frame: Callable[[int], Array], stack: tuple[int, ...], shape: tuple[int, ...], dtype: Any
) -> Any:
    """A ``stack`` of frames, each made from its number. A single image is made at once."""
    if not stack:
        return frame(0)

    def block(block_id: tuple[int, ...]) -> Array:
        return frame(frame_number(block_id[:-2], stack)).reshape((1,) * len(stack) + shape)

    return dask.array.map_blocks(
        block,
        name=f"frames-{uuid.uuid4()}",  # napari caches by name.
        chunks=(*((1,) * count for count in stack), *((size,) for size in shape)),
        meta=np.empty((0,) * (len(stack) + 2), dtype),
    )


def map_frames(function: Callable[[Array], Array], data: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    """Apply ``function`` lazily to each frame. It must return an array of this ``shape`` and ``dtype``."""
    stack = tuple(data.shape[:-2])
    return lazy_frames(lambda at: function(frame_in(data, at)), stack, shape, dtype)


def frame_in(data: Any, frame: int) -> Array:
    """One frame of an image or a stack, in memory."""
    return np.asarray(data[np.unravel_index(frame, data.shape[:-2])] if data.ndim > 2 else data)
