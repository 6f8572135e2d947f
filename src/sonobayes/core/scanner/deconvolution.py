"""The TRF of a real scan on the fine grid, given its labels and classes.

Each tile is divided by the standard deviation of its noise, which makes that noise white and of unit variance.
The level changes slowly across a PSF, so the division is taken to commute with the blur.
"""

from dataclasses import dataclass, replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.chains.chain import new_chain
from sonobayes.core.chains.ensemble import Ensemble, Schedule
from sonobayes.core.chains.pooling import most_likely
from sonobayes.core.gibbs import hmc
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, make_block
from sonobayes.core.gibbs.trf import sample_trf
from sonobayes.core.model import blur, ggd, grid
from sonobayes.core.segmentation.estimates import WIENER_WEIGHT
from sonobayes.core.segmentation.labelling import Survey, pixel_probability
from sonobayes.core.segmentation.local_level import log_variances
from sonobayes.core.segmentation.scene import Scene
from sonobayes.core.settings import Settings

SCHEDULE = Schedule(burn_in=8, least=40, patience=150, most=600, aim=0.1, sheds=False)
HMC_SCHEDULE = replace(SCHEDULE, burn_in=40, least=80)  # Its step needs time to adapt.
# The local level takes up much of a class's heavy tail. Under 1 the posterior would also have many modes,
# between which chains move too slowly for their mean to be the data's.
LEAST_SHAPE = 1.0
STREAM = 1  # Of randomness, under the run's seed.
FIRST_HMC_STEP = 0.05
# In units of √μ, a pixel crosses its prior in about as many steps as the prior is wide.
STEPS_PER_WIDTH, MIN_STEPS, MAX_STEPS = 0.7, 12, 50
TRAJECTORY_SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Deconvolution:
    """The `Target` of the fine grid. ``noise_std`` times a draw's TRF is the TRF of the scene's tiles."""

    problem: Problem
    noise_std: Array
    owned_std: Array
    classes: int = 1

    def sweep(
        self, rng: np.random.Generator, draw: State, tuning: Tuning, burning: int | None
    ) -> tuple[State, Tuning]:
        pace = replace(tuning, trajectory=tuning.steps) if burning else tuning
        draw, acceptance = sample_trf(rng, self.problem, draw, pace)
        return draw, hmc.tune(tuning, acceptance, burning)

    def retune(self, draws: list[State], tunings: list[Tuning]) -> list[Tuning]:
        return tunings

    def images(self, draw: State) -> tuple[Array, Array]:
        return np.zeros_like(draw.labels), draw.trf

    def parameters(self, draw: State) -> Array:
        return np.empty(0)

    def weight(self) -> Array:
        return self.owned_std

    def cost(self, tuning: Tuning) -> int:
        return self.noise_std.size * self.problem.dimensions * tuning.work


def begin(scene: Scene, survey: Survey, coarse: Ensemble, settings: Settings) -> Ensemble:
    """Chains that start from a Wiener estimate, under the coarse grid's MAP labels and mean classes."""
    tiling, dimensions, pooled = scene.tiling, 1 if scene.is_real else 2, coarse.pool()
    noise = np.exp(grid.interpolate(np.log(survey.noise), tiling.shape))
    noise_std = tiling.spread(np.sqrt(noise / np.float32(dimensions)))
    labels = most_likely(pixel_probability(survey, pooled.probability))
    by_class = grid.interpolate(log_variances(survey.cells, pooled.probability), tiling.shape)
    local_std = np.exp(np.take_along_axis(by_class, labels[None], axis=0)[0] / 2)
    blocks = tuple(map(make_block, scene.tiles() / noise_std, scene.kernels))
    problem = Problem(blocks, np.log2(noise_std / tiling.spread(local_std)), None)
    target = Deconvolution(problem, noise_std, noise_std * tiling.owned())

    shape = np.maximum(pooled.trace[..., : coarse.target.classes].mean(axis=(0, 1)), LEAST_SHAPE)
    trf = np.stack([blur.wiener(block.observed, block.transfer, WIENER_WEIGHT) for block in blocks])
    start = State(
        trf, tiling.spread(labels), Classes(shape, ggd.log_scale_from_std(shape, 1, dimensions)), 1.0
    )
    width = np.quantile(np.exp2(-problem.log2_level[:, ::4, ::4]), 0.9)
    steps = int(np.clip(STEPS_PER_WIDTH * width, MIN_STEPS, MAX_STEPS))
    chain = new_chain(
        target, start, Tuning((0, 0), settings.kernel, steps, TRAJECTORY_SWEEPS * steps, FIRST_HMC_STEP)
    )
    schedule = (HMC_SCHEDULE if settings.kernel == "hmc" else SCHEDULE).overruled(
        settings.iterations, settings.burn_in
    )
    return Ensemble(target, (chain,) * settings.chains, schedule, (settings.seed or 0, STREAM))
