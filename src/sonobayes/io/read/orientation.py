"""Decides which stored axis is depth, which counts the lines and which the frames, and reads frames by them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.preparation.carrier import CLEAR_CARRIER, PROBE_SIDE, carrier_strengths, strongest_axis
from sonobayes.io.failures import reading
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.stored import StoredArray

FEWEST_LINES = 16  # An axis shorter than this, beside two longer ones, counts frames.
LARGE_STACK = 2**23  # Samples. In a larger one, a clear carrier in one frame settles the depth axis.
DEPTH_OPTION = "depth_axis (--depth-axis)"
FRAME_OPTION = "frame_axis (--frame-axis)"


@dataclass(frozen=True)
class Axes:
    """Numbers of stored axes, and how they were chosen."""

    depth: int
    line: int
    frame: int | None = None
    notes: tuple[str, ...] = ()

    def frame_count(self, array: StoredArray) -> int:
        return 1 if self.frame is None else array.shape[self.frame]

    def frame_shape(self, array: StoredArray) -> tuple[int, int]:
        return array.shape[self.depth], array.shape[self.line]


@dataclass(frozen=True, eq=False, repr=False)
class LazyFrames:
    """``(frame, depth, line)``. Indexing reads the frames that are asked for; ``numpy.asarray`` reads all."""

    path: Path
    array: StoredArray
    axes: Axes

    @property
    def shape(self) -> tuple[int, ...]:
        return self.axes.frame_count(self.array), *self.axes.frame_shape(self.array)

    @property
    def ndim(self) -> int:
        return 3

    @property
    def size(self) -> int:
        return self.array.size

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype.newbyteorder("=")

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
                frames[place] = read_frame(self.array, self.axes, int(index))
        return frames[(*[slice(None)] * indices.ndim, *within)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)

    def __repr__(self) -> str:
        return f"<Frames {self.shape} of {self.dtype}, read on demand from {self.path.name}>"


def read_frame(array: StoredArray, axes: Axes, index: int) -> Array:
    """One frame as ``(depth, line)``."""
    block = array.read({} if axes.frame is None else {axes.frame: slice(index, index + 1)})
    upright = np.moveaxis(block, (axes.depth, axes.line), (0, 1))
    return np.array(upright, order="C").reshape(axes.frame_shape(array))


def middle_plane(array: StoredArray, first: int, second: int) -> Array:
    """The middle of the plane that two axes span, small enough to read at once."""
    parts = {}
    for axis, size in enumerate(array.shape):
        length = min(size, PROBE_SIDE) if axis in (first, second) else 1
        parts[axis] = slice((size - length) // 2, (size + length) // 2)
    block = np.moveaxis(array.read(parts), (first, second), (0, 1))
    return block.reshape(block.shape[:2])


def checked_axis(array: StoredArray, axis: int | None, option: str) -> int | None:
    """A user's axis number, counted from the front."""
    if axis is None:
        return None
    count = len(array.shape)
    if not isinstance(axis, int | np.integer) or not -count <= axis < count:
        raise InputError(
            f"{option} must be from 0 to {count - 1} for an array of {describe_shape(array.shape)}, not "
            f"{axis!r}."
        )
    return int(axis) % count


def find_axes(
    array: StoredArray,
    *,
    depth_axis: int | None = None,
    frame_axis: int | None = None,
    depth_count: int | None = None,
    column_major: bool = False,
) -> Axes:
    """The axes by the user's word, or else the format's, the carrier, a depth vector's length, or custom."""
    depth = checked_axis(array, depth_axis, DEPTH_OPTION)
    frame = checked_axis(array, frame_axis, FRAME_OPTION)
    if frame is None and array.frame_axis != depth:
        frame = array.frame_axis
    free = [axis for axis in array.long_axes if axis != frame]
    _check_free_axes(array, free, depth, frame)
    if len(free) == 3 and (short := _only_short_axis(array, free)) not in (None, depth):
        frame, free = short, [axis for axis in free if axis != short]

    if depth is not None:
        reason: str | None = "as asked"
    else:
        depth, reason = _find_depth(array, free, depth_count, column_major)
    across = [axis for axis in free if axis != depth]
    if len(across) == 2:
        frame = _customary_frame_axis(array, depth, across, column_major)
    (line,) = (axis for axis in across if axis != frame)
    if frame is not None and array.shape[frame] == 1:
        frame = None

    stored = f"axis {depth} of the stored {describe_shape(array.shape)} array"
    notes = [f"Depth is {stored}, {reason}."]
    if reason is None:
        note = f"No carrier shows which axis is depth, so {stored} is assumed."
        cure = f"If the picture lies on its side, set {DEPTH_OPTION} to {line}."
        is_customary = depth < line and array.shape[depth] >= array.shape[line]
        notes = [(str if is_customary else Doubt)(f"{note} {cure}")]
    if frame is not None:
        cure = "" if frame in (frame_axis, array.frame_axis) else f"; {FRAME_OPTION} overrules that"
        notes.append(f"Axis {frame} is taken to count {array.shape[frame]} frames{cure}.")
    return Axes(depth, line, frame, tuple(notes))


def _check_free_axes(array: StoredArray, free: list[int], depth: int | None, frame: int | None) -> None:
    shape = describe_shape(array.shape)
    has_frames = frame in array.long_axes
    if len(free) < 2:
        raise InputError(
            f"The array ({shape}) is not an image. If it is a flattened one, give its shape with "
            "layout=RawLayout(shape) (--shape).",
            "layout",
        )
    if len(free) + has_frames > 3:
        raise InputError(
            f"The array ({shape}) has more axes than frames, depth and lines. If one holds I and Q, name it "
            "with iq_axis (--iq-axis); if one holds channels or transmits, beamform or compound them first.",
            "iq_axis",
        )
    if depth is not None and depth not in free:
        raise InputError(f"{DEPTH_OPTION} must be one of {free} for this array of {shape}, not {depth}.")


def _only_short_axis(array: StoredArray, axes: list[int]) -> int | None:
    short = [axis for axis in axes if array.shape[axis] < FEWEST_LINES]
    return min(short, key=lambda axis: array.shape[axis], default=None)


def _find_depth(
    array: StoredArray, free: list[int], depth_count: int | None, column_major: bool
) -> tuple[int, str | None]:
    if array.depth_axis is not None and array.depth_axis in free:
        return array.depth_axis, "as the format fixes"
    strongest = strongest_axis(_carrier_by_axis(array, free, column_major))
    by_vector = [axis for axis in free if array.shape[axis] == depth_count]
    # The phase of IQ data can turn across steered lines too, so there a depth vector counts for more.
    if len(by_vector) == 1 and (strongest is None or array.dtype.kind == "c"):
        return by_vector[0], "whose length is that of the file's depth vector"
    if strongest is not None:
        return free[strongest], f"along which the carrier runs; {DEPTH_OPTION} overrules that"
    customary = free[0] if column_major else free[-2]
    longest = max(free, key=lambda axis: array.shape[axis])
    # Scans have several times more samples than lines, unless they are nearly square.
    return (longest if array.shape[longest] > 2 * array.shape[customary] else customary), None


def _carrier_by_axis(array: StoredArray, free: list[int], column_major: bool) -> tuple[float, ...]:
    planes = [free[:2], free[1:]] if len(free) == 3 else [free]
    strengths = dict.fromkeys(free, 0.0)
    # The plane that is stored in one piece goes first, as the other one cuts through the whole file.
    for plane in planes if column_major else reversed(planes):
        for axis, strength in zip(plane, carrier_strengths(middle_plane(array, *plane)), strict=True):
            strengths[axis] = max(strengths[axis], strength)
        if array.size > LARGE_STACK and max(strengths.values()) >= CLEAR_CARRIER:
            break
    return tuple(strengths.values())


def _customary_frame_axis(array: StoredArray, depth: int, across: list[int], column_major: bool) -> int:
    """Frames lie at the far end from depth. With depth in the middle, NumPy's custom puts them first."""
    first, last = across
    if depth < first:
        return last
    if depth < last and column_major:
        return min(across, key=lambda axis: array.shape[axis])
    return first
