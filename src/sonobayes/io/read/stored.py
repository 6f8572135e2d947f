"""What every format's reader returns: named arrays whose samples are read only when they are asked for."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import IO, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.geometry.sector import Sector
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.scan import Scan
from sonobayes.io.limits import check_length, check_loaded_bytes, describe_shape

Window: TypeAlias = tuple[slice, ...]
Order: TypeAlias = Literal["C", "F"]

CHUNK_BYTES = 2**20
SPOOLED_FROM_BYTES = 2**24  # Beyond this, unpacked samples wait in a temporary file and not in memory.


@dataclass(frozen=True, eq=False)
class StoredArray:
    """An array in a file, and what the format says about it.

    Attributes
    ----------
    read_window
        Reads the part given by one slice for each axis.
    depth_axis, frame_axis
        Where the format fixes them.
    spacing_mm
        For each axis; NaN where the format does not tell.
    refusal
        Why the file's own marks say that this is not beamformed RF or IQ.
    sector, origin_mm, voxels, frame_times_s, gain_db
        As in `Scan`. The times are those along ``frame_axis``, on any clock.
    facts
        Further fields of `Scan`.
    reversed_axes
        Those along which it is the file's array in reverse.
    explained
        A pattern for the file's other variables that its format or convention has dealt with.
    saved_scan
        All that is known of it, if we saved it ourselves.
    is_upright
        Whether it lies as the scan that it was made from does after reading, as our exports do.
    is_scan
        Whether the file marks it as an image to restore, among whatever else it holds.
    unit
        Reads the unit that the file states for its values, which is empty if it states none.
    channels
        Describes it, if the file marks it as channel data and tells their geometry.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read_window: Callable[[Window], Array]
    depth_axis: int | None = None
    frame_axis: int | None = None
    spacing_mm: tuple[float, ...] | None = None
    refusal: str | None = None
    notes: tuple[str, ...] = ()
    sector: Sector | None = None
    origin_mm: tuple[float, float] | None = None
    is_scan: bool = False
    is_upright: bool = False
    channels: Callable[[], "Channels"] | None = None
    voxels: Voxels | None = None
    frame_times_s: tuple[float, ...] | None = None
    gain_db: Array | None = None
    explained: str = ""
    saved_scan: Scan | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    reversed_axes: frozenset[int] = frozenset()
    unit: Callable[[], str] = str

    @property
    def long_axes(self) -> tuple[int, ...]:
        """The axes whose length is not one."""
        return tuple(axis for axis, size in enumerate(self.shape) if size != 1)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def read(self, parts: dict[int, slice] | None = None) -> Array:
        """The samples in native byte order, cut along the axes in ``parts``."""
        window = tuple((parts or {}).get(axis, slice(None)) for axis in range(len(self.shape)))
        count = math.prod(len(range(size)[part]) for size, part in zip(self.shape, window, strict=True))
        check_loaded_bytes(count * self.dtype.itemsize)
        return np.asarray(self.read_window(window), self.dtype.newbyteorder("="))

    def noting(self, *notes: str) -> "StoredArray":
        return replace(self, notes=(*self.notes, *notes))


@dataclass(frozen=True, eq=False)
class Channels:
    """Channel data in the layout of ``source``, with the fields of `ChannelGeometry` that the file tells.

    ``frame`` reads one frame as ``(wave, sample, element)``. ``gain`` is the factor by which each sample was amplified.
    """

    source: str
    frame_count: int
    frame: Callable[[int], Array]
    geometry: dict[str, Any]
    notes: tuple[str, ...] = ()
    frame_times_s: Array | None = None
    gain: Array | None = None

    def repeated_at(self, pulse_rate: float | None, wave_count: int) -> "Channels":
        """With the times of frames whose waves are sent at this many a second."""
        times = np.arange(self.frame_count) * wave_count / pulse_rate if pulse_rate else None
        return replace(self, frame_times_s=times)

    @classmethod
    def of_axes(
        cls,
        array: StoredArray,
        axes: tuple[int | None, int | None, int, int],
        source: str,
        geometry: dict[str, Any],
    ) -> "Channels":
        """``axes`` are those of the frames, waves, samples and elements."""
        frame_axis, *rest = axes
        present = [axis for axis in rest if axis is not None]

        def frame(index: int) -> Array:
            block = array.read({} if frame_axis is None else {frame_axis: slice(index, index + 1)})
            block = np.moveaxis(block, present, range(-len(present), 0))
            block = block.reshape(-1, *block.shape[-2:])
            # Some writers give RF an imaginary part of zeros.
            return block if block.imag.any() else block.real

        words = ("frames", "waves", "samples", "elements")
        counts = [
            f"{array.shape[a]} {word}" for a, word in zip(axes, words, strict=True) if a in array.long_axes
        ]
        note = f"The stored {describe_shape(array.shape)} array holds {', '.join(counts)}."
        return cls(source, 1 if frame_axis is None else array.shape[frame_axis], frame, geometry, (note,))

    @classmethod
    def of_matlab_order(cls, array: StoredArray, source: str, geometry: dict[str, Any]) -> "Channels":
        """``[sample, element, wave, frame]``, which HDF5 holds in reverse and without trailing ones."""
        count = len(array.shape)
        if not 2 <= count <= 4:
            raise InputError(f"Its raw channel data are {describe_shape(array.shape)}, not of 2 to 4 axes.")
        axes = (0 if count == 4 else None, count - 3 if count > 2 else None, count - 1, count - 2)
        return cls.of_axes(array, axes, source, geometry)


@dataclass(frozen=True, eq=False)
class Contents:
    """The numeric arrays of a file, scalars included. Names of nested ones are joined by dots.

    ``unreadable`` has the cause for each variable that could not be read. ``segments`` has the name, the layer
    and the number of each segment of a 3D Slicer segmentation.
    """

    format: str
    arrays: dict[str, StoredArray]
    column_major: bool = False
    unreadable: dict[str, str] = field(default_factory=dict)
    segments: tuple[tuple[str, int, int], ...] = ()


def is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "biufc"


def in_memory(values: Any) -> StoredArray:
    """An array that has already been read."""
    array = np.asarray(values)
    return StoredArray(array.shape, array.dtype, lambda window: array[window])


def read_whole(shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]) -> StoredArray:
    """An array that cannot be read in parts. It is loaded on first use, and kept."""

    @cache
    def loaded() -> Array:
        check_loaded_bytes(math.prod(shape) * dtype.itemsize)
        return load().reshape(shape)

    return StoredArray(shape, dtype, lambda window: loaded()[window])


def on_disk(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int = 0, order: Order = "C"
) -> StoredArray:
    """An uncompressed array that starts ``offset`` bytes into a file."""
    check_length(offset + math.prod(shape) * dtype.itemsize, path.stat().st_size)
    path = path.resolve()

    def read_window(window: Window) -> Array:
        # Mapping anew for each read keeps neither the file open nor its pages resident.
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[window])

    return StoredArray(shape, dtype, read_window)


def unpacked(
    shape: tuple[int, ...], dtype: np.dtype[Any], chunks: Callable[[], Iterator[bytes]], order: Order = "C"
) -> StoredArray:
    """An array in a compressed stream. It is unpacked on first use, and never beyond its claimed size."""
    length = math.prod(shape) * dtype.itemsize

    def checked_chunks() -> Iterator[bytes]:
        present = 0
        for chunk in chunks():
            if (present := present + len(chunk)) > length:
                raise ValueError(f"it unpacks to more than the {length:,} bytes that its header claims")
            yield chunk
        check_length(length, present)

    @cache
    def spool() -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the array)
        weakref.finalize(read_window, file.close)
        file.writelines(checked_chunks())
        file.flush()
        return file

    def read_window(window: Window) -> Array:
        return np.array(np.memmap(spool(), dtype, "r", 0, shape, order)[window])

    def whole() -> Array:
        return np.frombuffer(b"".join(checked_chunks()), dtype).reshape(shape, order=order)

    return (
        read_whole(shape, dtype, whole)
        if length < SPOOLED_FROM_BYTES
        else StoredArray(shape, dtype, read_window)
    )


def by_frames(shape: tuple[int, ...], dtype: DTypeLike, frame: Callable[[int], Array]) -> StoredArray:
    """A stack whose first axis counts frames, each of which is made when it is read."""

    def read_window(window: Window) -> Array:
        return np.array([frame(index)[window[1:]] for index in range(shape[0])[window[0]]])

    return StoredArray(shape, np.dtype(dtype), read_window, frame_axis=0)


def stacked(arrays: list[StoredArray]) -> StoredArray:
    """Along a new first axis. Those with fewer rows than the longest end in zeros."""
    shape, dtype = max(each.shape for each in arrays), np.result_type(*(each.dtype for each in arrays))

    def frame(index: int) -> Array:
        return np.pad(arrays[index].read(), [(0, rest) for rest in np.subtract(shape, arrays[index].shape)])

    return by_frames((len(arrays), *shape), dtype, frame)


def join_parts(real: StoredArray, imaginary: StoredArray) -> StoredArray:
    """The complex array with these parts."""
    if "c" in (real.dtype.kind, imaginary.dtype.kind):
        raise InputError("The samples are complex already, so they cannot be joined as I and Q.")
    dtype = np.result_type(real.dtype, imaginary.dtype, np.complex64)

    def read_window(window: Window) -> Array:
        samples = np.array(real.read_window(window), dtype)
        samples.imag = imaginary.read_window(window)
        return samples

    return replace(real, dtype=dtype, read_window=read_window)


def real_part(array: StoredArray) -> StoredArray:
    """The RF in a complex array whose imaginary part is zero."""

    def read_window(window: Window) -> Array:
        if (samples := array.read_window(window)).imag.any():
            raise InputError("Only some of its frames have an imaginary part. Save RF and IQ frames apart.")
        return samples.real

    return replace(array, dtype=np.empty(0, array.dtype).real.dtype, read_window=read_window)


def join_pair(array: StoredArray, axis: int) -> StoredArray:
    """The complex array whose format keeps two values for each pixel, along ``axis``."""
    return join_interleaved(array, axis).noting("The two values of each pixel are read as I and Q.")


def join_interleaved(array: StoredArray, axis: int) -> StoredArray:
    """The complex array whose I and Q samples alternate along ``axis``."""
    if array.shape[axis] % 2:
        raise InputError(
            f"I and Q cannot alternate along axis {axis}, whose length {array.shape[axis]} is odd."
        )
    shape = (*array.shape[:axis], array.shape[axis] // 2, *array.shape[axis + 1 :])

    def every_other(first: int) -> StoredArray:
        def read_window(window: Window) -> Array:
            start, stop, step = window[axis].indices(shape[axis])
            part = slice(2 * start + first, 2 * stop, 2 * step)
            return array.read_window((*window[:axis], part, *window[axis + 1 :]))

        return replace(array, shape=shape, read_window=read_window)

    joined = join_parts(every_other(0), every_other(1))
    if array.spacing_mm and any(step != 1 for step in array.spacing_mm if math.isfinite(step)):
        doubled = tuple(step * (2 if index == axis else 1) for index, step in enumerate(array.spacing_mm))
        joined = replace(joined, spacing_mm=doubled)
    return replace(joined, voxels=array.voxels and array.voxels.paired(axis - len(shape)))


def flipped(array: StoredArray, axis: int) -> StoredArray:
    """The array in reverse along ``axis``."""

    def read_window(window: Window) -> Array:
        before = (slice(None),) * axis
        whole = array.read_window((*window[:axis], slice(None), *window[axis + 1 :]))
        return whole[(*before, slice(None, None, -1))][(*before, window[axis])]

    voxels = array.voxels and array.voxels.reversed(axis - len(array.shape), array.shape[axis])
    return replace(array, read_window=read_window, voxels=voxels, reversed_axes=array.reversed_axes ^ {axis})
