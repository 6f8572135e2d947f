"""TIFF files, through tifffile. Pages are frames."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import tifffile

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.limits import check_frames, check_length
from sonobayes.io.read import stored
from sonobayes.io.read.placement import doubt_units, place_on_voxels
from sonobayes.io.read.stored import Contents, StoredArray
from sonobayes.io.read.vocabulary import SECONDS, size_of

# tifffile's letters for time, slices and plain pages. Its letter for an array's unnamed axes says nothing of frames.
FRAME_AXES = "TZI"
OME_STEPS = {"X": "PhysicalSizeX", "Y": "PhysicalSizeY", "Z": "PhysicalSizeZ", "T": "TimeIncrement"}


def read_tiff(path: Path) -> Contents:
    with _opened(path) as file:
        described = [_describe(path.resolve(), file, index) for index in range(len(file.series))]
    arrays = [array for array in described if stored.is_numeric(array.dtype)]
    if len(arrays) > 1 and len({(array.shape, array.dtype) for array in arrays}) == 1:
        arrays = [stored.stacked(arrays)]  # Frames that were appended one by one.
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
    for each in filter(None, series):
        ends = map(sum, zip(each.dataoffsets, each.databytecounts, strict=True))
        check_length(max(ends, default=0), file.filehandle.size)
    if series.dataoffset is not None:
        array = stored.on_disk(path, shape, dtype.newbyteorder(file.byteorder), series.dataoffset)
    elif len(series) > 1 and shape == (len(series), *page.shape):
        array = stored.by_frames(shape, dtype, partial(_read_series, path, index))
    else:
        array = stored.read_whole(shape, dtype, partial(_read_series, path, index))
    if series.axes.endswith("S") and shape[-1] == 2:
        stored.join_interleaved(array, len(shape) - 1)
    marked = [axis for axis in array.long_axes if series.axes[axis] in FRAME_AXES + "C" * file.is_imagej]
    is_pair = [(series.axes[axis], shape[axis]) for axis in marked] == [("C", 2)]  # It may be I and Q.
    array.frame_axis = marked[0] if len(marked) == 1 and len(array.long_axes) > 2 and not is_pair else None
    _place(array, file, index)
    return array


def _scales(file: tifffile.TiffFile, index: int) -> dict[str, tuple[float, str]]:
    """The step and its unit for each of X, Y, Z and T that OME or ImageJ tells.

    The resolutions of plain TIFF, in inches or centimetres, are mostly a printer's.
    """
    scales, imagej = {}, file.imagej_metadata or {}
    if file.series[index].kind == "ome":
        pixels = ElementTree.fromstring(file.ome_metadata or "").findall(".//{*}Pixels")[index].attrib
        for axis, key in OME_STEPS.items():
            if key in pixels:
                scales[axis] = float(pixels[key]), pixels.get(f"{key}Unit", "s" if axis == "T" else "µm")
    if "finterval" in imagej:
        scales["T"] = float(imagej["finterval"]), str(imagej.get("tunit", "s"))
    if "unit" in imagej and all(density := file.series[index].keyframe.resolution):
        for axis, step in zip("XYZ", (*np.divide(1, density), imagej.get("spacing", "nan")), strict=True):
            scales[axis] = float(step), str(imagej.get(f"{axis.lower()}unit", imagej["unit"]))
    return scales


def _place(array: StoredArray, file: tifffile.TiffFile, index: int) -> None:
    axes, scales, imagej = file.series[index].axes, _scales(file, index), file.imagej_metadata or {}
    if "T" in scales and array.frame_axis == axes.find("T"):
        step, unit = scales["T"]
        array.frame_times_s = step * size_of(unit, SECONDS) * np.arange(array.shape[axes.index("T")])
    space = {axes.index(name): name for name in "XYZ" if name in axes}
    told = {axis: scales[name] for axis, name in space.items() if name in scales}
    doubt_units(array, [unit for _, unit in told.values()])
    if not scales.get("X") == scales.get("Y") == (1, "µm"):  # Converters put that for an unknown size.
        array.steps_mm = {axis: step * size_of(unit) for axis, (step, unit) in told.items()}
    steps = [step if 0 < (step := array.steps_mm.get(axis, 1)) < math.inf else 1 for axis in space]
    # ImageJ's origin is the pixel at which the coordinates are 0.
    origin = np.multiply(steps, [-float(imagej.get(f"{name.lower()}origin", 0)) for name in space.values()])
    has_unit = math.isfinite(array.steps_mm.get(axes.find("X"), math.nan))
    place_on_voxels(array, origin, np.diag(steps), list(space), ["mm"] * len(space) * has_unit)


def _read_series(path: Path, series: int, page: int | None = None) -> Array:
    with _opened(path) as file:
        return file.asarray(page, series=series)
