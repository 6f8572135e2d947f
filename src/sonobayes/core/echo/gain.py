"""The instrument's gain: a sum of terms with independent Gaussian priors.

Each term is a function of depth times one of lateral position. Spreads are standard deviations, in nepers of power.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonobayes.core.arrays import Array

# Along depth, the gain is a polynomial: attenuation, focusing and time gain compensation.
DEPTH_DEGREE = 10
DEPTH_SPREAD = 1.6  # The spread of the first term. That of the n-th is this divided by n^(3/2).
# Across lines the gain has a tilt and a bow. Each changes with depth, as a polynomial with this many terms.
BENDS = 6
BOW_SPREAD = 0.15
# The array's ends are dim. For each n here, a term decays from the ends by a factor of e over 1/n of the width.
LINE_ENDS = (64, 20, 8)
END_SPREAD = 0.5
# An array is symmetric and lesions are not, so a term that is odd across lines has this share of the spread.
LOPSIDED = 0.12
# Uneven tissue would pass for gain. At this unevenness, in nepers², a term that spans the scan has half its spread.
UNEVEN = 0.05
# Slopes are measured over this many cells: more than a border's width, and less than most regions'.
SLOPE_LAG = 2
SLOPE_SPREAD = 0.3  # The spread of the level's rise over that lag. A much larger rise is a border.
SLOPE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Terms:
    """Coefficient n multiplies the outer product of ``along[:, rows[n]]`` and ``across[:, lines[n]]``."""

    along: Array
    across: Array
    rows: Array
    lines: Array

    def field(self, coefficients: Array) -> Array:
        """The sum of the terms."""
        table = np.zeros((self.along.shape[1], self.across.shape[1]), np.float32)
        table[self.rows, self.lines] = coefficients
        return np.asarray(self.along @ table @ self.across.T)

    def project(self, image: Array) -> Array:
        """The adjoint of `field`. It takes stacks."""
        return np.asarray((self.along.T @ image @ self.across)[..., self.rows, self.lines])

    def gram(self, weight: Array) -> Array:
        """The sums over pixels of ``weight`` times each pair of terms."""
        along, across, places = self._pairs
        return np.asarray((along.T @ (weight @ across)).take(places))

    @cached_property
    def places(self) -> Array:
        """Where each coefficient lies in a flat table of all products."""
        return np.asarray(self.rows * self.across.shape[1] + self.lines)

    def __reduce__(self) -> tuple[type, tuple[Array, ...]]:
        """Pickle without the cached `_pairs`, which are quicker to compute than to send."""
        return Terms, (self.along, self.across, self.rows, self.lines)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The products of each two columns along and across, and where those of each two terms are among them."""
        products, places = [], []
        for columns, index in ((self.along, self.rows), (self.across, self.lines)):
            first, second = np.triu_indices(columns.shape[1])
            place = np.empty((columns.shape[1],) * 2, int)
            place[first, second] = place[second, first] = np.arange(first.size)
            products.append(columns[:, first] * columns[:, second])
            places.append(place[np.ix_(index, index)])
        return products[0], products[1], places[0] * products[1].shape[1] + places[1]


@dataclass(frozen=True, eq=False)
class GainModel:
    """The terms and their prior ``variances``. The first ``count`` are the gain's, and an offset may follow."""

    terms: Terms
    count: int
    variances: Array

    def gain(self, coefficients: Array) -> Array:
        """The log gain at each cell."""
        return self.terms.field(coefficients * (np.arange(coefficients.size) < self.count))

    def from_slopes(self, level: Array, usable: Array) -> Array:
        """Coefficients that fit the level's slopes. Steps between regions are outliers to that, and count less."""
        terms, lag = self.terms, SLOPE_LAG
        down = replace(terms, along=terms.along[lag:] - terms.along[:-lag])
        right = replace(terms, across=terms.across[lag:] - terms.across[:-lag])
        slopes = [
            (level[lag:] - level[:-lag], usable[lag:] & usable[:-lag], down),
            (level[:, lag:] - level[:, :-lag], usable[:, lag:] & usable[:, :-lag], right),
        ]
        coefficients: Array = np.zeros(self.variances.size)
        for _ in range(SLOPE_ROUNDS):
            normal, pull = np.diag(1 / self.variances), np.zeros(self.variances.size)
            for rises, is_usable, of_rises in slopes:
                misfit = ((rises - of_rises.field(coefficients)) / np.float32(SLOPE_SPREAD)) ** 2
                weight = is_usable / (1 + misfit / 4) ** 2 / np.float32(SLOPE_SPREAD**2 / 2)
                normal, pull = normal + of_rises.gram(weight), pull + of_rises.project(weight * rises)
            coefficients = np.linalg.solve(normal, pull)
        return coefficients


def gain_model(
    shape: tuple[int, ...], unevenness: float, *, has_gain: bool, has_offset: bool = False
) -> GainModel:
    """The gain's model for cells of ``shape``. An offset lets all classes differ alike from another frame's."""
    along, across = _axis(shape[0], DEPTH_DEGREE, ()), _axis(shape[1], 2, LINE_ENDS)
    across[:, 3::2], across[:, 4::2] = across[:, 3::2] - across[:, 4::2], across[:, 3::2] + across[:, 4::2]
    # Each term has a spread, and an extent: the share of the scan that it spans.
    symmetric = [(BOW_SPREAD, 1), *((END_SPREAD, 2 / rate) for rate in LINE_ENDS)]
    sideways = [(share * spread, extent) for spread, extent in symmetric for share in (LOPSIDED, 1)]
    listed = [(n, 0, DEPTH_SPREAD / n**1.5, 1.0) for n in range(1, DEPTH_DEGREE + 1)]
    listed += [
        (n, line, spread / (1 + n) ** 1.5, extent)
        for line, (spread, extent) in enumerate(sideways, 1)
        for n in range(BENDS)
    ]
    listed *= has_gain
    rows, lines, spreads, extents = np.reshape(listed + [(0, 0, 1.0, 0)] * has_offset, (-1, 4)).T
    spreads /= 1 + extents * unevenness / UNEVEN
    return GainModel(Terms(along, across, rows.astype(int), lines.astype(int)), len(listed), spreads**2)


def _axis(size: int, degree: int, ends: tuple[int, ...]) -> Array:
    """Columns: Legendre's polynomials, and then a decay from each end at each rate."""
    place = (np.arange(size, dtype=np.float32) + np.float32(1 / 2)) / size
    decays = [np.exp(-np.minimum(rate * distance, 20)) for rate in ends for distance in (place, 1 - place)]
    return np.ascontiguousarray(
        np.column_stack([np.polynomial.legendre.legvander(2 * place - 1, degree), *decays])
    )
