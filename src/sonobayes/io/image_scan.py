"""Gathers what a file tells about an image: from its format, and from the variables around it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sonobayes.core.arrays import Array
from sonobayes.core.scan import SOFT_TISSUE_SPEED, Scan, sample_step_mm
from sonobayes.io.acquisition import Acquisition
from sonobayes.io.orientation import Axes, read_frame
from sonobayes.io.placement import at_positions, with_placement, with_times
from sonobayes.io.stored import StoredArray, flipped

FACTS = ("sampling_frequency", "center_frequency", "sound_speed")


def described(
    array: StoredArray, axes: Axes, acquisition: Acquisition, given: Mapping[str, Any]
) -> tuple[StoredArray, Scan]:
    """The array, reversed where its positions fall, and a scan without samples that says what is known of it."""
    unused = given.keys() - FACTS
    notes = (f"It is beamformed already, so {', '.join(sorted(unused))} is not used.",) if unused else ()
    facts = {name: given[name] for name in given.keys() & FACTS}
    if array.saved_scan and axes.depth == array.depth_axis:
        return array, replace(array.saved_scan, notes=(*array.notes, *axes.notes, *notes), **facts)
    shape = axes.frame_shape(array)
    told = acquisition.sampling_frequency(shape[0]), acquisition.center_frequency(), acquisition.sound_speed()
    scan = replace(Scan(None, None, *told), **facts)
    if array.depth_axis not in (None, axes.depth):  # What the format says holds for its own depth axis.
        array = replace(array, sector=None, origin_mm=None)
    array, scan = _with_grid(array, axes, acquisition, scan, "sampling_frequency" in given)
    scan = _with_series(with_placement(scan, array, axes), array, axes, acquisition)
    return array, replace(scan, notes=(*array.notes, *axes.notes, *acquisition.notes, *scan.notes, *notes))


def mask_as_its_scan(arrays: dict[str, StoredArray], name: str, shape: tuple[int, ...]) -> Array:
    """An image of a scan's shape, either way round, turned and reversed as a scan in its file would be."""
    array, acquisition = arrays[name], Acquisition(arrays, name)
    first, second = array.long_axes
    axes = Axes(first, second) if (array.shape[first], array.shape[second]) == shape else Axes(second, first)
    scan = Scan(None, sampling_frequency=acquisition.sampling_frequency(shape[0]))
    return read_frame(_with_grid(array, axes, acquisition, scan, keeps_rate=True)[0], axes, 0)


def _with_grid(
    array: StoredArray, axes: Axes, acquisition: Acquisition, scan: Scan, keeps_rate: bool
) -> tuple[StoredArray, Scan]:
    shape, is_transposed = axes.frame_shape(array), axes.depth > axes.line
    is_placed = bool(array.sector or (axes.depth == array.depth_axis and array.spacing_mm))
    if not is_placed and (positions := acquisition.pixel_positions_mm(shape, is_transposed)):
        array, is_placed = at_positions(array, (axes.depth, axes.line), *positions), True
    sector = array.sector if array.sector and array.sector.shape == shape else None
    down, across = (sector.depth_step_mm, None) if sector else _stored_steps(array, axes)
    is_placed = is_placed or bool(down and across)
    if not is_placed:
        down, across = acquisition.steps_mm(shape, is_transposed)
    rate, speed = scan.sampling_frequency, scan.sound_speed
    if down and not keeps_rate:
        rate = acquisition.rate_of_rows(rate, down, speed)
    if across and rate and not down:
        down = sample_step_mm(rate, speed)
        acquisition.notes.append(
            f"The depth spacing follows from the sampling frequency at {speed or SOFT_TISSUE_SPEED:g} m/s."
        )
    scan = replace(scan, sampling_frequency=rate, sector=sector)
    if not (down and across):
        return array, scan
    if not is_placed:
        array = _with_origin(array, axes, acquisition, (down, across), speed)
    return array, replace(scan, spacing_mm=(down, across), origin_mm=array.origin_mm)


def _with_origin(
    array: StoredArray,
    axes: Axes,
    acquisition: Acquisition,
    spacing: tuple[float, float],
    speed: float | None,
) -> StoredArray:
    rows, lines = axes.frame_shape(array)
    depths, laterals = (
        acquisition.ends_mm("depth spacing", rows, spacing[0]),
        acquisition.ends_mm("line spacing", lines, spacing[1]),
    )
    if not (depths or laterals) and (origin := acquisition.origin_mm()) is not None:
        return replace(array, origin_mm=(float(origin[0]), float(origin[1])))
    if depths and depths[1] < depths[0] <= spacing[0] / 2:  # Heights, which fall below the probe.
        depths = -depths[0], -depths[1]
    for axis, ends, what in ((axes.depth, depths, "rows"), (axes.line, laterals, "lines")):
        if ends and ends[1] < ends[0]:
            array = flipped(array, axis).noting(f"Its {what} are reversed, as their positions fall.")
    top, left = min(depths) if depths else acquisition.first_depth_mm(speed) or 0.0, min(laterals or [0.0])
    return replace(array, origin_mm=(top, left) if top or left else None)


def _with_series(scan: Scan, array: StoredArray, axes: Axes, acquisition: Acquisition) -> Scan:
    count, rows = axes.frame_count(array), array.shape[axes.depth]
    if scan.frame_times_s is None and (times := acquisition.frame_times(count)) is not None:
        scan = with_times(scan, times) if count > 1 else replace(scan, frame_times_s=tuple(times))
    if scan.gain_db is None:
        scan = replace(scan, gain_db=acquisition.gain_db((count, rows)))
    return replace(scan, slice_mm=scan.slice_mm or acquisition.slice_mm())


def _stored_steps(array: StoredArray, axes: Axes) -> tuple[float | None, float | None]:
    steps = array.spacing_mm and (array.spacing_mm[axes.depth], array.spacing_mm[axes.line])
    if not steps or steps == (1, 1):
        return None, None
    down, across = (float(step) if 0 < step < math.inf else None for step in steps)
    return down, across
