"""The pixels of the image: parallel lines, or a fan. Points are complex numbers, as in `probe`."""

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

DEPTH_STEP = 0.125  # Wavelengths: four samples in a period of the echo.
LINE_STEP = 0.5  # Wavelengths, at the face: fine enough for an f-number of 1 and 15° of steering.
NEAREST_DEPTH = 4  # Pitches. Nearer than this, too few elements see a point to focus on it.
PHASED_PITCH = 0.75  # Wavelengths. Coarser arrays have grating lobes if they are steered far.
WIDEST_FAN = math.radians(45)  # A fan's angle to each side. Only diverging waves may make it wider.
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
    notes: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.depths), len(self.lines)

    @cached_property
    def points(self) -> Array:
        """The position of each pixel, as ``(line, depth)``."""
        if self.is_fan:
            offsets = np.exp(1j * self.lines[:, None]) * (self.probe.radius + self.depths)
            return np.asarray(self.probe.apex + offsets, np.complex64)
        top = self.probe.apex.real + self.probe.radius
        return np.asarray(top + self.depths + 1j * self.lines[:, None], np.complex64)

    def facing(self) -> Array:
        """The direction, for each line and element, about which the aperture opens."""
        steering = self.lines[:, None] * (self.is_fan and not self.probe.is_convex)
        return np.asarray(np.exp(1j * (steering + self.probe.normal(self.probe.elements))), np.complex64)

    def placement(self) -> dict[str, Any]:
        """The fields of a `Scan` that say where its pixels lie."""
        down, across = (float(np.ptp(axis)) / (len(axis) - 1) for axis in (self.depths, self.lines))
        top, left, face = 1e3 * float(self.depths[0]), float(self.lines[0]), 1e3 * self.probe.radius
        if self.is_fan:
            return {"sector": Sector(self.shape, face + top, 1e3 * down, left, across, face)}
        return {"spacing_mm": (1e3 * down, 1e3 * across), "origin_mm": (top, 1e3 * left)}

    def __str__(self) -> str:
        left, right = self.lines[[0, -1]] * (180 / math.pi if self.is_fan else 1e3)
        across = "in a fan from {:.1f}° to {:.1f}°" if self.is_fan else "{:.2f} to {:.2f} mm across"
        return f"{1e3 * self.depths[0]:.2f} to {1e3 * self.depths[-1]:.2f} mm deep and {across.format(left, right)}"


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
    are_focused = all(wave.kind == "focused" for wave in waves)
    # How far the waves from sources behind the face widen over the recorded depth, in widths of the array.
    widening = recorded[1] * _lit_span([wave for wave in waves if wave.focus < 0]) / probe.width
    if kind or probe.is_convex:
        is_fan = kind != "linear"
    elif are_focused:  # The beams turn further than they shift.
        shifts, angles = [wave.origin.imag for wave in waves], [wave.angle for wave in waves]
        is_fan = bool(np.ptp(shifts) < recorded[1] * np.ptp(angles))
    else:
        # A fine array is made for steering, so it gets a fan once the waves light twice its width. A coarse one gets
        # a fan only if that holds twice as much of what they light as parallel lines do.
        is_fine = probe.pitch < PHASED_PITCH * wavelength
        is_fan = (is_fine and recorded[1] * _lit_span(waves) > probe.width) or widening > 4
    notes = (Doubt(CUT_OFF),) if widening > 1 and not (is_fan or kind) and lines is None else ()
    line_step = LINE_STEP * wavelength * np.clip(f_number, 0.5, 1)
    if not is_fan:
        across = probe.elements.imag
    elif probe.is_convex:
        across, line_step = probe.normal(probe.elements), line_step / probe.radius
    else:  # The beam is as narrow as the whole array makes it, there and back, at the top of the band.
        across = _lit_angles(waves) if _lit_span(waves) else np.array([-WIDEST_FAN, WIDEST_FAN])
        line_step = wavelength / (3 * probe.width)
    if are_focused:  # Several beams light only what they sweep.
        foci, origins = np.transpose([(wave.focal_point, wave.origin) for wave in waves])
        beams = np.angle(foci - probe.apex) if is_fan else np.r_[foci, origins].imag
        across = beams if len(waves) > 1 and np.ptp(beams) > line_step else across
    span = max(recorded[0], NEAREST_DEPTH * probe.pitch), recorded[1]
    if span[1] - span[0] < wavelength and depths is None:
        raise InputError("The record ends before any echo could return. Check `start_time`.")
    rows = _axis(span if depths is None else depths, DEPTH_STEP * wavelength, "depths", (0, 1))
    lines, limit = (across.min(), across.max()) if lines is None else lines, math.pi / 2 if is_fan else 1
    columns = _axis(lines, line_step, "lines", (-limit, limit))
    if len(rows) * len(columns) > MOST_PIXELS:
        raise InputError(
            f"The image would have {len(rows)}×{len(columns)} pixels. Check the frequencies and the pitch, or "
            "choose a range of `depths`."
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


def _lit_angles(waves: list[Wave]) -> Array:
    """The directions of the two edges of each wave's beam."""
    limits = np.array([[math.pi / 2 if wave.focus < 0 else WIDEST_FAN] for wave in waves])
    return np.asarray(np.clip([wave.angle + wave.rims for wave in waves], -limits, limits))


def _lit_span(waves: list[Wave]) -> float:
    return float(np.ptp(_lit_angles(waves))) if waves else 0.0
