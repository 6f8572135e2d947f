"""The HDF5 files of the zea toolbox, with or without tracks."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # Loads scipy.signal on first use.

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.conventions.variables import Variables
from sonobayes.io.limits import describe_shape
from sonobayes.io.placement import at_positions
from sonobayes.io.stored import Channels, StoredArray, join_pair

SAMPLES_NAME = re.compile(r"(.*\.)?data\.raw_data")
IMAGE_NAME = re.compile(r"(.*\.)?data\.beamformed_data(\.values)?")
# Whatever else lies under "data" is a map of something: Doppler, strain, sound speed, an envelope.
DERIVED_NAME = re.compile(r"(.*\.)?data\.(?!raw_data$)\w+(\.\w+)?")
# The transmit delays say all that the waves' angles, foci and origins do.
EXPLAINED = (
    r"(.*\.)?(data\..*|(scan|probe)\.(probe_geometry|\w*_frequency|sound_speed|initial_times|t0_delays|t_peak|"
    r"polar_angles|focus_distances|transmit_origins|time_to_next_transmit))"
)
WAVEFORM_RATE = 250e6  # Hz, at which the pulses are stored.


def mark_zea(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    marked = dict(arrays)
    is_zea = any(re.search(r"\.probe_geometry$|(^|\.)data\.\w+\.coordinates$", name) for name in arrays)
    for name, samples in arrays.items():
        if (image := IMAGE_NAME.fullmatch(name)) and len(samples.shape) == 4 and samples.shape[-1] <= 2:
            marked[name] = _image(
                samples,
                Variables(arrays, name.removesuffix("values")),
                Variables(arrays, f"{image[1] or ''}scan."),
            )
        elif is_zea and DERIVED_NAME.fullmatch(name):
            marked[name] = replace(
                samples, refusal=f"The file marks {name} as other than beamformed RF or IQ."
            )
        elif match := SAMPLES_NAME.fullmatch(name):
            scan = Variables(arrays, f"{match[1] or ''}scan.")
            probe = scan if "probe_geometry" in scan else Variables(arrays, "probe.")
            if "probe_geometry" in probe:
                marked[name] = replace(
                    samples, channels=partial(_channels, samples, scan, probe), explained=EXPLAINED
                )
    return marked


def _image(samples: StoredArray, group: Variables, scan: Variables) -> StoredArray:
    """Stored as ``(frame, depth, line, part)``, beside each pixel's ``(x, y, z)``."""
    times = _frame_times(scan, samples.shape[0])
    image = replace(
        join_pair(samples, 3) if samples.shape[3] == 2 else samples,
        depth_axis=1,
        frame_axis=0,
        is_scan=True,
        explained=r"(.*\.)?(data|scan|probe)\..*",
        frame_times_s=None if times is None else tuple(times),
    )
    if "coordinates" not in group:
        return image
    x, _, z = 1e3 * np.moveaxis(group.values("coordinates").reshape(-1, *samples.shape[1:3], 3)[0], -1, 0)
    return at_positions(image, (1, 2), z, x)


def _frame_times(scan: Variables, count: int) -> Array | None:
    if "time_to_next_transmit" not in scan:
        return None
    gaps = np.atleast_2d(scan.values("time_to_next_transmit")).sum(axis=-1)
    return np.r_[0, gaps.cumsum()][:count] if len(gaps) == count and gaps.any() else None


def _channels(samples: StoredArray, scan: Variables, probe: Variables) -> Channels:
    """Stored as ``(frame, wave, sample, channel, part)``. At time 0 the first element fires."""
    if len(samples.shape) != 5 or samples.shape[-1] > 2:
        raise InputError(f"Its raw channel data are {describe_shape(samples.shape)}, not of zea's five axes.")
    elements, delays = probe.values("probe_geometry"), scan.values("t0_delays")
    if "tx_apodizations" in scan:
        delays[scan.values("tx_apodizations") == 0] = np.nan
    receivers = scan.values("rx_aperture_indices").astype(int) if "rx_aperture_indices" in scan else None

    def frame(index: int) -> Array:
        parts = samples.read({0: slice(index, index + 1)})[0]
        values = parts[..., 0] if parts.shape[-1] == 1 else parts[..., 0] + np.complex64(1j) * parts[..., 1]
        if receivers is None:
            return np.asarray(values)
        spread = np.zeros((*values.shape[:2], len(elements)), values.dtype)
        np.put_along_axis(spread, receivers[:, None], values, axis=2)
        return spread

    # A mixer at 0 Hz leaves the samples their carrier. Only a missing one is at the centre frequency.
    center = scan.optional("center_frequency")
    mixer = scan.number("demodulation_frequency", center or 0.0)
    for name in ("center_frequency", "demodulation_frequency"):
        if name in scan and np.ptp(scan.vector(name)) > 0:
            raise InputError(f"Its waves differ in their {name}, so they make no one image. Save them apart.")
    geometry = {
        "sampling_frequency": scan.number("sampling_frequency"),
        "center_frequency": mixer or center,
        "demodulation_frequency": mixer if center or "demodulation_frequency" in scan else None,
        "sound_speed": scan.optional("sound_speed"),
        "elements": elements,
        "transmit_delays": delays,
        "start_time": (scan.vector("initial_times") if "initial_times" in scan else 0.0)
        - _times_to_peak(scan, center),
    }
    return Channels("zea", samples.shape[0], frame, geometry, (), _frame_times(scan, samples.shape[0]))


def _times_to_peak(scan: Variables, center: float | None) -> Array:
    """From firing to the peak of each wave's echo. Without the pulses, zea takes one period."""
    if "t_peak" in scan:
        return scan.vector("t_peak")
    names = sorted(name for name in scan.arrays if name.startswith(f"{scan.prefix}waveforms_two_way"))
    stored = [np.atleast_2d(np.squeeze(scan.arrays[name].read())) for name in names if scan.arrays[name].size]
    if not stored:
        return np.array(1 / center if center else 0.0)
    peaks = np.concatenate([abs(scipy.signal.hilbert(pulses)).argmax(axis=1) for pulses in stored])
    if "tx_waveform_indices" in scan:  # Older files keep each pulse once.
        peaks = peaks[scan.vector("tx_waveform_indices").astype(int).clip(0, len(peaks) - 1)]
    return np.asarray(peaks / WAVEFORM_RATE)
