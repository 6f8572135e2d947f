"""Decides which stored axis is depth, which counts the lines and which the frames, and reads frames by them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.preparation.carrier import CLEAR_CARRIER, EXCERPT_SIDE, carrier_strengths, strongest_axis
from sonobayes.io.failures import reading
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.stored import StoredArray

FEWEST_LINES = 16  # An axis shorter than this, beside two longer ones, counts frames.
LARGE_STACK_SAMPLES = 2**23  # In a larger stack, a clear carrier in one frame settles the depth axis.
GIVE_SHAPE = "give its `shape` (in Python, in a RawLayout)."


@dataclass(eq=False, repr=False)
class LazyFrames:
    """A stored array as ``(frame, depth, line)``, by the numbers of those axes in it.

    Indexing reads the frames that are asked for, and ``numpy.asarray`` reads all.
    """

    array: StoredArray
    depth: int
    line: int
    frame: int | None = None
    path: Path = Path()  # Named in the errors of indexing.
    drops_imaginary: bool = False  # It is RF that was stored in a complex type.
    ndim = 3

    @property
    def shape(self) -> tuple[int, int, int]:
        sizes = self.array.shape
        return 1 if self.frame is None else sizes[self.frame], sizes[self.depth], sizes[self.line]

    @property
    def size(self) -> int:
        return self.array.size

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = np.empty(0, self.array.dtype.newbyteorder("="))
        return stored.real.dtype if self.drops_imaginary else stored.dtype

    def read(self, index: int = 0) -> Array:
        """One frame as ``(depth, line)``."""
        block = np.flip(self.array.read({self.frame: index}), tuple(self.array.reversed_axes))
        image = np.moveaxis(block, (self.depth, self.line), (0, 1)).reshape(self.shape[1:])
        if self.drops_imaginary and image.imag.any():
            raise InputError("Only some of its frames have an imaginary part. Save RF and IQ frames apart.")
        return np.array(image.real if self.drops_imaginary else image, order="C")

    def middle(self) -> Array:
        """The middle of the middle frame."""
        return middle_plane(self.array, self.depth, self.line)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Array:
        chosen, *within = key if isinstance(key, tuple) and key else (key,)
        if chosen is Ellipsis:
            chosen, within = slice(None), ([Ellipsis, *within] if len(within) < 3 else within[1:])
        indices = np.arange(len(self))[chosen]
        frames = np.empty((*indices.shape, *self.shape[1:]), self.dtype)
        with reading(self.path):
            for place, index in np.ndenumerate(indices):
                frames[place] = self.read(int(index))
        return frames[(*[slice(None)] * indices.ndim, *within)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<Frames {self.shape} of {self.dtype}, read on demand from {self.path.name}>"


def middle_plane(array: StoredArray, *axes: int, at: float = 0.5) -> Array:
    """The middle of the plane that two axes span, by default the longest. It is small enough to read at once.

    ``at`` places the plane along the other axes, from 0 at their start to 1 at their end.
    """
    axes = axes or tuple(np.argsort(array.shape)[-2:])
    parts: dict[int, int | slice] = {axis: int(at * (size - 1)) for axis, size in enumerate(array.shape)}
    for axis in axes:
        parts[axis] = slice(start := max(array.shape[axis] - EXCERPT_SIDE, 0) // 2, start + EXCERPT_SIDE)
    block = np.moveaxis(np.flip(array.read(parts), tuple(array.reversed_axes)), axes, (0, 1))
    return block.reshape(block.shape[:2])


def checked_axis(array: StoredArray, axis: int | None, option: str) -> int | None:
    """A user's axis number, counted from the front."""
    count, shape = len(array.shape), describe_shape(array.shape)
    if axis is not None and not (isinstance(axis, int | np.integer) and -count <= axis < count):
        raise InputError(f"`{option}` must be from 0 to {count - 1} for an array of {shape}, not {axis!r}.")
    return None if axis is None else int(axis) % count


def oriented(
    array: StoredArray,
    depth: int | None = None,
    frame: int | None = None,
    depth_count: int | None = None,
    column_major: bool = False,
) -> LazyFrames:
    """Find the axes: from the user, or else from the format, the carrier, a depth vector's length, or convention."""
    shape, marked = describe_shape(array.shape), (frame, array.frame_axis)
    if frame is None and array.frame_axis != depth:
        frame = array.frame_axis
    free = [axis for axis in array.long_axes if axis != frame]
    if len(free) < 2:
        raise InputError(f"The array ({shape}) is not an image. If it is a flat one, {GIVE_SHAPE}", "layout")
    if len(array.long_axes) == 4 and array.shape[-1] in (3, 4) and array.dtype == np.uint8:
        raise InputError("This is a colour (RGB) film, not RF data. Export the beamformed RF or IQ samples.")
    if len(array.long_axes) > 3:
        raise InputError(
            f"The array ({shape}) has more axes than frames, depth and lines. If one holds I and Q, name it "
            f"with `iq_axis`; if one holds channels or transmits, beamform or compound them first.",
            "iq_axis",
        )
    if depth not in (None, *free):
        raise InputError(f"`depth_axis` must be one of {free} for this array of {shape}, not {depth}.")
    shortest = min(free, key=array.shape.__getitem__)
    if len(free) == 3 and array.shape[shortest] < FEWEST_LINES and shortest != depth:
        free.remove(frame := shortest)

    reason = "as asked"
    if depth is None:
        depth, reason = _find_depth(array, free, depth_count, column_major)
    free.remove(depth)
    if len(free) == 2:
        # Frames lie at the far end from depth. With depth in the middle, NumPy's custom puts them first.
        first, last = free
        is_last = depth < first or (depth < last and column_major and array.shape[last] < array.shape[first])
        free.remove(frame := last if is_last else first)
    frames = LazyFrames(array, depth, free[0], frame if frame in array.long_axes else None)

    stored = f"axis {depth} of the stored {shape} array"
    if reason:
        array.note(f"Depth is {stored}, {reason}.")
    else:
        is_customary = depth < frames.line and frames.shape[1] >= frames.shape[2]
        cure = f"If the picture lies on its side, set `depth_axis` to {frames.line}."
        note = f"No carrier shows which axis is depth, so {stored} is assumed. {cure}"
        array.note(note if is_customary else Doubt(note))
    if frames.frame is not None:
        cure = "" if frame in marked else "; `frame_axis` overrules that"
        array.note(f"Axis {frame} is taken to count {len(frames)} frames{cure}.")
    return frames


def _find_depth(array: StoredArray, free: list[int], rows: int | None, column_major: bool) -> tuple[int, str]:
    """The depth axis and the reason for it, which is empty for a guess."""
    if array.depth_axis is not None and array.depth_axis in free:
        return array.depth_axis, "as the format fixes"
    planes = [free[:2], free[1:]] if len(free) == 3 else [free]
    strengths = dict.fromkeys(free, 0.0)
    # The plane that is stored in one piece goes first, as the other one cuts through the whole file.
    for plane in planes if column_major else reversed(planes):
        for axis, strength in zip(plane, carrier_strengths(middle_plane(array, *plane)), strict=True):
            strengths[axis] = max(strengths[axis], strength)
        if array.size > LARGE_STACK_SAMPLES and max(strengths.values()) >= CLEAR_CARRIER:
            break
    strongest = strongest_axis(tuple(strengths.values()))
    by_vector = [axis for axis in free if array.shape[axis] == rows]
    # The phase of IQ data can turn across steered lines too, so there a depth vector counts for more.
    if len(by_vector) == 1 and (strongest is None or array.is_complex):
        return by_vector[0], "whose length is that of the file's depth vector"
    if strongest is not None:
        return free[strongest], "along which the carrier runs; `depth_axis` overrules that"
    customary, longest = free[0 if column_major else -2], max(free, key=array.shape.__getitem__)
    # Scans have several times more samples than lines, unless they are nearly square.
    return (longest if array.shape[longest] > 2 * array.shape[customary] else customary), ""
