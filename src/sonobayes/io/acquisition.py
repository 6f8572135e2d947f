"""Picks up frequencies, sound speed and pixel size from the variables around a scan, by their names."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.errors import Doubt
from sonobayes.core.scan import SOFT_TISSUE_SPEED
from sonobayes.io import vocabulary
from sonobayes.io.conventions.verasonics import find_transducer
from sonobayes.io.failures import passing_over
from sonobayes.io.names import kinship, plain_name
from sonobayes.io.quantities import (
    BARE,
    FRAME_RATE,
    FREQUENCY,
    RADIUS,
    RATE,
    SLICE,
    SPEED,
    START,
    STEP,
    TIME,
    Quantity,
)
from sonobayes.io.stored import StoredArray
from sonobayes.io.units import MILLIMETRES, SECONDS

Value = TypeVar("Value")

SPEED_TOLERANCE = 0.1  # By this share the speed that a grid was made with may differ from it.
LONGEST_VECTOR = 2**22


@dataclass
class Acquisition:
    """Looks up values for the array ``name``. The nearest variable wins, and ``notes`` says which it was."""

    arrays: dict[str, StoredArray]
    name: str
    notes: list[str] = field(default_factory=list)
    sources: dict[str, str] = field(default_factory=dict)
    used: set[str] = field(default_factory=set)

    rate_told: float | None = None

    def sampling_frequency(self, depth_count: int) -> float | None:
        def from_times(times: Array, unit: str) -> float | None:
            step = even_step(times, depth_count)
            return None if step is None else RATE.convert(1 / step, unit)

        self.rate_told = self._find(
            "sampling frequency", vocabulary.SAMPLING, FREQUENCY, _frequency
        ) or self._find("sampling frequency", vocabulary.TIME_VECTOR, RATE, from_times)
        return self.rate_told

    def rate_of_rows(self, told: float | None, depth_step_mm: float, speed: float | None) -> float | None:
        """The sampling frequency that fits the image's own grid. The one that is told may be the channels'."""
        if told is None or "sampling frequency" not in self.sources:
            return told
        rate = 1e3 * (speed or SOFT_TISSUE_SPEED) / (2 * depth_step_mm)
        source = self.sources["sampling frequency"]
        is_beside = source.rpartition(".")[0] in (self.name, self.name.rpartition(".")[0])
        if math.isclose(told, rate, rel_tol=SPEED_TOLERANCE if is_beside or speed is None else 1e-3):
            return told
        if "spacing" in self.sources:  # Both were written to describe the image, so neither goes first.
            self.notes.append(
                Doubt(f"{source} does not fit {self.sources['spacing']}; one of them is wrong.")
            )
            return told
        self.notes[self.notes.index(f"The sampling frequency is from {source}.")] = (
            f"The sampling frequency follows from the depth step, which {source} does not fit."
        )
        return rate

    def center_frequency(self) -> float | None:
        return self._find("centre frequency", vocabulary.CENTER, FREQUENCY, _frequency) or self._find(
            "centre frequency", vocabulary.MIXER, FREQUENCY, _frequency
        )

    def sound_speed(self) -> float | None:
        return self._find("sound speed", vocabulary.SPEED, SPEED, SPEED.scalar)

    def demodulation_frequency(self) -> float | None:
        """0 is a value: such samples keep their carrier."""
        return self._find(
            "demodulation frequency",
            vocabulary.MIXER,
            FREQUENCY,
            lambda v, unit: _frequency(v, unit) if v.any() else 0.0,
        )

    def start_times(self, count: int = 1) -> Array | None:
        """The time of the first sample: one, or one for each of ``count`` waves."""

        def of_waves(values: Array, unit: str) -> Array | None:
            times = (
                [START.convert(value, unit) for value in values.flat] if values.size in (1, count) else [None]
            )
            return None if None in times else np.array(times)

        return self._find("time of the first sample", vocabulary.START, START, of_waves)

    def first_depth_mm(self, speed: float | None) -> float | None:
        """From the time of an image's first sample."""
        source = self.sources.get("sampling frequency", "")
        if source in self._named(vocabulary.TIME_VECTOR, RATE) and self.rate_told:
            times = self.arrays[source].read().ravel().astype(float)
            start = times[0] / (times[1] - times[0]) / self.rate_told
        elif (starts := self.start_times()) is not None:
            start = starts[0]
        else:
            return None
        return float(1e3 * start * (speed or SOFT_TISSUE_SPEED) / 2)

    def origin_mm(self) -> Array | None:
        def of_pair(values: Array, unit: str) -> Array | None:
            return values * MILLIMETRES[unit] if unit and values.shape == (2,) else None

        return self._find("origin", "origin", STEP, of_pair)

    def gain_db(self, shape: tuple[int, ...]) -> Array | None:
        """For each row, or for each frame and row."""
        return self._find(
            "gain", "gaindb tgcdb", BARE, lambda v, _: v if v.shape in (shape[-1:], shape) else None
        )

    def frame_times(self, count: int) -> Array | None:
        def of_vector(values: Array, unit: str) -> Array | None:
            return np.atleast_1d(values) * SECONDS[unit] if unit and values.size == count else None

        names = vocabulary.FRAME_TIME if count > 1 else "frametime"
        if (times := self._find("time of each frame", names, TIME, of_vector)) is not None:
            return times
        if count == 1:
            self.used |= self._named(vocabulary.FRAME_RATE, FRAME_RATE).keys()
            return None
        rate = self._find("frame rate", vocabulary.FRAME_RATE, FRAME_RATE, FRAME_RATE.scalar)
        return np.arange(count) / rate if rate else None

    def slice_mm(self) -> float | None:
        return self._find("step between slices", vocabulary.SLICE, SLICE, SLICE.scalar)

    def element_count(self) -> float | None:
        quiet = replace(self, notes=[], sources={})
        return quiet._find("", vocabulary.ELEMENT_COUNT, BARE, BARE.scalar)

    def has(self, names: str) -> bool:
        return bool(self._named(names, FREQUENCY))

    def radius(self) -> float | None:
        """Of a convex array, in m."""
        return self._find("array's radius", vocabulary.RADIUS, RADIUS, RADIUS.scalar)

    def pitch_mm(self, what: str = "pitch") -> float | None:
        return self._find(what, vocabulary.PITCH, STEP, STEP.scalar)

    def depth_count(self) -> int | None:
        """The length of the depth vector, if there is one."""
        sizes = {self.arrays[name].size for name in self._named(vocabulary.ANY_DEPTH, STEP)} - {1}
        return sizes.pop() if len(sizes) == 1 else None

    def has_grid(self, shape: tuple[int, int]) -> bool:
        """Whether the file gives the positions of so many rows and lines."""
        return all(
            any(count in self.arrays[name].shape for name in self._named(names, STEP))
            for names, count in zip((vocabulary.ANY_DEPTH, vocabulary.ANY_LINE), shape, strict=True)
        )

    def steps_mm(self, shape: tuple[int, int], is_transposed: bool) -> tuple[float | None, float | None]:
        """The size of a pixel as ``(depth, line)``, as far as it is told."""
        if pair := self._find("spacing", vocabulary.SPACING, STEP, _step_pair):
            # Beside a transposed array the pair may be in either order, but depth is always sampled finer.
            return (min(pair), max(pair)) if is_transposed else pair
        quantity = self._length_quantity(shape[1])
        line = self._step(
            "line spacing",
            vocabulary.OWN_LINE,
            vocabulary.LINE_VECTOR,
            vocabulary.LINE_STEP,
            shape[1],
            quantity,
        )
        depth = self._step(
            "depth spacing",
            vocabulary.OWN_DEPTH,
            vocabulary.DEPTH_VECTOR,
            vocabulary.DEPTH_STEP,
            shape[0],
            quantity,
        )
        if line:
            return depth, line
        line = self.pitch_mm("line spacing (one line for each element)")
        if line and (elements := self.element_count()) not in (None, shape[1]):
            doubt = (
                f"It has {shape[1]} lines but {elements:g} elements, so their pitch may not be the lines'."
            )
            self.notes.append(Doubt(f"{doubt} Check that, or give --spacing."))
        return depth, line

    def ends_mm(self, what: str, count: int, step_mm: float) -> tuple[float, float] | None:
        """The first and last position of the vector that gave the "depth spacing" or the "line spacing"."""
        if what not in self.sources or self.arrays[self.sources[what]].size == 1:
            return None
        values = _axis_of(np.squeeze(self.arrays[self.sources[what]].read()).astype(float), count)
        first, last = values[[0, -1]] * step_mm * (count - 1) / abs(values[-1] - values[0])
        return float(first), float(last)

    def pixel_positions_mm(self, shape: tuple[int, int], is_transposed: bool) -> tuple[Array, Array] | None:
        """The depth and lateral position of each pixel, where the file lists them and they form no rectangle."""
        stored = shape[::-1] if is_transposed else shape
        z, x = (
            [name for name in self._named(names, STEP) if self.arrays[name].shape == stored]
            for names in (vocabulary.ANY_DEPTH, vocabulary.ANY_LINE)
        )
        if len(z) != 1 or len(x) != 1 or min(shape) < 2:
            return None
        depths, laterals = (self.arrays[name].read().real.astype(float) for name in (*z, *x))
        depths, laterals = (depths.T, laterals.T) if is_transposed else (depths, laterals)
        step = float(np.hypot(depths[1, 0] - depths[0, 0], laterals[1, 0] - laterals[0, 0]))
        step_mm = STEP.convert(step, self._named(vocabulary.ANY_DEPTH, STEP)[z[0]])
        if not step_mm or ((laterals == laterals[:1]).all() and (depths == depths[:, :1]).all()):
            return None
        self.used |= {*z, *x}
        self.notes.append(f"Each pixel's position is from {z[0]} and {x[0]}.")
        return depths * step_mm / step, laterals * step_mm / step

    def _length_quantity(self, line_count: int) -> Quantity:
        """Verasonics counts in wavelengths, but a user's own vectors in its workspace may be in mm or m."""
        if (transducer := find_transducer(self.arrays)) is None:
            return STEP
        quiet = replace(self, notes=[], sources={}, used=set())
        step = quiet._step(
            "",
            vocabulary.OWN_LINE,
            vocabulary.LINE_VECTOR,
            vocabulary.LINE_STEP,
            line_count,
            BARE,
        )
        if step is None or not transducer.counts_wavelengths(step):
            return STEP
        self.used |= {"Trans.spacing", "Trans.spacingMm"}
        self.notes.append(
            f"Lengths are in wavelengths of {transducer.wavelength_mm:.4g} mm, as in Verasonics."
        )
        return Quantity(STEP.units, (transducer.wavelength_mm,), (STEP.usual[0], math.inf), is_one_told=True)

    def _step(
        self, what: str, own: str, vectors: str, steps: str, count: int, quantity: Quantity
    ) -> float | None:
        def of_vector(values: Array, unit: str) -> float | None:
            step = even_step(values, count)
            return None if step is None else quantity.convert(step, unit)

        # The image's own axis goes before a plain x, which may be the elements'.
        return (
            self._find(what, own, quantity, of_vector)
            or self._find(what, vectors, quantity, of_vector)
            or self._find(what, steps, quantity, quantity.scalar)
        )

    def _named(self, names: str, quantity: Quantity) -> dict[str, str]:
        """The variables of these names, each with the unit that its name ends in."""
        spellings = {name + unit: unit for unit in (*quantity.units, "") for name in names.split()}
        found = {}
        for name in self.arrays:
            parts = plain_name(name).split(".")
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
                with np.errstate(all="ignore"), passing_over(name, {}):  # It is then named as not used.
                    if (value := interpret(np.squeeze(array.read()).astype(float), unit)) is not None:
                        found[name] = value
        if not found:
            return None
        closest = max(map(self._kinship, found))
        first, *others = (name for name in found if self._kinship(name) == closest)
        agreeing = {name for name in found if _are_close(found[name], found[first])}
        if rivals := [name for name in others if name not in agreeing]:
            self.notes.append(Doubt(f"The {what} is left unknown, because {first} and {rivals[0]} disagree."))
            self.used |= {first, *others}
            return None
        self.used |= agreeing
        self.notes.append(f"The {what} is from {first}.")
        self.sources[what] = first
        return found[first]

    def _kinship(self, name: str) -> int:
        """How many enclosing structs or groups a variable shares with the scan."""
        return kinship(name, self.name)


def even_step(values: Array, count: int) -> float | None:
    """The step of a vector of ``count`` positions, if it is even."""
    values = _axis_of(values, count)
    if values.shape != (count,) or count < 2:
        return None
    step = float(values[-1] - values[0]) / (count - 1)
    is_even = step != 0 and math.isfinite(step) and np.allclose(np.diff(values), step, rtol=0.02, atol=0)
    return abs(step) if is_even else None


def _axis_of(values: Array, count: int) -> Array:
    """A grid of coordinates repeats one vector."""
    if values.ndim == 2 and count in values.shape:
        return np.asarray(values[0] if (values == values[0]).all() else values[:, 0])
    return values


def _are_close(one: Any, other: Any) -> bool:
    return np.shape(one) == np.shape(other) and bool(np.allclose(one, other, atol=0))


def _frequency(values: Array, unit: str) -> float | None:
    # Up to 1, a bare number is more likely a normalised frequency than one in MHz.
    return None if not unit and (values <= 1).all() else FREQUENCY.scalar(values, unit)


def _step_pair(values: Array, unit: str) -> tuple[float, float] | None:
    if values.shape != (2,) or (values == 1).all():
        return None
    depth, line = (1.0 if value == 1 and not unit else STEP.convert(float(value), unit) for value in values)
    return (depth, line) if depth and line else None
