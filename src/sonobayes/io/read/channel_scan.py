"""Beamforms the channel data of a file, with the geometry that it tells and that the user gives."""

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.beamformer import Beamformer, ChannelGeometry
from sonobayes.core.errors import InputError, Note
from sonobayes.core.scan import Scan
from sonobayes.io.limits import check_frames, describe_shape
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.orientation import DEPTH_OPTION, FRAME_OPTION, checked_axis
from sonobayes.io.read.placement import with_times
from sonobayes.io.read.stored import Channels, StoredArray, by_frames
from sonobayes.io.read.vocabulary import QUANTITIES

PROBE_FIELDS = frozenset({"pitch", "radius", "elements"})
WAVE_FIELDS = frozenset({"angles", "focus", "origins", "transmit_delays"})


def checked_geometry(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are given."""
    known = [field.name for field in fields(ChannelGeometry)]
    if unknown := set(geometry) - set(known):
        raise InputError(f"The geometry has no field {min(unknown)!r}. Choose from {', '.join(known)}.")
    return {name: value for name, value in geometry.items() if value is not None}


def describes_channels(given: Mapping[str, Any]) -> bool:
    """Whether the user gives a probe or waves, and so says that the array is channel data."""
    return bool(given.keys() & (PROBE_FIELDS | WAVE_FIELDS))


def beamformed(channels: Channels, given: Mapping[str, Any]) -> tuple[StoredArray, Scan]:
    """The images as ``(frame, depth, line)``, which are formed when they are read, and what is known of them."""
    told = checked_geometry(channels.geometry)
    # The user's way of describing the probe, or the waves, takes the place of the file's other way.
    for group, alone in ((PROBE_FIELDS, "elements"), (WAVE_FIELDS, "transmit_delays")):
        if given.keys() & group:
            replaced = group if alone in given else {alone}
            told = {name: value for name, value in told.items() if name not in replaced}
    first = channels.frame(0)
    beamformer = Beamformer.plan(first, ChannelGeometry(**told | dict(given)))
    check_frames(channels.frame_count, beamformer.grid.shape)

    scan, gain = beamformer.scan(None), channels.gain
    # A gain rises with time, and so differs between the elements at one pixel. It is put back as one of depth.
    row_gain = None if gain is None else np.interp(beamformer.samples_at_rows(), np.arange(len(gain)), gain)

    @lru_cache(maxsize=1)
    def image(index: int) -> Array:
        samples = channels.frame(index) if index else first
        if gain is None or row_gain is None:
            return beamformer.image(samples)
        return np.asarray(beamformer.image(samples / gain[:, None]) * row_gain[:, None], np.float32)

    images = by_frames((channels.frame_count, *beamformer.grid.shape), np.float32, image)
    if row_gain is not None:
        scan = replace(scan, gain_db=20 * np.log10(row_gain), notes=(*scan.notes, "The file tells its gain."))
    source = "The array is read as raw channel data, as asked."
    if channels.source:
        source = f"The file holds raw channel data in {channels.source}'s layout, with their geometry."
    overruled = Note("To change those, set sound_speed (--sound-speed) or f_number (--f-number).", "options")
    scan = replace(scan, notes=(source, *channels.notes, scan.notes[0], overruled, *scan.notes[1:]))
    times = channels.frame_times_s
    return images, scan if times is None or len(times) < 2 else with_times(scan, times)


def bare_channels(
    array: StoredArray,
    given: Mapping[str, Any],
    acquisition: Acquisition,
    axes: tuple[int | None, int | None],
) -> Channels:
    """An array that only the user calls channel data. ``axes`` are those given for depth and for frames."""
    sample_axis, frame_axis = (
        checked_axis(array, *pair) for pair in zip(axes, (DEPTH_OPTION, FRAME_OPTION), strict=True)
    )
    free = [axis for axis in array.long_axes if axis != frame_axis]
    if sample_axis is None:
        sample_axis = max(free, key=lambda axis: array.shape[axis], default=0)
    free = [axis for axis in free if axis != sample_axis]
    wave_count = _wave_count(given)
    fitting = [axis for axis in free if array.shape[axis] == wave_count]
    # Among axes of one length, the elements' is the one beside the samples'.
    wave_axis = max(fitting, key=lambda axis: (abs(axis - sample_axis), -axis), default=None)
    free = [axis for axis in free if axis != wave_axis]
    if len(free) != 1 or (wave_count > 1 and wave_axis is None):
        raise InputError(
            f"The array is {describe_shape(array.shape)}, and the geometry tells {wave_count} "
            f"{'wave' if wave_count == 1 else 'waves'}. Give an angle (--angles) or an origin (--origins) for each "
            f"wave; if an axis counts frames, name it with {FRAME_OPTION}."
        )
    geometry: dict[str, Any] = {
        name: acquisition.number(name) for name in ("center_frequency", "sound_speed", "radius")
    }
    geometry["sampling_frequency"] = acquisition.sampling_frequency(array.shape[sample_axis])
    geometry["start_time"] = acquisition.start_times(wave_count)
    geometry["pitch"] = (pitch_mm := acquisition.number("pitch")) and pitch_mm / 1e3
    mixer = acquisition.number("demodulation_frequency")
    geometry["demodulation_frequency"] = mixer if array.dtype.kind == "c" else None
    geometry["center_frequency"] = geometry["center_frequency"] or mixer or None
    for name in given.keys() & geometry.keys():
        acquisition.sources.pop(QUANTITIES[name].title, None)
    channels = Channels.of_axes(array, (frame_axis, wave_axis, sample_axis, free[0]), "", geometry)
    return replace(channels, notes=(*channels.notes, *acquisition.account))


def _wave_count(given: Mapping[str, Any]) -> int:
    if "transmit_delays" in given:
        return len(np.atleast_2d(given["transmit_delays"]))
    return max((int(np.size(given[name])) for name in given.keys() & WAVE_FIELDS), default=1)
