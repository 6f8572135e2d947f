"""A linear array, what it sends, and the image that it forms."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.beamformer import COARSEST_ROWS
from sonobayes.core.beamforming.checks import numbers, within
from sonobayes.core.beamforming.probe import FEWEST_ELEMENTS
from sonobayes.core.errors import InputError
from sonobayes.core.scan import SOFT_TISSUE_SPEED

CHANNEL_SAMPLES = 4  # Samples of a channel in one period.
RECORD_MARGIN = 10  # Periods that are recorded before and after the echoes that the image needs.
FEWEST_PIXELS = 8  # Along each side.
STEEPEST_DEGREES = 45
# Wide enough for any scanner, and narrow enough to catch a wrong unit.
RANGES = {
    "center_frequency": (1e5, 1e9, "such as 7.5e6 Hz"),
    "bandwidth": (0.05, 1.5, "a share of the centre frequency"),
    "f_number": (0.5, 10, "such as 1.5"),
    "attenuation": (0, 3, "in dB/cm/MHz"),
    "aberration": (0, 1, "in periods"),
    "speed_error": (-0.2, 0.2, "a share of the speed"),
    "overhang": (0, 2, "a share of the widest aperture"),
    "lens_db": (0, 40, "in dB"),
    "lens_depth": (0, 1, "a share of the image's height"),
    "noise_db": (-math.inf, 60, "in dB"),
}
WAVELENGTH_RANGES = {"pitch_mm": (0.1, 4), "line_step_mm": (0.05, 4), "first_depth_mm": (1, 2000)}


@dataclass(frozen=True)
class Scanner:
    """A linear array that sends plane waves, and compounds them by delay-and-sum.

    Attributes
    ----------
    center_frequency
        In Hz.
    bandwidth
        Of the transducer, one way at -3 dB, as a share of the centre frequency.
    pitch_mm
        The distance between elements. The default is one wavelength.
    f_number
        Depth over the width of the receiving aperture.
    angles
        Of the plane waves, in degrees.
    attenuation
        In dB/cm/MHz. The receiver's gain makes up for two thirds of it.
    aberration
        The RMS of a smooth screen of delays on the face of the array, on receive, in periods.
    speed_error
        The share by which the beamformer takes sound to be faster than it is. That defocuses, and moves nothing.
    overhang
        How far the array reaches past each side of the image, as a share of the widest aperture.
    lens_db, lens_depth
        The gain where the lens focuses, and that depth as a share of the image's height.
    noise_db
        In one channel, against the echo of 0 dB tissue at the top of the image. ``-math.inf`` adds none.
    sampling_frequency
        Of the image's rows, in Hz. The default is four times the centre frequency.
    line_step_mm, first_depth_mm
        The distance between lines, and the depth of the first row. The defaults are 0.6 and 30 wavelengths.
    shape
        The rows and lines of a named scene. The scan of a map is as large as the map.
    """

    center_frequency: float = 7.5e6
    bandwidth: float = 0.7
    pitch_mm: float | None = None
    f_number: float = 1.5
    angles: tuple[float, ...] = (-8, -4, 0, 4, 8)
    attenuation: float = 0.5
    aberration: float = 0.0
    speed_error: float = 0.0
    overhang: float = 0.35
    lens_db: float = 0.0
    lens_depth: float = 0.4
    noise_db: float = -20.0
    sampling_frequency: float | None = None
    line_step_mm: float | None = None
    first_depth_mm: float | None = None
    shape: tuple[int, int] = (768, 160)

    def __post_init__(self) -> None:
        for name, limits in RANGES.items():
            self._check(name, *limits)
        center, wavelength = self.center_frequency, self.wavelength_mm
        for name, (low, high) in WAVELENGTH_RANGES.items():
            if getattr(self, name) is not None:
                self._check(name, low * wavelength, high * wavelength, "in mm at this frequency")
        if self.sampling_frequency is not None:
            self._check("sampling_frequency", COARSEST_ROWS * center, 64 * center, "in Hz at this frequency")
        angles = numbers(self.angles, "angles").ravel()
        if not (angles.size and (abs(angles) <= STEEPEST_DEGREES).all()):
            raise InputError(f"angles must be one or more within ±{STEEPEST_DEGREES}°, not {self.angles}.")
        shape = numbers(self.shape, "shape")
        if shape.shape != (2,) or not all(size.is_integer() and size >= FEWEST_PIXELS for size in shape):
            raise InputError(f"shape must be {FEWEST_PIXELS} or more rows and lines, not {self.shape}.")
        object.__setattr__(self, "angles", tuple(angles.tolist()))
        object.__setattr__(self, "shape", tuple(map(int, shape)))

    def _check(self, name: str, low: float, high: float, example: str) -> None:
        given = getattr(self, name)
        object.__setattr__(self, name, within(math.nan if given is None else given, name, low, high, example))

    @classmethod
    def random(cls, seed: int) -> Self:
        """One of the scanners that labs have: 5 to 10 MHz, 1 to 9 waves, and their usual flaws."""
        rng = generator(seed, "scanner")
        waves, center = rng.choice([1, 3, 5, 9]), rng.choice([5e6, 7.5e6, 10e6])
        wavelength_mm = 1e3 * SOFT_TISSUE_SPEED / center
        return cls(
            center_frequency=center,
            bandwidth=rng.uniform(0.6, 0.9),
            pitch_mm=rng.uniform(0.7, 1.1) * wavelength_mm,
            f_number=rng.uniform(1.2, 2.2),
            angles=tuple(rng.uniform(5, 10) * (np.linspace(-1, 1, waves) if waves > 1 else np.zeros(1))),
            attenuation=rng.uniform(0.3, 0.7),
            aberration=rng.choice([0, 0.03, 0.06]),
            noise_db=rng.uniform(-28, -14),
            sampling_frequency=rng.choice([4.0, 5.3]) * center,
            line_step_mm=rng.uniform(0.45, 0.7) * wavelength_mm,
            speed_error=rng.choice([0, 0.03, -0.03]),
            overhang=rng.choice([0.02, 0.35]),
            lens_db=rng.uniform(0, 7),
            lens_depth=rng.uniform(0.25, 0.7),
        )

    @property
    def wavelength_mm(self) -> float:
        """The wavelength at the centre frequency, in soft tissue."""
        return 1e3 * SOFT_TISSUE_SPEED / self.center_frequency

    @property
    def spacing_mm(self) -> tuple[float, float]:
        """The size of the image's pixels, as ``(depth, line)``."""
        return float(self.steps[0] * self.wavelength_mm), float(self.steps[1] * self.wavelength_mm)

    @property
    def row_frequency(self) -> float:
        return self.sampling_frequency or 4 * self.center_frequency

    # From here on, lengths are in wavelengths.

    @property
    def pitch(self) -> float:
        return self.pitch_mm / self.wavelength_mm if self.pitch_mm else 1.0

    @property
    def steps(self) -> Array:
        """The distance between rows, and between lines."""
        across = self.line_step_mm / self.wavelength_mm if self.line_step_mm else 0.6
        return np.array([self.center_frequency / self.row_frequency / 2, across])

    @property
    def size(self) -> Array:
        """The distance from the first row to the last, and from the first line to the last."""
        return np.asarray(self.steps * np.subtract(self.shape, 1))

    @property
    def corner(self) -> Array:
        """The depth and the lateral position of the first sample, from the middle of the array."""
        depth = self.first_depth_mm / self.wavelength_mm if self.first_depth_mm else 30.0
        return np.array([depth, -self.size[1] / 2])

    @property
    def last_depth(self) -> float:
        return float(self.corner[0] + self.size[0])

    @property
    def element_count(self) -> int:
        width = self.size[1] + 2 * self.overhang * self.last_depth / self.f_number
        return max(int(width / self.pitch), FEWEST_ELEMENTS)

    @property
    def record_span(self) -> tuple[int, int]:
        """In periods: the first sample's time, from when a wave passes the array's middle, and the record's length."""
        steepest = math.radians(max(map(abs, self.angles)))
        lead = self.size[1] / 2 * math.sin(steepest) + RECORD_MARGIN
        start = min(0, math.floor(self.corner[0] * (1 + math.cos(steepest)) - lead))
        latest = self.last_depth * (1 + math.hypot(1, 0.5 / self.f_number)) + lead
        # At least a little more than the way there and back, so that the channels also serve wider apertures.
        return start, fft.next_fast_len(int(max(latest, 2.2 * self.last_depth + 40)) - start)

    @property
    def geometry(self) -> dict[str, Any]:
        """The arguments of `beamform` for its channels, in SI units."""
        metres, faster = self.wavelength_mm / 1e3, 1 + self.speed_error
        depths, lines = (
            self.corner[axis] + self.steps[axis] * np.arange(self.shape[axis]) for axis in (0, 1)
        )
        # To a beamformer that takes sound to be faster, the same rows are deeper and the same waves steeper.
        return {
            "sampling_frequency": CHANNEL_SAMPLES * self.center_frequency,
            "center_frequency": self.center_frequency,
            "pitch": self.pitch * metres,
            "angles": np.arcsin(faster * np.sin(np.deg2rad(self.angles))),
            "start_time": self.record_span[0] / self.center_frequency,
            "sound_speed": faster * SOFT_TISSUE_SPEED,
            "f_number": faster * self.f_number,
            "grid": "linear",
            "depths": faster * depths * metres,
            "lines": lines * metres,
        }


def generator(seed: int | None, purpose: str) -> np.random.Generator:
    """A random generator for one purpose, so that the noise, say, does not change with the scene."""
    if seed is not None and not (isinstance(seed, Integral) and int(seed) >= 0):
        raise InputError(f"seed must be a whole number of at least 0, not {seed!r}.")
    stream = ("tissue", "scanner", "channels").index(purpose)
    return np.random.default_rng(None if seed is None else [seed, stream])
