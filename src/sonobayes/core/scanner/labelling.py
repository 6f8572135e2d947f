"""The posterior of the labels, the classes and the gain, on the cells."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import Pool
from sonobayes.core.gibbs.labels import sample_potts
from sonobayes.core.gibbs.state import Tuning
from sonobayes.core.model import priors
from sonobayes.core.scanner import classes
from sonobayes.core.scanner.cells import EXTRA_LOOKS, GRAIN_WIDTH, Cells, Grains, grain_of
from sonobayes.core.scanner.classes import Law
from sonobayes.core.scanner.granularity import cell_beta, given_beta
from sonobayes.core.scanner.search import Solution
from sonobayes.core.settings import Settings

SCHEDULE = Schedule(burn_in=20, least=50, patience=50, most=410, chunk=15)
STREAM = 0  # Of randomness, under the run's seed.
PASSES = 12  # Over the labels in a sweep, since borders wander slowly.
STEPS_PER_CELL_AND_CLASS = 0.6  # What a sweep does outside Python, in steps of one pixel.
RETUNE_EVERY = 5  # Sweeps of burn-in.
# The grain's exponent a is seen through the blur, which averages a heavy tail away: the more, the finer the
# scatterers are. No scan tells how fine. So ξ = HEAVIEST + (2 − HEAVIEST) a^thinning, where the thinning is
# uniform in this range.
HEAVIEST, THINNING = 0.35, (1.4, 3.0)
# Levels and gain follow the labels, which follow them. Where tissue is a continuum, the two would drift together
# for ever. So the best search is their prior, and counts this many times as much as the cells do.
ANCHOR = 2.0
MOST_RESTORED = (
    100.0  # Times a cell's power under the ceiling, so that one stray wire does not set a class's mean.
)
GAIN_ERROR = 0.07  # Nepers, or 0.3 dB: about what the fitted gain is off by on phantoms.
LEVEL_JITTER = 0.1  # In nepers of power, so that chains start apart.


@dataclass(frozen=True, eq=False)
class Draw:
    """One draw.

    Attributes
    ----------
    labels
        From 0.
    law, grain
        The classes' laws of the pooled power, and of single samples.
    roots
        The widths of the proposals for the levels of both. They adapt in burn-in.
    thinning, sway
        What the scan cannot tell: how much blur thins the grain's tail, and in standard errors by how much chance
        has moved each class's mean level.
    """

    labels: Array
    law: Law
    grain: Law
    roots: tuple[Array, Array]
    thinning: float
    sway: Array


def sweep(
    rng: np.random.Generator,
    cells: Cells,
    grains: Grains,
    draw: Draw,
    beta: tuple[float, float],
    *,
    climbing: bool,
) -> Draw:
    """The next draw. The grain is read under the labels that the best search found.

    The pooled law keeps the exponents that the search found. Left free, a class widens as it takes in its
    neighbours' cells, and then takes in more.
    """
    law = classes.sample_levels(rng, cells.pooled, draw.labels, draw.law, draw.roots[0], climbing=climbing)
    labels, count = draw.labels, law.levels.size
    if count > 1:
        labels = sample_potts(rng, labels, classes.energies(cells.pooled, law), cells.held == 0, beta, PASSES)
    grain = classes.sample_levels(
        rng, grains.powers, grains.labels, draw.grain, draw.roots[1], climbing=climbing
    )
    grain = classes.sample_exponents(rng, grains.powers, grains.labels, grain)
    return Draw(labels, law, grain, draw.roots, rng.uniform(*THINNING), rng.standard_normal(count))


def _roots(cells: Cells, grains: Grains, labels: Array, law: Law, grain: Law) -> tuple[Array, Array]:
    return classes.information_root(cells.pooled, labels, law), classes.information_root(
        grains.powers, grains.labels, grain
    )


@dataclass(frozen=True, eq=False)
class Labelling:
    """The `Target` of the cells. ``noise_variance`` is measured, and traced as it is.

    A class's log mean power is its level plus its ``offsets``, give or take its ``errors``.
    """

    cells: Cells
    grains: Grains
    classes: int
    estimates_beta: bool
    noise_variance: float
    offsets: Array
    errors: Array

    def sweep(
        self, rng: np.random.Generator, draw: Draw, tuning: Tuning, burning: int | None
    ) -> tuple[Draw, Tuning]:
        if burning and burning % RETUNE_EVERY == 0:
            draw = replace(draw, roots=_roots(self.cells, self.grains, draw.labels, draw.law, draw.grain))
        return sweep(rng, self.cells, self.grains, draw, tuning.beta, climbing=burning is not None), tuning

    def retune(self, draws: list[Draw], tunings: list[Tuning]) -> list[Tuning]:
        if not self.estimates_beta:
            return tunings
        return [Tuning(cell_beta([draw.labels for draw in draws]))] * len(draws)

    def images(self, draw: Draw) -> tuple[Array, None]:
        return draw.labels, None

    def parameters(self, draw: Draw) -> Array:
        """Each class's ξ, its standard deviation at the middle row, the noise variance, and the gain."""
        levels = draw.law.levels + self.cells.pooled.gain.at_middle(draw.law.gain)
        std = np.exp((levels + self.offsets + draw.sway * self.errors) / 2)
        shape = np.minimum(HEAVIEST + (2 - HEAVIEST) * draw.grain.exponents**draw.thinning, priors.MAX_SHAPE)
        return np.concatenate([shape, std, [self.noise_variance], draw.law.gain])

    def weight(self) -> float:
        return 1.0

    def cost(self, tuning: Tuning) -> int:
        return int(STEPS_PER_CELL_AND_CLASS * self.classes * self.cells.level.size)


def _corrections(cells: Cells, best: Solution) -> tuple[Array, Array]:
    """For each class, what the floor and the ceiling took from its log mean power, and the error of that mean.

    The pooled power is emphasised, so its levels are too sure. A class's mean is really as unsure as its speckles
    and its patches of uneven level leave it, and the gain.
    """
    power = np.exp(
        cells.plain.log_power - cells.plain.gain.field(best.law.gain) - best.law.levels[best.labels]
    )
    power *= np.minimum(cells.own_share, MOST_RESTORED)
    total, weight, count = (
        np.bincount(best.labels.reshape(-1), weights.reshape(-1), best.law.levels.size) + 1e-3
        for weights in (power * cells.plain.weight, cells.plain.weight, cells.plain.weight > 0)
    )
    uneven = np.maximum(1 / best.law.exponents - EXTRA_LOOKS * 1.5, 0) / cells.pooled.looks
    errors = np.sqrt((1 + 4 * np.pi * GRAIN_WIDTH**2 * uneven) / (count * cells.speckles))
    return np.log(total / weight), np.minimum(np.hypot(errors, GAIN_ERROR), 1)


def mean_gain(pooled: Pool) -> Array:
    """The posterior mean of the gain's coefficients."""
    return np.asarray(pooled.trace[..., 2 * len(pooled.probability) + 1 :].mean(axis=(0, 1)))


def begin(
    cells: Cells,
    starts: list[Solution],
    noise_variance: float,
    settings: Settings,
    schedule: Schedule = SCHEDULE,
) -> Ensemble:
    """A chain from each of ``starts``, which number their classes alike."""
    count, key = starts[0].law.levels.size, (settings.seed or 0, STREAM)
    best = max(starts, key=lambda start: start.score)
    cells = replace(cells, pooled=classes.anchored(cells.pooled, best.labels, best.law, ANCHOR))
    grains = grain_of(cells, best.labels)
    target = Labelling(
        cells, grains, count, settings.beta == "auto", noise_variance, *_corrections(cells, best)
    )
    chains = []
    for index, start in enumerate(starts):
        jitter = np.random.default_rng((*key, index, 0)).normal(0, LEVEL_JITTER, (2, count))
        grain = classes.by_moments(
            grains.powers, grains.labels, Law(np.zeros(count), np.ones(count), np.empty(0))
        )
        law = replace(start.law, levels=start.law.levels + jitter[1], exponents=best.law.exponents)
        draw = Draw(
            start.labels, law, grain, _roots(cells, grains, start.labels, law, grain), THINNING[0], jitter[0]
        )
        chains.append(new_chain(target, draw, Tuning(given_beta(settings.beta, cell_beta([start.labels])))))
    anchored = tuple(int(label) - 1 for label in np.unique(cells.held) if label)
    return Ensemble(
        target, tuple(chains), schedule.overruled(settings.iterations, settings.burn_in), key, anchored
    )
