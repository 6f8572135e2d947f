"""MetaImage files (``.mha``, ``.mhd``)."""

import math
import re
from pathlib import Path

import numpy as np

from sonobayes.core.errors import Doubt, InputError
from sonobayes.io.limits import check_frames
from sonobayes.io.read.formats.plus import apply_plus_marks
from sonobayes.io.read.formats.voxel_samples import FRAME_KINDS, Encoding, data_files
from sonobayes.io.read.placement import SPACE_AXES, doubt_units, place_on_voxels
from sonobayes.io.read.stored import Contents, StoredArray, join_interleaved
from sonobayes.io.read.vocabulary import size_of

DATA_KEY = "ElementDataFile"  # It ends the header.
LONGEST_LINE = 2**16
SAMPLE_TYPES = {
    "ASCII_CHAR": "i1",
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8", "FLOAT": "f4"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8", "DOUBLE": "f8"},
}


def read_metaimage(path: Path) -> Contents:
    header, files, start = read_header(path)
    sizes, channels = _sizes(header), int(header.get("ElementNumberOfChannels", 1))
    check_frames(math.prod(sorted(sizes)[:-2]), tuple(sorted(sizes)[-2:]))
    kind = header.get("ElementType", "").removeprefix("MET_").removesuffix("_ARRAY")
    if kind not in SAMPLE_TYPES:
        raise InputError(f"Its ElementType is {kind or 'missing'}, and no type of number. It may be damaged.")

    def is_set(key: str, default: str = "False") -> bool:
        return header.get(key, default)[:1] in ("T", "t", "1")

    is_big_endian = is_set("BinaryDataByteOrderMSB", header.get("ElementByteOrderMSB", "False"))
    dtype = np.dtype(SAMPLE_TYPES[kind]).newbyteorder(">" if is_big_endian else "<")
    packing = "text" if not is_set("BinaryData", "True") else "gzip" if is_set("CompressedData") else "raw"
    skipped = int(header.get("HeaderSize", 0))
    encoding = Encoding(dtype, packing, max(start, skipped), 0, min(skipped, 0), is_exact=len(files) > 1)
    array = encoding.array(files, sizes if channels == 1 else (*sizes, channels))
    _place(array, header, len(sizes))
    if channels == 2:
        join_interleaved(array, len(sizes))
    apply_plus_marks(array, header)
    return Contents("MetaImage", {"data": array})


def read_header(path: Path) -> tuple[dict[str, str], list[Path], int]:
    """The fields, the files that hold the samples, and where in them the samples start."""
    fields: dict[str, str] = {}
    with path.open("rb") as file:
        while DATA_KEY not in fields:
            line = file.readline(LONGEST_LINE)
            if not line or b"\0" in line:
                raise ValueError(f"its header ends without {DATA_KEY}")
            key, *value = re.split("[=:][=: \t]*", line.decode("utf-8-sig", "surrogateescape"), maxsplit=1)
            fields[key.strip()] = "".join(value).strip()
        if fields[DATA_KEY].upper() == "LOCAL":
            return fields, [path], file.tell()
        return fields, data_files(path, fields[DATA_KEY], file, _sizes(fields)[0]), 0


def _numbers(header: dict[str, str], keys: str, count: int) -> list[float]:
    """The first ``count`` numbers of the first field among ``keys`` that has enough. MetaIO ignores any more."""
    fields = (header.get(key, "").split()[:count] for key in keys.split())
    return [float(word) for word in next((words for words in fields if len(words) == count), [])]


def _sizes(header: dict[str, str]) -> tuple[int, ...]:
    """The array's shape, with the slowest axis first."""
    sizes = tuple(map(int, _numbers(header, "DimSize", int(sum(_numbers(header, "NDims", 1))))))
    if len(sizes) < 2 or min(sizes) < 1:
        raise ValueError(f"its header gives NDims as {header.get('NDims')} and DimSize as {sizes}")
    return sizes[::-1]


def _place(array: StoredArray, header: dict[str, str], count: int) -> None:
    axes = list(range(count))[::-1]
    steps = _numbers(header, "ElementSpacing ElementSize", count) or [1] * count
    unit = header.get("DistanceUnits", "").strip("?")  # ITK states none, and means mm.
    if set(steps) != {1}:
        kinds = [*header.get("Kinds", "").lower().split(), *[""] * count]
        for axis, step, kind in zip(axes[:SPACE_AXES], steps, kinds, strict=False):
            array.steps_mm[axis] = math.nan if kind in FRAME_KINDS else abs(step) * size_of(unit or "mm")
        doubt_units(array, [unit])
    if set(steps[SPACE_AXES:]) - {1}:
        array.note(Doubt(f"The step of its fourth axis, {steps[3]:g}, has no unit. Give the `frame_rate`."))
    # MetaIO has three names for each of these fields. A row of the matrix is the direction of an axis.
    origin = _numbers(header, "Origin Offset Position", count) or [0] * count
    directions = _numbers(header, "TransformMatrix Rotation Orientation", count**2) or np.eye(count)
    directions = np.reshape(directions, (count, count)) * np.array(steps)[:, None]
    place_on_voxels(array, origin, directions, axes, [unit] * count if unit else [])
