"""The paper's posterior: the TRF, the labels, the classes and the noise together, on the scan's own grid."""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains import streams
from sonobayes.core.chains.chain import Target, new_chain
from sonobayes.core.chains.convergence import class_parameters
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.classes.fit import ClassFit
from sonobayes.core.classes.granularity import estimate_beta, given_beta, least_beta, without_strays
from sonobayes.core.classes.job import RestorationJob
from sonobayes.core.classes.pixel_labels import pixel_probability
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.reshaping import large_classes
from sonobayes.core.gibbs.state import Block, Problem, State, Tuning
from sonobayes.core.model import grid
from sonobayes.core.paper.start import first_draw, settled
from sonobayes.core.paper.sweep import sweep

# A Monte Carlo error of 0.15 of the posterior's spread lowers the TRF's SNR by 0.1 dB.
SCHEDULE = Schedule(burn_in=20, least=50, patience=1000, most=6000, aim_over_spread=0.15, chunk=10)
HMC_SCHEDULE = replace(SCHEDULE, burn_in=hmc.BURN_IN, least=120)
SWEEPS_BETWEEN_DRAWS = 10  # Of the TRF that are kept, so that they are nearly independent.


@dataclass(frozen=True, eq=False)
class Joint:
    """The `Target` of the paper's model."""

    problem: Problem
    classes: int
    estimates_beta: bool

    @property
    def judged(self) -> list[str]:
        return [*class_parameters(self.classes), "the noise variance"]

    def sweep(
        self, rng: np.random.Generator, draw: State, tuning: Tuning, burning: int | None
    ) -> tuple[State, Tuning]:
        if burning == 1:
            draw = settled(rng, self.problem, draw, self._widths(draw)[0])
        draw, acceptance = sweep(rng, self.problem, draw, tuning)
        if burning and tuning.kernel == "hmc":
            tuning = replace(tuning, step_size=hmc.tuned(tuning.step_size, acceptance, burning))
        return draw, tuning

    def retune(self, draws: list[State], tunings: list[Tuning]) -> list[Tuning]:
        beta = (
            estimate_beta([without_strays(draw.labels, self.classes) for draw in draws], self.classes)
            if self.estimates_beta
            else tunings[0].beta
        )
        widths = np.median([self._widths(draw) for draw in draws], axis=0)
        return [
            reflection.tune(replace(tuning, beta=beta), self.problem.block, *widths) for tuning in tunings
        ]

    def images(self, draw: State) -> tuple[Array, Array]:
        return draw.labels, draw.trf

    def parameters(self, draw: State) -> Array:
        dimensions = self.problem.dimensions
        return np.concatenate(
            [draw.classes.shape, draw.classes.std(dimensions), [dimensions * draw.noise_variance]]
        )

    def counted(self) -> bool:
        return True

    def cost(self, tuning: Tuning) -> int:
        return self.problem.block.observed.size * self.problem.dimensions * tuning.work

    def _widths(self, draw: State) -> tuple[float, float]:
        """The least and the largest standard deviation of a class, in units of the reflection kernel's step."""
        stds = draw.classes.std(self.problem.dimensions)[large_classes(draw)]
        widths = stds * np.sqrt(self.problem.block.bound / draw.noise_variance)
        return float(widths.min()), float(widths.max())


@dataclass(frozen=True, eq=False)
class JointDrawer:
    """One chain that goes on with Algorithm 1, to give draws of the TRF."""

    target: Target
    draw: State
    tuning: Tuning

    def moved(self, key: tuple[int, ...]) -> "JointDrawer":
        rng, draw = np.random.default_rng(key), self.draw
        for _ in range(SWEEPS_BETWEEN_DRAWS):
            draw, _ = self.target.sweep(rng, draw, self.tuning, None)
        return replace(self, draw=draw)


def begin(block: Block, job: RestorationJob, fit: ClassFit) -> Ensemble:
    """Chains that each start from their own draw near the fit of the cells."""
    survey, settings = job.survey, job.settings
    classes, shape = fit.classes, block.observed.shape
    free = np.ones(shape, bool) if survey.held is None else survey.held == 0
    is_sampled = classes > 1 and bool(free.any())
    target = Joint(
        Problem(block, free if is_sampled else None),
        classes,
        is_sampled and settings.beta == "auto",
    )
    key = settings.seed or 0, streams.PAPER_MODEL
    tuning = Tuning(given_beta(settings.beta, least_beta(classes)), settings.kernel)
    tissue = survey.cells.tissue(survey.level, fit.law.gain)
    odds = np.log(pixel_probability(fit.probability, tissue, survey.working.has_data) + np.float32(1e-9))
    shapes, stds = job.figures(fit)[: 2 * classes].reshape(2, -1)
    stds = stds / np.sqrt(survey.working.baseband.share)
    chains = []
    for index in range(settings.chains):
        rng = np.random.default_rng((*key, index, 0))
        chance = grid.interpolate(rng.gumbel(size=fit.probability.shape), tissue.shape) / 2
        likeliest = most_likely(grid.interpolate(odds + chance, shape))
        draw = first_draw(rng, block, np.where(survey.given > 0, survey.given - 1, likeliest), shapes, stds)
        step_size = hmc.FIRST_STEP * float(np.sqrt(draw.noise_variance))
        chains.append(new_chain(target, draw, replace(tuning, step_size=step_size)))
    usual = HMC_SCHEDULE if settings.kernel == "hmc" else SCHEDULE
    schedule = usual.overruled(settings.iterations, settings.burn_in)
    return Ensemble(target, tuple(chains), schedule, key, job.anchored)
