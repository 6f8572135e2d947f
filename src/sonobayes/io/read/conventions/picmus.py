"""The plane-wave data sets of PICMUS, the Plane-wave Imaging Challenge in Medical UltraSound."""

import re
from functools import partial

from sonobayes.io.read.stored import Channels, Contents, StoredArray
from sonobayes.io.read.variables import Struct


def mark(contents: Contents) -> None:
    for name, samples in contents.arrays.items():
        dataset = Struct(contents.arrays, name.removesuffix("data"))
        if re.fullmatch(r".*US_DATASET\d+\.data", name) and "probe_geometry" in dataset:
            samples.channels = partial(_channels, samples, dataset)
            samples.used_names = r".*\.(angles|\w+_frequency|sound_speed|initial_time|probe_geometry|PRF)"


def _channels(samples: StoredArray, dataset: Struct) -> Channels:
    """Stored as ``([frame,] wave, element, sample)``. At time 0 each wave passes the origin."""
    geometry = {
        "sampling_frequency": dataset.number("sampling_frequency"),
        "demodulation_frequency": dataset.optional("modulation_frequency") or 0.0,
        "sound_speed": dataset.optional("sound_speed"),
        "elements": dataset.values("probe_geometry").T,
        "angles": dataset.vector("angles"),
        "origins": 0.0,
        "start_time": dataset.number("initial_time", 0.0),
    }
    return Channels("PICMUS", samples, geometry, pulse_rate=dataset.optional("PRF"))
