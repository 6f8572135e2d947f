"""Picks up frequencies, sound speed and pixel size from the variables around a scan, by their names."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.io.failures import passing_over
from sonobayes.io.read.conventions.verasonics import find_transducer
from sonobayes.io.read.stored import StoredArray
from sonobayes.io.read.vocabulary import (
    BARE,
    GEOMETRY_SYMBOLS,
    GEOMETRY_WORDS,
    MILLIMETRES,
    QUANTITIES,
    RATE,
    SECONDS,
    STEP,
    Scale,
    is_named,
    kinship,
    plain_name,
    unit_name,
)

Value = TypeVar("Value")

LONGEST_VECTOR = 2**22
# The image's own axis goes before a plain x, which may be the elements'.
DEPTH_AXES, LINE_AXES = ("own_depths", "depths"), ("own_lines", "lines")


@dataclass
class Acquisition:
    """Looks up `QUANTITIES` for the array ``name``. The nearest variable wins.

    ``sources`` says which that was, by the quantity's title, and ``used`` has all that were dealt with.
    """

    arrays: dict[str, StoredArray]
    name: str
    notes: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    @property
    def account(self) -> tuple[str, ...]:
        """Where each value is from, and the other notes."""
        return *(f"The {title} is from {source}." for title, source in self.sources.items()), *self.notes

    def quiet(self) -> "Acquisition":
        """A copy for look-ups that must leave no note, and mark no variable as used."""
        return Acquisition(self.arrays, self.name)

    def named(self, *keys: str) -> dict[str, str]:
        """The variables that are named as these quantities, each with the unit that its name ends in."""
        spellings = {
            name + unit: unit
            for quantity in map(QUANTITIES.__getitem__, keys)
            for unit in (*quantity.scale.units, "")
            for name in quantity.names.split()
        }
        found = {}
        for name in self.arrays:
            parts = plain_name(name).split(".")
            unit = spellings.get(parts[-1], spellings.get(".".join(parts[-2:])))
            if unit is not None and name != self.name:
                found[name] = unit
        return found

    def find(self, key: str, interpret: Callable[[Array, str], Value | None]) -> Value | None:
        """What ``interpret`` makes of the values and the unit of the nearest variable that it makes anything of."""
        found = {}
        for name, ending in self.named(key).items():
            if self.arrays[name].dtype.kind != "c" and 0 < self.arrays[name].size <= LONGEST_VECTOR:
                with np.errstate(all="ignore"), passing_over(name, {}):  # It is then named as not used.
                    unit = ending or self._stated_unit(name, QUANTITIES[key].scale)
                    if unit is not None and (value := interpret(self._values(name), unit)) is not None:
                        found[name] = value
        if not found:
            return None
        title, closest = QUANTITIES[key].title, max(kinship(name, self.name) for name in found)
        first, *others = (name for name in found if kinship(name, self.name) == closest)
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

    def sampling_frequency(self, depth_count: int) -> float | None:
        return self.number("sampling_frequency") or self.find(
            "sample_times", lambda times, unit: _rate(times, unit, depth_count)
        )

    def start_times(self, count: int = 1) -> Array | None:
        """The time of the first sample: one, or one for each of ``count`` waves."""

        def of_waves(values: Array, unit: str) -> Array | None:
            if values.size not in (1, count):
                return None
            times = [QUANTITIES["start_time"].scale.convert(value, unit) for value in values.flat]
            return None if None in times else np.array(times)

        return self.find("start_time", of_waves)

    def first_time(self, depth_count: int) -> float | None:
        """Of an image's first row, in seconds."""

        def of_times(times: Array, unit: str) -> float | None:
            rate = _rate(times, unit, depth_count)
            return rate and float(times.flat[0] / (times.flat[1] - times.flat[0]) / rate)

        if (first := self.quiet().find("sample_times", of_times)) is not None:
            return first
        return None if (starts := self.start_times()) is None else float(starts[0])

    def lengths_mm(self, key: str, shape: tuple[int, ...]) -> Array | None:
        """A position, whose size would not tell its unit."""
        return self.find(key, lambda v, unit: v * MILLIMETRES[unit] if unit and v.shape == shape else None)

    def frame_times(self, count: int) -> Array | None:
        def of_vector(values: Array, unit: str) -> Array | None:
            return np.atleast_1d(values) * SECONDS[unit] if unit and values.size == count else None

        if (times := self.find("frame_times" if count > 1 else "frame_time", of_vector)) is not None:
            return times
        rate = self.number("frame_rate") if count > 1 else None
        return np.arange(count) / rate if rate else None

    def depth_count(self) -> int | None:
        """The length of the depth vector, if there is one."""
        sizes = {self.arrays[name].size for name in self.named(*DEPTH_AXES)} - {1}
        return sizes.pop() if len(sizes) == 1 else None

    def has_grid(self, shape: tuple[int, int]) -> bool:
        """Whether the file gives the positions of so many rows and lines."""
        return all(
            any(count in self.arrays[name].shape for name in self.named(*keys))
            for keys, count in zip((DEPTH_AXES, LINE_AXES), shape, strict=True)
        )

    def steps_mm(self, shape: tuple[int, int], is_transposed: bool) -> tuple[float | None, float | None]:
        """The size of a pixel as ``(depth, line)``, as far as it is told."""
        if pair := self.find("spacing", _step_pair):
            # Beside a transposed array the pair may be in either order, but depth is always sampled finer.
            return (min(pair), max(pair)) if is_transposed else pair
        scale = self._length_scale(shape[1])
        depth = self._step(DEPTH_AXES, "depth_step", shape[0], scale)
        if line := self._step(LINE_AXES, "line_step", shape[1], scale):
            return depth, line
        line = self.number("pitch")
        if line and (elements := self.quiet().number("elements")) not in (None, shape[1]):
            doubt = (
                f"It has {shape[1]} lines but {elements:g} elements, so their pitch may not be the lines'."
            )
            self.notes.append(Doubt(f"{doubt} Check that, or give the spacing (--spacing)."))
        return depth, line

    def ends_mm(self, key: str, count: int, step_mm: float | None) -> tuple[float, float] | None:
        """The first and last position of the vector that gave the step of the "depths" or the "lines"."""
        source = self.sources.get(QUANTITIES[key].title)
        if not (source and step_mm) or self.arrays[source].size == 1:
            return None
        values = _axis_of(self._values(source), count)
        first, last = values[[0, -1]] * step_mm * (count - 1) / abs(values[-1] - values[0])
        return float(first), float(last)

    def pixel_positions_mm(self, shape: tuple[int, int], is_transposed: bool) -> tuple[Array, Array] | None:
        """The depth and lateral position of each pixel, where the file lists them and they form no rectangle."""
        stored = shape[::-1] if is_transposed else shape
        z, x = (
            [name for name in self.named(*keys) if self.arrays[name].shape == stored]
            for keys in (DEPTH_AXES, LINE_AXES)
        )
        if len(z) != 1 or len(x) != 1 or min(shape) < 2:
            return None
        depths, laterals = (
            self._values(name).T if is_transposed else self._values(name) for name in (*z, *x)
        )
        step = float(np.hypot(depths[1, 0] - depths[0, 0], laterals[1, 0] - laterals[0, 0]))
        unit = self.named(*DEPTH_AXES)[z[0]] or self._stated_unit(z[0], STEP)
        step_mm = None if unit is None else STEP.convert(step, unit)
        if not step_mm or ((laterals == laterals[:1]).all() and (depths == depths[:, :1]).all()):
            return None
        self.used |= {*z, *x}
        self.sources["position of each pixel"] = f"{z[0]} and {x[0]}"
        return depths * step_mm / step, laterals * step_mm / step

    def unused(self, explained: str) -> list[str]:
        """The variables that are named like geometry or timing, beyond those that fit the pattern ``explained``."""
        leaf = self.name.rpartition(".")[2]
        # Another scan's struct holds the variables of that scan.
        structs = [name.removesuffix(leaf) for name in self.arrays if name.endswith(f".{leaf}")]
        others = tuple(struct for struct in structs if not self.name.startswith(struct))
        found = set()
        for name, array in self.arrays.items():
            whole = re.sub(r"(\.\d+)+$", "", name)  # The cells of an array are named together.
            if name in self.used or self.name in (name, whole) or name.startswith(others):
                continue
            is_geometry = is_named(whole, GEOMETRY_WORDS, GEOMETRY_SYMBOLS)
            if is_geometry and not re.fullmatch(explained, name) and _is_informative(array):
                found.add(whole)
        return sorted(found)

    def _stated_unit(self, name: str, scale: Scale) -> str | None:
        """Empty if the size must tell it, and ``None`` for a length in something else, such as wavelengths."""
        if (stated := unit_name(self.arrays[name].unit())) in scale.units:
            return stated
        return None if stated and scale.units is MILLIMETRES else ""

    def _values(self, name: str) -> Array:
        return np.squeeze(self.arrays[name].read().real).astype(float)

    def _length_scale(self, line_count: int) -> Scale:
        """Verasonics counts in wavelengths, but a user's own vectors in its workspace may be in mm or m."""
        transducer = find_transducer(self.arrays)
        step = transducer and self.quiet()._step(LINE_AXES, "line_step", line_count, BARE)
        if not (transducer and step and transducer.counts_wavelengths(step)):
            return STEP
        self.used |= {"Trans.spacing", "Trans.spacingMm"}
        self.notes.append(
            f"Lengths are in wavelengths of {transducer.wavelength_mm:.4g} mm, as in Verasonics."
        )
        return replace(STEP, guesses=(transducer.wavelength_mm,), usual=(0, math.inf), placeholders=None)

    def _step(self, vectors: tuple[str, str], scalar: str, count: int, scale: Scale) -> float | None:
        def of_vector(values: Array, unit: str) -> float | None:
            return (step := _even_step(values, count)) and scale.convert(step, unit)

        return (
            self.find(vectors[0], of_vector) or self.find(vectors[1], of_vector) or self.number(scalar, scale)
        )


def _even_step(values: Array, count: int) -> float | None:
    """The step of a vector of ``count`` positions, if it is even."""
    values = _axis_of(values, count)
    if values.shape != (count,) or count < 2:
        return None
    step = float(values[-1] - values[0]) / (count - 1)
    is_even = step != 0 and math.isfinite(step) and np.allclose(np.diff(values), step, rtol=0.02, atol=0)
    return abs(step) if is_even else None


def _rate(times: Array, unit: str, count: int) -> float | None:
    return (step := _even_step(times, count)) and RATE.convert(1 / step, unit)


def _axis_of(values: Array, count: int) -> Array:
    """A grid of coordinates repeats one vector."""
    if values.ndim == 2 and count in values.shape:
        return np.asarray(values[0] if (values == values[0]).all() else values[:, 0])
    return values


def _are_close(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, atol=0))


def _step_pair(values: Array, unit: str) -> tuple[float, float] | None:
    if values.shape != (2,) or (values == 1).all():
        return None
    depth, line = (1.0 if value == 1 and not unit else STEP.convert(float(value), unit) for value in values)
    return (depth, line) if depth and line else None


def _is_informative(array: StoredArray) -> bool:
    """False for the zeros and infinities that stand for no tilt, no delay and no curvature."""
    if array.size <= LONGEST_VECTOR:
        with passing_over("", {}):
            values = array.read()
            return bool((np.isfinite(values) & (values != 0)).any())
    return True
