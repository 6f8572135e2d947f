"""The pixels of the image: parallel lines, or a fan. Points are as in `probe`."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.checks import numbers
from sonobayes.core.beamforming.probe import Probe
from sonobayes.core.beamforming.waves import Wave
from sonobayes.core.errors import Doubt, InputError
from sonobayes.core.geometry.sector import Sector

DEPTH_STEP = 1 / 8  # Wavelengths: four samples in a period of the echo.
LINE_STEP = 1 / 2  # Wavelengths, at the face. It holds the beam of an f-number of 1, steered by up to 15°.
NEAREST_DEPTH = 4  # Pitches. Nearer than this, too few elements see a point to focus on it.
PHASED_PITCH = 0.75  # Wavelengths. Coarser arrays have grating lobes if they are steered far.
WIDEST_FAN = math.radians(45)  # To each side, of plane waves and single elements.
MOST_PIXELS = 2**25
CUT_OFF = (
    "The waves also light tissue beside the array, which the image cuts off. To see it, set grid to 'sector' or "
    "give lines, in geometry."
)


@dataclass(frozen=True, eq=False)
class Grid:
    """``depths`` count from the face. ``lines`` are positions, or the angles of a fan about the probe's apex."""

    probe: Probe
    depths: Array
    lines: Array
    is_fan: bool
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.depths), len(self.lines)

    @property
    def face_radius(self) -> float:
        return self.probe.radius if self.probe.is_convex else 0.0

    @cached_property
    def points(self) -> Array:
        """``(line, depth)``."""
        if self.is_fan:
            offsets = np.exp(1j * self.lines[:, None]) * (self.face_radius + self.depths)
            return np.asarray(self.probe.apex + offsets, np.complex64)
        top = self.probe.apex.real + self.face_radius
        return np.asarray(top + self.depths + 1j * self.lines[:, None], np.complex64)

    def facing(self) -> Array:
        """The direction, for each line and element, about which the aperture opens."""
        steering = self.lines * (self.is_fan and not self.probe.is_convex)
        return np.asarray(
            np.exp(1j * (steering[:, None] + self.probe.normal(self.probe.elements))), np.complex64
        )

    def placement(self) -> dict[str, Any]:
        """The fields of a `Scan` that say where its pixels lie."""
        down, across = (float(np.ptp(axis)) / (len(axis) - 1) for axis in (self.depths, self.lines))
        top, left, face = 1e3 * float(self.depths[0]), float(self.lines[0]), 1e3 * self.face_radius
        if self.is_fan:
            return {"sector": Sector(self.shape, face + top, 1e3 * down, left, across, face)}
        return {"spacing_mm": (1e3 * down, 1e3 * across), "origin_mm": (top, 1e3 * left)}

    def __str__(self) -> str:
        left, right = self.lines[[0, -1]] * (180 / math.pi if self.is_fan else 1e3)
        across = (
            f"in a fan from {left:.1f}° to {right:.1f}°"
            if self.is_fan
            else f"{left:.2f} to {right:.2f} mm across"
        )
        return f"{1e3 * self.depths[0]:.2f} to {1e3 * self.depths[-1]:.2f} mm deep and {across}"


def choose_grid(
    probe: Probe,
    waves: list[Wave],
    wavelength: float,
    recorded: tuple[float, float],
    f_number: float,
    asked: tuple[str | None, ArrayLike | None, ArrayLike | None],
) -> Grid:
    """The grid that was ``asked`` as (kind, depths, lines); what is left open covers the ``recorded`` depths."""
    kind, depths, lines = asked
    if kind not in (None, "linear", "sector"):
        raise InputError(f"grid must be 'linear' or 'sector', not {kind!r}.")
    is_fan = (
        kind == "sector" if kind else probe.is_convex or _is_phased(probe, waves, wavelength, recorded[1])
    )
    notes: tuple[str, ...] = ()
    if not (is_fan or kind) and lines is None and recorded[1] * _diverging_spread(probe, waves) > probe.width:
        notes = (Doubt(CUT_OFF),)
    line_step = LINE_STEP * wavelength * np.clip(f_number, 0.5, 1)
    if not is_fan:
        across = probe.elements.imag
    elif probe.is_convex:
        across, line_step = probe.normal(probe.elements), line_step / probe.radius
    else:  # The beam is as narrow as the whole array makes it, there and back, at the top of the band.
        across, line_step = _lit_angles(probe, waves), wavelength / (3 * probe.width)
    if len(waves) > 1 and all(wave.is_focused for wave in waves):
        foci = np.array([wave.focal_point for wave in waves])
        beams = (
            np.angle(foci - probe.apex) if is_fan else np.r_[foci.imag, [wave.origin.imag for wave in waves]]
        )
        across = beams if np.ptp(beams) > line_step else across
    span = max(recorded[0], NEAREST_DEPTH * probe.pitch), recorded[1]
    if span[1] - span[0] < wavelength and depths is None:
        raise InputError("The record ends before any echo could return. Check start_time (--start-time).")
    rows = _axis(span if depths is None else depths, DEPTH_STEP * wavelength, "depths", (0, 1))
    limit = math.pi / 2 if is_fan else 1
    columns = _axis(
        (across.min(), across.max()) if lines is None else lines, line_step, "lines", (-limit, limit)
    )
    if len(rows) * len(columns) > MOST_PIXELS:
        raise InputError(
            f"The image would have {len(rows)}×{len(columns)} pixels. Check the frequencies and the pitch, or "
            "choose a range of depths (--depths)."
        )
    return Grid(probe, rows, columns, is_fan, notes)


def _axis(given: ArrayLike, step: float, name: str, limits: tuple[float, float]) -> Array:
    """Evenly rising positions as they are given, or those of this step between the two that are."""
    values = numbers(given, name).ravel()
    steps = np.diff(values)
    is_even = len(steps) and steps.min() > 0 and np.ptp(steps) < 0.01 * steps.min()
    if not is_even or values[0] < limits[0] or values[-1] > limits[1]:
        raise InputError(
            f"{name} takes the first and last position, or all of them in even, rising steps, between "
            f"{limits[0]:.3g} and {limits[1]:.3g}: in m, or in radians for the lines of a fan."
        )
    if len(values) > 2:
        return np.linspace(values[0], values[-1], len(values))
    count = max(math.floor(steps[0] / step + 1e-6), 1)
    first = values[0] if name == "depths" else values.mean() - count * step / 2
    return np.asarray(first + step * np.arange(count + 1))


def _lit_angles(probe: Probe, waves: list[Wave]) -> Array:
    limits = [math.pi / 2 if wave.focus < 0 else WIDEST_FAN for wave in waves]
    angles = np.ravel(
        [w.rim_angles(probe).clip(-limit, limit) for w, limit in zip(waves, limits, strict=True)]
    )
    return np.asarray(angles if np.ptp(angles) else np.array([-WIDEST_FAN, WIDEST_FAN]))


def _is_phased(probe: Probe, waves: list[Wave], wavelength: float, depth: float) -> bool:
    """Whether the waves fan out to over twice the array's width, from an array that is made for it.

    From a coarser one, they must diverge so far that a fan holds twice as much of what they light as parallel lines.
    """
    angles = np.array([wave.angle for wave in waves])
    if all(wave.is_focused for wave in waves):
        return bool(np.ptp([wave.origin.imag for wave in waves]) < depth * np.ptp(angles))
    spread = np.ptp(angles if all(wave.kind == "plane" for wave in waves) else _lit_angles(probe, waves))
    is_made_for_it = depth * spread > probe.width and probe.pitch < PHASED_PITCH * wavelength
    return bool(is_made_for_it or depth * _diverging_spread(probe, waves) > 4 * probe.width)


def _diverging_spread(probe: Probe, waves: list[Wave]) -> float:
    """The angle that the waves from sources behind the face light together."""
    diverging = [wave for wave in waves if wave.focus < 0]
    return float(np.ptp(_lit_angles(probe, diverging))) if diverging else 0.0
