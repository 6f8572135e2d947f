"""Transmitted waves: when each reaches a point, and whether it lights it. Points are complex, as in `probe`."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # Loads scipy.optimize on first use.
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.checks import numbers, per_wave
from sonobayes.core.beamforming.probe import Probe
from sonobayes.core.errors import InputError

# For a focused wave of unknown aperture. Too narrow a guess loses a little signal, and too wide a one adds clutter.
ASSUMED_F_NUMBER = 3.0
WIDEST_SPREAD = math.radians(50)  # One element sends little beyond this angle.
WORST_MISFIT = 0.5  # Wavelengths by which delays may stray from those of a plane or spherical wave.
FLAT_SAG = 0.05  # Wavelengths. A front that bends less over the aperture is plane.


@dataclass(frozen=True, eq=False)
class Wave:
    """A wave whose axis leaves the face at ``origin``, and passes there ``start_time`` before the first sample.

    ``focus`` is the distance along the axis to where it converges: negative behind the face, 0 for a single
    element, and infinite for a plane wave. It is sent by the ``elements``, or if it is focused, by those of them
    that its focus sees within the angle ``widest`` of its axis.
    """

    origin: complex
    angle: float
    focus: float
    start_time: float
    elements: Array
    widest: float = WIDEST_SPREAD

    @property
    def kind(self) -> str:
        return "plane" if math.isinf(self.focus) else "focused" if self.focus > 0 else "diverging"

    @property
    def focal_point(self) -> complex:
        return complex(self.origin + self.focus * np.exp(1j * self.angle))

    def local(self, points: Array) -> Array:
        """The points in the wave's own coordinates: the real part runs along its axis, the imaginary part across."""
        return np.asarray((points - self.origin) * np.complex64(np.exp(-1j * self.angle)))

    @cached_property
    def edges(self) -> Array:
        """The two outermost elements, as `local` points."""
        return self.local(self.elements[[self.elements.imag.argmin(), self.elements.imag.argmax()]])

    @cached_property
    def rims(self) -> Array:
        """The angles between the axis and the beam's two sides, which run through its ``edges`` and its focus."""
        if self.kind == "plane":
            return np.zeros(2)
        if self.focus == 0:
            return np.array([-WIDEST_SPREAD, WIDEST_SPREAD])
        if self.focus < 0:
            return np.sort(np.angle(self.edges - self.focus))
        to_focus = self.focus - self.edges
        return np.sort(np.arctan2(to_focus.imag, abs(to_focus.real)).clip(-self.widest, self.widest))

    def path(self, points: Array, wavelength: float) -> Array:
        """How far the front travels from the origin until it reaches each point."""
        local = self.local(points)
        if self.kind != "focused":
            return local.real if self.kind == "plane" else np.asarray(abs(local - self.focus) + self.focus)
        # Near its focus a beam is plane, not spherical. A source at a complex place, as for a Gaussian beam,
        # passes from one to the other with no seam.
        beyond, focal_zone = local.real - self.focus, 2 * wavelength / float(np.ptp(np.tan(self.rims))) ** 2
        distance = np.sqrt(local.imag**2 + (beyond - 1j * focal_zone) ** 2).real
        return np.asarray(self.focus + np.sign(beyond) * distance)

    def weight(self, points: Array, wavelength: float, beam_gap: float) -> Array:
        """1 where the wave lights a point, falling to 0 over the width by which diffraction blurs its rims."""
        local = self.local(points)
        if self.kind == "focused":  # The delays of a focused wave hold only well inside its rims.
            (left, right), beyond = np.tan(self.rims).tolist(), local.real - self.focus
            aside, half_width = local.imag - beyond * (left + right) / 2, beyond * (right - left) / 2
            waist = max(wavelength / (right - left), beam_gap)
            return np.asarray(np.maximum(1 - aside**2 / (waist**2 + half_width**2), 0))
        if self.kind == "plane":
            left, right = sorted(self.edges.imag.tolist())
            outside = np.maximum(left - local.imag, local.imag - right)
        else:
            (left, right), ray = self.rims.tolist(), local - self.focus
            outside = abs(ray) * np.maximum(left - np.angle(ray), np.angle(ray) - right)
        blur = np.sqrt(wavelength * np.maximum(local.real, wavelength))
        return np.asarray(np.clip(1 - outside / blur, 0, 1))


def steered_waves(
    probe: Probe, starts: Array, angles: ArrayLike | None, focus: ArrayLike | None, origins: ArrayLike | None
) -> list[Wave]:
    """The waves that these fields of `ChannelGeometry` describe, one for each of the start times."""
    if (count := len(starts)) > 1 and angles is None and origins is None:
        raise InputError(f"There are {count} waves. Tell them apart with `angles` or `origins`.")
    places = probe.on_face(
        per_wave(probe.apex.imag if origins is None else origins, "origins", count, 1, "m")
    )
    angles = probe.normal(places) if angles is None else angles
    directions = per_wave(angles, "angles", count, math.pi / 2, "radians")
    is_plane = np.isinf(focus := numbers(math.inf if focus is None else focus, "focus").ravel())
    distances = np.where(is_plane, math.inf, per_wave(np.where(is_plane, 0, focus), "focus", count, 2, "m"))
    widest = math.atan(0.5 / ASSUMED_F_NUMBER)
    waves = [
        Wave(complex(place), float(angle), float(distance), float(start), probe.elements, widest)
        for place, angle, distance, start in zip(places, directions, distances, starts, strict=True)
    ]
    if any(wave.kind == "focused" and not np.ptp(wave.rims) for wave in waves):
        raise InputError("A focused beam does not leave the array. Check `origins` and `angles`.")
    return waves


def fitted_waves(
    probe: Probe, starts: Array, delays: ArrayLike, speed: float, wavelength: float
) -> list[Wave]:
    """The waves that elements make when they fire at these times; NaN is an element that does not."""
    times = np.atleast_2d(numbers(delays, "transmit_delays"))
    if times.shape != (wanted := (len(starts), len(probe.elements))):
        raise InputError(
            f"transmit_delays must be (wave, element), {wanted}, not of the shape {times.shape}."
        )
    waves = []
    for number, (firing, start) in enumerate(zip(times, starts, strict=True)):
        if not (fires := np.isfinite(firing)).any():
            raise InputError(f"No element fires in wave {number}. Leave that wave out.")
        periods = firing[fires] * speed / wavelength
        wave, delay, misfit = _fit_front(probe, probe.elements[fires], periods, wavelength)
        if misfit > WORST_MISFIT:
            raise InputError(
                f"The transmit delays of wave {number} are not those of one plane, diverging or focused wave. "
                "Check that they are in seconds, or beamform it with other software."
            )
        waves.append(replace(wave, start_time=float(start - delay * wavelength / speed)))
    return waves


def beam_gap(waves: list[Wave]) -> float:
    """The distance between neighbouring foci, which each beam must fill."""
    foci = np.unique([wave.focal_point for wave in waves if wave.kind == "focused"])
    return float(np.median(np.sort(abs(foci[:, None] - foci))[:, 1])) if len(foci) > 1 else 0.0


def _fit_front(probe: Probe, elements: Array, firing: Array, wavelength: float) -> tuple[Wave, float, float]:
    """The wave that fits the ``firing`` times, the delay at its origin, and the RMS misfit. Times are in periods."""
    origin = complex(probe.on_face(elements.imag.mean()))
    normal, offsets = float(probe.normal(np.array(origin))), (elements - origin) / wavelength
    half_width = float(abs(offsets).max())
    if len(elements) < 3 or half_width < 1:  # So small an aperture is a point source.
        return Wave(origin, normal, 0.0, 0.0, elements), float(firing.mean()), 0.0

    def errors(front: Array) -> Array:
        delay, angle, sag = front
        local, curvature = offsets * np.exp(-1j * angle), 2 * sag / half_width**2
        # The distance from a sphere, in a form that stays exact as the sphere flattens to a plane.
        excess = 2 * local.real + curvature * abs(local) ** 2
        return np.asarray(delay + excess / (1 + abs(1 + curvature * local)) - firing)

    facing = offsets * np.exp(-1j * normal)
    sag, slope, delay = np.polyfit(facing.imag / half_width, firing - facing.real, 2)
    angle = normal + math.asin(np.clip(slope / half_width, -0.99, 0.99))
    fit = scipy.optimize.least_squares(errors, [delay, angle, sag], method="lm")
    delay, angle, sag = fit.x.tolist()
    focus = math.inf if abs(sag) < FLAT_SAG else -wavelength * half_width**2 / (2 * sag)
    return Wave(origin, angle, focus, 0.0, elements), delay, float(np.sqrt(np.mean(fit.fun**2)))
