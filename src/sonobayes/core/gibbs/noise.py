"""The Gibbs step for the noise variance σ²."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Block, Problem, State
from sonobayes.core.loops.pixels import squared_distance
from sonobayes.core.model import priors
from sonobayes.core.model.filters import components


def residual_energy(block: Block, trf: Array) -> float:
    """‖y − Hx‖²."""
    return squared_distance(components(block.blur(trf)), components(block.observed))


def sample_noise_variance(rng: np.random.Generator, problem: Problem, state: State) -> float:
    """Draw σ² from its inverse gamma conditional."""
    energy = sum(residual_energy(block, trf) for block, trf in zip(problem.blocks, state.trf, strict=True))
    count = problem.dimensions * state.trf.size
    return float((priors.NOISE_SCALE + energy / 2) / rng.gamma(priors.NOISE_SHAPE + count / 2))
