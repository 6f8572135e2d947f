"""Beamforms the channel data of a file, with the geometry that the file and the user give."""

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
from sonobayes.io.read.image_scan import rising_times
from sonobayes.io.read.orientation import LazyFrames
from sonobayes.io.read.stored import Channels, StoredArray, by_frames
from sonobayes.io.read.vocabulary import QUANTITIES

PROBE_FIELDS = frozenset({"pitch", "radius", "elements"})
WAVE_FIELDS = frozenset({"angles", "focus", "origins", "transmit_delays"})


def checked_geometry(geometry: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are not ``None``. A name that `ChannelGeometry` lacks is refused."""
    known = [field.name for field in fields(ChannelGeometry)]
    if unknown := set(geometry) - set(known):
        raise InputError(f"The geometry has no field {min(unknown)!r}. Choose from {', '.join(known)}.")
    return {name: value for name, value in geometry.items() if value is not None}


def describes_channels(given: Mapping[str, Any]) -> bool:
    """Whether the user gives a probe or waves, and so says that the array is channel data."""
    return bool(given.keys() & (PROBE_FIELDS | WAVE_FIELDS))


def beamformed(channels: Channels, given: Mapping[str, Any]) -> tuple[LazyFrames, Scan]:
    """The images, which are formed when they are read, and a scan without samples. Notes go to the array."""
    array, gain, told = channels.samples, channels.gain, checked_geometry(channels.geometry)
    # A probe is given by its elements or by pitch and radius, and waves by their delays or by angles and foci.
    # Where the user takes one form and the file the other, the file's is dropped.
    for group, explicit in ((PROBE_FIELDS, "elements"), (WAVE_FIELDS, "transmit_delays")):
        if given.keys() & group:
            replaced = group if explicit in given else {explicit}
            told = {name: value for name, value in told.items() if name not in replaced}
    axes = channels.axes or _matlab_axes(array)
    count, present = 1 if axes[0] is None else array.shape[axes[0]], [a for a in axes[1:] if a is not None]

    def waves(index: int) -> Array:
        """One frame as ``(wave, sample, element)``."""
        block = np.moveaxis(array.read({axes[0]: index}), present, range(-len(present), 0))
        block = block.reshape(-1, *block.shape[-2:])
        return block if block.imag.any() else block.real  # Some writers give RF an imaginary part of zeros.

    first = waves(0)
    beamformer = Beamformer.plan(first, ChannelGeometry(**told | dict(given)))
    check_frames(count, beamformer.grid.shape)
    # The gain rises with time, so it differs between the echoes that are summed for one pixel. It is taken out
    # before beamforming, and put back as a gain by depth.
    row_gain = None if gain is None else np.interp(beamformer.samples_at_rows(), np.arange(len(gain)), gain)

    @lru_cache(maxsize=1)
    def image(index: int) -> Array:
        samples = waves(index) if index else first
        if gain is None or row_gain is None:
            return beamformer.image(samples)
        return beamformer.image(samples / gain[:, None]) * row_gain[:, None]

    scan, words = beamformer.scan(None), zip(axes, ("frames", "waves", "samples", "elements"), strict=True)
    counts = ", ".join(f"{array.shape[axis]} {word}" for axis, word in words if axis in array.long_axes)
    why = f"in {channels.source}'s layout, with their geometry" if channels.source else "as asked"
    array.note(
        f"It is read as raw channel data, {why}. It holds {counts}.",
        scan.notes[0],
        Note("To change those, set `sound_speed` or `f_number`.", "options"),
        *scan.notes[1:],
    )
    if row_gain is not None:
        scan = replace(scan, gain_db=20 * np.log10(row_gain))
        array.note("The file tells its gain.")
    times = np.arange(count) * len(first) / channels.pulse_rate if channels.pulse_rate else channels.times_s
    if times is not None and count > 1:
        scan = replace(scan, frame_times_s=rising_times(array, times))
    images = by_frames((count, *beamformer.grid.shape), np.float32, image)
    return LazyFrames(images, depth=1, line=2, frame=0), scan


def _matlab_axes(array: StoredArray) -> tuple[int | None, int | None, int, int]:
    """The axes of frames, waves, samples and elements in MATLAB's order, which HDF5 reverses and cuts short."""
    if not 2 <= (count := len(array.shape)) <= 4:
        raise InputError(f"Its raw channel data are {describe_shape(array.shape)}, not of 2 to 4 axes.")
    return 0 if count == 4 else None, count - 3 if count > 2 else None, count - 1, count - 2


def bare_channels(
    array: StoredArray, given: Mapping[str, Any], told: Acquisition, time: int | None, frame: int | None
) -> Channels:
    """Channel data that the file does not mark as such. ``time`` and ``frame`` are the axes that the user gave."""
    if time is None:
        time = max(sorted(set(array.long_axes) - {frame}), key=array.shape.__getitem__, default=0)
    if "transmit_delays" in given:
        count = len(np.atleast_2d(given["transmit_delays"]))
    else:
        count = max((int(np.size(given[name])) for name in given.keys() & WAVE_FIELDS), default=1)
    free = [axis for axis in array.long_axes if axis not in (frame, time)]
    fitting = [axis for axis in free if array.shape[axis] == count]
    # If two axes have that length, the one beside the samples' counts the elements.
    wave = max(fitting, key=lambda axis: (abs(axis - time), -axis), default=None)
    free = [axis for axis in free if axis != wave]
    if len(free) != 1 or (count > 1 and wave is None):
        raise InputError(
            f"The array is {describe_shape(array.shape)}, and the geometry tells {count} wave{'s' * (count != 1)}. "
            "Give `angles` or `origins` for each wave; if an axis counts frames, name it with `frame_axis`."
        )
    geometry: dict[str, Any] = told.frequencies(array.shape[time], array.is_complex)
    if not geometry["center_frequency"]:
        geometry["center_frequency"] = geometry.get("demodulation_frequency") or None
    geometry["radius"] = told.number("radius")
    geometry["start_time"] = told.start_times(count)
    geometry["pitch"] = (pitch_mm := told.number("pitch")) and pitch_mm / 1e3
    for name in given.keys() & geometry.keys():
        told.sources.pop(QUANTITIES[name].title, None)
    return Channels("", array, geometry, (frame, wave, time, free[0]))
