"""What every format's reader returns: named arrays whose samples are read only when they are asked for."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.scan import Scan
from sonobayes.io.limits import check_length, check_loaded_bytes, check_tree, check_unpacked_bytes

Shape: TypeAlias = tuple[int, ...]
Window: TypeAlias = tuple[slice, ...]  # A run of indices along each axis.
Order: TypeAlias = Literal["C", "F"]
Chunks: TypeAlias = Callable[[], Iterator[bytes]]  # Reads a stream from its start.
Bytes: TypeAlias = Callable[[], Any]  # Gives a buffer.

CHUNK_BYTES = 2**20
SPOOLED_FROM_BYTES = 2**24  # Beyond this, unpacked samples wait in a temporary file and not in memory.
PAIR_NOTE = "The two values of each pixel are read as I and Q."


@dataclass(eq=False)
class StoredArray:
    """An array in a file. Each step of reading adds what it learns. Axes are numbered as they are stored."""

    shape: Shape
    dtype: np.dtype[Any]
    read_window: Callable[[Window], Array]
    depth_axis: int | None = None  # The axis of depth, if the format fixes it.
    frame_axis: int | None = None  # The axis of frames, if the format fixes it.
    frame_times_s: Array | None = None  # Along `frame_axis`, on any clock.
    reversed_axes: set[int] = field(default_factory=set)  # The scan runs backwards along these.
    steps_mm: dict[int, float] = field(default_factory=dict)  # By axis.
    voxels: Voxels | None = None
    facts: dict[str, Any] = field(default_factory=dict)  # Further fields for its `Scan`, by name.
    notes: list[str] = field(default_factory=list)
    is_scan: bool = False  # The file marks it as the image to restore.
    refusal: str | None = None  # Why the file's marks say that it is not beamformed RF or IQ.
    channels: Callable[[], "Channels"] | None = None  # Set for channel data whose geometry is in the file.
    used_names: str = ""  # A regular expression for the variables that its toolbox's convention has used.
    saved_scan: Scan | None = None  # The whole scan, if this is a result file.
    unit: Callable[[], str] = str  # Reads the unit that the file states for its values, if any.

    @property
    def long_axes(self) -> Shape:
        """The axes whose length is not one."""
        return tuple(axis for axis, size in enumerate(self.shape) if size != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    def read(self, parts: Mapping[Any, int | slice] | None = None) -> Array:
        """The samples in native byte order. ``parts`` cuts them by axis, and a single index keeps its axis."""
        cuts = ((parts or {}).get(axis, slice(None)) for axis in range(len(self.shape)))
        window = tuple(cut if isinstance(cut, slice) else slice(cut, cut + 1) for cut in cuts)
        count = math.prod(len(range(size)[part]) for size, part in zip(self.shape, window, strict=True))
        check_loaded_bytes(count * self.dtype.itemsize)
        return np.asarray(self.read_window(window), self.dtype.newbyteorder("="))

    def note(self, *sentences: str) -> None:
        self.notes += sentences

    def reverse(self, axis: int, why: str) -> None:
        self.reversed_axes.add(axis)
        self.note(why)


@dataclass(frozen=True, eq=False)
class Channels:
    """Channel data in the layout of the toolbox ``source``."""

    source: str
    samples: StoredArray
    geometry: dict[str, Any]  # The fields of `ChannelGeometry` that the file tells.
    # The axes of the frames, waves, samples and elements. By default they are MATLAB's, as HDF5 holds them.
    axes: tuple[int | None, int | None, int, int] | None = None
    pulse_rate: float | None = None  # Waves a second.
    times_s: Array | None = None  # The frames' times, where there is no pulse rate.
    gain: Array | None = None  # The factor by which each sample was amplified.


@dataclass(eq=False)
class Contents:
    """The numeric arrays of a file, scalars included. Names of nested ones are joined by dots."""

    format: str
    arrays: dict[str, StoredArray] = field(default_factory=dict)
    column_major: bool = False
    is_upright: bool = False  # Its arrays need no transposing or reversing, as in our exports.
    unreadable: dict[str, str] = field(default_factory=dict)  # Why, for each variable that could not be read.
    # The "class" attribute of each HDF5 group with samples, as in UFF.
    classes: dict[str, str] = field(default_factory=dict)
    segments: tuple[tuple[str, int, int], ...] = ()  # The name, layer and label of each 3D Slicer segment.
    variable_count: int = 0

    def count(self, name: str) -> None:
        """Count a variable of any kind against the limits on their number and their nesting."""
        self.variable_count += 1
        check_tree(name.count("."), self.variable_count)


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc"


def in_memory(values: Any, **known: Any) -> StoredArray:
    """An array that has already been read."""
    array = np.asarray(values)
    return StoredArray(array.shape, array.dtype, array.__getitem__, **known)


def read_whole(shape: Shape, dtype: np.dtype[Any], load: Callable[[], Array]) -> StoredArray:
    """An array that cannot be read in parts. It is loaded on first use, and kept."""

    @cache
    def loaded() -> Array:
        check_loaded_bytes(math.prod(shape) * dtype.itemsize)
        return load().reshape(shape)

    return StoredArray(shape, dtype, lambda window: loaded()[window])


def in_bytes(content: Bytes, shape: Shape, dtype: np.dtype[Any], offset: int, **layout: Any) -> StoredArray:
    """The array that starts ``offset`` bytes in. ``layout`` may give its order or its strides."""

    def read_window(window: Window) -> Array:
        return np.array(np.ndarray(shape, dtype, content(), offset, **layout)[window])

    return StoredArray(shape, dtype, read_window)


def mapped(path: Path, length: int) -> Bytes:
    """A memory map of a file, checked for ``length`` bytes. It is made anew for each read, so nothing stays open."""
    check_length(length, path.stat().st_size)
    return partial(np.memmap, path.resolve(), mode="r")


def on_disk(path: Path, shape: Shape, dtype: np.dtype[Any], offset: int, order: Order = "C") -> StoredArray:
    """An uncompressed array that starts ``offset`` bytes into a file."""
    content = mapped(path, offset + math.prod(shape) * dtype.itemsize)
    return in_bytes(content, shape, dtype, offset, order=order)


def unpacked(chunks: Chunks, length: int) -> Bytes:
    """A compressed stream. It is unpacked on first use, and never beyond the length that its header claims."""

    def checked_chunks() -> Iterator[bytes]:
        check_unpacked_bytes(length)
        present = 0
        for chunk in chunks():
            if (present := present + len(chunk)) > length:
                raise ValueError(f"it unpacks to more than the {length:,} bytes that its header claims")
            yield chunk
        check_length(length, present)

    @cache
    def spool() -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the array)
        weakref.finalize(spool, file.close)
        file.writelines(checked_chunks())
        file.flush()
        return file

    if length < SPOOLED_FROM_BYTES:
        return cache(lambda: b"".join(checked_chunks()))
    return lambda: np.memmap(spool(), mode="r")


def by_frames(shape: Shape, dtype: Any, frame: Callable[[int], Array], axis: int = 0) -> StoredArray:
    """A stack of frames along ``axis``, each of which is made when it is read."""

    def read_window(window: Window) -> Array:
        within = (*window[:axis], *window[axis + 1 :])
        return np.stack([frame(index)[within] for index in range(shape[axis])[window[axis]]], axis)

    return StoredArray(shape, np.dtype(dtype), read_window, frame_axis=axis)


def stacked(arrays: list[StoredArray]) -> StoredArray:
    """Stack arrays along a new first axis. Those with fewer rows than the longest end in zeros."""
    shape, dtype = max(each.shape for each in arrays), np.result_type(*(each.dtype for each in arrays))

    def frame(index: int) -> Array:
        return np.pad(arrays[index].read(), [(0, rest) for rest in np.subtract(shape, arrays[index].shape)])

    return by_frames((len(arrays), *shape), dtype, frame)


def as_complex(real: Array, imaginary: Array) -> Array:
    """Join two parts, in single precision where that holds both exactly."""
    samples = real.astype(np.result_type(real, imaginary, np.complex64))
    samples.imag = imaginary
    return samples


def join_interleaved(array: StoredArray, axis: int, note: str = PAIR_NOTE) -> None:
    """Make the array complex, from I and Q samples that alternate along ``axis``."""
    count, is_odd = divmod(array.shape[axis], 2)
    if is_odd:
        raise InputError(f"I and Q cannot alternate along axis {axis}, whose length {2 * count + 1} is odd.")
    if array.is_complex:
        raise InputError("The samples are complex already, so they cannot be joined as I and Q.")
    stored = replace(array)

    def read_window(window: Window) -> Array:
        start, stop, _ = window[axis].indices(count)
        pairs = stored.read(dict(enumerate(window)) | {axis: slice(2 * start, 2 * stop)})
        return as_complex(*(pairs[(*[slice(None)] * axis, slice(first, None, 2))] for first in (0, 1)))

    array.shape = (*array.shape[:axis], count, *array.shape[axis + 1 :])
    array.dtype, array.read_window = np.result_type(array.dtype, np.complex64), read_window
    array.voxels = array.voxels and array.voxels.paired(axis - len(array.shape))
    # Steps that are all 1 stand for unknown ones, and must stay so.
    if axis in array.steps_mm and any(step != 1 for step in array.steps_mm.values() if math.isfinite(step)):
        array.steps_mm[axis] *= 2
    array.note(note)
