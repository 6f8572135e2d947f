"""Transmitted waves: when each reaches a point, and whether it lights it. Points are as in `probe`."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # Loads scipy.optimize on first use.
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.checks import numbers, per_wave
from sonobayes.core.beamforming.probe import Probe
from sonobayes.core.errors import InputError

# Of a focused wave whose aperture is not told. Taken too narrow it loses a little; too wide, it adds clutter.
ASSUMED_F_NUMBER = 3.0
WIDEST_SPREAD = math.tan(math.radians(50))  # One element sends little beyond this angle.
WORST_MISFIT = 0.5  # Wavelengths by which delays may stray from those of a plane or spherical wave.
FLAT_SAG = 0.05  # Wavelengths. A front that bends less over the aperture is plane.


@dataclass(frozen=True)
class Wave:
    """A wave whose axis leaves the face at ``origin``, and passes there ``start_time`` before the first sample.

    ``focus`` is the distance along the axis to where it converges: negative behind the face, 0 for a single
    element, and infinite for a plane wave. ``edges`` are the outermost elements that fire, if they are known.
    """

    origin: complex
    angle: float
    focus: float
    start_time: float
    edges: tuple[complex, complex] | None = None

    @property
    def is_focused(self) -> bool:
        return 0 < self.focus < math.inf

    @property
    def kind(self) -> str:
        return "plane" if math.isinf(self.focus) else "focused" if self.is_focused else "diverging"

    @property
    def focal_point(self) -> complex:
        return complex(self.origin + self.focus * np.exp(1j * self.angle))

    def local(self, points: Array) -> Array:
        """Points as distance along the axis, and across it."""
        return np.asarray((points - self.origin) * np.complex64(np.exp(-1j * self.angle)))

    def path(self, points: Array, probe: Probe, wavelength: float) -> Array:
        """How far the front travels from the origin until it reaches each point."""
        local = self.local(points)
        if math.isinf(self.focus):
            return local.real
        if not self.is_focused:
            return np.asarray(abs(local - self.focus) + self.focus)
        # Near its focus a beam is plane, not spherical. A source at a complex place, as for a Gaussian beam,
        # passes from one to the other with no seam.
        beyond = local.real - self.focus
        focal_zone = 2 * wavelength / float(np.ptp(self.slopes(probe))) ** 2
        return np.asarray(
            self.focus + np.sign(beyond) * np.sqrt(local.imag**2 + (beyond - 1j * focal_zone) ** 2).real
        )

    def slopes(self, probe: Probe) -> Array:
        """How the two rims of a spherical wave lean against its axis."""
        if self.focus == 0:
            return np.array([-WIDEST_SPREAD, WIDEST_SPREAD])
        rims = self.local(self._rims(probe)) - self.focus
        widest = 0.5 / ASSUMED_F_NUMBER if self.is_focused and not self.edges else WIDEST_SPREAD
        slopes = np.clip(rims.imag / np.maximum(abs(rims.real), 1e-9), -widest, widest)
        return np.sort(-slopes if self.is_focused else slopes)

    def rim_angles(self, probe: Probe) -> Array:
        """The directions of the two rims. A source behind the face lights all that it sees through the aperture."""
        if self.focus < 0:
            return np.asarray(self.angle + np.sort(np.angle(self.local(self._rims(probe)) - self.focus)))
        return self.angle + (np.zeros(2) if math.isinf(self.focus) else np.arctan(self.slopes(probe)))

    def weight(self, points: Array, probe: Probe, wavelength: float, beam_gap: float) -> Array:
        """1 where the wave lights a point, falling to 0 over the width by which diffraction blurs its rims."""
        local = self.local(points)
        blur = np.sqrt(wavelength * np.maximum(local.real, wavelength))
        if self.focus < 0:
            (first, last), ray = self.rim_angles(probe) - self.angle, local - self.focus
            beside = abs(ray) * np.maximum(first - np.angle(ray), np.angle(ray) - last).astype(np.float32)
            return np.asarray(np.clip(1 - beside / blur, 0, 1))
        if math.isinf(self.focus):
            left, right = np.sort(self.local(self._rims(probe)).imag)
        else:
            first, last = (float(slope) * (local.real - self.focus) for slope in self.slopes(probe))
            left, right = np.minimum(first, last), np.maximum(first, last)
        if self.is_focused:  # The delays of a focused wave hold only well inside its rims.
            waist = max(wavelength / float(np.ptp(self.slopes(probe))), beam_gap)
            aside, half_width = local.imag - (left + right) / 2, (right - left) / 2
            return np.asarray(np.maximum(1 - aside**2 / (waist**2 + half_width**2), 0))
        return np.asarray(np.clip(1 - np.maximum(left - local.imag, local.imag - right) / blur, 0, 1))

    def _rims(self, probe: Probe) -> Array:
        return np.array(self.edges or _outermost(probe.elements))


def steered_waves(
    probe: Probe,
    start_times: Array,
    angles: ArrayLike | None,
    focus: ArrayLike | None,
    origins: ArrayLike | None,
) -> list[Wave]:
    count = len(start_times)
    if count > 1 and angles is None and origins is None:
        raise InputError(
            f"There are {count} waves. Tell them apart with angles (--angles) or origins (--origins)."
        )
    lateral = per_wave(probe.apex.imag if origins is None else origins, "origins", count, 1.0, "m")
    places = probe.on_face(lateral)
    directions = (
        probe.normal(places) if angles is None else per_wave(angles, "angles", count, math.pi / 2, "radians")
    )
    curved = numbers(math.inf if focus is None else focus, "focus")
    per_wave(np.where(np.isinf(curved), 0, curved), "focus", count, 2.0, "m")
    distances = np.broadcast_to(np.where(np.isinf(curved), math.inf, curved).ravel(), count)
    waves = [
        Wave(complex(place), float(angle), float(distance), float(time))
        for place, angle, distance, time in zip(places, directions, distances, start_times, strict=True)
    ]
    if any(wave.is_focused and not np.ptp(wave.slopes(probe)) for wave in waves):
        raise InputError(
            "A focused beam does not leave from the array. Check origins (--origins) and angles."
        )
    return waves


def fitted_waves(
    probe: Probe, start_times: Array, delays: ArrayLike, speed: float, wavelength: float
) -> list[Wave]:
    """The waves that elements make when they fire at these times; NaN is an element that does not."""
    times = np.atleast_2d(numbers(delays, "transmit_delays"))
    if times.shape != (len(start_times), len(probe.elements)):
        raise InputError(
            f"transmit_delays must be (wave, element), {len(start_times)}×{len(probe.elements)}, not of the shape "
            f"{times.shape}."
        )
    waves = []
    for number, (firing, start_time) in enumerate(zip(times, start_times, strict=True)):
        fires = np.isfinite(firing)
        if not fires.any():
            raise InputError(f"No element fires in wave {number}. Leave that wave out.")
        wave, delay, misfit = _fit_front(probe, probe.elements[fires], speed * firing[fires], wavelength)
        if misfit > WORST_MISFIT * wavelength:
            raise InputError(
                f"The transmit delays of wave {number} are not those of one plane, diverging or focused wave. "
                "Check that they are in seconds, or beamform it with other software."
            )
        waves.append(replace(wave, start_time=float(start_time - delay / speed)))
    return waves


def beam_gap(waves: list[Wave]) -> float:
    """The distance between neighbouring foci, which each beam must fill."""
    foci = np.unique([wave.focal_point for wave in waves if wave.is_focused])
    distances = abs(foci[:, None] - foci) + np.diag(np.full(len(foci), np.inf))
    return float(np.median(distances.min(axis=1))) if len(foci) > 1 else 0.0


def _outermost(elements: Array) -> tuple[complex, complex]:
    return complex(elements[elements.imag.argmin()]), complex(elements[elements.imag.argmax()])


def _fit_front(probe: Probe, elements: Array, firing: Array, wavelength: float) -> tuple[Wave, float, float]:
    """The wave, the delay at its origin, and the misfit. ``firing`` holds times as distances."""
    origin = complex(probe.on_face(elements.imag.mean()))
    normal, edges = float(probe.normal(np.array(origin))), _outermost(elements)
    offsets, firing = (elements - origin) / wavelength, firing / wavelength
    half_width = float(abs(offsets).max())
    if len(elements) < 3 or half_width < 1:  # So small an aperture is a point source.
        return Wave(origin, normal, 0.0, 0.0, edges), wavelength * float(firing.mean()), 0.0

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
    delay, angle, sag = fit.x
    focus = math.inf if abs(sag) < FLAT_SAG else -wavelength * half_width**2 / (2 * sag)
    misfit = wavelength * float(np.sqrt(np.mean(fit.fun**2)))
    return Wave(origin, float(angle), float(focus), 0.0, edges), wavelength * float(delay), misfit
