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
from sonobayes.io.read.conventions.variables import Variables
from sonobayes.io.read.placement import at_positions
from sonobayes.io.read.stored import Channels, StoredArray, join_pair

SAMPLES_NAME = re.compile(r"(.*\.)?data\.raw_data")
IMAGE_NAME = re.compile(r"(.*\.)?data\.beamformed_data(\.values)?")
# Whatever else lies under "data" is a map of something: Doppler, strain, sound speed, an envelope.
DERIVED_NAME = re.compile(r"(.*\.)?data\.(?!raw_data$)\w+(\.\w+)?")
# The transmit delays say all that the waves' angles, foci and origins do.
EXPLAINED = (
    r"(.*\.)?(data\..*|(scan|probe)\.(probe_geometry|\w*_frequency|sound_speed|initial_times|t0_delays|t_peak|"
    r"polar_angles|focus_distances|transmit_origins|time_to_next_transmit))"
)
EVEN_MM = 1e-3  # Single precision places pixels better than this.
WAVEFORM_RATE = 250e6  # Hz, at which the pulses are stored.


def mark_zea(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    marked = dict(arrays)
    is_zea = any(re.search(r"\.probe_geometry$|(^|\.)data\.\w+\.coordinates$", name) for name in arrays)
    for name, samples in arrays.items():
        if (image := IMAGE_NAME.fullmatch(name)) and len(samples.shape) in (3, 4, 5):
            scan = Variables(arrays, f"{image[1] or ''}scan.")
            marked[name] = _image(samples, Variables(arrays, name.removesuffix("values")), scan)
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
    """Stored as ``(frame, z, x, [y,] [part])``, beside each pixel's ``(x, y, z)``. Planes of y are read as slices."""
    (frames, rows, lines, *rest), is_complex = samples.shape, samples.dtype.kind == "c"
    planes = rest[0] if len(rest) == 2 or (rest and (rest[0] > 2 or is_complex)) else 1
    if planes > 1 and frames > 1:
        return replace(
            samples, is_scan=True, refusal="It is a loop of volumes. Save one volume, or one plane."
        )
    has_parts = rest[-1:] == [2] and not is_complex
    times = group.vector("timestamps") if "timestamps" in group else _frame_times(scan, frames)
    image = replace(
        join_pair(samples, len(samples.shape) - 1) if has_parts else samples,
        depth_axis=1,
        frame_axis=3 if planes > 1 else 0,
        is_scan=True,
        explained=r"(.*\.)?(data|scan|probe)\..*",
        frame_times_s=tuple(times) if times is not None and len(times) == frames > 1 else None,
    )
    if "coordinates" not in group:
        return _with_gain(image, scan, None)
    places = 1e3 * group.values("coordinates").reshape(-1, rows, lines, planes, 3)[0]
    x, _, z = np.moveaxis(places[:, :, planes // 2], -1, 0)
    if planes > 1 and np.ptp(steps := np.diff(places, axis=2).reshape(-1, 3), axis=0).max() > EVEN_MM:
        image = image.noting(Doubt("Its planes are not parallel and evenly spaced. Measure each one alone."))
    elif planes > 1:
        image = replace(image, facts={"slice_mm": abs(float(steps[:, 1].mean())) or None})
    image = at_positions(image, (1, 2), z, x)
    first = image.sector.first_depth_mm if image.sector else image.origin_mm and image.origin_mm[0]
    step = np.hypot(z[1, 0] - z[0, 0], x[1, 0] - x[0, 0]) if rows > 1 else 0
    return _with_gain(image, scan, None if first is None else first + step * np.arange(rows))


def _gain_curve(scan: Variables) -> Array | None:
    """The factor by which each of the channels' samples was amplified."""
    curve = scan.vector("tgc_gain_curve") if "tgc_gain_curve" in scan else np.zeros(1)
    return curve if (np.isfinite(curve) & (curve > 0)).all() else None


def _with_gain(image: StoredArray, scan: Variables, depths_mm: Array | None) -> StoredArray:
    """An image keeps the gain of the channels that it was formed from."""
    if (curve := _gain_curve(scan)) is None:
        return image
    if depths_mm is None or not (rate := scan.optional("sampling_frequency")):
        unknown = replace(image, facts=image.facts | {"unknown": ("gain_db",)})
        return unknown.noting("Its tgc_gain_curve is not used, since nothing places it on the rows.")
    start = np.median(scan.vector("initial_times")) if "initial_times" in scan else 0.0
    samples = depths_mm / sample_step_mm(rate, scan.optional("sound_speed")) - start * rate
    gain_db = 20 * np.log10(np.interp(samples, np.arange(len(curve)), curve))
    return replace(image, gain_db=gain_db).noting("Its gain is the channels' tgc_gain_curve.")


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
    if (gain := _gain_curve(scan)) is not None and len(gain) != samples.shape[2]:
        raise InputError(
            f"Its tgc_gain_curve has {len(gain)} values for {samples.shape[2]} samples. Save it again."
        )
    return Channels("zea", samples.shape[0], frame, geometry, (), _frame_times(scan, samples.shape[0]), gain)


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
