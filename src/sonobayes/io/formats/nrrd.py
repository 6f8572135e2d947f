"""NRRD files, through pynrrd."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import nrrd
import numpy as np

from sonobayes.core.errors import Doubt, InputError
from sonobayes.io.formats.plus import apply_plus_marks
from sonobayes.io.limits import check_loaded_bytes
from sonobayes.io.placement import SPACE_AXES, on_voxels
from sonobayes.io.stored import Contents, StoredArray, in_memory, join_pair
from sonobayes.io.units import millimetres_in, seconds_in, unknown_unit_notes

SMALLEST_SAMPLE_BYTES = 1
FRAME_KINDS = ("list", "time")
DOMAIN_KINDS = ("", "???", "none", "domain", "space", "time")
# The signs of x and y. ITK brings these spaces to left-posterior-superior, and takes any other as it is.
TO_LPS = {
    **dict.fromkeys(("right-anterior-superior", "ras", "rast"), (-1, -1)),
    **dict.fromkeys(("left-anterior-superior", "las", "last"), (1, -1)),
}
FASTEST_FRAMES = 1e-5  # s. A shorter step of time is that between the samples of an echo.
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
    kinds = [kind.lower() for kind in _per_axis(header, "kinds", "")]
    array = _with_times(_placed(array, header, kinds), header, kinds)
    for axis, kind in enumerate(kinds):
        if kind in PAIR_KINDS and array.shape[axis] == 2:
            array = join_pair(array, axis)
    marked = [axis for axis, kind in enumerate(kinds) if kind in FRAME_KINDS and axis in array.long_axes]
    # Among two axes, "time" is the time that an echo takes.
    if len(marked) == 1 and len(array.long_axes) > 2 and array.frame_axis is None:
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
        sizes = np.resize([millimetres_in(unit or "mm") for unit in units or [""]], count)[:SPACE_AXES]
        lengths = np.linalg.norm(steps[:, :SPACE_AXES] * sizes, axis=1)
        to_lps = np.r_[
            TO_LPS.get(header.get("space", "").lower().removesuffix("-time"), (1, 1)), [1] * count
        ][:count]
        origin, steps = np.resize(header.get("space origin", 0.0), count) * to_lps, steps * to_lps
    else:
        axes = [axis for axis in fastest_first if kinds[axis] in DOMAIN_KINDS]
        told, starts = (np.array(_per_axis(header, key, math.nan))[axes] for key in ("spacings", "axis mins"))
        units = [_per_axis(header, "units", "")[axis] for axis in axes]
        lengths = abs(told) * [millimetres_in(unit or "mm") for unit in units]
        centring = np.array(_per_axis(header, "centerings", ""))[axes]
        steps = np.diag(np.nan_to_num(told, nan=1.0))
        origin = np.nan_to_num(starts + np.diag(steps) / 2 * (centring != "node"))
    for axis, length in zip(axes[:SPACE_AXES], lengths, strict=False):
        spacing[axis] = math.nan if kinds[axis] in FRAME_KINDS else float(length)
    has_frames = len(array.long_axes) > 2
    unknown = unknown_unit_notes([u for u in units if u and not (has_frames and seconds_in(u) > 0)])
    array = replace(array, spacing_mm=tuple(spacing)).noting(*unknown)
    return on_voxels(
        array, origin, steps, axes, tuple(units) if any(units) and len(units) == len(origin) else ()
    )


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
        unit = seconds_in(units[axis] or ("s" if listed and is_time else ""))
        if math.isfinite(unit) and (listed or FASTEST_FRAMES < step * unit < math.inf):
            times = np.full(array.shape[axis], math.nan)
            with suppress(ValueError):
                times[:] = np.array(listed, float) if listed else step * np.arange(len(times))
            return replace(array, frame_axis=axis, frame_times_s=tuple(unit * times))
        if is_time and math.isnan(unit) and math.isfinite(step):
            array = array.noting(Doubt(f"Its step of time, {step:g}, has no known unit, so it is not used."))
    return array
