"""Where the samples of an array lie: by each pixel's position, by a header's voxels, or by the file's variables."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.core.geometry.sector import POSITION_TOLERANCE, Sector
from sonobayes.core.geometry.voxels import Voxels
from sonobayes.core.scan import sample_step_mm
from sonobayes.io.read.acquisition import AXES, Acquisition
from sonobayes.io.read.conventions.verasonics import counted_wavelength_mm
from sonobayes.io.read.orientation import LazyFrames
from sonobayes.io.read.stored import StoredArray
from sonobayes.io.read.variables import Struct
from sonobayes.io.read.vocabulary import BARE, MILLIMETRES, STEP, Scale, size_of

SPACE_AXES = 3  # A fourth axis of an ITK image is not one of space.
GIVE_SPACING = "For sizes in mm, give the `spacing`."
UNEVEN = "Its pixels do not lie evenly along straight lines. For sizes in mm, beamform onto an even grid."


def place_on_voxels(array: StoredArray, origin: Any, steps: Array, axes: list[int], units: list[str]) -> None:
    """Set the array's voxels from a header. Each row of ``steps`` belongs to one of ``axes``, the fastest first."""
    corner, steps = np.array(origin, float)[:SPACE_AXES], np.array(steps, float)[:SPACE_AXES, :SPACE_AXES]
    is_sound = len(steps) >= 2 and steps.shape[1] == len(corner) and np.isfinite([corner, *steps]).all()
    if is_sound and np.linalg.matrix_rank(steps) == len(steps):
        from_end = tuple(axis - len(array.shape) for axis in axes[:SPACE_AXES])
        array.voxels = Voxels(tuple(corner), steps.tolist(), from_end, units=tuple(units[: len(corner)]))
    else:
        array.note("Its origin and directions do not place its voxels, so exports will not either.")


def doubt_units(array: StoredArray, units: list[str]) -> None:
    """Warn if one of a header's units of length is not known."""
    if unknown := [unit for unit in units if unit and math.isnan(size_of(unit))]:
        array.note(Doubt(f"The spacing is in {unknown[0]!r}, which is no known length. {GIVE_SPACING}"))


def place_at(array: StoredArray, depth: int, line: int, points: Array) -> None:
    """Place an array by each pixel's ``depth + 1j * lateral`` in mm. ``points`` lies along ``depth`` and ``line``.

    The array is reversed where it must be, so that depth rises with the rows, and parallel lines count from the left.
    """
    array.steps_mm = {depth: math.nan}
    if min(points.shape) < 2 or not np.isfinite(points).all():
        array.note(Doubt(UNEVEN))
        return
    if (points[-1] - points[0]).real.mean() < 0:
        array.reverse(depth, "Its rows are reversed, as its depths fall.")
        points = points[::-1]
    line_steps = (points[-1] - points[0]) / (len(points) - 1)  # Along each line, from one sample to the next.
    step, gaps = float(abs(line_steps).mean()), (np.diff(points[-1]) * line_steps[1:].conj()).imag
    even = points[0] + np.arange(len(points))[:, None] * step * np.sign(line_steps)
    if not (abs(points - even).max() < POSITION_TOLERANCE * step and ((gaps > 0).all() or (gaps < 0).all())):
        array.note(Doubt(UNEVEN))
        return
    # The top row of the nearest upright rectangle, and how far the first and last rows lie off that rectangle.
    row = points[0].real.mean() + 1j * np.linspace(points[0, 0].imag, points[0, -1].imag, points.shape[1])
    across = float(row[1].imag - row[0].imag)
    off = points[[0, -1]] - row - [[0], [step * (len(points) - 1)]]
    if abs(off.real).max() > POSITION_TOLERANCE * step or abs(off.imag).max() > POSITION_TOLERANCE * abs(
        across
    ):
        starts = np.column_stack([points[0].real, points[0].imag])
        array.facts["sector"] = Sector.of_lines(len(points), step, starts, np.angle(line_steps))
        return
    if across < 0:
        array.reverse(line, "Its lines are reversed, as their positions fall.")
    array.steps_mm = {depth: step, line: abs(across)}
    array.facts["origin_mm"] = float(row[0].real), float(row.imag.min())


def known_steps_mm(frames: LazyFrames) -> tuple[float | None, float | None]:
    """A pixel's size as ``(depth, line)``, as far as it is known."""
    steps = (frames.array.steps_mm.get(axis, 0) for axis in (frames.depth, frames.line))
    down, across = (float(step) if 0 < step < math.inf else None for step in steps)
    return down, across


def place_by_variables(frames: LazyFrames, acquisition: Acquisition) -> None:
    """Place an array by the variables beside it, unless its format has placed it."""
    array, (_, rows, lines), is_transposed = frames.array, frames.shape, frames.depth > frames.line
    has_own_grid = "sector" in array.facts or (frames.depth == array.depth_axis and array.steps_mm)
    if has_own_grid or all(known_steps_mm(frames)):
        return
    if (points := acquisition.pixel_positions_mm((rows, lines), is_transposed)) is not None:
        place_at(array, frames.depth, frames.line, points)
        return
    if pair := acquisition.find("spacing", _step_pair):
        # Beside a transposed array the pair may be in either order, but depth is always sampled finer.
        top, left, (down, across) = None, None, sorted(pair) if is_transposed else pair
    else:
        scale = _length_scale(acquisition, lines)
        top, down = _first_and_step(acquisition, "depth", rows, scale)
        left, across = _first_and_step(acquisition, "line", lines, scale)
        across = across or _pitch(acquisition, lines)
    if top is not None and down < 0 and top <= -down / 2:  # These are heights, which fall below the probe.
        top, down = -top, -down
    if top is not None and down < 0:
        array.reverse(frames.depth, "Its rows are reversed, as their positions fall.")
        top += down * (rows - 1)
    if left is not None and across < 0:
        array.reverse(frames.line, "Its lines are reversed, as their positions fall.")
        left += across * (lines - 1)
    array.steps_mm |= {frames.depth: abs(down), frames.line: abs(across)}
    if top is None and left is None and (origin := acquisition.vector("origin", 2, MILLIMETRES)) is not None:
        top, left = origin.tolist()
    if top is None:
        times = acquisition.quiet().axis("sample_times", rows) or acquisition.start_times()
        top = 0.0 if times is None else float(times[0]) * sample_step_mm(1.0, array.facts.get("sound_speed"))
    array.facts["origin_mm"] = (top, left or 0.0) if top or left else None


def _first_and_step(told: Acquisition, axis: str, count: int, scale: Scale) -> tuple[float | None, float]:
    """The first position and the step along "depth" or "line". They are ``None`` and 0 where the file lacks them."""
    own, plain = AXES[axis]
    by_vector = told.axis(own, count, scale) or told.axis(plain, count, scale)
    return by_vector or (None, told.number(f"{axis}_step", scale) or 0)


def _length_scale(acquisition: Acquisition, lines: int) -> Scale:
    """How to convert lengths. Verasonics counts in wavelengths, but a user's own vectors may be in mm or m."""
    if "Trans.frequency" not in acquisition.arrays:
        return STEP
    step = abs(_first_and_step(acquisition.quiet(), "line", lines, BARE)[1])  # It is 0 if it names its unit.
    if not (wavelength := counted_wavelength_mm(Struct(acquisition.arrays), step, acquisition.notes)):
        return STEP
    acquisition.used |= {"Trans.spacing", "Trans.spacingMm"}
    return replace(STEP, guesses=(wavelength,), usual=(0, math.inf), placeholders=None)


def _pitch(acquisition: Acquisition, lines: int) -> float:
    pitch = acquisition.number("pitch")
    if pitch and (elements := acquisition.quiet().number("elements")) not in (None, lines):
        doubt = f"It has {lines} lines but {elements:g} elements, so their pitch may not be the lines'."
        acquisition.notes.append(Doubt(f"{doubt} Check that, or give the `spacing`."))
    return pitch or 0


def _step_pair(values: Array, unit: str) -> tuple[float, float] | None:
    if values.shape != (2,) or (values == 1).all():
        return None
    depth, line = (1.0 if value == 1 and not unit else STEP.convert(float(value), unit) for value in values)
    return (depth, line) if depth and line else None
