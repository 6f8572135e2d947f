"""NRRD files, through pynrrd."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import nrrd
import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.io.formats.plus import apply_plus_marks
from sonobayes.io.limits import check_loaded_bytes
from sonobayes.io.stored import Contents, StoredArray, in_memory, join_pair
from sonobayes.io.units import millimetres_in, unknown_unit_notes

SMALLEST_SAMPLE_BYTES = 1
FRAME_KINDS = ("list", "time")
PAIR_KINDS = ("complex", "vector", "2-vector", "covariant-vector")  # If the axis has two entries.


def read_nrrd(path: Path) -> Contents:
    with path.open("rb") as file:
        header = _read_header(file)
        check_loaded_bytes(math.prod(map(int, header["sizes"])) * SMALLEST_SAMPLE_BYTES)
        if (detached := nrrd_data_file(path, header)) and not detached.is_file():
            raise InputError(
                f"Its samples are in {detached.name}, which is missing. Keep the two files together."
            )
        array = in_memory(nrrd.read_data(header, file, str(path), index_order="C"))
    kinds = [kind.lower() for kind in header.get("kinds", [])[::-1]]
    array = _with_spacing(array, header, kinds)
    for axis, kind in enumerate(kinds):
        if kind in PAIR_KINDS and array.shape[axis] == 2:
            array = join_pair(array, axis)
    marked = [axis for axis, kind in enumerate(kinds) if kind in FRAME_KINDS and axis in array.long_axes]
    # Among two axes, "time" is the time that an echo takes.
    if len(marked) == 1 and len(array.long_axes) > 2:
        array = replace(array, frame_axis=marked[0])
    return Contents("NRRD", {"data": apply_plus_marks(array, header)})


def nrrd_data_file(path: Path, header: dict[str, Any] | None = None) -> Path | None:
    """The file that holds the samples of a detached header."""
    header = header or nrrd.read_header(str(path))
    name = header.get("data file", header.get("datafile"))
    return path.parent / name if name else None


def _read_header(file: IO[bytes]) -> dict[str, Any]:
    """pynrrd drops what is not ASCII, which would turn µm into m."""
    lines = []
    while (line := file.readline()).strip():
        is_units = re.match(rb"(space ?)?units", line)
        lines.append(re.sub(rb"\xc2?\xb5|\xce\xbc", b"u", line) if is_units else line)
    return dict(nrrd.read_header(lines))


def _with_spacing(array: StoredArray, header: dict[str, Any], kinds: list[str]) -> StoredArray:
    def lengths(units: list[str]) -> list[float]:
        return [millimetres_in(unit or "mm") for unit in units]  # ITK states none, and means mm.

    if "space directions" in header:
        units = header.get("space units", [""])
        steps = [
            math.nan if way is None else float(np.linalg.norm(way * np.resize(lengths(units), len(way))))
            for way in header["space directions"]
        ]
    else:
        steps = list(header.get("spacings", ()))
        units = header.get("units", [""] * len(steps))
        steps = [abs(float(step)) * length for step, length in zip(steps, lengths(units), strict=False)]
        units = [
            unit for unit, kind in zip(units, kinds[::-1] or units, strict=False) if kind not in FRAME_KINDS
        ]
    if len(steps) != len(array.shape):
        return array
    return replace(array, spacing_mm=tuple(steps[::-1])).noting(
        *unknown_unit_notes(list(filter(None, units)))
    )
