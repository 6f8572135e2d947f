"""NRRD files, through pynrrd."""

import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import nrrd
import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.io.limits import MAX_OBJECTS, check_count, check_frames, check_loaded_bytes
from sonobayes.io.read.formats.plus import apply_plus_marks
from sonobayes.io.read.placement import SPACE_AXES, on_voxels
from sonobayes.io.read.stored import Contents, StoredArray, in_memory, join_pair
from sonobayes.io.read.vocabulary import SECONDS, size_of, unknown_unit_notes

# In the names of the types, of which each has several.
SAMPLE_BYTES = {r"64|double|long ?long": 8, r"32|float": 4, r"16|short": 2, r"8|char": 1, "": 4}
FRAME_KINDS = ("list", "time")
DOMAIN_KINDS = ("", "???", "none", "domain", "space", "time")
# The signs of x and y. ITK brings these spaces to left-posterior-superior, and takes any other as it is.
TO_LPS = {
    **dict.fromkeys(("right-anterior-superior", "ras", "rast"), (-1, -1)),
    **dict.fromkeys(("left-anterior-superior", "las", "last"), (1, -1)),
}
FASTEST_FRAMES = 1e-5  # s. A shorter step of time is that between the samples of an echo.
NUMBERED_FILES = re.compile(r"(\S*%\d?\d?d\S*) +(-?\d+) +(-?\d+) +(-?\d+)(?: +\d+)?")
PAIR_KINDS = ("complex", "vector", "2-vector", "covariant-vector")  # If the axis has two entries.


def read_nrrd(path: Path) -> Contents:
    with path.open("rb") as file:
        header, parts = _read_header(file, path)
        size = next(size for name, size in SAMPLE_BYTES.items() if re.search(name, header["type"]))
        check_loaded_bytes(math.prod(map(int, header["sizes"])) * size)
        if missing := next((part for part in parts if not part.is_file()), None):
            raise InputError(f"Its samples are in {missing.name}, which is missing. Keep the files together.")
        samples = _read_parts(header, parts) if parts else nrrd.read_data(header, file, index_order="C")
    kinds, segments = [kind.lower() for kind in _per_axis(header, "kinds", "")], _segments(header)
    array = _with_times(_placed(in_memory(samples), header, kinds), header, kinds)
    for axis, kind in enumerate(kinds):
        if kind in PAIR_KINDS and array.shape[axis] == 2 and not segments:
            array = join_pair(array, axis)
    marked = [axis for axis, kind in enumerate(kinds) if kind in FRAME_KINDS and axis in array.long_axes]
    # Among two axes, "time" is the time that an echo takes.
    if len(marked) == 1 and len(array.long_axes) > 2 and array.frame_axis is None:
        array = replace(array, frame_axis=marked[0])
    return Contents("NRRD", {"data": apply_plus_marks(array, header)}, segments=segments)


def nrrd_data_files(path: Path) -> list[Path]:
    """The files that hold the samples of a detached header."""
    with path.open("rb") as file:
        return _read_header(file, path)[1]


def _read_header(file: IO[bytes], path: Path) -> tuple[dict[str, Any], list[Path]]:
    """The fields, and the files of detached samples. pynrrd would drop what is not ASCII, and knows only one file."""
    lines: list[str] = []
    names: list[str] = []
    while (line := file.readline()).strip():
        text = re.sub(rb"\xc2?\xb5", b"u", line) if re.match(rb"(space ?)?units", line) else line
        if not (detached := re.match(rb"data ?file: *(.*\S)", line)):
            lines.append(text.decode(errors="replace"))
        elif detached[1].split()[0] == b"LIST":
            names = [os.fsdecode(name.strip()) for name in file if name.strip()]
        elif numbered := NUMBERED_FILES.fullmatch(os.fsdecode(detached[1])):
            first, last, step = map(int, numbered.groups()[1:])
            check_frames(len(numbers := range(first, last + (1 if step > 0 else -1), step)), ())
            names = [numbered[1] % number for number in numbers]
        else:
            names = [os.fsdecode(detached[1])]
    return dict(nrrd.read_header(lines)), [path.parent / name for name in names]


def _read_parts(header: dict[str, Any], parts: list[Path]) -> Array:
    """Each file holds an equal share of the samples."""
    flat = header | {"dimension": 1, "sizes": np.array([math.prod(map(int, header["sizes"])) // len(parts)])}
    shares = [nrrd.read_data(flat | {"data file": str(part.absolute())}) for part in parts]
    return np.concatenate(shares).reshape(header["sizes"][::-1])


def _segments(header: dict[str, Any]) -> tuple[tuple[str, int, int], ...]:
    """Before version 4.11, 3D Slicer gave each segment a layer of its own, and did not say so."""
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


def _placed(array: StoredArray, header: dict[str, Any], kinds: list[str]) -> StoredArray:
    """Lengths without a unit are in mm, as in ITK."""
    spacing, fastest_first = [math.nan] * len(kinds), range(len(kinds))[::-1]
    if "space directions" in header:
        ways = _per_axis(header, "space directions", None)
        axes = [axis for axis in fastest_first if ways[axis] is not None and np.isfinite(ways[axis]).all()]
        if not axes:
            return array
        steps, units = np.array([ways[axis] for axis in axes]), header.get("space units", [])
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
        spacing[axis] = math.nan if kinds[axis] in FRAME_KINDS else float(length)
    has_frames = len(array.long_axes) > 2
    unknown = unknown_unit_notes([u for u in units if u and not (has_frames and size_of(u, SECONDS) > 0)])
    array = replace(array, spacing_mm=tuple(spacing)).noting(*unknown)
    are_stated = any(units) and len(units) == len(origin)
    return on_voxels(array, origin, steps, axes, tuple(units) if are_stated else ())


def _with_times(array: StoredArray, header: dict[str, Any], kinds: list[str]) -> StoredArray:
    """From an axis whose unit is one of time, or from the index of a sequence that 3D Slicer saved."""
    if len(array.long_axes) < 3:  # Among two axes, "time" is the time that an echo takes.
        return array
    units, labels = _per_axis(header, "units", ""), _per_axis(header, "labels", "")
    for axis in array.long_axes:
        step = _per_axis(header, "spacings", math.nan)[axis]
        way = _per_axis(header, "space directions", None)[axis]
        if way is not None and len(way) > SPACE_AXES and way[-1] and math.isfinite(way[-1]):
            step, units[axis] = way[-1], header.get("space units", [""])[-1]
        listed = str(header.get(f"axis {len(kinds) - 1 - axis} index values", "")).split()
        is_time = "time" in (kinds[axis], labels[axis].lower())
        # Slicer's sequences of "time" count in seconds, and say so only in later versions.
        unit = size_of(units[axis] or ("s" if listed and is_time else ""), SECONDS)
        if math.isfinite(unit) and (listed or FASTEST_FRAMES < step * unit < math.inf):
            times = np.full(array.shape[axis], math.nan)
            with suppress(ValueError):
                times[:] = np.array(listed, float) if listed else step * np.arange(len(times))
            return replace(array, frame_axis=axis, frame_times_s=tuple(unit * times))
        if is_time and math.isnan(unit) and math.isfinite(step):
            doubt = f"Its step of time, {step:g}, has no known unit. Give a rate (--frame-rate)."
            array = array.noting(Doubt(doubt))
    return array
