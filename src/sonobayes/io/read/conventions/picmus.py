"""The plane-wave data sets of PICMUS, the Plane-wave Imaging Challenge in Medical UltraSound."""

import re
from dataclasses import replace
from functools import partial

from sonobayes.io.read.conventions.variables import Variables
from sonobayes.io.read.stored import Channels, StoredArray

SAMPLES_NAME = re.compile(r"(.*US_DATASET\d+\.)data")
EXPLAINED = r".*\.(angles|\w+_frequency|sound_speed|initial_time|probe_geometry|PRF)"


def mark_picmus(arrays: dict[str, StoredArray]) -> dict[str, StoredArray]:
    marked = dict(arrays)
    for name, samples in arrays.items():
        if (match := SAMPLES_NAME.fullmatch(name)) and f"{match[1]}probe_geometry" in arrays:
            channels = partial(_channels, samples, Variables(arrays, match[1]))
            marked[name] = replace(samples, channels=channels, explained=EXPLAINED)
    return marked


def _channels(samples: StoredArray, dataset: Variables) -> Channels:
    """Stored as ``([frame,] wave, element, sample)``. At time 0 each wave passes the origin."""
    mixer = dataset.optional("modulation_frequency")
    geometry = {
        "sampling_frequency": dataset.number("sampling_frequency"),
        "demodulation_frequency": mixer or 0.0,
        "sound_speed": dataset.optional("sound_speed"),
        "elements": dataset.values("probe_geometry").T,
        "angles": dataset.vector("angles"),
        "origins": 0.0,
        "start_time": dataset.number("initial_time", 0.0),
    }
    return Channels.of_matlab_order(samples, "PICMUS", geometry).repeated_at(
        dataset.optional("PRF"), len(dataset.vector("angles"))
    )
