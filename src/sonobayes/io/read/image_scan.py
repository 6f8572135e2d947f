"""Gathers what a file tells about an image into a `Scan`: from its format, and from the variables around it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.core.geometry.voxels import DEPTH, FRAME, LINE, Voxels
from sonobayes.core.preparation.iq import checked_against
from sonobayes.core.scan import SOFT_TISSUE_SPEED, Scan, sample_step_mm
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.orientation import LazyFrames
from sonobayes.io.read.placement import GIVE_SPACING, known_steps_mm, place_by_variables
from sonobayes.io.read.stored import StoredArray
from sonobayes.io.read.vocabulary import MILLIMETRES, STEP, is_start

OVERRIDABLE_FIELDS = ("sampling_frequency", "center_frequency", "demodulation_frequency", "sound_speed")
SPEED_TOLERANCE = 0.1  # A grid may have been made with a sound speed that is this share off the stated one.
COARSEST_ROWS_MM = 5.0  # Rows that are further apart could not sample any pulse.
RIGHT_ANGLE_COSINE = 0.02  # Directions with a smaller cosine count as at right angles.


def describe_image(frames: LazyFrames, acquisition: Acquisition, given: Mapping[str, Any]) -> Scan:
    """A scan without its samples. The notes on how it was read go to the array."""
    array, facts, (count, rows, _) = frames.array, frames.array.facts, frames.shape
    if unused := sorted(given.keys() - OVERRIDABLE_FIELDS):
        array.note(f"It is beamformed already, so {', '.join(unused)} is not used.")
    given = {name: given[name] for name in given.keys() & OVERRIDABLE_FIELDS}
    # The user chose another depth axis, so the format's facts do not hold.
    if array.depth_axis not in (None, frames.depth):
        facts.clear()
    elif array.saved_scan:
        return replace(array.saved_scan, **given)
    facts |= acquisition.frequencies(rows, array.is_complex) | given
    _check_header_steps(frames)
    place_by_variables(frames, acquisition)
    _add_spacing(frames, acquisition, keeps_rate="sampling_frequency" in given)
    if array.voxels:
        _add_voxels(frames, array.voxels)
    _add_first_depth(array, acquisition)
    _add_times_or_slices(frames, acquisition)
    if np.shape(facts.get("gain_db", 0)) not in (shapes := ((rows,), (count, rows))):
        facts["gain_db"] = acquisition.find("gain_db", lambda gain, _: gain if gain.shape in shapes else None)
    flips = ["transposed"] * (frames.depth > frames.line)
    flips += [name for name in ("depth", "line") if getattr(frames, name) in array.reversed_axes]
    scan = Scan(None, **facts, flips=tuple(flips))
    if array.is_complex and "demodulation_frequency" not in given:
        scan = checked_against(scan, frames.middle())
        array.note(*scan.notes)
    return scan


def rising_times(array: StoredArray, times_s: Array) -> tuple[float, ...] | None:
    """The times of several frames, counted from the first, if they rise."""
    if not (np.isfinite(times_s).all() and (np.diff(times_s) > 0).all()):
        cure = "Give the `frame_times`, or the `frame_rate`."
        array.note(Doubt(f"The times of its frames are incomplete or do not rise. {cure}"))
        return None
    array.note(f"The file times its frames, over {np.ptp(times_s):.4g} s.")
    return tuple(times_s - times_s[0])


def _check_header_steps(frames: LazyFrames) -> None:
    """Mend impossible steps. A header without a unit mostly means mm, but pixels of nanometres must be in metres."""
    array, (down, across) = frames.array, known_steps_mm(frames)
    if down == across == 1:  # Writers put these for steps that they do not know.
        array.steps_mm |= {frames.depth: math.nan, frames.line: math.nan}
    if not (down and across and array.voxels):
        return
    is_stated = bool(array.voxels.units) and down > STEP.usual[0] / 100
    if max(down, across) < STEP.usual[0] and not is_stated:
        array.steps_mm = {axis: step if step == 1 else 1e3 * step for axis, step in array.steps_mm.items()}
        array.note("Its steps are too small for mm, so they are metres.")
    elif down > COARSEST_ROWS_MM:
        array.steps_mm = {}
        array.note(Doubt(f"Its rows cannot be {down:g} mm apart. {GIVE_SPACING}"))


def _add_spacing(frames: LazyFrames, acquisition: Acquisition, keeps_rate: bool) -> None:
    """Set the pixel size. The step between rows and the sampling frequency each follow from the other."""
    facts, (down, across) = frames.array.facts, known_steps_mm(frames)
    rate, speed = facts["sampling_frequency"], facts["sound_speed"]
    if (sector := facts.pop("sector", None)) and sector.shape == frames.shape[1:]:
        facts["sector"], down = sector, sector.depth_step_mm
    if down and not keeps_rate and (rate or not (across or sector)):
        facts["sampling_frequency"] = _rate_of_rows(down, rate, speed, acquisition)
    if across and rate and not down:
        down, speed = sample_step_mm(rate, speed), speed or SOFT_TISSUE_SPEED
        frames.array.note(f"The depth spacing follows from the sampling frequency at {speed:g} m/s.")
    if down and across:
        facts["spacing_mm"] = down, across
    elif (origin := facts.pop("origin_mm", None)) and origin[0]:
        facts["first_depth_mm"] = origin[0]


def _rate_of_rows(step_mm: float, told: float | None, speed: float | None, acquisition: Acquisition) -> float:
    """The sampling frequency that fits the image's own grid. The one that the file states may be the channels'."""
    rate = sample_step_mm(1.0, speed) / step_mm
    if not told:
        return rate
    source, name = acquisition.sources["sampling frequency"], acquisition.name
    is_beside = source.rpartition(".")[0] in (name, name.rpartition(".")[0])
    if math.isclose(told, rate, rel_tol=SPEED_TOLERANCE if is_beside or speed is None else 1e-3):
        return told
    if spacing := acquisition.sources.get("spacing"):  # Both were written to describe the image.
        cure = "Give the right `sampling_frequency` or `spacing`."
        acquisition.notes.append(Doubt(f"{source} does not fit {spacing}; one of them is wrong. {cure}"))
        return told
    acquisition.sources["sampling frequency"] = f"the depth step, which {source} does not fit"
    return rate


def _add_voxels(frames: LazyFrames, voxels: Voxels) -> None:
    """Set where the scan lies in its file's space. That gives its origin only if the file's axes are the scan's."""
    array, facts, count = frames.array, frames.array.facts, len(frames.array.shape)
    for axis in array.reversed_axes:
        voxels = voxels.reversed(axis - count, array.shape[axis])
    own = {frames.depth: DEPTH, frames.line: LINE, frames.frame: FRAME}
    voxels = replace(voxels, axes=tuple(axis and own.get(axis + count) for axis in voxels.axes))
    if DEPTH not in voxels.axes or LINE not in voxels.axes:
        return
    facts["voxels"] = voxels
    if not (spacing := facts.get("spacing_mm")):
        return
    directions, numbers = (
        _directions(voxels, DEPTH, LINE),
        [voxels.axes.index(axis) for axis in (DEPTH, LINE)],
    )
    sizes = np.divide(spacing, [np.linalg.norm(voxels.step_along(axis)) for axis in (DEPTH, LINE)])
    depth, lateral = (np.take(voxels.origin, numbers) * sizes).tolist()
    if abs(directions[0] @ directions[1]) > RIGHT_ANGLE_COSINE:
        cure = "Resample it onto a square grid."
        array.note(Doubt(f"Its axes are not at right angles, but are measured as if they were. {cure}"))
    elif not np.allclose(directions, np.eye(len(voxels.origin))[numbers]):
        array.note(
            "The file's axes are turned or reversed, so depths and lateral positions count from the first "
            "sample. Exported labels lie on the file's voxels."
        )
    elif depth or lateral:
        facts["origin_mm"] = depth, lateral
        # Such an origin mostly lies in the patient's or the tracker's space. But if the lines are centred on 0,
        # it may be measured from the probe.
        if depth > 0 and abs(lateral + spacing[1] * (frames.shape[2] - 1) / 2) <= spacing[1]:
            facts["unknown"] = ("first_depth_mm",)
            array.note(f"If its origin of {depth:.4g} mm is a depth under the probe, give `first_depth`.")
        elif depth:
            facts["first_depth_mm"] = 0.0
            array.note("Its origin is a place in the file's space, so its top is taken to be the probe.")


def _add_first_depth(array: StoredArray, acquisition: Acquisition) -> None:
    """Set the first row's depth. It is 0 by default, but unknown if the file has a start that could not be used."""
    facts, first = array.facts, acquisition.vector("first_depth", 1, MILLIMETRES)
    if first is not None and np.isfinite(first):
        facts["first_depth_mm"] = first.item()
    if "sector" in facts or "first_depth_mm" in facts or (facts.get("origin_mm") or (0,))[0]:
        return
    if start := next(filter(is_start, acquisition.unused(array.used_names)), None):
        facts["unknown"] = (*facts.get("unknown", ()), "first_depth_mm")
        array.note(f"{start} is not understood, so the depth under the probe is unknown. Give `first_depth`.")


def _add_times_or_slices(frames: LazyFrames, acquisition: Acquisition) -> None:
    array, facts, voxels = frames.array, frames.array.facts, frames.array.facts.get("voxels")
    step = math.nan if frames.frame is None else array.steps_mm.get(frames.frame, math.nan)
    if array.frame_times_s is not None and frames.frame is not None and frames.frame == array.frame_axis:
        facts["frame_times_s"] = rising_times(array, array.frame_times_s)
    elif step == 1 and not (voxels and voxels.units):
        if "spacing_mm" in facts:
            array.note("The step between its frames is 1, which writers put for an unknown one.")
    elif 0 < step < math.inf:
        # Slices that also shift sideways are closer together than their step.
        if voxels and FRAME in voxels.axes:
            directions = _directions(voxels, FRAME, DEPTH, LINE)
            step *= abs(np.linalg.det(directions)) / math.sqrt(1 - (directions[1] @ directions[2]) ** 2)
        facts["slice_mm"] = step
        array.note(f"The file places its frames {step:.4g} mm apart, as slices.")
    if not facts.get("frame_times_s") and (times := acquisition.frame_times(len(frames))) is not None:
        facts["frame_times_s"] = rising_times(array, times) if len(frames) > 1 else tuple(times)
    facts["slice_mm"] = facts.get("slice_mm") or acquisition.number("slice_mm")


def _directions(voxels: Voxels, *axes: int) -> Array:
    steps = np.array([voxels.step_along(axis) for axis in axes])
    return np.asarray(steps / np.linalg.norm(steps, axis=1, keepdims=True))
