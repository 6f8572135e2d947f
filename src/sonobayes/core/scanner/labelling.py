"""The posterior of the cells' labels, the classes, the gain and the drift."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.survey import law as laws
from sonobayes.core.survey.cells import Cells
from sonobayes.core.survey.figures import Figures
from sonobayes.core.survey.fit import Fit
from sonobayes.core.survey.granularity import estimate_beta, given_beta
from sonobayes.core.survey.job import Job
from sonobayes.core.survey.law import Law, Prior

SCHEDULE = Schedule(burn_in=20, least=60, patience=60, most=400, chunk=20)
STREAM = 0  # Of randomness, under the run's seed.
# In a continuum, patches of chance look like small regions and lower the estimate of β. It is raised by this share.
FIRMER = 0.3
PASSES = 48  # Over the labels in a sweep, since borders wander slowly.
STEPS_PER_CELL_AND_CLASS = 2  # What a sweep does outside Python, in steps of one pixel.
RETUNE_EVERY = 4  # Sweeps of burn-in.
LEAPS = 3  # Of Hamiltonian Monte Carlo. Together they make about a quarter of a swing.
WALK, WALK_STEPS = 3, 2  # A tail's step, over the root of its class's weight; and the steps in a sweep.
START_SPREAD = 2  # Chains start so many of the posterior's standard deviations from the fit.


@dataclass(frozen=True, eq=False)
class Draw:
    """Labels from 0, and their law. ``root`` is a Cholesky factor of the law's information. It adapts in burn-in."""

    labels: Array
    law: Law
    root: Array


def sweep(
    rng: np.random.Generator,
    cells: Cells,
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


def sample_levels(rng: np.random.Generator, cells: Cells, prior: Prior, draw: Draw, *, climbing: bool) -> Law:
    """The levels, the gain and the drift together, by Hamiltonian Monte Carlo with their information as the mass."""
    law, root, terms, labels = draw.law, draw.root, cells.smooth.terms, draw.labels.astype(np.intp)
    members, tail = _members(cells, draw.labels, law).reshape(law.levels.size, -1), _each(law.tails, labels)

    def energy_and_force(law: Law) -> tuple[float, Array]:
        cost, slope = laws.misfits(cells, _means(cells, labels, law), tail)
        slope = np.concatenate([members @ slope.reshape(-1), terms.project(cells.weight * slope)])
        energy = np.einsum("rl,rl->r", cells.weight, cost).sum(dtype=float) + prior.energy(law)
        return float(energy), -lapack.dtrtrs(root, slope + prior.slope(law), trans=1)[0]

    step, momentum = rng.uniform(1 / 2, 1) * np.pi / 2 / LEAPS, rng.standard_normal(len(root))
    before, force = energy_and_force(law)
    moved, moving = law, momentum
    for _ in range(LEAPS):
        moving = moving + step / 2 * force
        moved = law.at(moved.point + step * lapack.dtrtrs(root, moving)[0])
        after, force = energy_and_force(moved)
        moving = moving + step / 2 * force
    log_ratio = before - after + _kinetic(momentum) - _kinetic(moving)
    return moved if log_ratio > -rng.exponential() or (climbing and after < before) else law


def sample_tails(rng: np.random.Generator, cells: Cells, labels: Array, law: Law) -> Law:
    """A random walk for each class in log(tail + 1/looks), on which the prior is flat."""
    members, speckle, labels = _members(cells, labels, law), 1 / cells.looks, labels.astype(np.intp)
    mean, counts = _means(cells, labels, law), len(cells.log_power) * members.sum(axis=(1, 2), dtype=float)

    def energies(tails: Array) -> Array:
        sums = np.einsum("krl,rl->kr", members, laws.misfits(cells, mean, _each(tails, labels))[0])
        return np.asarray(sums.sum(axis=1, dtype=float) + counts * laws.normalisers(cells.looks, tails))

    low, high = np.log(laws.LEAST_TAIL + speckle), np.log(laws.MOST_TAIL + speckle)
    tails, present = law.tails, energies(law.tails)
    # Plain speckle's tail is pressed against its bound, and wants shorter steps.
    scales = WALK / np.sqrt(counts + 4) * rng.uniform(size=(WALK_STEPS, 1))
    for stride in scales * rng.standard_normal(scales.shape):
        folded = np.abs((np.log(tails + speckle) + stride - high) % (2 * (high - low)) - (high - low))
        walked = np.exp(low + folded) - speckle
        proposed = energies(walked)
        accepted = proposed - present < rng.exponential(size=tails.size)
        tails, present = np.where(accepted, walked, tails), np.where(accepted, proposed, present)
    return replace(law, tails=tails)


def _kinetic(momentum: Array) -> float:
    return float(momentum @ momentum / 2)


def _members(cells: Cells, labels: Array, law: Law) -> Array:
    return np.asarray((labels == np.arange(law.levels.size, dtype=np.uint8)[:, None, None]) * cells.weight)


def _means(cells: Cells, labels: Array, law: Law) -> Array:
    return np.asarray(cells.smooth.terms.field(law.smooth) + _each(law.levels, labels))


def _each(by_class: Array, labels: Array) -> Array:
    return by_class.astype(np.float32).take(labels, mode="wrap")  # The quickest mode.


def _root(cells: Cells, prior: Prior, members: Array, law: Law) -> Array:
    return laws.curvature_root(cells, prior, members * laws.information(cells, law))


@dataclass(frozen=True, eq=False)
class Labelling:
    """The `Target` of the cells."""

    cells: Cells
    prior: Prior
    figures: Figures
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


def begin(job: Job, fit: Fit) -> Ensemble:
    """Chains that start apart: each with its own law, and with every cell's label drawn from that cell alone."""
    cells, settings = job.survey.cells, job.settings
    target, key = (
        Labelling(cells, fit.prior(cells), job.figures(fit), fit.classes),
        (settings.seed or 0, STREAM),
    )
    along, across = estimate_beta([most_likely(fit.probability)], fit.classes)
    firmer = 1 + FIRMER * cells.continuum
    tuning = Tuning(given_beta(settings.beta, (round(along * firmer, 3), round(across * firmer, 3))))
    root, chains = _root(cells, target.prior, fit.probability * cells.weight, fit.law), []
    for index in range(settings.chains):
        rng = np.random.default_rng((*key, index, 0))
        law = fit.law.at(
            fit.law.point + START_SPREAD * lapack.dtrtrs(root, rng.standard_normal(len(root)))[0]
        )
        energies = laws.under_each_class(cells, law)[0]
        shares = np.log(fit.probability.mean(axis=(1, 2), keepdims=True) + 1e-9)
        labels = most_likely(rng.gumbel(size=energies.shape) - energies + shares)
        chains.append(
            new_chain(target, Draw(np.where(cells.given > 0, cells.given - 1, labels), law, root), tuning)
        )
    schedule = SCHEDULE.overruled(settings.iterations, settings.burn_in)
    return Ensemble(target, tuple(chains), schedule, key, job.anchored)
