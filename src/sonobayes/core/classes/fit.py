"""Fitting classes to the cells by variational Bayes, which takes no random step.

The labels are independent given each other's means, and the levels, the gain and the drift are Gaussian. The tails, and
the drift's size and reach, are those of the highest evidence.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from sonobayes.core.arrays import Array
from sonobayes.core.classes import law as laws
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.law import Law, Prior
from sonobayes.core.echo.gain import SIZES
from sonobayes.core.loops.cells import count_excess, relax_labels

BETA = 1.4  # Solutions are compared under one Potts prior.
# A term of the gain or the drift is charged so many times its Occam factor, since the labels' prior overcharges the
# borders that could stand in its place: in even tissue, and in a continuum, where a drift is to be expected.
SMOOTH_PRICES = (7, 4)
LEVEL_PRICE = 4  # Likewise for a class's level, which stands for its tail and the choice of its cells too.
KNOWN_SPREAD = 0.3  # Nepers by which a class's level may differ from that in the first frame of its loop.
PASSES, DRIFT_EVERY = 4, 3  # Over the labels in a round; and rounds between two estimates of the drift.
TAILS = np.geomspace(laws.LEAST_TAIL, laws.MOST_TAIL, 32)
BINS_IN_NEPER, BINS = 10, 200  # The histogram from which a tail is read.
RULED_OUT = 100  # Nats.


@dataclass(frozen=True, eq=False)
class ClassFit:
    """The cells' probabilities as ``(class, depth, line)``, their law, and the log evidence for both.

    ``drift`` is its size and the index of its reach. ``known`` are the levels of the first classes in another frame.
    If there are any, the drift's size and reach are that frame's too, or the labels would change their meaning.
    """

    probability: Array
    law: Law
    drift: tuple[float, int]
    known: Array
    score: float = -np.inf

    @property
    def classes(self) -> int:
        """Their number."""
        return len(self.probability)

    def prior(self, cells: LabelCells) -> Prior:
        """Of the law's levels and coefficients."""
        spreads = np.where(np.arange(self.classes) < self.known.size, KNOWN_SPREAD, laws.LEVEL_SPREAD)
        variances = np.concatenate([spreads**2, cells.smooth.variances(*self.drift)])
        return Prior(np.concatenate([self.known, np.zeros(variances.size - self.known.size)]), 1 / variances)

    def reordered(self, order: Array) -> "ClassFit":
        """With these of its classes, in this order."""
        law = Law(self.law.levels[order], self.law.tails[order], self.law.smooth)
        return replace(self, probability=self.probability[order], law=law)


def climbed(cells: LabelCells, fit: ClassFit, rounds: int) -> ClassFit:
    """The fit after some rounds of the tails, the levels with the gain and the drift, and the labels."""
    framed = np.pad(fit.probability.astype(np.float32), ((0, 0), (1, 1), (1, 1)))
    probability, scratch = framed[:, 1:-1, 1:-1], np.empty((fit.classes + 2, framed.shape[2]), np.float32)
    is_barred = (cells.held > 0) & (cells.held != np.arange(1, fit.classes + 1)[:, None, None])
    barriers, terms = np.float32(RULED_OUT) * is_barred, cells.smooth.terms
    for turn in range(rounds):
        weights, prior = probability * cells.weight, fit.prior(cells)
        law = replace(fit.law, tails=_likeliest_tails(cells, weights, fit.law))
        slopes = laws.under_each_class(cells, law)[1]
        # Under a bright echo the curvature is far above its mean, and a step by the mean would overshoot.
        curvatures = laws.information(cells, law) + np.maximum(-slopes, 0) / 2
        root, slopes = laws.curvature_root(cells, prior, weights * curvatures), slopes * weights
        slope = np.concatenate([slopes.sum(axis=(1, 2)), terms.project(slopes.sum(axis=0))]) + prior.slope(
            law
        )
        fit = replace(fit, law=law.at(law.point - lapack.dpotrs(root, slope)[0]))
        energies = laws.under_each_class(cells, fit.law)[0]
        relax_labels(framed, energies + barriers, BETA, PASSES, scratch[2:], scratch[:2])
        if turn % DRIFT_EVERY == 1 and turn + 1 < rounds and cells.smooth.spectra.size and not fit.known.size:
            fit = replace(fit, drift=_likeliest_drift(cells, root, prior, fit.law))
    occam = np.log(np.diag(root) / np.sqrt(prior.precision))
    score = _label_evidence(probability, energies) - prior.energy(fit.law)
    score -= LEVEL_PRICE * occam[: fit.classes].sum() + _price(cells) * occam[fit.classes :].sum()
    return replace(fit, probability=np.ascontiguousarray(probability), score=float(score))


def _price(cells: LabelCells) -> float:
    return float(np.interp(cells.continuum, (0, 1), SMOOTH_PRICES))


def _label_evidence(probability: Array, energies: Array) -> float:
    """The expected log of the likelihood and of the Potts prior, and the entropy."""
    alike = np.sum(probability[:, 1:] * probability[:, :-1], dtype=float)
    alike += np.sum(probability[..., 1:] * probability[..., :-1], dtype=float)
    # Even with no data, each further class gains a little from strays.
    strays = probability[0].size * np.log1p((len(probability) - 1) * np.exp(-4 * BETA))
    return float(
        BETA * alike - strays - np.sum(probability * (energies + np.log(probability + 1e-12)), dtype=float)
    )


def _likeliest_tails(cells: LabelCells, weights: Array, law: Law) -> Array:
    counts, flat = np.zeros((len(weights), BINS)), weights.reshape(len(weights), -1)
    count_excess(laws.flat(cells), flat, law.levels, law.smooth, BINS_IN_NEPER, counts)
    return np.asarray(TAILS[(counts @ _bin_costs(cells.speckles)).argmin(axis=1)])


@lru_cache(4)
def _bin_costs(speckles: float) -> Array:
    excess = (np.arange(BINS)[:, None] - (BINS - 1) / 2) / BINS_IN_NEPER
    costs = (speckles + 1 / TAILS) * np.log1p(speckles * TAILS * np.exp(excess))
    return np.asarray(costs + laws.normalisers(speckles, TAILS))


def _likeliest_drift(cells: LabelCells, root: Array, prior: Prior, law: Law) -> tuple[float, int]:
    """The size and the reach of the highest evidence, with the levels and the gain integrated out."""
    waves = np.s_[-cells.smooth.spectra.shape[1] :]
    curvature = root[waves, waves].T @ root[waves, waves]
    pull, told = curvature @ law.smooth[waves], curvature - np.diag(prior.precision[waves])
    evidence = np.array(
        [
            drift_evidence(told * np.outer(spread, spread), pull * spread, _price(cells))
            for spread in np.sqrt(cells.smooth.spectra)
        ]
    ).T
    size, reach = np.unravel_index(evidence.argmax(), evidence.shape)
    return float(SIZES[size]), int(reach)


def drift_evidence(told: Array, pull: Array, price: float) -> Array:
    """For each of the `SIZES` s: s² pullᵀ M⁻¹ pull − price log det M, where M = I + s² told.

    One rotation makes ``told`` tridiagonal and turns ``pull`` into the first axis. That is several times as quick as
    finding its eigenvectors, and each M's pivots then give both terms.
    """
    bordered = np.zeros((pull.size + 1, pull.size + 1), order="F")
    bordered[1:, 0], bordered[1:, 1:] = pull, told
    _, diagonal, beside, *_ = lapack.dsytrd(bordered, lower=True, overwrite_a=True)
    variances = SIZES[:, None] ** 2
    # All of the matrices end to end, each in reverse so that the first axis has the last pivot.
    links = (variances * np.append(beside[:0:-1], 0)).reshape(-1)[:-1]
    pivots = lapack.dpttrf((1 + variances * diagonal[:0:-1]).reshape(-1), links)[0].reshape(SIZES.size, -1)
    return np.asarray((SIZES * beside[0]) ** 2 / pivots[:, -1] - price * np.log(pivots).sum(axis=1))
