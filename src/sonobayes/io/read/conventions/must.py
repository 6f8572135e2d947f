"""Channel data beside the ``param`` struct of MUST, the MATLAB UltraSound Toolbox, or of its f-k migration."""

import math
import re
from functools import partial

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.probe import describe_probe
from sonobayes.core.beamforming.recognition import IMAGE_CORRELATION, is_unfocused, neighbour_correlation
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from sonobayes.io.read.acquisition import Acquisition
from sonobayes.io.read.orientation import middle_plane
from sonobayes.io.read.stored import Channels, Contents, StoredArray
from sonobayes.io.read.variables import Struct, cell_stacks
from sonobayes.io.read.vocabulary import shared_parents

DELAYS_NAME = r"(tx_?del(?:ays?)?|dels|delays(?:tx)?)(?:\.(\d+))?"  # As MUST's examples call them.
# Names of arrays that are not channel data: images, their grids, and delays.
OTHER_NAME = re.compile(rf"bf|beamform|\bdas|\b(iq|rf)[bc]\b|\bb(iq|rf)\b|\b[xz]i?\b|(^|\.){DELAYS_NAME}$")
USED_FIELDS = "fs|fc|c|pitch|radius|t0|prf|txangle"
FEWEST_SAMPLES = 32


def mark(contents: Contents) -> None:
    """Mark the channel data. The struct is known by its fields, and the data by a column for each element."""
    arrays, lower = contents.arrays, {name.lower(): array for name, array in contents.arrays.items()}
    owners = [name.removesuffix("pitch") for name in lower if name.rpartition(".")[2] == "pitch"]
    if not (owners := [owner for owner in owners if f"{owner}fs" in lower]):
        return
    used_names = rf"(?i)({'|'.join(map(re.escape, owners))})({USED_FIELDS})|(.*\.)?{DELAYS_NAME}"
    for name, samples in (arrays | cell_stacks(arrays, are_records=True)).items():
        # Without the first axis, if that counts the cells of a stack.
        shape = samples.shape[samples.frame_axis == 0 :]
        if samples.is_complex and all(owner.endswith("param.") for owner in owners):
            samples.facts["demodulation_frequency"] = 0.0  # MUST's beamformer restores the carrier.
        if len(shape) not in (2, 3, 4) or shape[0] < FEWEST_SAMPLES or OTHER_NAME.search(name.lower()):
            continue
        param = Struct(lower, max(owners, key=partial(_closeness, name.lower())))
        delays = _delays(param, name.lower())
        count = max(delays[0].shape, default=0) if delays else shape[1] * _fits_angles(samples, param)
        fits = count and shape[1] == param.number("nelements", count)
        if fits and not Acquisition(arrays, name).has_grid(shape[:2]):
            arrays[name], samples.channels = samples, partial(_channels, samples, param, delays)
            samples.used_names = used_names


def _fits_angles(samples: StoredArray, param: Struct) -> bool:
    """Whether these are channel data and no image: they have a page for each angle, or unfocused echoes."""
    if "txangle" not in param:
        return False
    first = int(samples.frame_axis == 0)
    if (count := len(param.vector("txangle"))) > 1:
        return count in (*samples.shape[:first], *samples.shape[first + 2 :])
    plane = middle_plane(samples, first, first + 1)
    return neighbour_correlation(plane) < IMAGE_CORRELATION or is_unfocused(plane)


def _closeness(name: str, owner: str) -> tuple[int, bool]:
    """A struct belongs to the samples that lie beside it, or that end in its number: ``RF2`` and ``param2``."""
    return shared_parents(name, owner), re.findall(r"\d+", name)[:1] == re.findall(r"\d+", owner)[:1]


def _delays(param: Struct, samples_name: str) -> list[StoredArray]:
    """The fullest set of transmit delays. A script that steers keeps them all beside the struct, which has the last."""
    parents = (name.rpartition(".")[0] for name in (samples_name, param.prefix[:-1]))
    tables: dict[tuple[str, str], dict[int, StoredArray]] = {}
    for prefix in dict.fromkeys([*(f"{parent}." for parent in parents), "", param.prefix]):
        for name, array in param.arrays.items():
            match = name.startswith(prefix) and re.fullmatch(DELAYS_NAME, name[len(prefix) :])
            if match and array.size and array.frame_axis is None:
                tables.setdefault((prefix, match[1]), {})[int(match[2] or 0)] = array
    most = max(tables.values(), key=lambda cells: sum(each.size for each in cells.values()), default={})
    return [most[index] for index in sorted(most)]


def _firing_times(param: Struct, delays: list[StoredArray], count: int) -> Array:
    """Delays in s, as ``(wave, element)``. Where only plane waves' angles are given, the first element fires at 0."""
    tables = [np.atleast_2d(each.read()).astype(float) for each in delays]
    times = np.concatenate([each if each.shape[1] == count else each.T for each in tables] or [np.zeros(0)])
    if "txangle" not in param or len(angles := param.vector("txangle")) <= len(times):
        return times
    if not (abs(angles) < math.pi / 2).all():
        raise InputError(f"{param.prefix}TXangle is in radians, and cannot be {abs(angles).max():g}.")
    elements = describe_probe(count, param.number("pitch"), param.optional("radius"), None).elements
    paths = (np.exp(-1j * angles[:, None]) * elements).real
    return np.asarray((paths - paths.min(axis=1, keepdims=True)) / (param.optional("c") or SOFT_TISSUE_SPEED))


def _channels(samples: StoredArray, param: Struct, delays: list[StoredArray]) -> Channels:
    """Stored as ``[sample, element, wave, frame]``. With the delays of one wave, the third axis counts frames."""
    sample_axis = int(samples.frame_axis == 0)
    times = _firing_times(param, delays, samples.shape[sample_axis + 1])
    others = [axis for axis in samples.long_axes if axis not in (sample_axis, sample_axis + 1)]
    wave_axis = next((axis for axis in others if samples.shape[axis] == len(times)), None)
    frame_axes = [axis for axis in others if axis != wave_axis]
    if (len(times) > 1 and wave_axis is None) or len(frame_axes) > 1:
        raise InputError(
            f"It tells the transmit delays of {len(times)} waves, which do not fit the samples. Save them as "
            "param.TXdelay, with a row for each wave."
        )
    if frame_axes and len(times) == 1 and "prf" not in param:
        cure = "if the frames are differently steered waves, save those of each."
        samples.note(Doubt(f"It tells the delays of one wave; {cure}"))
    starts = param.vector("t0", 0.0)
    geometry = {
        "sampling_frequency": param.number("fs"),
        "center_frequency": param.optional("fc"),
        "sound_speed": param.optional("c"),
        "f_number": param.optional("fnumber"),
        "pitch": param.number("pitch"),
        "radius": param.number("radius", math.inf),
        "transmit_delays": times,
        "start_time": starts if np.ptp(starts) else starts[0],
    }
    axes = (frame_axes[0] if frame_axes else None, wave_axis, sample_axis, sample_axis + 1)
    return Channels("MUST", samples, geometry, axes, param.optional("prf"))
