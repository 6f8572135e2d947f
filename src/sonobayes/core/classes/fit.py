"""Fitting classes to the cells by variational Bayes, which takes no random step.

The labels have a mean-field approximation, and the levels and the gain a Gaussian one. The tails are set to the
values of the highest evidence.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import permutations

import numpy as np
from scipy import ndimage
from scipy.linalg import lapack

from sonobayes.core.arrays import Array
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes import law as laws
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.law import Law, Prior
from sonobayes.core.loops.cells import count_excess, relax_labels

BETA = 1.4  # The Potts β under which solutions are compared.
# That β in a continuum, where neighbours' errors are alike, and the chains' least there. A larger one pins borders.
CONTINUUM_BETA = 1.85
KNOWN_SPREAD = 0.3  # Nepers by which a class's level may differ from that in the first frame of its loop.
# The same spread in a continuum. There only their levels define the classes, which would otherwise drift together.
CONTINUUM_SPREAD = 0.01
PASSES = 4  # Mean-field passes over the labels in each round.
TAILS = np.geomspace(laws.LEAST_TAIL, laws.MOST_TAIL, 32)
BINS_IN_NEPER, BINS = 10, 200  # The histogram of log power from which a tail is fitted.
LEAK_CELLS = 1.5  # How far the PSF's side lobes carry a neighbouring class's echo.
# A cell's weight falls by a factor of e for each this many nepers by which that leak changes its power.
IMPURE = 0.25
RULED_OUT = 100  # The penalty, in nats, for any class but the one that the user holds a cell to.


@dataclass(frozen=True, eq=False)
class ClassFit:
    """The cells' probabilities as ``(class, depth, line)``, their law, and the log evidence for both.

    ``known`` are the levels of the first classes in another frame.
    """

    probability: Array
    law: Law
    known: Array
    evidence: float = -np.inf

    @property
    def classes(self) -> int:
        """The number of classes."""
        return len(self.probability)

    @property
    def empty(self) -> int:
        """The number of classes that are the most likely in no cell."""
        return self.classes - int(np.count_nonzero(np.bincount(most_likely(self.probability).ravel())))

    def prior(self, cells: LabelCells) -> Prior:
        """The prior of the classes' levels and of the gain's coefficients."""
        of_known = KNOWN_SPREAD * (CONTINUUM_SPREAD / KNOWN_SPREAD) ** cells.edges.continuum
        spreads = np.where(np.arange(self.classes) < self.known.size, of_known, laws.LEVEL_SPREAD)
        variances = np.concatenate([spreads**2, cells.gain_model.variances])
        return Prior(np.concatenate([self.known, np.zeros(variances.size - self.known.size)]), 1 / variances)

    def purity(self) -> Array:
        """Each cell's weight for each class: 1 deep inside it, and 0 on its rim, where another's power leaks in."""
        levels = self.law.levels.astype(np.float32)
        nearby = np.log(
            ndimage.gaussian_filter(np.tensordot(np.exp(levels), self.probability, 1), LEAK_CELLS)
        )
        return np.asarray(np.exp(-np.abs(nearby - levels[:, None, None]) / IMPURE))

    def inside(self, cells: LabelCells) -> LabelCells:
        """The cells without the classes' rims."""
        return replace(cells, weight=cells.weight * np.sum(self.purity() * self.probability, axis=0))

    def like_first_frame(self) -> "ClassFit":
        """This fit with its classes numbered as the first frame's most similar ones, and its offset to match.

        A new bright lesion fits as well as a frame that darkens all around it. Only the prior tells them apart.
        """
        levels = self.law.levels + self.law.gain[-1]
        orders = np.array(list(permutations(range(self.classes), self.known.size)))
        gaps = levels[orders] - self.known
        offsets = gaps.mean(axis=1)
        best = np.argmin(self.known.size * gaps.var(axis=1) / KNOWN_SPREAD**2 + offsets**2)
        law = Law(levels - offsets[best], self.law.tails, np.r_[self.law.gain[:-1], offsets[best]])
        return replace(self, law=law).reordered(
            np.r_[orders[best], np.setdiff1d(range(self.classes), orders[best])]
        )

    def reordered(self, order: Array) -> "ClassFit":
        """This fit with only the classes in ``order``, in that order."""
        law = Law(self.law.levels[order], self.law.tails[order], self.law.gain)
        return replace(self, probability=self.probability[order], law=law)


def climbed(cells: LabelCells, fit: ClassFit, rounds: int) -> ClassFit:
    """Improve a fit. Each round updates the tails, then the levels with the gain, and then the labels."""
    framed, bonds = _framed(fit.probability), _bonds(cells)
    probability = framed[:, 1:-1, 1:-1]
    is_barred = (cells.held > 0) & (cells.held != np.arange(1, fit.classes + 1)[:, None, None])
    barriers, terms = np.float32(RULED_OUT) * is_barred, cells.gain_model.terms
    law, prior = fit.law, fit.prior(cells)
    for _ in range(rounds):
        weights = probability * cells.weight
        law = replace(law, tails=likeliest_tails(cells, weights, law))
        slopes = laws.under_each_class(cells, law)[1]
        # Under a bright echo the curvature is far above its mean, and a step by the mean would overshoot.
        curvatures = laws.information(cells, law) + np.maximum(-slopes, 0) / 2
        root, slopes = laws.curvature_root(cells, prior, weights * curvatures), slopes * weights
        slope = np.concatenate([slopes.sum(axis=(1, 2)), terms.project(slopes.sum(axis=0))])
        law = law.at(law.point - lapack.dpotrs(root, slope + prior.slope(law))[0])
        energies = cells.emphasis * laws.under_each_class(cells, law)[0]
        _relax(framed, energies + barriers, bonds, PASSES)
    occam = np.log(np.diag(root) / np.sqrt(prior.precision)).sum()
    evidence = _label_evidence(framed, energies, bonds) - cells.emphasis * (prior.energy(law) + occam)
    return ClassFit(probability.copy(), law, fit.known, float(evidence))


def prior_evidence(cells: LabelCells, classes: int) -> float:
    """The log of the Potts prior's normaliser: the evidence that this many classes gain even with no data."""
    energies, bonds = np.zeros((classes, *cells.weight.shape), np.float32), _bonds(cells)
    framed = _framed(energies)
    framed[0, 1:-1, 1:-1] = 1
    _relax(framed, energies, bonds, 2 * PASSES)
    return _label_evidence(framed, energies, bonds)


def _bonds(cells: LabelCells) -> Array:
    return _framed((BETA + (CONTINUUM_BETA - BETA) * cells.edges.continuum) * cells.edges.firmness)


def _framed(images: Array) -> Array:
    """The images padded with a border of zeros, so that every cell has four neighbours."""
    count, rows, lines = images.shape
    framed = np.zeros((count, rows + 2, lines + 2), np.float32)
    framed[:, 1:-1, 1:-1] = images
    return framed


def _relax(framed: Array, energies: Array, bonds: Array, passes: int) -> None:
    scratch = np.empty((len(framed) + 2, framed.shape[2]), np.float32)
    relax_labels(framed, energies, bonds, passes, scratch[2:], scratch[:2])


def _label_evidence(framed: Array, energies: Array, bonds: Array) -> float:
    """The expected log of the likelihood and of the Potts prior, and the entropy."""
    (down, right), probability = bonds[:, 1:-1, 1:-1], framed[:, 1:-1, 1:-1]
    alike = down * framed[:, 2:, 1:-1] + right * framed[:, 1:-1, 2:]
    return float(np.sum(probability * (alike - energies - np.log(probability + 1e-12)), dtype=float))


def likeliest_tails(cells: LabelCells, weights: Array, law: Law) -> Array:
    """Each class's most likely tail, from the cells that its ``weights`` pick."""
    counts, flat = np.zeros((len(weights), BINS)), weights.reshape(len(weights), -1)
    count_excess(laws.flat(cells), flat, law.levels, law.gain, BINS_IN_NEPER, counts)
    return np.asarray(TAILS[(counts @ _bin_costs(cells.speckles)).argmin(axis=1)])


@lru_cache(4)
def _bin_costs(speckles: float) -> Array:
    excess = (np.arange(BINS)[:, None] - (BINS - 1) / 2) / BINS_IN_NEPER
    costs = (speckles + 1 / TAILS) * np.log1p(speckles * TAILS * np.exp(excess))
    return np.asarray(costs + laws.normalisers(speckles, TAILS))
