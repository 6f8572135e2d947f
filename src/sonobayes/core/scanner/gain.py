"""The instrument's gain: a smooth field of log power, as a sum of products of a depth term and a line term."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonobayes.core.arrays import Array

# Prior spreads, in nepers of power. Along depth: attenuation, then ever finer bends for a focus and the sliders.
DEPTH_SPREADS = (2.0, 0.5, 0.3, 0.22, 0.15, 0.11, 0.08, 0.06, 0.05, 0.04)
LINE_SPREADS = (0.15, 0.15)  # A tilt and a bow across the lines.
# The first rows ring, the last are empty, and the array's ends are dim: terms that decay over these shares of an axis.
DEPTH_ENDS, LINE_ENDS, END_SPREAD = (0.008, 0.025), (0.015, 0.05, 0.12), 0.6
# The aperture grows with depth, so the terms across lines have a slope and bends along it, of these shares.
BENDS = (1.0, 0.7, 0.4, 0.3)
SLOPE_LAG, SLOPE_ROUNDS = 4, 4  # In cells: past a border's width, and within most regions.
SLOPE_STIFFNESS = 0.025  # Times the tissue's roughness: the weight of the gain's prior against the slopes.
USUAL_FALL = 0.5  # Nepers of power from top to bottom. A receiver seldom makes up for all of the attenuation.
SLOPE_SPREAD = 0.3  # Nepers over that lag. A much larger rise is a border.


@dataclass(frozen=True, eq=False)
class Gain:
    """The terms. Coefficient n has a standard normal prior, and multiplies the outer product of
    ``along[:, rows[n]]`` and ``across[:, lines[n]]``, times ``spreads[n]``.
    """

    along: Array
    across: Array
    rows: Array
    lines: Array
    spreads: Array

    def stiffened(self, stiffness: float) -> "Gain":
        """With a prior that is so many times as sure along depth, where layers of tissue could pass for gain."""
        return replace(self, spreads=self.spreads / np.where(self.lines == 0, np.sqrt(stiffness), 1))

    def field(self, coefficients: Array) -> Array:
        """The log gain at each pixel."""
        table = np.zeros((self.along.shape[1], self.across.shape[1]), np.float32)
        table[self.rows, self.lines] = coefficients * self.spreads
        return np.asarray(self.along @ table @ self.across.T)

    def at_middle(self, coefficients: Array) -> float:
        """The mean of the log gain over the middle row."""
        terms = self.along[len(self.along) // 2, self.rows] * self.across.mean(axis=0)[self.lines]
        return float(terms * self.spreads @ coefficients)

    def project(self, image: Array) -> Array:
        """The adjoint of `field`. It takes stacks."""
        return np.asarray((self.along.T @ image @ self.across)[..., self.rows, self.lines] * self.spreads)

    def gram(self, weight: Array) -> Array:
        """The sums over pixels of ``weight`` times each pair of terms."""
        along, across, rows, lines = self._pairs
        picked = (along.T @ (weight @ across))[rows, lines]
        return np.asarray(picked * np.outer(self.spreads, self.spreads))

    @cached_property
    def _pairs(self) -> tuple[Array, ...]:
        """The products of each two columns along and across, and where those of each two terms are among them."""
        products, places = [], []
        for columns, index in ((self.along, self.rows), (self.across, self.lines)):
            first, second = np.triu_indices(columns.shape[1])
            place = np.empty((columns.shape[1],) * 2, int)
            place[first, second] = place[second, first] = np.arange(first.size)
            products.append(columns[:, first] * columns[:, second])
            places.append(place[np.ix_(index, index)])
        return *products, *places


def gain_terms(shape: tuple[int, ...], *, is_fitted: bool = True) -> Gain:
    """The gain of an image of ``shape``; one with no terms unless it ``is_fitted``."""
    along, across = (
        _axis(shape[0], len(DEPTH_SPREADS), DEPTH_ENDS),
        _axis(shape[1], len(LINE_SPREADS), LINE_ENDS),
    )
    depth_spreads = (*DEPTH_SPREADS, *[END_SPREAD] * 2 * len(DEPTH_ENDS))
    terms = [(1 + index, 0, spread) for index, spread in enumerate(depth_spreads)]
    for line, spread in enumerate((*LINE_SPREADS, *[END_SPREAD] * 2 * len(LINE_ENDS)), 1):
        terms += [(degree, line, spread * bend) for degree, bend in enumerate(BENDS)]
    table = np.array(terms)[: None if is_fitted else 0]
    return Gain(along, across, table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])


def gain_within_regions(level: Array, usable: Array, gain: Gain, roughness: float) -> Array:
    """Fit the gain to the level's slopes. Steps between regions are outliers to that, and are weighted down."""
    coefficients: Array = np.zeros(gain.spreads.size)
    lag = SLOPE_LAG
    if not coefficients.size:
        return coefficients
    slopes = [
        (
            level[lag:] - level[:-lag],
            usable[lag:] & usable[:-lag],
            replace(gain, along=gain.along[lag:] - gain.along[:-lag]),
        ),
        (
            level[:, lag:] - level[:, :-lag],
            usable[:, lag:] & usable[:, :-lag],
            replace(gain, across=gain.across[lag:] - gain.across[:-lag]),
        ),
    ]
    usual, precision = coefficients.copy(), SLOPE_STIFFNESS * roughness
    usual[0] = -USUAL_FALL / 2 / gain.spreads[0]
    for _ in range(SLOPE_ROUNDS):
        normal, right = precision * np.eye(usual.size), precision * usual
        for rises, is_usable, terms in slopes:
            misfit = ((rises - terms.field(coefficients)) / np.float32(SLOPE_SPREAD)) ** 2
            # The level is smooth, so a square of many cells holds one measurement of its slope.
            weight = is_usable / (1 + misfit / 4) ** 2 / np.float32((2 * lag * SLOPE_SPREAD) ** 2)
            normal, right = normal + terms.gram(weight), right + terms.project(weight * rises)
        coefficients = np.linalg.solve(normal, right)
    return coefficients


def _axis(size: int, degree: int, ends: tuple[float, ...]) -> Array:
    place = (np.arange(size) + 0.5) / size
    decays = [np.exp(-distance / reach) for reach in ends for distance in (place, 1 - place)]
    return np.column_stack([np.polynomial.legendre.legvander(2 * place - 1, degree), *decays]).astype(
        np.float32
    )
