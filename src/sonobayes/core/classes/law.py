"""The classes' *law*: the distribution of a cell's power in each class. Also the Gaussian prior of its levels.

Notes
-----
The power P of a part of a cell averages L speckles, times fine detail that is inverse gamma of shape 1/t. With r
the log of P less the class's level and the gain, its density in r is

    (L t eʳ)^L / (1 + L t eʳ)^(L + 1/t) / B(L, 1/t).

The tail t is near 0 for plain speckle, and grows with layers, few scatterers and bright points.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.special import betaln

from sonobayes.core.arrays import Array
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.loops import cells as loops
from sonobayes.core.model import priors

LEVEL_SPREAD = 2 * priors.LOG_STD_SPREAD  # The prior standard deviation of a class's log power.
LEAST_TAIL, MOST_TAIL = 0.005, 3.0
# As the tail t grows, ξ falls from 2 towards HEAVIEST, about as 1 / (1 + THINNING t).
# The relation is approximate: the finer the scatterers, the more of a TRF's heavy tail the blur averages away.
HEAVIEST, THINNING = 0.25, 32


@dataclass(frozen=True, eq=False)
class Law:
    """Each class's log level and tail, and the coefficients of the gain."""

    levels: Array
    tails: Array
    gain: Array

    @property
    def point(self) -> Array:
        """The levels and the gain's coefficients as one vector. They are updated together, since they trade off."""
        return np.concatenate([self.levels, self.gain])

    def at(self, point: Array) -> "Law":
        """This law with the levels and the gain of another `point`."""
        return Law(point[: self.levels.size], self.tails, point[self.levels.size :])


@dataclass(frozen=True, eq=False)
class Prior:
    """Independent Gaussians on a law's `point`."""

    mean: Array
    precision: Array

    def energy(self, law: Law) -> float:
        """Minus its log density, but for a constant."""
        return float(self.precision @ (law.point - self.mean) ** 2 / 2)

    def slope(self, law: Law) -> Array:
        """The gradient of `energy`."""
        return np.asarray(self.precision * (law.point - self.mean))


def shapes_of(tails: Array) -> Array:
    """The ξ that goes with each tail."""
    return np.asarray(HEAVIEST + (2 - HEAVIEST) / (1 + THINNING * (tails - LEAST_TAIL)))


def normalisers(speckles: float, tails: Array) -> Array:
    """Minus the log of the density's constant, for one part."""
    return np.asarray(betaln(speckles, 1 / tails) - speckles * np.log(speckles * tails), np.float32)


def flat(cells: LabelCells) -> loops.Flat:
    """The cells as the flat arrays that the compiled loops take."""
    terms = cells.gain_model.terms
    parts = cells.log_power.reshape(len(cells.log_power), -1)
    return loops.Flat(
        parts, cells.weight.reshape(-1), cells.speckles, terms.along, terms.across, terms.places
    )


def under_each_class(cells: LabelCells, law: Law) -> tuple[Array, Array]:
    """``(class, depth, line)``: minus each cell's weighted log likelihood, and its unweighted slope in the level."""
    offsets = len(cells.log_power) * normalisers(cells.speckles, law.tails)
    both = np.zeros((2, law.levels.size, cells.weight.size), np.float32)
    loops.class_misfits(flat(cells), law.levels, law.tails, law.gain, offsets, *both)
    costs, slopes = both.reshape(2, -1, *cells.weight.shape)
    return costs, slopes


def information(cells: LabelCells, law: Law) -> Array:
    """The Fisher information that a cell of each class has about its log level, before the cell's weight."""
    each = len(cells.log_power) * cells.speckles / (1 + law.tails * (cells.speckles + 1))
    return np.asarray(each, np.float32)[:, None, None]


def curvature_root(cells: LabelCells, prior: Prior, by_class: Array) -> Array:
    """The upper Cholesky factor of the curvature in the `point`, from that in each class's mean at each cell."""
    classes, terms, curvature = (
        len(by_class),
        cells.gain_model.terms,
        np.zeros((prior.precision.size,) * 2, order="F"),
    )
    curvature[:classes, classes:] = terms.project(by_class)
    curvature[classes:, classes:] = terms.gram(by_class.sum(axis=0)).T
    diagonal = np.einsum("ii->i", curvature)
    diagonal[:classes] = by_class.sum(axis=(1, 2))
    diagonal[:] = (diagonal + prior.precision) * (1 + 1e-5)  # The sums were rounded to single precision.
    # LAPACK itself, since at this size NumPy's wrappers take ten times as long as the work.
    return np.asarray(lapack.dpotrf(curvature, overwrite_a=True)[0])
