"""The units of the values that a file stores, by their names or by their sizes."""

import math
from dataclasses import dataclass

from sonobayes.core.arrays import Array
from sonobayes.io.units import MILLIMETRES, SECONDS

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
FRAME_RATE = Quantity({"hz": 1.0, "khz": 1e3}, (1.0,), (0.1, 1e5), is_one_told=True)  # Hz
TIME = Quantity(SECONDS, (), (1e-4, 1e3))  # s, between frames. Its size does not tell its unit.
SLICE = Quantity(MILLIMETRES, (1.0, 1e3), (0.02, 19.9), is_one_told=True)  # mm
BARE = Quantity({}, (1.0,), (0.0, math.inf), is_one_told=True)
STEP = Quantity(MILLIMETRES, (1.0, 1e3), (2e-3, 1.99))  # mm
