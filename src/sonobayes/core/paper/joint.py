"""The paper's posterior: the TRF, the labels, the classes and the noise together, on the scan's own grid."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.state import Block, Classes, Problem, State, Tuning
from sonobayes.core.gibbs.trf import sample_trf
from sonobayes.core.model import blur, ggd, grid, priors
from sonobayes.core.paper.sweep import sweep
from sonobayes.core.survey.fit import Fit
from sonobayes.core.survey.granularity import estimate_beta, given_beta, least_beta, without_strays
from sonobayes.core.survey.job import Job
from sonobayes.core.survey.pixel_labels import pixel_probability

# A Monte Carlo error of a fifth of the posterior's spread costs 0.17 dB.
SCHEDULE = Schedule(burn_in=45, least=120, patience=1000, most=6000, aim_over_spread=0.2)
STREAM = 1  # Of randomness, under the run's seed.
FIRST_STEP = 0.1  # HMC's, in standard deviations of the noise.
# A Wiener estimate lacks the part of the TRF that the blur hides. These sweeps of the TRF alone fill it in,
# before the classes' parameters are drawn from it.
SETTLING_SWEEPS = 6
START_JITTER = 0.15  # Of the logarithms of the starting parameters, so that chains start apart.
# The first noise variance comes from this share of the spectrum, where the blur is weakest.
EMPTY_SHARE = 0.1
# A class starts at the usual shape unless so many of its pixels lie amid a box of this size that holds no other class.
USUAL_SHAPE, LEAST_FOR_KURTOSIS, BORDER = 1.3, 200, (13, 7)
LEAST_CLASS_SHARE = 0.01  # Smaller classes do not set the kernel's pace.


@dataclass(frozen=True, eq=False)
class Joint:
    """The `Target` of the paper's model."""

    problem: Problem
    classes: int
    estimates_beta: bool

    def sweep(
        self, rng: np.random.Generator, draw: State, tuning: Tuning, burning: int | None
    ) -> tuple[State, Tuning]:
        if burning == 1:
            draw = self._settled(rng, draw, tuning)
        draw, acceptance = sweep(rng, self.problem, draw, tuning)
        return draw, hmc.tune(tuning, acceptance, burning)

    def retune(self, draws: list[State], tunings: list[Tuning]) -> list[Tuning]:
        beta = (
            estimate_beta([without_strays(draw.labels, self.classes) for draw in draws], self.classes)
            if self.estimates_beta
            else tunings[0].beta
        )
        widths = np.median([self._widths(draw) for draw in draws], axis=0)
        return [reflection.tune(replace(tuning, beta=beta), *widths) for tuning in tunings]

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
        return self.problem.log2_level.size * self.problem.dimensions * tuning.work

    def _settled(self, rng: np.random.Generator, draw: State, tuning: Tuning) -> State:
        steps = 2 * reflection.tune(tuning, *self._widths(draw)).steps
        for _ in range(SETTLING_SWEEPS):
            draw, _ = sample_trf(rng, self.problem, draw, Tuning(tuning.beta, steps=steps, trajectory=steps))
        return draw

    def _widths(self, draw: State) -> tuple[float, float]:
        shares = np.bincount(draw.labels.reshape(-1), minlength=self.classes) / draw.labels.size
        stds = draw.classes.std(self.problem.dimensions)[shares >= LEAST_CLASS_SHARE]
        widths = stds * np.sqrt(self.problem.blocks[0].bound / draw.noise_variance)
        return float(widths.min()), float(widths.max())


def begin(block: Block, job: Job, fit: Fit) -> Ensemble:
    """Chains that each start from their own draw near the fit of the cells."""
    survey, settings = job.survey, job.settings
    classes, shape = fit.classes, (1, *block.observed.shape)
    free = np.ones(shape, bool) if survey.held is None else (survey.held == 0)[None]
    is_sampled = classes > 1 and bool(free.any())
    target = Joint(
        Problem((block,), np.zeros(shape, np.float32), free if is_sampled else None),
        classes,
        is_sampled and settings.beta == "auto",
    )
    key, tuning = (
        (settings.seed or 0, STREAM),
        Tuning(given_beta(settings.beta, least_beta(classes)), settings.kernel),
    )
    tissue = survey.cells.tissue(survey.level, fit.law.smooth)
    odds = np.log(pixel_probability(fit.probability, tissue, survey.scene.has_data) + np.float32(1e-9))
    stds = job.figures(fit).of(fit.law)[classes : 2 * classes] / np.sqrt(survey.scene.baseband.share)
    chains = []
    for index in range(settings.chains):
        rng = np.random.default_rng((*key, index, 0))
        chance = grid.interpolate(rng.gumbel(size=fit.probability.shape), tissue.shape) / 2
        likeliest = most_likely(grid.interpolate(odds + chance, shape[1:]))
        draw = _first_draw(rng, block, np.where(survey.given > 0, survey.given - 1, likeliest), stds)
        chains.append(
            new_chain(
                target, draw, replace(tuning, step_size=FIRST_STEP * float(np.sqrt(draw.noise_variance)))
            )
        )
    schedule = SCHEDULE.overruled(settings.iterations, settings.burn_in)
    return Ensemble(target, tuple(chains), schedule, key, job.anchored)


def _first_draw(rng: np.random.Generator, block: Block, labels: Array, std: Array) -> State:
    dimensions = 2 if np.iscomplexobj(block.observed) else 1
    noise_variance = _rough_noise_variance(block) / dimensions * rng.lognormal(0, START_JITTER)
    std = std * rng.lognormal(0, START_JITTER / 3, std.size)
    weight = float(noise_variance / np.mean(std[labels] ** 2))
    trf = blur.wiener(block.observed, block.transfer, weight)
    shape = _rough_shapes(block, trf, weight, labels, std.size) * rng.lognormal(0, START_JITTER / 2, std.size)
    shape = np.clip(shape, 2 * priors.MIN_SHAPE, 0.9 * priors.MAX_SHAPE)
    return State(
        trf[None],
        labels[None],
        Classes(shape, ggd.log_scale_from_std(shape, std, dimensions)),
        noise_variance,
    )


def _rough_shapes(block: Block, wiener: Array, weight: float, labels: Array, classes: int) -> Array:
    """Each class's ξ from the kurtosis inside it. The blur that a Wiener estimate keeps thins that by a known share."""
    power, dimensions = np.abs(block.transfer) ** 2, 2 if np.iscomplexobj(wiener) else 1
    spread = np.abs(blur.inverse(power / (power + weight), wiener)) ** 2
    kept, shapes = np.sum(spread**2) / np.sum(spread) ** 2, np.full(classes, USUAL_SHAPE)
    for label in range(classes):
        squares = np.abs(wiener[ndimage.minimum_filter(labels == label, BORDER)]).astype(float) ** 2
        if squares.size >= LEAST_FOR_KURTOSIS and squares.any():
            excess = np.mean(squares**2) / np.mean(squares) ** 2 - 1 - 2 / dimensions
            shapes[label] = ggd.shape_from_kurtosis(excess / kept, dimensions)
    return shapes


def _rough_noise_variance(block: Block) -> float:
    gain = np.abs(block.transfer)
    empty = gain <= np.quantile(gain, EMPTY_SHARE)
    variance = np.median(np.abs(blur.forward(block.observed)[empty]) ** 2) / np.log(2) / block.observed.size
    return float(np.clip(variance, 2 * priors.NOISE_SCALE, 0.5))
