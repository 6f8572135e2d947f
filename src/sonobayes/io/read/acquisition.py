"""Picks up frequencies, sound speed and pixel size from the variables around a scan, by their names."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.io.failures import skip_unreadable
from sonobayes.io.read import vocabulary
from sonobayes.io.read.stored import StoredArray, as_complex
from sonobayes.io.read.vocabulary import QUANTITIES, SECONDS, STEP, Scale, plain_name, shared_parents

Value = TypeVar("Value")

LONGEST_VECTOR = 2**22
# The quantities that may give an axis's positions. A name such as x_im beats a plain x, which may be the elements'.
AXES = {"depth": ("own_depths", "depths"), "line": ("own_lines", "lines")}


@dataclass
class Acquisition:
    """Looks up `QUANTITIES` for the array ``name``. The variable that shares the most structs with it wins."""

    arrays: dict[str, StoredArray]
    name: str
    notes: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)  # The variable of each quantity, by its title.
    used: set[str] = field(default_factory=set)  # The variables that were read, so no note calls them unused.

    def quiet(self) -> "Acquisition":
        """A copy for look-ups that must leave no note, and mark no variable as used."""
        return Acquisition(self.arrays, self.name)

    def named(self, *keys: str) -> dict[str, str]:
        """The variables that are named as these quantities, each with the unit that its name ends in."""
        spellings = {name: unit for key in keys for name, unit in QUANTITIES[key].spellings().items()}
        found = {}
        for name in self.arrays:
            parts = plain_name(name).split(".")
            unit = spellings.get(parts[-1], spellings.get(".".join(parts[-2:])))
            if unit is not None and name != self.name:
                found[name] = unit
        return found

    def find(self, key: str, interpret: Callable[[Array, str], Value | None]) -> Value | None:
        """The quantity ``key`` from the nearest variable that ``interpret`` accepts, given its numbers and unit."""
        found = {}
        for name, ending in self.named(key).items():
            if not self.arrays[name].is_complex and 0 < self.arrays[name].size <= LONGEST_VECTOR:
                with np.errstate(all="ignore"), skip_unreadable(name, {}):  # It is then named as not used.
                    unit = ending or self._stated_unit(name, QUANTITIES[key].scale)
                    if unit is not None and (value := interpret(self._values(name), unit)) is not None:
                        found[name] = value
        if not found:
            return None
        title, closest = QUANTITIES[key].title, max(shared_parents(name, self.name) for name in found)
        first, *others = (name for name in found if shared_parents(name, self.name) == closest)
        agreeing = {name for name in found if _are_close(found[name], found[first])}
        if rivals := [name for name in others if name not in agreeing]:
            cure = "Give it yourself, or delete the wrong one."
            self.notes.append(Doubt(f"The {title} is left unknown: {first} and {rivals[0]} disagree. {cure}"))
            self.used |= {first, *others}
            return None
        self.used |= agreeing
        self.sources[title] = first
        return found[first]

    def number(self, key: str, scale: Scale | None = None) -> float | None:
        """A quantity that is one number. A demodulation frequency of 0 is a value: the samples keep their carrier."""

        def of_scalar(values: Array, unit: str) -> float | None:
            if key == "demodulation_frequency" and not values.any():
                return 0.0
            is_one = values.ndim == 0 or (key.endswith("frequency") and np.ptp(values) == 0)
            return (scale or QUANTITIES[key].scale).convert(float(values.flat[0]), unit) if is_one else None

        return self.find(key, of_scalar)

    def vector(self, key: str, count: int, sizes: dict[str, float]) -> Array | None:
        """``count`` positions or times. They must state one of the units in ``sizes``, since none can be guessed."""
        return self.find(key, lambda v, unit: v.ravel() * sizes[unit] if unit and v.size == count else None)

    def axis(self, key: str, count: int, scale: Scale | None = None) -> tuple[float, float] | None:
        """The first of ``count`` evenly spaced positions or times, and their step, which is negative if they fall."""

        def of_vector(values: Array, unit: str) -> float | None:
            step = _even_step(values, count)[1]
            return (scale or QUANTITIES[key].scale).convert(abs(step), unit) if step else None

        if not (size := self.find(key, of_vector)):
            return None
        first, step = _even_step(self._values(self.sources[QUANTITIES[key].title]), count)
        return first * size / abs(step), math.copysign(size, step)

    def frequencies(self, sample_count: int, is_iq: bool) -> dict[str, float | None]:
        """The frequencies and the sound speed, by their names in `Scan` and `ChannelGeometry`."""
        told = {key: self.number(key) for key in ("center_frequency", "sound_speed", "sampling_frequency")}
        if not told["sampling_frequency"] and (times := self.axis("sample_times", sample_count)):
            told["sampling_frequency"] = 1 / abs(times[1])
        if (demodulation := self.number("demodulation_frequency")) is not None and is_iq:
            told["demodulation_frequency"] = demodulation
        # For RF, the frequency at which the channels were demodulated is the echoes' centre.
        elif demodulation:
            told["center_frequency"] = told["center_frequency"] or demodulation
        return told

    def start_times(self, count: int = 1) -> Array | None:
        """The time of the first sample: one, or one for each of ``count`` waves."""

        def of_waves(values: Array, unit: str) -> Array | None:
            if values.size not in (1, count):
                return None
            times = [QUANTITIES["start_time"].scale.convert(value, unit) for value in values.flat]
            return None if None in times else np.array(times)

        return self.find("start_time", of_waves)

    def frame_times(self, count: int) -> Array | None:
        if (times := self.vector("frame_times" if count > 1 else "frame_time", count, SECONDS)) is not None:
            return times
        return np.arange(count) / rate if count > 1 and (rate := self.number("frame_rate")) else None

    def depth_count(self) -> int | None:
        """The length of the depth vector, if there is one."""
        sizes = {self.arrays[name].size for name in self.named(*AXES["depth"])} - {1}
        return sizes.pop() if len(sizes) == 1 else None

    def has_grid(self, shape: tuple[int, ...]) -> bool:
        """Whether the file has vectors of positions as long as the rows and the lines of ``shape``."""
        sizes = ({n for name in self.named(*keys) for n in self.arrays[name].shape} for keys in AXES.values())
        return all(count in told for count, told in zip(shape, sizes, strict=True))

    def pixel_positions_mm(self, shape: tuple[int, int], is_transposed: bool) -> Array | None:
        """Each pixel's ``depth + 1j * lateral``, where the file lists them and they form no rectangle."""
        stored = shape[::-1] if is_transposed else shape
        z, x = ([n for n in self.named(*keys) if self.arrays[n].shape == stored] for keys in AXES.values())
        if len(z) != 1 or len(x) != 1 or min(shape) < 2:
            return None
        points = as_complex(self._values(*z), self._values(*x))
        points = points.T if is_transposed else points
        step = float(abs(points[1, 0] - points[0, 0]))
        unit = self.named(*AXES["depth"])[z[0]] or self._stated_unit(z[0], STEP)
        is_rectangle = (points.imag == points.imag[:1]).all() and (points.real == points.real[:, :1]).all()
        if is_rectangle or unit is None or not (step_mm := STEP.convert(step, unit)):
            return None
        self.used |= {*z, *x}
        self.sources["position of each pixel"] = f"{z[0]} and {x[0]}"
        return points * step_mm / step

    def unused(self, used_names: str) -> list[str]:
        """The unused variables that are named like geometry or timing, except those that match ``used_names``."""
        leaf = self.name.rpartition(".")[2]
        # The variables in another scan's struct describe that scan, and are left out.
        structs = [name.removesuffix(leaf) for name in self.arrays if name.endswith(f".{leaf}")]
        others = tuple(struct for struct in structs if not self.name.startswith(struct))
        found = set()
        for name, array in self.arrays.items():
            whole = re.sub(r"(\.\d+)+$", "", name)  # The cells of an array are named together.
            if name in self.used or self.name in (name, whole) or name.startswith(others):
                continue
            if (
                vocabulary.is_geometry(whole)
                and not re.fullmatch(used_names, name)
                and _is_informative(array)
            ):
                found.add(whole)
        return sorted(found)

    def _stated_unit(self, name: str, scale: Scale) -> str | None:
        """The unit in a variable's attribute: empty if none is stated, and ``None`` for one such as wavelengths."""
        if (stated := vocabulary.unit_name(self.arrays[name].unit())) in scale.units:
            return stated
        return None if stated and scale.units is STEP.units else ""

    def _values(self, name: str) -> Array:
        return np.squeeze(self.arrays[name].read().real).astype(float)


def _even_step(values: Array, count: int) -> tuple[float, float]:
    """The first of ``count`` values, and their step, which is 0 unless it is even."""
    if values.ndim == 2 and count in values.shape:  # A grid of coordinates repeats one vector.
        values = values[0] if (values == values[0]).all() else values[:, 0]
    if values.shape != (count,) or count < 2:
        return 0, 0
    step = float(values[-1] - values[0]) / (count - 1)
    is_even = math.isfinite(step) and np.allclose(np.diff(values), step, rtol=0.02, atol=0)
    return float(values[0]), step if is_even else 0


def _are_close(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, atol=0))


def _is_informative(array: StoredArray) -> bool:
    """False for the zeros and infinities that stand for no tilt, no delay and no curvature."""
    if array.size <= LONGEST_VECTOR:
        with skip_unreadable("", {}):
            values = array.read()
            return bool((np.isfinite(values) & (values != 0)).any())
    return True
