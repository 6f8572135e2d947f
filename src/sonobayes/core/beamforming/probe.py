"""The elements of an array. Points are complex numbers, ``depth + 1j * lateral``, in metres.

A direction at an angle from straight down, towards the right, is then ``exp(1j * angle)``.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.beamforming.checks import numbers, within
from sonobayes.core.errors import InputError

PITCH_RANGE = (1e-6, 5e-3)  # m
FLAT_BULGE = 0.1  # In pitches. An array whose middle stands out by less is flat.
FEWEST_ELEMENTS = 4


@dataclass(frozen=True, eq=False)
class Probe:
    """An array. Its ``apex`` is the centre of curvature, or the middle of a flat array, whose ``radius`` is 0."""

    elements: Array
    radius: float
    apex: complex

    @property
    def is_convex(self) -> bool:
        return self.radius > 0

    @property
    def pitch(self) -> float:
        return float(np.median(abs(np.diff(self.elements))))

    @property
    def width(self) -> float:
        return float(np.ptp(self.elements.imag))

    def normal(self, points: Array) -> Array:
        """The angle of the face's normal, at points on it."""
        return np.angle(points - self.apex) if self.is_convex else np.zeros(np.shape(points))

    def on_face(self, lateral: Array) -> Array:
        """The points of the face at these lateral positions."""
        if not self.is_convex:
            return np.asarray(self.apex.real + 1j * lateral)
        across = np.clip(lateral - self.apex.imag, -self.radius, self.radius)
        return np.asarray(self.apex + np.sqrt(self.radius**2 - across**2) + 1j * across)


def describe_probe(count: int, pitch: float | None, radius: float | None, places: ArrayLike | None) -> Probe:
    """The array of ``count`` elements, from their ``places``, or else from its pitch and radius."""
    if count < FEWEST_ELEMENTS:
        raise InputError(f"The last axis counts elements, and {count} are too few. Check the axes' order.")
    if places is not None:
        return _fitted(_points(numbers(places, "elements"), count))
    step = within(pitch, "pitch", *PITCH_RANGE, "such as 0.3e-3 m (0.3 in mm, on the command line)")
    along = (np.arange(count) - (count - 1) / 2) * step
    if radius is None or radius in (0, math.inf):
        return Probe(1j * along, 0.0, 0j)
    radius = within(radius, "radius", count * step / math.pi, 1.0, "in m")
    angles = along / step * 2 * math.asin(step / 2 / radius)
    return Probe(radius * (np.exp(1j * angles) - 1), radius, complex(-radius))


def _points(positions: Array, count: int) -> Array:
    positions = np.squeeze(positions)
    if positions.shape not in ((count,), (count, 2), (count, 3)) or not np.isfinite(positions).all():
        raise InputError(
            f"There are {count} channels, but elements has the shape {positions.shape}. Give a finite x, "
            "(x, z) or (x, y, z) for each."
        )
    if positions.ndim == 1:
        return 1j * positions
    if positions.shape[-1] == 3 and np.ptp(positions[:, 1]) > 0.01 * np.ptp(positions[:, 0]):
        raise InputError("The elements form a matrix array. Beamform a plane of its volume, and open that.")
    return positions[:, -1] + 1j * positions[:, 0]


def _fitted(elements: Array) -> Probe:
    """The line or the circle through the elements."""
    flat = Probe(elements, 0.0, complex(elements.mean()))
    within(flat.pitch, "The distance between elements", *PITCH_RANGE, "in m")
    if np.ptp(elements.real) < FLAT_BULGE * flat.pitch:
        return flat
    terms = np.column_stack([2 * elements.real, 2 * elements.imag, np.ones(len(elements))])
    apex = complex(*np.linalg.lstsq(terms, abs(elements) ** 2)[0][:2])
    radii = abs(elements - apex)
    if np.ptp(radii) > flat.pitch or apex.real > elements.real.min() + flat.pitch:
        raise InputError("The elements lie neither on a level line nor on a convex arc. Check their places.")
    return Probe(elements, float(radii.mean()), apex)
