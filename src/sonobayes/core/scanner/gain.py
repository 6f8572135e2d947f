"""The instrument's gain: a smooth field of log power, as a sum of products of a depth term and a line term."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array

# Prior spreads, in nepers of power. Along depth: attenuation, then ever finer bends for a focus and the sliders.
DEPTH_SPREADS = (2.0, 0.5, 0.3, 0.2, 0.12, 0.08, 0.05, 0.03)
LINE_SPREADS = (0.15, 0.15)  # A tilt and a bow across the lines.
# The first rows ring, the last are empty, and the array's ends are dim: terms that decay over these shares of an axis.
DEPTH_ENDS, LINE_ENDS, END_SPREAD = (0.008, 0.025), (0.015, 0.05, 0.12), 0.6
END_BENDS = (
    1.0,
    0.7,
    0.3,
)  # The aperture grows with depth, so the ends' terms have a slope and a bend along it.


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

    def stiffened(self, stiffness: float, lines) -> "Gain":
        """With a prior that is so many times as sure along depth, where layers of tissue could pass for gain."""
        return replace(self, spreads=self.spreads / np.where(self.lines == 0, np.sqrt(stiffness), np.sqrt(lines)))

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
        along, across = (np.einsum("pi,pj->pij", terms, terms) for terms in (self.along, self.across))
        sums = np.tensordot(along, np.tensordot(weight, across, 1), (0, 0))
        picked = sums[self.rows[:, None], self.rows, self.lines[:, None], self.lines]
        return np.asarray(picked * np.outer(self.spreads, self.spreads))


def gain_terms(shape: tuple[int, ...], *, is_fitted: bool = True) -> Gain:
    """The gain of an image of ``shape``; one with no terms unless it ``is_fitted``."""
    along, across = (
        _axis(shape[0], len(DEPTH_SPREADS), DEPTH_ENDS),
        _axis(shape[1], len(LINE_SPREADS), LINE_ENDS),
    )
    depth_spreads = (*DEPTH_SPREADS, *[END_SPREAD] * 2 * len(DEPTH_ENDS))
    terms = [(1 + index, 0, spread) for index, spread in enumerate(depth_spreads)]
    terms += [(0, 1 + index, spread) for index, spread in enumerate(LINE_SPREADS)]
    for end in range(1 + len(LINE_SPREADS), across.shape[1]):
        terms += [(degree, end, END_SPREAD * bend) for degree, bend in enumerate(END_BENDS)]
    table = np.array(terms)[: None if is_fitted else 0]
    return Gain(along, across, table[:, 0].astype(int), table[:, 1].astype(int), table[:, 2])


def _axis(size: int, degree: int, ends: tuple[float, ...]) -> Array:
    place = (np.arange(size) + 0.5) / size
    decays = [np.exp(-distance / reach) for reach in ends for distance in (place, 1 - place)]
    return np.column_stack([np.polynomial.legendre.legvander(2 * place - 1, degree), *decays]).astype(
        np.float32
    )
