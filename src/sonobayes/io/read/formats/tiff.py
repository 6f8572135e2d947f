"""TIFF files, through tifffile. Pages are frames."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.limits import check_frames, check_length
from sonobayes.io.read.placement import on_voxels
from sonobayes.io.read.stored import (
    Contents,
    StoredArray,
    by_frames,
    is_numeric,
    join_pair,
    on_disk,
    read_whole,
    stacked,
)
from sonobayes.io.read.vocabulary import SECONDS, size_of, unknown_unit_notes

# Time, slices and plain pages. The leading axes of an array that tifffile saved as it was mean nothing.
FRAME_AXES = "TZI"


def read_tiff(path: Path) -> Contents:
    with _opened(path) as file:
        described = [_describe(path.resolve(), file, index) for index in range(len(file.series))]
    arrays = [array for array in described if is_numeric(array.dtype)]
    if len(arrays) > 1 and len({(array.shape, array.dtype) for array in arrays}) == 1:
        arrays = [stacked(arrays)]  # Frames that were appended one by one.
    names = ["data"] if len(arrays) == 1 else [f"series{index}" for index in range(len(arrays))]
    return Contents("TIFF", dict(zip(names, arrays, strict=True)))


def named_channel(path: Path, name: str) -> Array | None:
    """The image that has this label in an ImageJ stack, such as one that we exported."""
    with _opened(path) as file:
        names = (file.imagej_metadata or {}).get("Labels")
        return file.asarray(names.index(name)) if isinstance(names, list) and name in names else None


class _Complaints(logging.Handler):
    """Raises what tifffile only logs: it would go on with the pages that are left of a damaged file."""

    def emit(self, record: logging.LogRecord) -> None:
        raise ValueError(record.getMessage())


@contextmanager
def _opened(path: Path) -> Iterator[tifffile.TiffFile]:
    complaints = _Complaints(logging.ERROR)
    tifffile.logger().addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        tifffile.logger().removeHandler(complaints)


def _describe(path: Path, file: tifffile.TiffFile, index: int) -> StoredArray:
    series = file.series[index]
    shape, dtype, page = tuple(series.shape), np.dtype(series.dtype), series.keyframe
    check_frames(len(series), page.shape)
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        name = getattr(page.compression, "name", page.compression)
        raise InputError(f"Its {name} compression needs another package: pip install imagecodecs.")
    for stored in filter(None, series):
        ends = map(sum, zip(stored.dataoffsets, stored.databytecounts, strict=True))
        check_length(max(ends, default=0), file.filehandle.size)
    if series.dataoffset is not None:
        array = on_disk(path, shape, dtype.newbyteorder(file.byteorder), series.dataoffset)
    elif len(series) > 1 and shape == (len(series), *page.shape):
        array = replace(by_frames(shape, dtype, partial(_read_series, path, index)), frame_axis=None)
    else:
        array = read_whole(shape, dtype, partial(_read_series, path, index))
    if series.axes.endswith("S") and shape[-1] == 2:
        array = join_pair(array, len(shape) - 1)
    marked = [axis for axis in array.long_axes if series.axes[axis] in FRAME_AXES + "C" * file.is_imagej]
    is_pair = [(series.axes[axis], shape[axis]) for axis in marked] == [("C", 2)]  # It may be I and Q.
    if len(marked) == 1 and len(array.long_axes) > 2 and not is_pair:
        array = replace(array, frame_axis=marked[0])
    return _placed(array, series.axes, file.imagej_metadata or {}, page.resolution)


def _placed(
    array: StoredArray, axes: str, imagej: dict[str, Any], resolution: tuple[float, float]
) -> StoredArray:
    """Resolutions in inches or centimetres are mostly a printer's, so only ImageJ's units are believed."""
    steps = {axis: 1.0 for axis in "XYZ" if axis in axes}
    units: tuple[str, ...] = ()
    if "unit" in imagej and all(resolution):
        names = {axis: str(imagej.get(f"{axis.lower()}unit", imagej["unit"])) for axis in "XYZ"}
        told = {"X": 1 / resolution[0], "Y": 1 / resolution[1], "Z": float(imagej.get("spacing", math.nan))}
        sizes = {axis: step * size_of(names[axis]) for axis, step in told.items()}
        array = replace(array, spacing_mm=tuple(sizes.get(axis, math.nan) for axis in axes))
        array = array.noting(*unknown_unit_notes([names[axis] for axis in steps]))
        steps = {axis: sizes[axis] if 0 < sizes[axis] < math.inf else 1.0 for axis in steps}
        units = ("mm",) * len(steps) if math.isfinite(sizes["X"]) else ()
    if "finterval" in imagej and array.frame_axis is not None and axes[array.frame_axis] == "T":
        interval = float(imagej["finterval"]) * size_of(str(imagej.get("tunit", "s")), SECONDS)
        array = replace(array, frame_times_s=tuple(interval * np.arange(array.shape[array.frame_axis])))
    # ImageJ's origin is the pixel at which the coordinates are 0.
    origin = [-float(imagej.get(f"{axis.lower()}origin", 0)) * step for axis, step in steps.items()]
    ways = np.diag(list(steps.values()))
    return on_voxels(array, origin, ways, [axes.index(axis) for axis in steps], units)


def _read_series(path: Path, series: int, page: int | None = None) -> Array:
    with _opened(path) as file:
        return file.asarray(page, series=series)
