"""Channel data beside the ``param`` struct of MUST, the MATLAB UltraSound Toolbox."""

import math
import re
from dataclasses import replace
from functools import partial

import numpy as np

from sonobayes.core.errors import InputError
from sonobayes.io.acquisition import Acquisition
from sonobayes.io.conventions.variables import Variables
from sonobayes.io.stored import Channels, StoredArray

DELAYS_NAME = re.compile(r"(tx_?del(ays?)?|dels|delays(tx)?)(\.\d+)?")  # As MUST's examples call them.
IMAGE_NAME = re.compile(r"bf|beamform|\bdas|\b(iq|rf)[bc]\b|\bb(iq|rf)\b|\b[xz]i?\b")
FEWEST_SAMPLES = 32


def mark_must(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    """The struct is known by its fields, in any case, and the channels by one column for each element."""
    lower = {name.lower(): array for name, array in arrays.items()}
    owners = [name.removesuffix("pitch") for name in lower if name.rpartition(".")[2] == "pitch"]
    param = next((Variables(lower, owner) for owner in owners if f"{owner}fs" in lower), None)
    if param is None:
        return arrays
    # Scripts that steer keep the delays of all waves beside the struct, which then holds only the last.
    delays = [array for name, array in lower.items() if DELAYS_NAME.fullmatch(name) and array.size]
    delays = [each for each in delays if each.frame_axis is None]
    delays = delays or ([lower[f"{param.prefix}txdelay"]] if "txdelay" in param else [])
    if not delays:
        return arrays
    count = int(param.number("nelements", float(max(delays[0].shape, default=0))))
    marked = dict(arrays)
    for name, samples in arrays.items():
        shape = samples.shape[samples.frame_axis == 0 :]  # A stack of cells has them first.
        fits = len(shape) in (2, 3, 4) and shape[1] == count and shape[0] >= FEWEST_SAMPLES
        is_image = IMAGE_NAME.search(name.lower()) or (
            fits and Acquisition(arrays, name).has_grid((shape[0], count))
        )
        if (
            fits
            and not is_image
            and not any(samples is each for each in delays)
            and name.lower() != f"{param.prefix}txdelay"
        ):
            marked[name] = replace(samples, channels=partial(_channels, samples, param, delays, count))
    return marked


def _channels(samples: StoredArray, param: Variables, delays: list[StoredArray], count: int) -> Channels:
    """Stored as ``[sample, element, wave, frame]``. With the delays of one wave, the third axis counts frames."""
    tables = [np.atleast_2d(each.read()).astype(float) for each in delays]
    times = np.concatenate([table if table.shape[1] == count else table.T for table in tables])
    sample_axis = int(samples.frame_axis == 0)
    others = [axis for axis in samples.long_axes if axis not in (sample_axis, sample_axis + 1)]
    wave_axis = next((axis for axis in others if samples.shape[axis] == len(times)), None)
    frame_axes = [axis for axis in others if axis != wave_axis]
    if (len(times) > 1 and wave_axis is None) or len(frame_axes) > 1:
        raise InputError(
            f"It tells the transmit delays of {len(times)} waves, which do not fit the samples. Save them as "
            "param.TXdelay, with a row for each wave."
        )
    geometry = {
        "sampling_frequency": param.number("fs"),
        "center_frequency": param.optional("fc"),
        "sound_speed": param.optional("c"),
        "f_number": param.optional("fnumber"),
        "pitch": param.number("pitch"),
        "radius": param.number("radius", math.inf),
        "transmit_delays": times,
        "start_time": param.number("t0", 0.0),
    }
    axes = (frame_axes[0] if frame_axes else None, wave_axis, sample_axis, sample_axis + 1)
    channels = Channels.of_axes(samples, axes, "MUST", geometry)
    doubt = (
        "It tells the delays of one wave; if the frames are differently steered waves, save those of each."
    )
    return replace(channels, notes=(*channels.notes, doubt)) if frame_axes and len(times) == 1 else channels
