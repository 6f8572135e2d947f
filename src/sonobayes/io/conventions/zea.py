"""The HDF5 files of the zea toolbox, with or without tracks."""

import math
import re
from dataclasses import replace
from functools import partial

import numpy as np
import scipy  # Loads scipy.signal on first use.

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.io.acquisition import even_step
from sonobayes.io.conventions.variables import Variables
from sonobayes.io.limits import describe_shape
from sonobayes.io.stored import Channels, StoredArray, join_pair

SAMPLES_NAME = re.compile(r"(.*\.)?data\.raw_data")
IMAGE_NAME = re.compile(r"(.*\.)?data\.beamformed_data(\.values)?")
DERIVED_NAME = re.compile(
    r"(.*\.)?data\.((aligned_data|envelope_data|image|image_sc)(\.values)?|\w+\.coordinates)"
)
WAVEFORM_RATE = 250e6  # Hz, at which the pulses are stored.


def mark_zea(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    marked = dict(arrays)
    for name, samples in arrays.items():
        if IMAGE_NAME.fullmatch(name) and len(samples.shape) == 4 and samples.shape[-1] <= 2:
            marked[name] = _image(samples, Variables(arrays, name.removesuffix("values")))
        elif DERIVED_NAME.fullmatch(name) and any(key.endswith(".probe_geometry") for key in arrays):
            marked[name] = replace(
                samples, refusal=f"The file marks {name} as other than beamformed RF or IQ."
            )
        elif match := SAMPLES_NAME.fullmatch(name):
            scan = Variables(arrays, f"{match[1] or ''}scan.")
            probe = scan if "probe_geometry" in scan else Variables(arrays, "probe.")
            if "probe_geometry" in probe:
                marked[name] = replace(samples, channels=partial(_channels, samples, scan, probe))
    return marked


def _image(samples: StoredArray, group: Variables) -> StoredArray:
    """Stored as ``(frame, depth, line, part)``, beside each pixel's ``(x, y, z)``."""
    image = replace(
        join_pair(samples, 3) if samples.shape[3] == 2 else samples, depth_axis=1, frame_axis=0, is_scan=True
    )
    if "coordinates" not in group:
        return image
    x, _, z = 1e3 * np.moveaxis(group.values("coordinates").reshape(-1, *samples.shape[1:3], 3)[0], -1, 0)
    down, across = even_step(z[:, 0], len(z)), even_step(x[0], len(x[0]))
    if not (down and across and np.allclose(x, x[0], atol=across / 100)):
        return replace(image, spacing_mm=(math.nan,) * 4).noting(
            "Its grid is no rectangle, so sizes are in pixels."
        )
    return replace(
        image, spacing_mm=(math.nan, down, across, math.nan), origin_mm=(float(z[0, 0]), float(x[0, 0]))
    )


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

    center = scan.optional("center_frequency")
    geometry = {
        "sampling_frequency": scan.number("sampling_frequency"),
        "center_frequency": scan.optional("demodulation_frequency") or center,
        "sound_speed": scan.optional("sound_speed"),
        "elements": elements,
        "transmit_delays": delays,
        "start_time": (scan.vector("initial_times") if "initial_times" in scan else 0.0)
        - _time_to_peak(scan),
    }
    return Channels("zea", samples.shape[0], frame, geometry)


def _time_to_peak(scan: Variables) -> float:
    """From firing to the peak of the echo, if the file holds the pulse."""
    pulses = [name for name in scan.arrays if name.startswith(f"{scan.prefix}waveforms_two_way")]
    if not pulses:
        return 0.0
    pulse = np.atleast_2d(np.squeeze(scan.arrays[pulses[0]].read()))[0]
    return float(abs(scipy.signal.hilbert(pulse)).argmax() / WAVEFORM_RATE)
