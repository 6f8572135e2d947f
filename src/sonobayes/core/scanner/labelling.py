"""The posterior of the cells' labels and of the classes, under the gain that the search found.

Each sweep draws the gain afresh from the search's Gaussian, so its doubt reaches the classes. The chain's own labels
do not move it: they would bend it to fit a patch, and it would then hold that patch in place for ever.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sonobayes.core.arrays import Array
from sonobayes.core.chains import streams
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.convergence import class_parameters
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes import law as laws
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.figures import ClassFigures, figures_for
from sonobayes.core.classes.fit import CONTINUUM_BETA, ClassFit
from sonobayes.core.classes.granularity import estimate_beta, given_beta
from sonobayes.core.classes.job import RestorationJob
from sonobayes.core.classes.law import Law, Prior
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.loops.law_moves import walk_laws

SCHEDULE = Schedule(burn_in=20, least=60, patience=60, most=800, chunk=20)
PASSES = 48  # Gibbs passes over the labels in each sweep. Many are needed, since borders move slowly.
STEPS_PER_CELL_AND_CLASS = 2  # A sweep's compiled work, in units of one pixel's update.
# The largest scale of a random-walk step of a level or a tail, before division by the root of its class's weight.
STRIDE = 4
STEPS = 8  # Random-walk steps in each sweep.
START_SPREAD = 2  # Chains start about this many posterior standard deviations from the fit.


@dataclass(frozen=True, eq=False)
class Draw:
    """Labels from 0, their law, and each class's mean power, in standard errors from what its cells show."""

    labels: Array
    law: Law
    deviates: Array | float = 0


@dataclass(frozen=True, eq=False)
class GainDoubt:
    """The gain's Gaussian posterior: its coefficients are ``mean`` plus ``spread`` times white noise.

    ``on_levels`` turns a change of the coefficients into the change of the levels that makes up for it.
    """

    mean: Array
    spread: Array
    on_levels: Array

    @classmethod
    def of(cls, law: Law, root: Array) -> "GainDoubt":
        """From a fit's law, and the upper Cholesky factor of the curvature in its levels and gain."""
        count, inverse = law.levels.size, linalg.inv(root)
        return cls(law.gain, inverse[count:, count:], inverse[:count, count:] @ root[count:, count:])

    def redrawn(self, rng: np.random.Generator, law: Law) -> Law:
        """The law with a fresh draw of the gain, and with its levels moved to make up for that."""
        gain = self.mean + self.spread @ rng.standard_normal(self.mean.size)
        return Law(law.levels + self.on_levels @ (gain - law.gain), law.tails, gain)


def sweep(
    rng: np.random.Generator, cells: LabelCells, prior: Prior, draw: Draw, beta: tuple[float, float]
) -> Draw:
    """Draw the labels, then the levels and tails, under the draw's gain. A tail's prior is flat on its walk's scale."""
    labels, law = draw.labels, draw.law
    if law.levels.size > 1:
        energies = cells.emphasis * laws.under_each_class(cells, law)[0]
        labels = sample_potts(rng, labels, energies, cells.held == 0, beta, PASSES, cells.edges.firmness)
    levels, tails, steps = law.levels.copy(), law.tails.copy(), (STEPS, law.tails.size)
    # Plain speckle's tail lies at its lower bound and needs short steps, so their scale is random.
    strides = STRIDE * rng.random((STEPS, 1)) * rng.standard_normal(steps)
    target = laws.flat(cells), labels.reshape(-1), law.gain, prior.mean, prior.precision
    walk_laws(
        *target, (laws.LEAST_TAIL, laws.MOST_TAIL), strides, rng.standard_exponential(steps), levels, tails
    )
    return Draw(labels, Law(levels, tails, law.gain))


@dataclass(frozen=True, eq=False)
class CellPosterior:
    """The posterior of the cells' labels and law, as a `Target` for the chains."""

    cells: LabelCells
    prior: Prior
    gain: GainDoubt
    figures: ClassFigures
    classes: int

    @property
    def judged(self) -> list[str]:
        return class_parameters(self.classes)

    def sweep(
        self, rng: np.random.Generator, draw: Draw, tuning: Tuning, burning: int | None
    ) -> tuple[Draw, Tuning]:
        draw = Draw(draw.labels, self.gain.redrawn(rng, draw.law))
        draw = sweep(rng, self.cells, self.prior, draw, tuning.beta)
        return Draw(draw.labels, draw.law, rng.standard_normal(self.classes)), tuning

    def retune(self, draws: list[Draw], tunings: list[Tuning]) -> list[Tuning]:
        return tunings

    def images(self, draw: Draw) -> tuple[Array, None]:
        return draw.labels, None

    def parameters(self, draw: Draw) -> Array:
        return self.figures.of(draw.labels, draw.law, draw.deviates)

    def counted(self) -> Array:
        return np.asarray(self.cells.weight > 0)

    def cost(self, tuning: Tuning) -> int:
        return STEPS_PER_CELL_AND_CLASS * self.classes * self.cells.level.size


def scattered(rng: np.random.Generator, cells: LabelCells, fit: ClassFit, root: Array) -> Draw:
    """A start with its own law near the fit's, and with every cell's label drawn from that cell alone."""
    offset = linalg.solve_triangular(root, rng.standard_normal(len(root)))
    law = fit.law.at(fit.law.point + START_SPREAD * offset)
    energies = cells.emphasis * laws.under_each_class(cells, law)[0]
    shares = np.log(fit.probability.mean(axis=(1, 2), keepdims=True) + 1e-9)
    labels = most_likely(rng.gumbel(size=energies.shape) - energies + shares)
    return Draw(np.where(cells.given > 0, cells.given - 1, labels), law)


def begin(job: RestorationJob, fit: ClassFit) -> Ensemble:
    """Chains that start apart, around the search's fit."""
    cells, settings, count = job.survey.cells, job.settings, fit.classes
    prior, key = fit.prior(cells), (settings.seed or 0, streams.SCANNER_LABELS)
    root = laws.curvature_root(
        cells, prior, fit.probability * fit.inside(cells).weight * laws.information(cells, fit.law)
    )
    target = CellPosterior(cells, prior, GainDoubt.of(fit.law, root), figures_for(cells, fit), count)
    least = CONTINUUM_BETA * cells.edges.continuum  # Chance patches would lower the estimate there.
    tuning = Tuning(given_beta(settings.beta, estimate_beta([most_likely(fit.probability)], count, least)))
    starts = (
        scattered(np.random.default_rng((*key, index, 0)), cells, fit, root)
        for index in range(settings.chains)
    )
    chains = tuple(new_chain(target, start, tuning) for start in starts)
    return Ensemble(
        target, chains, SCHEDULE.overruled(settings.iterations, settings.burn_in), key, job.anchored
    )


def last_draws(chains: Ensemble) -> list[Draw]:
    """Each chain's last draw, with the classes numbered alike in all chains."""
    draws = []
    for chain, order in zip(chains.chains, chains.orders(), strict=True):
        labels, law = chain.draw.labels, chain.draw.law
        draws.append(Draw(np.argsort(order)[labels], Law(law.levels[order], law.tails[order], law.gain)))
    return draws
