"""MetaImage files (``.mha``, ``.mhd``).

One block of binary samples is mapped or inflated here, because ITK returns wrong samples, and no error,
when a compressed block is damaged or shorter than the header claims. SimpleITK reads the rarer layouts.
"""

import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.io.limits import check_frames, check_length
from sonobayes.io.read.formats.nrrd import FRAME_KINDS
from sonobayes.io.read.formats.plus import apply_plus_marks
from sonobayes.io.read.placement import SPACE_AXES, on_voxels
from sonobayes.io.read.stored import (
    CHUNK_BYTES,
    Contents,
    StoredArray,
    join_pair,
    on_disk,
    read_whole,
    unpacked,
)
from sonobayes.io.read.vocabulary import size_of, unknown_unit_notes

DATA_KEY = "ElementDataFile"  # It ends the header.
LONGEST_LINE = 2**16
SAMPLE_TYPES = {
    "ASCII_CHAR": "i1",
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8", "FLOAT": "f4"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8", "DOUBLE": "f8"},
}


def read_metaimage(path: Path) -> Contents:
    header, header_bytes = _read_header(path)
    (count,) = _numbers(header, "NDims", 1) or (0,)
    sizes = tuple(map(int, _numbers(header, "DimSize", int(count))))[::-1]
    if len(sizes) < 2 or min(sizes) < 1:
        raise ValueError(f"its header gives NDims as {header.get('NDims')} and DimSize as {sizes[::-1]}")
    check_frames(math.prod(sorted(sizes)[:-2]), tuple(sorted(sizes)[-2:]))
    channels = int(header.get("ElementNumberOfChannels", 1))
    shape = sizes if channels == 1 else (*sizes, channels)
    array = _samples(path, header, header_bytes, shape)
    array = _placed(array, header, len(sizes))
    if channels == 2:
        array = join_pair(array, len(sizes))
    return Contents("MetaImage", {"data": apply_plus_marks(array, header)})


def metaimage_data_file(path: Path) -> Path | None:
    """The file that holds all the samples, which may be the header's own; ``None`` if there are several."""
    name = _read_header(path)[0][DATA_KEY]
    if name.startswith("LIST") or "%" in name:
        return None
    return path if name.upper() == "LOCAL" else path.parent / name


def _placed(array: StoredArray, header: dict[str, str], count: int) -> StoredArray:
    def first(keys: str, length: int) -> tuple[float, ...]:
        return next(filter(None, (_numbers(header, key, length) for key in keys.split())), ())

    steps = first("ElementSpacing ElementSize", count) or (1.0,) * count
    unit = header.get("DistanceUnits", "").strip("?")  # ITK states none, and means mm.
    if set(steps) != {1}:
        kinds = [*header.get("Kinds", "").lower().split(), *[""] * count]
        lengths = [
            abs(step) * size_of(unit or "mm") if axis < SPACE_AXES and kind not in FRAME_KINDS else math.nan
            for axis, (step, kind) in enumerate(zip(steps, kinds, strict=False))
        ]
        spacing = (*lengths[::-1], math.nan)[: len(array.shape)]
        array = replace(array, spacing_mm=spacing).noting(*unknown_unit_notes([unit or "mm"]))
    if set(steps[SPACE_AXES:]) - {1}:
        array = array.noting(
            Doubt(f"The step of its fourth axis, {steps[3]:g}, has no unit. Give a rate (--frame-rate).")
        )
    # MetaIO knows each by three names. A row of the matrix is the direction of an axis.
    origin = first("Origin Offset Position", count) or (0.0,) * count
    ways = np.reshape(
        first("TransformMatrix Rotation Orientation", count**2) or np.eye(count), (count, count)
    )
    axes = list(range(count))[::-1]
    return on_voxels(array, origin, ways * np.array(steps)[:, None], axes, (unit,) * count if unit else ())


def _numbers(header: dict[str, str], key: str, count: int) -> tuple[float, ...]:
    """The first ``count`` numbers of a field, which are all that MetaIO reads; none if there are fewer."""
    words = header.get(key, "").split()[:count]
    return tuple(map(float, words)) if len(words) == count else ()


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """The header's fields, and its length in bytes."""
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while DATA_KEY not in fields:
            line = file.readline(LONGEST_LINE)
            if not line or b"\0" in line:
                raise ValueError(f"its header ends without {DATA_KEY}")
            key, *value = re.split("[=:][=: \t]*", line.decode("utf-8-sig", "surrogateescape"), maxsplit=1)
            fields[key.strip()] = "".join(value).strip()
        return fields, file.tell()


def _samples(path: Path, header: dict[str, str], header_bytes: int, shape: tuple[int, ...]) -> StoredArray:
    def is_set(key: str, default: str = "False") -> bool:
        return header.get(key, default)[:1] in ("T", "t", "1")

    kind = header.get("ElementType", "").removeprefix("MET_").removesuffix("_ARRAY")
    if kind not in SAMPLE_TYPES:
        raise InputError(
            f"Its ElementType is {kind or 'missing'}, which is no type of number here. It may be damaged; if "
            'ITK opens it, save it again with SimpleITK: pip install "napari-sonobayes[itk]".'
        )
    is_big_endian = is_set("BinaryDataByteOrderMSB", header.get("ElementByteOrderMSB", "False"))
    dtype = np.dtype(SAMPLE_TYPES[kind]).newbyteorder(">" if is_big_endian else "<")
    source = metaimage_data_file(path)
    if source is None or not is_set("BinaryData", "True"):
        return read_whole(shape, dtype, partial(_read_with_itk, path.resolve()))
    if not source.is_file():
        raise InputError(f"Its samples are in {source.name}, which is missing. Keep the two files together.")
    first = header_bytes if source == path else 0
    skipped = int(header.get("HeaderSize", 0))
    if is_set("CompressedData"):
        start = max(skipped, first)
        check_length(start + int(header.get("CompressedDataSize", 0)), source.stat().st_size)
        return unpacked(shape, dtype, partial(_inflate, source.resolve(), start))
    if skipped == -1:  # The samples are the end of the file.
        skipped = source.stat().st_size - math.prod(shape) * dtype.itemsize
    return on_disk(source, shape, dtype, max(skipped, first))


def _inflate(path: Path, start: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # With zlib's header or gzip's.
    with path.open("rb") as file:
        file.seek(start)
        while not inflater.eof:
            packed = inflater.unconsumed_tail or file.read(CHUNK_BYTES)
            chunk = inflater.decompress(packed, CHUNK_BYTES)
            if not (packed or chunk or inflater.eof):
                raise ValueError("its compressed samples end early")
            yield chunk


def _read_with_itk(path: Path) -> Array:
    try:
        import SimpleITK
    except ImportError as error:
        raise InputError(
            "A MetaImage stored as text or in several files needs SimpleITK: "
            'pip install "napari-sonobayes[itk]".'
        ) from error
    itk: Any = SimpleITK
    return np.asarray(itk.GetArrayFromImage(itk.ReadImage(str(path), imageIO="MetaImageIO")))
