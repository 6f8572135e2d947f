"""The posterior of the cells' labels, the classes, the gain and the drift."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes import law as laws
from sonobayes.core.classes.cells import LabelCells
from sonobayes.core.classes.figures import ClassFigures
from sonobayes.core.classes.fit import ClassFit
from sonobayes.core.classes.granularity import estimate_beta, given_beta
from sonobayes.core.classes.job import RestorationJob
from sonobayes.core.classes.law import Law, Prior
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.loops.law_moves import leapfrog, walk_tails

SCHEDULE = Schedule(burn_in=20, least=60, patience=60, most=400, chunk=20)
STREAM = 0  # Of randomness, under the run's seed.
# In a continuum, patches of chance look like small regions and lower the estimate of β. It is raised by this share.
FIRMER = 0.3
PASSES = 48  # Over the labels in a sweep, since borders wander slowly.
STEPS_PER_CELL_AND_CLASS = 2  # What a sweep does outside Python, in steps of one pixel.
RETUNE_EVERY = 4  # Sweeps of burn-in.
# Hamiltonian Monte Carlo takes so many leaps, over this share of a swing. The labels hold the levels in place, so a
# move to nearly the far side gets further than a fresh draw.
LEAPS, SWING = 6, (0.35, 0.475)
WALK, WALK_STEPS = 3, 2  # A tail's step, over the root of its class's weight; and the steps in a sweep.
START_SPREAD = 2  # Chains start so many of the posterior's standard deviations from the fit.


@dataclass(frozen=True, eq=False)
class Draw:
    """Labels from 0, and their law. ``root`` is the lower Cholesky factor of its information, and adapts in burn-in."""

    labels: Array
    law: Law
    root: Array


def sweep(
    rng: np.random.Generator,
    cells: LabelCells,
    prior: Prior,
    draw: Draw,
    beta: tuple[float, float],
    *,
    climbing: bool,
) -> Draw:
    """The next draw. While ``climbing``, which is for burn-in, any move of the levels to a likelier place is taken."""
    labels, law = draw.labels, draw.law
    if law.levels.size > 1:
        labels = sample_potts(
            rng, labels, laws.under_each_class(cells, law)[0], cells.held == 0, beta, PASSES
        )
    law = sample_levels(rng, cells, prior, replace(draw, labels=labels), climbing=climbing)
    return Draw(labels, sample_tails(rng, cells, labels, law), draw.root)


def sample_levels(
    rng: np.random.Generator, cells: LabelCells, prior: Prior, draw: Draw, *, climbing: bool
) -> Law:
    """The levels, the gain and the drift together, by Hamiltonian Monte Carlo with their information as the mass."""
    law, step = draw.law, 2 * np.pi * rng.uniform(*SWING) / LEAPS
    point, momentum = law.point, rng.standard_normal(len(draw.root))
    before, target = _kinetic(momentum), (laws.flat(cells), draw.labels.reshape(-1), law.tails)
    rise = leapfrog(*target, prior.mean, prior.precision, draw.root, step, LEAPS, point, momentum)
    log_ratio = before - _kinetic(momentum) - rise
    return law.at(point) if log_ratio > -rng.exponential() or (climbing and rise < 0) else law


def sample_tails(rng: np.random.Generator, cells: LabelCells, labels: Array, law: Law) -> Law:
    """A random walk for each class in log(tail + 1/speckles), on which the prior is flat."""
    tails, steps = law.tails.copy(), (WALK_STEPS, law.tails.size)
    # Plain speckle's tail is pressed against its bound, and wants shorter steps.
    strides = WALK * rng.random((WALK_STEPS, 1)) * rng.standard_normal(steps)
    target = laws.flat(cells), labels.reshape(-1), law.levels, law.smooth
    walk_tails(*target, (laws.LEAST_TAIL, laws.MOST_TAIL), strides, rng.standard_exponential(steps), tails)
    return Law(law.levels, tails, law.smooth)


def _kinetic(momentum: Array) -> float:
    return float(momentum @ momentum / 2)


def _members(cells: LabelCells, labels: Array, law: Law) -> Array:
    return np.asarray((labels == np.arange(law.levels.size, dtype=np.uint8)[:, None, None]) * cells.weight)


def _root(cells: LabelCells, prior: Prior, members: Array, law: Law) -> Array:
    return np.ascontiguousarray(laws.curvature_root(cells, prior, members * laws.information(cells, law)).T)


@dataclass(frozen=True, eq=False)
class CellPosterior:
    """The `Target` of the cells."""

    cells: LabelCells
    prior: Prior
    figures: ClassFigures
    classes: int

    def sweep(
        self, rng: np.random.Generator, draw: Draw, tuning: Tuning, burning: int | None
    ) -> tuple[Draw, Tuning]:
        if burning and burning % RETUNE_EVERY == 0:
            members = _members(self.cells, draw.labels, draw.law)
            draw = replace(draw, root=_root(self.cells, self.prior, members, draw.law))
        return sweep(rng, self.cells, self.prior, draw, tuning.beta, climbing=burning is not None), tuning

    def retune(self, draws: list[Draw], tunings: list[Tuning]) -> list[Tuning]:
        return tunings

    def images(self, draw: Draw) -> tuple[Array, None]:
        return draw.labels, None

    def parameters(self, draw: Draw) -> Array:
        return self.figures.of(draw.law)

    def counted(self) -> Array:
        return np.asarray(self.cells.weight > 0)

    def cost(self, tuning: Tuning) -> int:
        return STEPS_PER_CELL_AND_CLASS * self.classes * self.cells.level.size


def scattered(rng: np.random.Generator, cells: LabelCells, law: Law, root: Array, probability: Array) -> Draw:
    """A start with its own law near this one, and with every cell's label drawn from that cell alone."""
    law = law.at(law.point + START_SPREAD * lapack.dtrtrs(root.T, rng.standard_normal(len(root)))[0])
    energies = laws.under_each_class(cells, law)[0]
    shares = np.log(probability.mean(axis=(1, 2), keepdims=True) + 1e-9)
    labels = most_likely(rng.gumbel(size=energies.shape) - energies + shares)
    return Draw(np.where(cells.given > 0, cells.given - 1, labels), law, root)


def begin(job: RestorationJob, fit: ClassFit) -> Ensemble:
    """Chains that start apart, around the search's fit."""
    cells, settings = job.survey.cells, job.settings
    target, key = (
        CellPosterior(cells, fit.prior(cells), job.figures(fit), fit.classes),
        (settings.seed or 0, STREAM),
    )
    along, across = estimate_beta([most_likely(fit.probability)], fit.classes)
    firmer = 1 + FIRMER * cells.continuum
    tuning = Tuning(given_beta(settings.beta, (round(along * firmer, 3), round(across * firmer, 3))))
    root, chains = _root(cells, target.prior, fit.probability * cells.weight, fit.law), []
    for index in range(settings.chains):
        rng = np.random.default_rng((*key, index, 0))
        chains.append(new_chain(target, scattered(rng, cells, fit.law, root, fit.probability), tuning))
    schedule = SCHEDULE.overruled(settings.iterations, settings.burn_in)
    return Ensemble(target, tuple(chains), schedule, key, job.anchored)
