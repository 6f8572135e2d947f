"""Picks up frequencies, sound speed and pixel size from the variables around a scan, by their names."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import TypeVar

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.io.conventions.verasonics import find_transducer
from sonobayes.io.stored import StoredArray
from sonobayes.io.units import MILLIMETRES

Value = TypeVar("Value")

# Names are compared in lower case, without separators or a unit at the end.
SAMPLING_NAMES = (
    "fs fsamp fsample fsampling samplingfrequency samplingfreq samplingrate samplerate samplefreq"
)
CENTER_NAMES = (
    "fc f0 fcenter centerfrequency centrefrequency centerfreq centrefreq centralfrequency carrierfrequency "
    "transmitfrequency txfrequency txfreq trans.frequency"
)
MIXER_NAMES = "modulationfrequency demodulationfrequency"
SPEED_NAMES = "c c0 sos soundspeed speedofsound"
SPACING_NAMES = "spacing pixelspacing pixelsize"
DEPTH_STEP_NAMES = "dz deltaz axialspacing"
LINE_STEP_NAMES = "dx deltax linespacing lateralspacing"
PITCH_NAMES = "pitch elementpitch probepitch"
DEPTH_VECTOR_NAMES = "z zaxis axisz zvec depth depths depthaxis axial axialaxis"
LINE_VECTOR_NAMES = "x xaxis axisx xvec lateral lateralaxis"
START_NAMES = "t0 tstart starttime initialtime"
RADIUS_NAMES = "param.radius probe.radius proberadius"
TIME_VECTOR_NAMES = "t time taxis timeaxis"

TISSUE_SOUND_SPEED = 1540.0  # m/s, what scanners assume.
SPEED_TOLERANCE = 0.1  # By this share the speed that a grid was made with may differ from it.
LONGEST_VECTOR = 2**20
STATED_LATITUDE = 100.0  # A value whose unit is stated is believed this many times beyond the usual range.


@dataclass(frozen=True)
class Quantity:
    """A value's unit is the one that ends its name, or else the one of ``guesses`` that makes it usual.

    The usual range spans less than the ratio of two guesses, so only one can fit.
    """

    units: dict[str, float]
    guesses: tuple[float, ...]
    usual: tuple[float, float]
    is_one_told: bool = False

    def convert(self, value: float, unit: str) -> float | None:
        if unit:
            low, high = self.usual[0] / STATED_LATITUDE, self.usual[1] * STATED_LATITUDE
            return value * self.units[unit] if low <= value * self.units[unit] <= high else None
        # A 1 is more likely a placeholder, a count of pixels or a normalised frequency.
        if math.isclose(value, 1, rel_tol=1e-5) and not self.is_one_told:
            return None
        guessed = (value * scale for scale in self.guesses)
        return next((each for each in guessed if self.usual[0] <= each <= self.usual[1]), None)

    def scalar(self, values: Array, unit: str) -> float | None:
        return self.convert(float(values), unit) if values.ndim == 0 else None


FREQUENCY = Quantity({"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}, (1.0, 1e3, 1e6), (5e5, 4.99e8))  # Hz
RATE = Quantity({"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}, (1.0, 1e6), FREQUENCY.usual)  # Of a time step.
SPEED = Quantity({"ms": 1.0, "mps": 1.0, "mmus": 1e3}, (1.0, 1e3), (1000.0, 2000.0))  # m/s
START = Quantity({"s": 1.0, "us": 1e-6}, (1.0,), (-1e-3, 1e-3))  # s
RADIUS = Quantity({"m": 1.0, "mm": 1e-3}, (1.0, 1e-3), (2e-3, 0.5))  # m
STEP = Quantity(MILLIMETRES, (1.0, 1e3), (2e-3, 1.99))  # mm


@dataclass
class Acquisition:
    """Looks up values for the array ``name``. The nearest variable wins, and ``notes`` says which it was."""

    arrays: dict[str, StoredArray]
    name: str
    notes: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)

    def sampling_frequency(self, depth_count: int) -> float | None:
        def from_times(times: Array, unit: str) -> float | None:
            step = even_step(times, depth_count)
            return None if step is None else RATE.convert(1 / step, unit)

        return self._find("sampling frequency", SAMPLING_NAMES, FREQUENCY, _frequency) or self._find(
            "sampling frequency", TIME_VECTOR_NAMES, RATE, from_times
        )

    def rate_of_rows(self, told: float | None, depth_step_mm: float, speed: float | None) -> float | None:
        """The sampling frequency that fits the image's own grid. The one that is told may be the channels'."""
        if told is None:
            return None
        rate = 1e3 * (speed or TISSUE_SOUND_SPEED) / (2 * depth_step_mm)
        source = self.sources["sampling frequency"]
        is_beside = source.rpartition(".")[0] in (self.name, self.name.rpartition(".")[0])
        if math.isclose(told, rate, rel_tol=SPEED_TOLERANCE if is_beside or speed is None else 1e-3):
            return told
        if "spacing" in self.sources:  # Both were written to describe the image, so neither goes first.
            self.notes.append(f"{source} does not fit {self.sources['spacing']}; one of them is wrong.")
            return told
        self.notes[self.notes.index(f"The sampling frequency is from {source}.")] = (
            f"The sampling frequency follows from the depth step, which {source} does not fit."
        )
        return rate

    def center_frequency(self) -> float | None:
        return self._find("centre frequency", CENTER_NAMES, FREQUENCY, _frequency) or self._find(
            "centre frequency", MIXER_NAMES, FREQUENCY, _frequency
        )

    def sound_speed(self) -> float | None:
        return self._find("sound speed", SPEED_NAMES, SPEED, SPEED.scalar)

    def start_time(self) -> float | None:
        return self._find("time of the first sample", START_NAMES, START, START.scalar)

    def radius(self) -> float | None:
        """Of a convex array, in m."""
        return self._find("array's radius", RADIUS_NAMES, RADIUS, RADIUS.scalar)

    def pitch_mm(self, what: str = "pitch") -> float | None:
        return self._find(what, PITCH_NAMES, STEP, STEP.scalar)

    def depth_count(self) -> int | None:
        """The length of the depth vector, if there is one."""
        sizes = {self.arrays[name].size for name in self._named(DEPTH_VECTOR_NAMES, STEP)} - {1}
        return sizes.pop() if len(sizes) == 1 else None

    def has_grid(self, shape: tuple[int, int]) -> bool:
        """Whether the file gives the positions of so many rows and lines."""
        return all(
            any(count in self.arrays[name].shape for name in self._named(names, STEP))
            for names, count in zip((DEPTH_VECTOR_NAMES, LINE_VECTOR_NAMES), shape, strict=True)
        )

    def steps_mm(self, shape: tuple[int, int], is_transposed: bool) -> tuple[float | None, float | None]:
        """The size of a pixel as ``(depth, line)``, as far as it is told."""
        if pair := self._find("spacing", SPACING_NAMES, STEP, _step_pair):
            # Beside a transposed array the pair may be in either order, but depth is always sampled finer.
            return (min(pair), max(pair)) if is_transposed else pair
        quantity = self._length_quantity(shape[1])
        line = self._step("line spacing", LINE_VECTOR_NAMES, LINE_STEP_NAMES, shape[1], quantity)
        depth = self._step("depth spacing", DEPTH_VECTOR_NAMES, DEPTH_STEP_NAMES, shape[0], quantity)
        return depth, line or self.pitch_mm("line spacing (one line for each element)")

    def _length_quantity(self, line_count: int) -> Quantity:
        """Verasonics counts in wavelengths, but a user's own vectors in its workspace may be in mm or m."""
        if (transducer := find_transducer(self.arrays)) is None:
            return STEP
        bare = Quantity({}, (1.0,), (0.0, math.inf), is_one_told=True)
        step = replace(self, notes=[], sources={})._step(
            "", LINE_VECTOR_NAMES, LINE_STEP_NAMES, line_count, bare
        )
        if step is None or not transducer.counts_wavelengths(step):
            return STEP
        self.notes.append(
            f"Lengths are in wavelengths of {transducer.wavelength_mm:.4g} mm, as in Verasonics."
        )
        return Quantity(STEP.units, (transducer.wavelength_mm,), (STEP.usual[0], math.inf), is_one_told=True)

    def _step(self, what: str, vectors: str, steps: str, count: int, quantity: Quantity) -> float | None:
        def of_vector(values: Array, unit: str) -> float | None:
            step = even_step(values, count)
            return None if step is None else quantity.convert(step, unit)

        return self._find(what, vectors, quantity, of_vector) or self._find(
            what, steps, quantity, quantity.scalar
        )

    def _named(self, names: str, quantity: Quantity) -> dict[str, str]:
        """The variables of these names, each with the unit that its name ends in."""
        spellings = {name + unit: unit for unit in (*quantity.units, "") for name in names.split()}
        found = {}
        for name in self.arrays:
            parts = re.sub(r"[_\s-]", "", re.sub("[µμ]", "u", name).lower()).split(".")
            unit = spellings.get(parts[-1], spellings.get(".".join(parts[-2:])))
            if unit is not None and name != self.name:
                found[name] = unit
        return found

    def _find(
        self, what: str, names: str, quantity: Quantity, interpret: Callable[[Array, str], Value | None]
    ) -> Value | None:
        found = {}
        for name, unit in self._named(names, quantity).items():
            array = self.arrays[name]
            if array.dtype.kind != "c" and 0 < array.size <= LONGEST_VECTOR:
                with np.errstate(all="ignore"):
                    if (value := interpret(np.squeeze(array.read()).astype(float), unit)) is not None:
                        found[name] = value
        if not found:
            return None
        closest = max(map(self._kinship, found))
        first, *others = (name for name in found if self._kinship(name) == closest)
        if rivals := [name for name in others if not np.allclose(found[name], found[first], atol=0)]:  # type: ignore[arg-type]
            self.notes.append(f"The {what} is left unknown, because {first} and {rivals[0]} disagree.")
            return None
        self.notes.append(f"The {what} is from {first}.")
        self.sources[what] = first
        return found[first]

    def _kinship(self, name: str) -> int:
        """How many enclosing structs or groups a variable shares with the scan."""
        pairs = zip(name.split("."), self.name.split("."), strict=False)
        return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


def even_step(values: Array, count: int) -> float | None:
    """The step of a vector of ``count`` positions, if it is even."""
    if values.ndim == 2 and count in values.shape:  # A grid of coordinates repeats one vector.
        values = values[0] if (values == values[0]).all() else values[:, 0]
    if values.shape != (count,) or count < 2:
        return None
    step = float(values[-1] - values[0]) / (count - 1)
    is_even = step != 0 and math.isfinite(step) and np.allclose(np.diff(values), step, rtol=0.02, atol=0)
    return abs(step) if is_even else None


def _frequency(values: Array, unit: str) -> float | None:
    # Up to 1, a bare number is more likely a normalised frequency than one in MHz.
    return None if not unit and (values <= 1).all() else FREQUENCY.scalar(values, unit)


def _step_pair(values: Array, unit: str) -> tuple[float, float] | None:
    if values.shape != (2,) or (values == 1).all():
        return None
    depth, line = (1.0 if value == 1 and not unit else STEP.convert(float(value), unit) for value in values)
    return (depth, line) if depth and line else None
