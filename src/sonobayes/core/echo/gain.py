"""The smooth part of the log level: the instrument's gain, and the drift within a tissue.

Both are sums of terms with independent Gaussian priors. Each term is a function of depth times one of position.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sonobayes.core.arrays import Array

# Along depth, the gain is a polynomial: attenuation, a focus and the sliders. The prior spread of its n-th term is
# this many nepers of power over n^(3/2). Across lines it has a tilt and a bow, each with a slope and bends along depth.
DEPTH_DEGREE, DEPTH_SPREAD, BOW_SPREAD, BENDS = 10, 1.6, 0.25, 6
# The first rows ring, the last are empty, and the array's ends are dim: terms that fall by e over 1/n of an axis.
DEPTH_ENDS, LINE_ENDS, END_SPREAD = (125, 40), (64, 20, 8), 0.5
# An array is symmetric and lesions are not. So a term that is odd across lines has only this share of the spread.
LOPSIDED = 0.12
# Layers of uneven tissue would pass for gain. Its bends along depth have half their spread at this unevenness, in
# nepers², and its slope at three times that.
UNEVEN = 0.01
# The drift is a Gaussian field. It has at most so many half waves each way, and reaches at least so many cells.
# A shorter one would take lesions for its own.
MOST_WAVES, LEAST_REACH = 11, 6
REACHES = 2 ** (np.array([0, 1, 2, 4]) / 3)  # Over the least.
SIZES = np.geomspace(0.01, 0.45, 16)  # Its prior spread, in nepers of power.
SLOPE_LAG, SLOPE_ROUNDS = 2, 4  # In cells: past a border's width, and within most regions.
SLOPE_SPREAD = 0.3  # Nepers over that lag. A much larger rise is a border.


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
        """The pairs are quicker to make than to send."""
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
class Smooth:
    """The gain's terms, and then the drift's.

    Attributes
    ----------
    fixed_variances
        The prior variances of the terms that come before the drift's waves. The first ``gains`` are the gain's.
    spectra
        ``(reach, wave)``: the variances of the waves, for a drift of unit size.
    """

    terms: Terms
    gains: int
    fixed_variances: Array
    spectra: Array

    def variances(self, size: float, reach: int = 0) -> Array:
        """Of all terms, under a drift of this size and this index of `REACHES`."""
        return np.asarray(np.concatenate([self.fixed_variances, size**2 * self.spectra[reach]]) + 1e-10)

    def gain(self, coefficients: Array) -> Array:
        """The log gain at each cell."""
        return self.terms.field(coefficients * (np.arange(coefficients.size) < self.gains))

    def within_regions(self, level: Array, usable: Array, size: float) -> Array:
        """Coefficients that fit the level's slopes. Steps between regions are outliers to that, and count less."""
        terms, lag, variances = self.terms, SLOPE_LAG, self.variances(size)
        down = replace(terms, along=terms.along[lag:] - terms.along[:-lag])
        right = replace(terms, across=terms.across[lag:] - terms.across[:-lag])
        slopes = [
            (level[lag:] - level[:-lag], usable[lag:] & usable[:-lag], down),
            (level[:, lag:] - level[:, :-lag], usable[:, lag:] & usable[:, :-lag], right),
        ]
        coefficients: Array = np.zeros(variances.size)
        for _ in range(SLOPE_ROUNDS):
            normal, pull = np.diag(1 / variances), np.zeros(variances.size)
            for rises, is_usable, of_rises in slopes:
                misfit = ((rises - of_rises.field(coefficients)) / np.float32(SLOPE_SPREAD)) ** 2
                weight = is_usable / (1 + misfit / 4) ** 2 / np.float32(SLOPE_SPREAD**2 / 2)
                normal, pull = normal + of_rises.gram(weight), pull + of_rises.project(weight * rises)
            coefficients = np.linalg.solve(normal, pull)
        return coefficients


def smooth_terms(
    shape: tuple[int, ...], unevenness: float, *, has_gain: bool, has_drift: bool, has_offset: bool = False
) -> Smooth:
    """For cells of ``shape``. An offset lets all classes be brighter together, as against another frame's."""
    along, across = _gain_axis(shape[0], DEPTH_DEGREE, DEPTH_ENDS), _gain_axis(shape[1], 2, LINE_ENDS)
    across[:, 3::2], across[:, 4::2] = across[:, 3::2] - across[:, 4::2], across[:, 3::2] + across[:, 4::2]
    down = np.r_[
        DEPTH_SPREAD / np.sqrt(np.arange(1, DEPTH_DEGREE + 1) ** 3), [END_SPREAD] * 2 * len(DEPTH_ENDS)
    ]
    down /= 1 + unevenness / UNEVEN / np.where(np.arange(down.size), 1, 3)
    sideways = np.outer([BOW_SPREAD, *[END_SPREAD] * len(LINE_ENDS)], [LOPSIDED, 1]).reshape(-1)
    fixed = [(row, 0, spread) for row, spread in enumerate(down, 1)]
    fixed += [
        (n, line, spread / (1 + n / 2)) for line, spread in enumerate(sideways, 1) for n in range(BENDS)
    ]
    fixed *= has_gain
    table = np.reshape(fixed + [(0, 0, 1)] * has_offset, (-1, 3))

    counts = [int(np.clip(size / LEAST_REACH, 1, MOST_WAVES)) for size in shape]
    waves = np.indices([count + 1 for count in counts]).reshape(2, -1)[:, 1:]
    waves = waves[:, (np.hypot(*(waves.T / counts).T) <= 1) & has_drift]
    reaches = REACHES[:, None] * max(LEAST_REACH, *np.divide(shape, counts) * 3 / 4)
    frequencies = np.pi * np.hypot(*(waves.T / shape).T)
    spectra = np.exp(-((frequencies * reaches) ** 2) / 2) * 2 * np.pi * reaches**2 / np.prod(shape)
    terms = Terms(
        np.ascontiguousarray(np.hstack([along, _cosines(shape[0], counts[0])])),
        np.ascontiguousarray(np.hstack([across, _cosines(shape[1], counts[1])])),
        np.concatenate([table[:, 0].astype(int), along.shape[1] + waves[0]]),
        np.concatenate([table[:, 1].astype(int), across.shape[1] + waves[1]]),
    )
    return Smooth(terms, len(fixed), table[:, 2] ** 2, spectra)


def _places(size: int) -> Array:
    return (np.arange(size, dtype=np.float32) + np.float32(1 / 2)) / size


def _gain_axis(size: int, degree: int, ends: tuple[int, ...]) -> Array:
    place = _places(size)
    decays = [np.exp(-np.minimum(rate * distance, 20)) for rate in ends for distance in (place, 1 - place)]
    return np.column_stack([np.polynomial.legendre.legvander(2 * place - 1, degree), *decays])


def _cosines(size: int, waves: int) -> Array:
    """Each with a mean square of 1."""
    order = np.arange(waves + 1)
    return np.asarray(np.cos(np.pi * np.outer(_places(size), order)) * np.sqrt(1 + (order > 0)), np.float32)
