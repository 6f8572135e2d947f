"""Where and when the samples of an oriented array lie, by what its format says."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.core.geometry.sector import MISPLACED, Sector
from sonobayes.core.geometry.voxels import DEPTH, FRAME, LINE, Voxels
from sonobayes.core.scan import Scan
from sonobayes.io.read.orientation import Axes
from sonobayes.io.read.stored import StoredArray, flipped

SPACE_AXES = 3  # A fourth axis of an ITK image is not one of space.
UNEVEN = "Its pixels do not lie evenly along straight lines. For sizes in mm, beamform onto an even grid."
SQUARE = 0.02  # The cosine between directions that still count as at right angles.


def on_voxels(
    array: StoredArray, origin: ArrayLike, steps: ArrayLike, axes: list[int], units: tuple[str, ...] = ()
) -> StoredArray:
    """``array`` on the voxels of a header, in which ``steps`` belong to these of its ``axes``, the fastest first."""
    corner, ways = np.array(origin, float)[:SPACE_AXES], np.array(steps, float)[:SPACE_AXES, :SPACE_AXES]
    is_sound = len(ways) >= 2 and ways.shape[1] == len(corner) and np.isfinite([corner, *ways]).all()
    if not is_sound or np.linalg.matrix_rank(ways) < len(ways):
        return array.noting("Its origin and directions do not place its voxels, so exports will not either.")
    from_end = tuple(axis - len(array.shape) for axis in axes[:SPACE_AXES])
    voxels = Voxels(tuple(corner), ways.tolist(), from_end, units=units[: len(corner)])
    return replace(array, voxels=voxels)


def at_positions(
    array: StoredArray, axes: tuple[int, int], depths_mm: Array, laterals_mm: Array
) -> StoredArray:
    """``array`` with the grid that each pixel's position tells. Those are ``(depth, line)``, as its ``axes`` are.

    It is reversed where it must be, so that depth rises with the rows, and parallel lines count from the left.
    """
    points = depths_mm + 1j * laterals_mm
    unplaced = replace(array, spacing_mm=(math.nan,) * len(array.shape))
    if min(points.shape) < 2 or not np.isfinite(points).all():
        return unplaced.noting(Doubt(UNEVEN))
    if (points[-1] - points[0]).real.mean() < 0:
        array = flipped(array, axes[0]).noting("Its rows are reversed, as its depths fall.")
        points = points[::-1]
    ways = (points[-1] - points[0]) / (len(points) - 1)
    step, gaps = float(abs(ways).mean()), (np.diff(points[-1]) * ways[1:].conj()).imag
    even = points[0] + np.arange(len(points))[:, None] * step * np.sign(ways)
    if not (abs(points - even).max() < MISPLACED * step and ((gaps > 0).all() or (gaps < 0).all())):
        return unplaced.noting(Doubt(UNEVEN))
    row = points[0].real.mean() + 1j * np.linspace(points[0, 0].imag, points[0, -1].imag, points.shape[1])
    across = float(row[1].imag - row[0].imag)
    off = points[[0, -1]] - row - [[0], [step * (len(points) - 1)]]
    if abs(off.real).max() > MISPLACED * step or abs(off.imag).max() > MISPLACED * abs(across):
        starts = np.column_stack([points[0].real, points[0].imag])
        return replace(array, sector=Sector.of_lines(len(points), step, starts, np.angle(ways)))
    if across < 0:
        array = flipped(array, axes[1]).noting("Its lines are reversed, as their positions fall.")
    spacing = tuple(
        {axes[0]: step, axes[1]: abs(across)}.get(axis, math.nan) for axis in range(len(array.shape))
    )
    return replace(array, spacing_mm=spacing, origin_mm=(float(row[0].real), float(row.imag.min())))


def with_placement(scan: Scan, array: StoredArray, axes: Axes) -> Scan:
    """``scan`` on the voxels of its file, with the times of its frames or the step between its slices."""
    count = len(array.shape)
    if array.voxels:
        own = {axes.depth - count: DEPTH, axes.line - count: LINE}
        own |= {} if axes.frame is None else {axes.frame - count: FRAME}
        along = tuple(None if axis is None else own.get(axis) for axis in array.voxels.axes)
        if DEPTH in along and LINE in along:
            scan = _on_source(scan, replace(array.voxels, axes=along), array.shape[axes.line])
    if array.gain_db is not None and axes.depth == array.depth_axis:
        if axes.frame is None:
            scan = replace(scan, gain_db=array.gain_db.reshape(-1))
        elif array.gain_db.ndim == 1 or axes.frame == array.frame_axis:
            scan = replace(scan, gain_db=array.gain_db)
    if axes.frame is None:
        return scan
    if array.frame_times_s and axes.frame == array.frame_axis:
        return with_times(scan, array.frame_times_s)
    return _with_slices(scan, array.spacing_mm[axes.frame] if array.spacing_mm else math.nan)


def with_times(scan: Scan, times_s: ArrayLike) -> Scan:
    """``scan`` with the times of its frames, counted from the first, if they rise."""
    times = np.array(times_s, float)
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        doubt = "The times of its frames are incomplete or do not rise. Give them, or a rate (--frame-rate)."
        return _noting(scan, Doubt(doubt))
    note = f"The file times its frames, over {np.ptp(times):.4g} s."
    return _noting(scan, note, frame_times_s=tuple(times - times[0]))


def _with_slices(scan: Scan, step_mm: float) -> Scan:
    if not 0 < step_mm < math.inf:
        return scan
    if step_mm == 1 and not (scan.voxels and scan.voxels.units):
        note = "The step between its frames is 1, which writers put for an unknown one, so it is not used."
        return _noting(scan, note) if scan.spacing_mm else scan
    if scan.voxels and FRAME in scan.voxels.axes:  # Slices that shift sideways are nearer than their step.
        frame, depth, line = (_direction(scan.voxels, axis) for axis in (FRAME, DEPTH, LINE))
        step_mm *= abs(np.linalg.det([frame, depth, line])) / math.sqrt(1 - (depth @ line) ** 2)
    return _noting(scan, f"The file places its frames {step_mm:.4g} mm apart, as slices.", slice_mm=step_mm)


def _on_source(scan: Scan, voxels: Voxels, lines: int) -> Scan:
    """The file's coordinates are depth and lateral position only if its axes are the scan's own."""
    scan = replace(scan, voxels=voxels)
    if not (spacing := scan.spacing_mm):
        return scan
    ways = np.array([_direction(voxels, axis) for axis in (DEPTH, LINE)])
    if abs(ways[0] @ ways[1]) > SQUARE:
        doubt = "Its axes are not at right angles, but are measured as if they were. Resample it onto a square grid."
        return _noting(scan, Doubt(doubt))
    numbers = [voxels.axes.index(axis) for axis in (DEPTH, LINE)]
    if not np.allclose(ways, np.eye(len(voxels.origin))[numbers]):
        return _noting(
            scan,
            "The file's axes are turned or reversed, so depths and lateral positions count from the first "
            "sample. Exported labels lie on the file's voxels.",
        )
    sizes = np.divide(spacing, [np.linalg.norm(voxels.step_along(axis)) for axis in (DEPTH, LINE)])
    depth, lateral = (np.take(voxels.origin, numbers) * sizes).tolist()
    if not depth:
        return replace(scan, origin_mm=(depth, lateral)) if lateral else scan
    scan = replace(scan, origin_mm=(depth, lateral))
    # The origin is a place in the patient's or the tracker's space. But lines that lie about 0 may be the probe's.
    if depth > 0 and abs(lateral + spacing[1] * (lines - 1) / 2) <= spacing[1]:
        note = (
            f"Its origin of {depth:.4g} mm may be a depth under the probe. If so, give that (--first-depth)."
        )
        return _noting(scan, note, unknown=("first_depth_mm",))
    note = "Its origin is a place in the file's space, so the first row is taken to lie at the probe."
    return _noting(scan, note, first_depth_mm=0.0)


def _direction(voxels: Voxels, axis: int) -> Array:
    step = voxels.step_along(axis)
    return np.asarray(step / np.linalg.norm(step))


def _noting(scan: Scan, note: str, **fields: Any) -> Scan:
    return replace(scan, notes=(*scan.notes, note), **fields)
