"""NRRD files, whose headers pynrrd parses."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from sonobayes.core.errors import Doubt, InputError
from sonobayes.io.limits import MAX_OBJECTS, check_count
from sonobayes.io.read.formats.plus import apply_plus_marks
from sonobayes.io.read.formats.voxel_samples import FRAME_KINDS, Encoding, data_files
from sonobayes.io.read.placement import SPACE_AXES, doubt_units, place_on_voxels
from sonobayes.io.read.stored import Contents, StoredArray, join_interleaved
from sonobayes.io.read.vocabulary import SECONDS, size_of

# Each type has several names, so it is known by a word in them. The names of unsigned types start with "u".
SAMPLE_TYPES = {"double": "f8", "float": "f4", "64|long": "i8", "16|short": "i2", "8|char": "i1", "int": "i4"}
PACKINGS = {"raw": "raw", "gz(ip)?": "gzip", "bz(ip)?2": "bzip2", "ascii|te?xt": "text"}
BYTE_ORDERS = {"little": "<", "big": ">"}
DOMAIN_KINDS = ("", "???", "none", "domain", "space", "time")
PAIR_KINDS = ("complex", "vector", "2-vector", "covariant-vector")  # Such an axis of length 2 holds I and Q.
# The signs that take x and y to left-posterior-superior. ITK converts these spaces, and takes any other as it is.
TO_LPS = {
    **dict.fromkeys(("right-anterior-superior", "ras", "rast"), (-1, -1)),
    **dict.fromkeys(("left-anterior-superior", "las", "last"), (1, -1)),
}
UNITS_FIELD = re.compile(rb"(space ?)?units")
SHORTEST_FRAME_STEP_S = 1e-5  # A shorter step of time is that between the samples of an echo.


def read_nrrd(path: Path) -> Contents:
    header, files, start = read_header(path)
    kinds, segments = [kind.lower() for kind in _per_axis(header, "kinds", "")], _segments(header)
    array = _encoding(header, start).array(files, tuple(map(int, header["sizes"][::-1])))
    _place(array, header, kinds)
    if len(array.long_axes) > 2:  # In a single image, an axis "time" is depth.
        _add_times(array, header, kinds)
    for axis, kind in enumerate(kinds):
        if kind in PAIR_KINDS and array.shape[axis] == 2 and not segments:
            join_interleaved(array, axis)
    marked = [axis for axis in array.long_axes if kinds[axis] in FRAME_KINDS]
    if len(marked) == 1 and len(array.long_axes) > 2 and array.frame_axis is None:
        array.frame_axis = marked[0]
    apply_plus_marks(array, header)
    return Contents("NRRD", {"data": array}, segments=segments)


def read_header(path: Path) -> tuple[dict[str, Any], list[Path], int]:
    """The fields, the files that hold the samples, and where in them the samples start."""
    lines, files = [], []
    with path.open("rb") as file:
        # pynrrd would drop what is not ASCII, and knows only one file of samples.
        while (line := file.readline()).strip():
            if detached := re.match(rb"data ?file: *(.*\S)", line):
                files = data_files(path, os.fsdecode(detached[1]), file, 0)
            else:
                lines.append(re.sub(rb"\xc2?\xb5", b"u", line) if UNITS_FIELD.match(line) else line)
        header = dict(nrrd.read_header([line.decode(errors="replace") for line in lines]))
        return header, files or [path], 0 if files else file.tell()


def _encoding(header: dict[str, Any], start: int) -> Encoding:
    kind, encoding = header["type"].lower(), header["encoding"].lower()
    code = next((code for word, code in SAMPLE_TYPES.items() if re.search(word, kind)), None)
    packing = next((packing for name, packing in PACKINGS.items() if re.fullmatch(name, encoding)), None)
    if not (code and packing):
        raise InputError(f"Its samples are {kind} in {encoding}, which is not read. Save raw numbers.")
    if header["dimension"] != len(header["sizes"]) or min(header["sizes"]) < 1:
        raise ValueError(f"its header gives {header['dimension']} axes, and the sizes {header['sizes']}")
    if not (order := BYTE_ORDERS.get(header.get("endian", ""), "=" * (code == "i1" or packing == "text"))):
        raise ValueError("its header does not tell the byte order")
    lines, skipped = (header.get(f"{it} skip", header.get(f"{it}skip", 0)) for it in ("line", "byte"))
    dtype = np.dtype(order + (code.replace("i", "u") if kind.startswith("u") else code))
    return Encoding(dtype, packing, start, lines, skipped)


def _segments(header: dict[str, Any]) -> tuple[tuple[str, int, int], ...]:
    """Each segment's name, layer and label. Before 4.11, 3D Slicer gave each its own layer, and did not say so."""
    found = []
    for index in sorted({int(match[1]) for key in header if (match := re.match(r"Segment(\d+)_", key))}):
        name = header.get(f"Segment{index}_Name", "").replace("\\\\", "\\") or f"segment {index + 1}"
        layer = int(header.get(f"Segment{index}_Layer", index))
        found.append((name, layer, int(header.get(f"Segment{index}_LabelValue", 1))))
    check_count(len(found), MAX_OBJECTS, "segments")
    return tuple(found)


def _per_axis(header: dict[str, Any], key: str, default: Any) -> list[Any]:
    """A field's value for each axis of the array, which has them in reverse."""
    values = list(header.get(key, ()))[::-1]
    return values if len(values) == len(header["sizes"]) else [default] * len(header["sizes"])


def _place(array: StoredArray, header: dict[str, Any], kinds: list[str]) -> None:
    """Set the array's steps and voxels from the header. Lengths without a unit are in mm, as in ITK."""
    fastest_first = range(len(kinds))[::-1]
    if "space directions" in header:
        directions = _per_axis(header, "space directions", None)
        axes = [
            axis
            for axis in fastest_first
            if directions[axis] is not None and np.isfinite(directions[axis]).all()
        ]
        if not axes:
            return
        steps, units = np.array([directions[axis] for axis in axes]), header.get("space units", [])
        count = steps.shape[1]
        sizes = np.resize([size_of(unit or "mm") for unit in units or [""]], count)[:SPACE_AXES]
        lengths = np.linalg.norm(steps[:, :SPACE_AXES] * sizes, axis=1)
        signs = TO_LPS.get(header.get("space", "").lower().removesuffix("-time"), (1, 1))
        to_lps = np.r_[signs, [1] * count][:count]
        origin, steps = np.resize(header.get("space origin", 0.0), count) * to_lps, steps * to_lps
    else:
        axes = [axis for axis in fastest_first if kinds[axis] in DOMAIN_KINDS]
        told, starts = (np.array(_per_axis(header, key, math.nan))[axes] for key in ("spacings", "axis mins"))
        units = [_per_axis(header, "units", "")[axis] for axis in axes]
        lengths = abs(told) * [size_of(unit or "mm") for unit in units]
        centring = np.array(_per_axis(header, "centerings", ""))[axes]
        steps = np.diag(np.nan_to_num(told, nan=1.0))
        origin = np.nan_to_num(starts + np.diag(steps) / 2 * (centring != "node"))
    for axis, length in zip(axes[:SPACE_AXES], lengths, strict=False):
        array.steps_mm[axis] = math.nan if kinds[axis] in FRAME_KINDS else float(length)
    has_frames = len(array.long_axes) > 2
    doubt_units(array, [unit for unit in units if not (has_frames and size_of(unit, SECONDS) > 0)])
    place_on_voxels(array, origin, steps, axes, units if any(units) and len(units) == len(origin) else [])


def _add_times(array: StoredArray, header: dict[str, Any], kinds: list[str]) -> None:
    """Set the frames' times from an axis with a unit of time, or from the index of a sequence of 3D Slicer."""
    units, labels = _per_axis(header, "units", ""), _per_axis(header, "labels", "")
    for axis in array.long_axes:
        step = _per_axis(header, "spacings", math.nan)[axis]
        direction = _per_axis(header, "space directions", None)[axis]
        if (
            direction is not None
            and len(direction) > SPACE_AXES
            and direction[-1]
            and math.isfinite(direction[-1])
        ):
            step, units[axis] = direction[-1], header.get("space units", [""])[-1]
        listed = str(header.get(f"axis {len(kinds) - 1 - axis} index values", "")).split()
        is_time = "time" in (kinds[axis], labels[axis].lower())
        # Slicer's sequences of "time" count in seconds, and say so only in later versions.
        unit = size_of(units[axis] or ("s" if listed and is_time else ""), SECONDS)
        if math.isfinite(unit) and (listed or SHORTEST_FRAME_STEP_S < step * unit < math.inf):
            array.frame_axis, array.frame_times_s = axis, np.full(count := array.shape[axis], math.nan)
            with suppress(ValueError):
                array.frame_times_s[:] = unit * np.array(listed or step * np.arange(count), float)
            return
        if is_time and math.isnan(unit) and math.isfinite(step):
            array.note(Doubt(f"Its step of time, {step:g}, has no known unit. Give the `frame_rate`."))
