"""The HDF5 files of the zea toolbox, with or without tracks."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # Loads scipy.signal on first use.

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.scan import sample_step_mm
from sonobayes.io.limits import describe_shape
from sonobayes.io.read.placement import place_at
from sonobayes.io.read.stored import Channels, Contents, StoredArray, as_complex, by_frames, join_interleaved
from sonobayes.io.read.variables import Struct

SAMPLES_NAME = re.compile(r"(.*\.)?data\.raw_data")
IMAGE_NAME = re.compile(r"(.*\.)?data\.beamformed_data(\.values)?")
# Whatever else lies under "data" is a map of something: Doppler, strain, sound speed, an envelope.
DERIVED_NAME = re.compile(r"(.*\.)?data\.(?!raw_data$)\w+(\.\w+)?")
# The transmit delays say all that the waves' angles, foci and origins do.
USED_NAMES = (
    r"(.*\.)?(data\..*|(scan|probe)\.(probe_geometry|\w*_frequency|sound_speed|initial_times|t0_delays|t_peak|"
    r"polar_angles|focus_distances|transmit_origins|time_to_next_transmit))"
)
POSITION_TOLERANCE_MM = 1e-3  # Well above the rounding of positions in single precision.
WAVEFORM_RATE = 250e6  # The sampling frequency of the stored pulses, in Hz.


def mark(contents: Contents) -> None:
    arrays = contents.arrays
    is_zea = any(re.search(r"\.probe_geometry$|(^|\.)data\.\w+\.coordinates$", name) for name in arrays)
    for name, samples in arrays.items():
        # The "scan" group of the array's own track.
        scan = Struct(arrays, re.sub(r"\bdata\.(raw|beamformed)_data.*", "scan.", name))
        if IMAGE_NAME.fullmatch(name) and len(samples.shape) in (3, 4, 5):
            _add_gain(samples, scan, _mark_image(samples, Struct(arrays, name.removesuffix("values")), scan))
        elif is_zea and DERIVED_NAME.fullmatch(name):
            samples.refusal = f"The file marks {name} as other than beamformed RF or IQ."
        elif SAMPLES_NAME.fullmatch(name):
            probe = scan if "probe_geometry" in scan else Struct(arrays, "probe.")
            if "probe_geometry" in probe:
                samples.channels, samples.used_names = partial(_channels, samples, scan, probe), USED_NAMES


def _mark_image(image: StoredArray, group: Struct, scan: Struct) -> Array | None:
    """Stored as ``(frame, z, x, [y,] [part])``, beside each pixel's ``(x, y, z)``. Planes of y are read as slices.

    Returns each row's depth under the probe in mm, if that is told.
    """
    frames, rows, lines, *rest = image.shape
    planes = rest[0] if len(rest) == 2 or (rest and (rest[0] > 2 or image.is_complex)) else 1
    image.is_scan, image.used_names = True, r"(.*\.)?(data|scan|probe)\..*"
    if planes > 1 and frames > 1:
        image.refusal = "It is a loop of volumes. Save one volume, or one plane."
        return None
    if rest[-1:] == [2] and not image.is_complex:
        join_interleaved(image, len(image.shape) - 1)
    image.depth_axis, image.frame_axis = 1, 3 if planes > 1 else 0
    times = group.vector("timestamps") if "timestamps" in group else _frame_times(scan, frames)
    image.frame_times_s = times if times is not None and len(times) == frames > 1 else None
    if "coordinates" not in group:
        return None
    places = 1e3 * group.values("coordinates").reshape(-1, rows, lines, planes, 3)[0]
    if (
        planes > 1
        and np.ptp(steps := np.diff(places, axis=2).reshape(-1, 3), axis=0).max() > POSITION_TOLERANCE_MM
    ):
        image.note(Doubt("Its planes are not parallel and evenly spaced. Measure each one alone."))
    elif planes > 1:
        image.facts["slice_mm"] = abs(float(steps[:, 1].mean())) or None
    x, _, z = np.moveaxis(places[:, :, planes // 2], -1, 0)
    place_at(image, 1, 2, as_complex(z, x))
    if sector := image.facts.get("sector"):
        return np.asarray(sector.first_depth_mm + sector.depth_step_mm * np.arange(rows))
    origin = image.facts.get("origin_mm")
    return origin[0] + image.steps_mm[1] * np.arange(rows) if origin else None


def _gain_curve(scan: Struct) -> Array | None:
    """The factor by which each of the channels' samples was amplified."""
    curve = scan.vector("tgc_gain_curve", 0.0)
    return curve if (np.isfinite(curve) & (curve > 0)).all() else None


def _add_gain(image: StoredArray, scan: Struct, depths_mm: Array | None) -> None:
    """Give an image the gain curve of the channels that it was formed from, which it still carries."""
    if (curve := _gain_curve(scan)) is None:
        return
    if depths_mm is None or not (rate := scan.optional("sampling_frequency")):
        image.facts["unknown"] = ("gain_db",)
        image.note("Its tgc_gain_curve is not used, since nothing places it on the rows.")
        return
    start = np.median(scan.vector("initial_times", 0.0))
    samples = depths_mm / sample_step_mm(rate, scan.optional("sound_speed")) - start * rate
    image.facts["gain_db"] = 20 * np.log10(np.interp(samples, np.arange(len(curve)), curve))
    image.note("Its gain is the channels' tgc_gain_curve.")


def _frame_times(scan: Struct, count: int) -> Array | None:
    if "time_to_next_transmit" not in scan:
        return None
    gaps = np.atleast_2d(scan.values("time_to_next_transmit")).sum(axis=-1)
    return np.r_[0, gaps.cumsum()][:count] if len(gaps) == count and gaps.any() else None


def _channels(samples: StoredArray, scan: Struct, probe: Struct) -> Channels:
    """Stored as ``(frame, wave, sample, channel, part)``. At time 0 the first element fires."""
    if len(samples.shape) != 5 or samples.shape[-1] > 2:
        raise InputError(f"Its raw channel data are {describe_shape(samples.shape)}, not of zea's five axes.")
    for name in ("center_frequency", "demodulation_frequency"):
        if np.ptp(scan.vector(name, 0.0)) > 0:
            raise InputError(f"Its waves differ in their {name}, so they make no one image. Save them apart.")
    (frames, _, length, _, parts), gain = samples.shape, _gain_curve(scan)
    if gain is not None and len(gain) != length:
        raise InputError(f"Its tgc_gain_curve has {len(gain)} values for {length} samples. Save it again.")
    elements, delays = probe.values("probe_geometry"), scan.values("t0_delays")
    if "tx_apodizations" in scan:
        delays[scan.values("tx_apodizations") == 0] = np.nan
    if parts == 2:
        join_interleaved(samples, 4)
    if "rx_aperture_indices" in scan:
        samples = _by_element(samples, scan.values("rx_aperture_indices").astype(int), len(elements))
    # A demodulation frequency of 0 means that the samples keep their carrier. A missing one is the centre frequency.
    center = scan.optional("center_frequency")
    demodulation = scan.number("demodulation_frequency") if "demodulation_frequency" in scan else center
    geometry = {
        "sampling_frequency": scan.number("sampling_frequency"),
        "center_frequency": demodulation or center,
        "demodulation_frequency": demodulation,
        "sound_speed": scan.optional("sound_speed"),
        "elements": elements,
        "transmit_delays": delays,
        "start_time": scan.vector("initial_times", 0.0) - _times_to_peak(scan, center),
    }
    return Channels("zea", samples, geometry, (0, 1, 2, 3), times_s=_frame_times(scan, frames), gain=gain)


def _by_element(samples: StoredArray, receivers: Array, count: int) -> StoredArray:
    """Spread the channels over all ``count`` elements. Those that did not receive a wave get zeros."""
    shape = (*samples.shape[:3], count)

    def frame(index: int) -> Array:
        spread = np.zeros(shape[1:], samples.dtype)
        np.put_along_axis(spread, receivers[:, None], samples.read({0: index})[0, ..., 0], axis=2)
        return spread

    return replace(by_frames(shape, samples.dtype, frame), notes=samples.notes)


def _times_to_peak(scan: Struct, center: float | None) -> Array:
    """The seconds from firing to the peak of each wave's pulse. Without stored pulses, zea takes one period."""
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
