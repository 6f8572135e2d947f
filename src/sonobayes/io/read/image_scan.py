"""Gathers what a file tells about an image: from its format, and from the variables around it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.core.preparation.iq import checked_against
from sonobayes.core.scan import SOFT_TISSUE_SPEED, Scan, sample_step_mm
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.orientation import Axes, middle_plane, read_frame
from sonobayes.io.read.placement import at_positions, with_placement, with_times
from sonobayes.io.read.stored import StoredArray, flipped
from sonobayes.io.read.vocabulary import STEP

FACTS = ("sampling_frequency", "center_frequency", "demodulation_frequency", "sound_speed")
SPEED_TOLERANCE = 0.1  # By this share the speed that a grid was made with may differ from the told one.
COARSEST_ROWS_MM = 5.0  # No pulse is so long.


def describe_image(
    array: StoredArray, axes: Axes, acquisition: Acquisition, given: Mapping[str, Any]
) -> tuple[StoredArray, Scan]:
    """The array, reversed where its positions fall, and a scan without samples that says what is known of it."""
    unused = given.keys() - FACTS
    notes = (f"It is beamformed already, so {', '.join(sorted(unused))} is not used.",) if unused else ()
    facts = {name: given[name] for name in given.keys() & FACTS}
    if array.saved_scan and axes.depth == array.depth_axis:
        return array, replace(array.saved_scan, notes=(*array.notes, *axes.notes, *notes), **facts)
    if array.depth_axis not in (None, axes.depth):  # What the format says holds for its own depth axis.
        array = replace(array, sector=None, origin_mm=None, facts={})
    is_iq, rows = array.dtype.kind == "c", array.shape[axes.depth]
    told: dict[str, Any] = {name: acquisition.number(name) for name in ("center_frequency", "sound_speed")}
    told["sampling_frequency"] = acquisition.sampling_frequency(rows)
    if (mixer := acquisition.number("demodulation_frequency")) is not None and is_iq:
        told["demodulation_frequency"] = mixer
    elif mixer:  # RF has its echoes where the channels were demodulated.
        told["center_frequency"] = told["center_frequency"] or mixer
    scan = Scan(None, **array.facts | told | facts)
    array, scan = _with_grid(array, axes, acquisition, scan, "sampling_frequency" in given)
    scan = _with_series(with_placement(scan, array, axes), array, axes, acquisition)
    if is_iq and "demodulation_frequency" not in given:
        scan = checked_against(scan, middle_plane(array, axes.depth, axes.line))
    flips = {
        "transposed": axes.depth > axes.line,
        "depth": axes.depth in array.reversed_axes,
        "line": axes.line in array.reversed_axes,
    }
    account = (*array.notes, *axes.notes, *acquisition.account, *scan.notes, *notes)
    return array, replace(scan, notes=account, flips=tuple(name for name in flips if flips[name]))


def by_own_positions(arrays: dict[str, StoredArray], name: str, axes: Axes, frame: int) -> Array | None:
    """A frame of an array that is no scan, reversed as a scan in its file would be, if that tells positions."""
    array, acquisition = arrays[name], Acquisition(arrays, name)
    array = _with_grid(array, axes, acquisition, Scan(None), keeps_rate=True)[0]
    is_told = array.reversed_axes or acquisition.has_grid(axes.frame_shape(array))
    return read_frame(array, axes, frame) if is_told else None


def _with_grid(
    array: StoredArray, axes: Axes, acquisition: Acquisition, scan: Scan, keeps_rate: bool
) -> tuple[StoredArray, Scan]:
    shape, is_transposed = axes.frame_shape(array), axes.depth > axes.line
    is_placed = bool(array.sector or (axes.depth == array.depth_axis and array.spacing_mm))
    if not is_placed and (positions := acquisition.pixel_positions_mm(shape, is_transposed)):
        array, is_placed = at_positions(array, (axes.depth, axes.line), *positions), True
    array = _with_possible_steps(array, axes)
    sector = array.sector if array.sector and array.sector.shape == shape else None
    down, across = (sector.depth_step_mm, None) if sector else _stored_steps(array, axes)
    is_placed = is_placed or bool(down and across)
    if not is_placed:
        down, across = acquisition.steps_mm(shape, is_transposed)
    if down and not keeps_rate and (scan.sampling_frequency or not (across or sector)):
        scan = replace(scan, sampling_frequency=_rate_of_rows(scan, down, acquisition))
    if across and not down and (down := scan.depth_step_mm):
        speed = scan.sound_speed or SOFT_TISSUE_SPEED
        acquisition.notes.append(f"The depth spacing follows from the sampling frequency at {speed:g} m/s.")
    if not is_placed:
        array = _with_origin(array, axes, acquisition, (down, across), scan.sound_speed)
    if (first := acquisition.lengths_mm("first_depth", ())) is not None and np.isfinite(first):
        scan = replace(scan, first_depth_mm=float(first))
    if down and across:
        return array, replace(scan, spacing_mm=(down, across), origin_mm=array.origin_mm)
    if array.origin_mm and array.origin_mm[0] and not sector and scan.first_depth_mm is None:
        scan = replace(scan, first_depth_mm=array.origin_mm[0])
    return array, replace(scan, sector=sector)


def _rate_of_rows(scan: Scan, depth_step_mm: float, acquisition: Acquisition) -> float:
    """The sampling frequency that fits the image's own grid. The one that is told may be the channels'."""
    told, speed = scan.sampling_frequency, scan.sound_speed
    rate = sample_step_mm(1.0, speed) / depth_step_mm
    if not told:
        return rate
    source, name = acquisition.sources["sampling frequency"], acquisition.name
    is_beside = source.rpartition(".")[0] in (name, name.rpartition(".")[0])
    if math.isclose(told, rate, rel_tol=SPEED_TOLERANCE if is_beside or speed is None else 1e-3):
        return told
    if spacing := acquisition.sources.get("spacing"):  # Both were written to describe the image.
        cure = "Give the right one (--sampling-frequency or --spacing)."
        acquisition.notes.append(Doubt(f"{source} does not fit {spacing}; one of them is wrong. {cure}"))
        return told
    acquisition.sources["sampling frequency"] = f"the depth step, which {source} does not fit"
    return rate


def _with_origin(
    array: StoredArray,
    axes: Axes,
    acquisition: Acquisition,
    spacing: tuple[float | None, float | None],
    speed: float | None,
) -> StoredArray:
    rows, lines = axes.frame_shape(array)
    depths = acquisition.ends_mm("depths", rows, spacing[0])
    laterals = acquisition.ends_mm("lines", lines, spacing[1])
    if not (depths or laterals) and (origin := acquisition.lengths_mm("origin", (2,))) is not None:
        return replace(array, origin_mm=(float(origin[0]), float(origin[1])))
    if depths and depths[1] < depths[0] <= (spacing[0] or 0) / 2:  # Heights, which fall below the probe.
        depths = -depths[0], -depths[1]
    for axis, ends, what in ((axes.depth, depths, "rows"), (axes.line, laterals, "lines")):
        if ends and ends[1] < ends[0]:
            array = flipped(array, axis).noting(f"Its {what} are reversed, as their positions fall.")
    top = min(depths) if depths else (acquisition.first_time(rows) or 0.0) * sample_step_mm(1.0, speed)
    left = min(laterals or [0.0])
    return replace(array, origin_mm=(top, left) if top or left else None)


def _with_series(scan: Scan, array: StoredArray, axes: Axes, acquisition: Acquisition) -> Scan:
    count, rows = axes.frame_count(array), array.shape[axes.depth]
    if scan.frame_times_s is None and (times := acquisition.frame_times(count)) is not None:
        scan = with_times(scan, times) if count > 1 else replace(scan, frame_times_s=tuple(times))
    if scan.gain_db is None:
        gain = acquisition.find("gain_db", lambda v, _: v if v.shape in ((rows,), (count, rows)) else None)
        scan = replace(scan, gain_db=gain)
    return replace(scan, slice_mm=scan.slice_mm or acquisition.number("slice_mm"))


def _with_possible_steps(array: StoredArray, axes: Axes) -> StoredArray:
    """Headers that name no unit mostly mean mm, but no scan has pixels of nanometres, or rows of centimetres."""
    down, across = _stored_steps(array, axes)
    if not (down and across and array.spacing_mm and array.voxels):
        return array
    is_stated = bool(array.voxels.units) and down > STEP.usual[0] / 100
    if max(down, across) < STEP.usual[0] and not is_stated:
        spacing = tuple(step if step == 1 else 1e3 * step for step in array.spacing_mm)
        return replace(array, spacing_mm=spacing).noting(
            "Its steps are too small for mm, so they are metres."
        )
    if down > COARSEST_ROWS_MM:
        doubt = f"Its rows cannot be {down:g} mm apart. For sizes in mm, give the spacing (--spacing)."
        return replace(array, spacing_mm=None).noting(Doubt(doubt))
    return array


def _stored_steps(array: StoredArray, axes: Axes) -> tuple[float | None, float | None]:
    steps = array.spacing_mm and (array.spacing_mm[axes.depth], array.spacing_mm[axes.line])
    if not steps or steps == (1, 1):
        return None, None
    down, across = (float(step) if 0 < step < math.inf else None for step in steps)
    return down, across
