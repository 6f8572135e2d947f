"""The echo's level: the log variance u of the TRF, the instrument's gain included.

Notes
-----
The sharpened power is exponential with mean v = blur(exp u) + floor + side lobes, so minus a pixel's log likelihood
is weight × (log v + power / v).

The prior ties each pixel to sixteen neighbours by ½ bond (u − u′)². Bonds are strong within a tissue and along a
layer, and weak across a border. The posterior is replaced by the Gaussian at its mode.
"""

from dataclasses import dataclass

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.echo.power import Echo
from sonobayes.core.loops.field import add_tension, blur_separably, solve_field
from sonobayes.core.model.filters import white_noise
from sonobayes.core.model.smoothing import smoothed
from sonobayes.core.model.speckle import Speckle

NEIGHBOURS = ((1, 0), (0, 1), (1, 1), (1, -1), (1, 2), (1, -2), (2, 1), (2, -1))
# The bond between adjacent pixels of equal level. It averages plain speckle over about a hundred speckles.
STIFFNESS = 5.0
# Where the guide slopes by this many nepers per speckle, a bond keeps a quarter of its strength.
SLACK_SLOPE = 0.3
# The prior spread of a speckle's level about the guide, in nepers. It holds the level where noise explains all power.
TETHER = 8.0
SCORING_STEPS = 4
LONGEST_STEP = 1.5  # The most that one step of Fisher scoring may change the level, in nepers.
SOLVER_ROUNDS = 12  # Iterations of conjugate gradients for one such step.
DRAW_ROUNDS = 24  # Those for an image that no later step corrects, such as a random draw.


@dataclass(frozen=True, eq=False)
class Field:
    """A Gaussian field about ``mean``, whose precision is ``precision`` at each pixel plus its ``bonds``."""

    mean: Array
    precision: Array
    bonds: Array

    def solve(self, right: Array, rounds: int) -> Array:
        """The covariance times an image."""
        steps, diagonal = _steps(self.mean.shape), self.precision.reshape(-1) + self.bonds.sum(axis=0)
        for bond, step in zip(self.bonds, steps, strict=True):
            diagonal[step:] += bond[: diagonal.size - step]
        solution, *scratch = np.empty((3, diagonal.size), np.float32)
        flat = self.precision.reshape(-1), diagonal, right.astype(np.float32).reshape(-1)
        solve_field(self.bonds, steps, *flat, rounds, solution, *scratch)
        return np.asarray(solution.reshape(self.mean.shape))

    def deviation(self, rng: np.random.Generator, shift: Array) -> Array:
        """A random draw's deviation from the mean, when the trend that the bonds follow moves by ``shift``."""
        steps, size = _steps(self.mean.shape), self.mean.size
        force = np.sqrt(self.precision).reshape(-1) * white_noise(rng, (size,))
        for bond, step in zip(self.bonds, steps, strict=True):
            pull = (np.sqrt(bond) * white_noise(rng, (size,)))[: size - step]
            force[: size - step] += pull
            force[step:] -= pull
        add_tension(shift.astype(np.float32).reshape(-1), self.bonds, steps, force)
        return self.solve(force, DRAW_ROUNDS)

    def variance(self, speckle: Speckle) -> Array:
        """Each pixel's approximate variance: that of a field with this pixel's precision and bonds everywhere."""
        lengths = np.sum(np.square(NEIGHBOURS), axis=1, dtype=np.float32)
        tension = (lengths @ self.bonds).reshape(self.mean.shape) * np.float32(2 * np.pi) + np.float32(1e-6)
        tension = smoothed(tension, speckle.widths(1))
        return np.asarray(np.log1p(tension / self.precision) / tension)


def bonds_along(guide: Array, speckle_area: float, stiffness: Array | float = 1.0) -> Array:
    """The bonds that let the level step where ``guide`` does, as ``(neighbour, pixel)``.

    A tissue of less ``stiffness`` varies more by itself, so it takes a steeper slope to make a border there.
    """
    rows, lines = guide.shape
    stiffness = np.broadcast_to(np.asarray(stiffness, np.float32), guide.shape)
    rate = np.sqrt(stiffness) * np.float32(speckle_area / SLACK_SLOPE**2)
    bonds = np.zeros((len(NEIGHBOURS), rows, lines), np.float32)
    for bond, (down, right) in zip(bonds, NEIGHBOURS, strict=True):
        here = np.s_[: max(rows - down, 0), max(-right, 0) : max(lines - max(right, 0), 0)]
        there = np.s_[down:, max(right, 0) : max(lines + min(right, 0), 0)]
        slack = 1 + (guide[there] - guide[here]) ** 2 * rate[here]
        bond[here] = stiffness[here] * np.float32(STIFFNESS / (down**2 + right**2)) / slack**2
    return bonds.reshape(len(bonds), -1)


def fit_level(echo: Echo, anchor: Array, start: Array, bonds: Array, trend: Array | float = 0) -> Field:
    """Find the mode from ``start`` by Fisher scoring. The bonds smooth the level less its ``trend``."""
    tether = np.float32(1 / TETHER**2 / echo.speckle.area)
    field, steps = Field(start, np.empty(0), bonds), _steps(start.shape)
    for _ in range(SCORING_STEPS):
        level = field.mean
        own, expected = np.exp(level), expected_power(echo, level)
        ratio, share = echo.power / expected, echo.weight / expected
        slope = own * _blurred(echo, share * (1 - ratio), -1) + tether * (level - anchor)
        add_tension((level - trend).reshape(-1), bonds, steps, slope.reshape(-1))
        # Where the power exceeds its mean, the curvature does too, and a full step would overshoot.
        precision = own * _blurred(echo, share * np.maximum(ratio, 1), -1) + tether
        change = Field(level, precision, bonds).solve(slope, SOLVER_ROUNDS)
        field = Field(level - np.clip(change, -LONGEST_STEP, LONGEST_STEP), precision, bonds)
    expected = expected_power(echo, field.mean)
    # Blur shares a measurement out among its pixels, and noise dilutes it.
    information = echo.weight * (np.exp(field.mean) / np.maximum(expected, np.exp(field.mean))) ** 2
    return Field(field.mean, information + tether, bonds)


def expected_power(echo: Echo, level: Array) -> Array:
    """The mean of the sharpened power under a level."""
    return np.asarray(_blurred(echo, np.exp(level), 1) + echo.floor + echo.side_lobes)


def _blurred(echo: Echo, image: Array, direction: int) -> Array:
    """The image under the speckle's blur, or under the blur's adjoint if ``direction`` is −1."""
    along, across = (np.ascontiguousarray(taps[::-direction], np.float32) for taps in echo.speckle.blur)
    framed = np.pad(
        image.astype(np.float32, copy=False), [[along.size // 2], [across.size // 2]], "symmetric"
    )
    blurred = np.empty(image.shape, np.float32)
    blur_separably(np.ascontiguousarray(framed), along, across, np.empty_like(framed[0]), blurred)
    return blurred


def _steps(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(min(max(down * shape[1] + right, 0), shape[0] * shape[1]) for down, right in NEIGHBOURS)
