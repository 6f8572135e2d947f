"""The Gibbs step for the noise variance σ²."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.state import Block, Problem, State
from sonobayes.core.model import priors
from sonobayes.core.model.filters import components


def residual_energy(block: Block, trf: Array) -> float:
    """‖y − Hx‖²."""
    return float(np.sum(components(block.blur(trf) - block.observed) ** 2, dtype=float))


def sample_noise_variance(
    rng: np.random.Generator, problem: Problem, state: State, *, mirrors: bool = False
) -> float:
    """Draw σ² from its inverse gamma conditional. With ``mirrors``, mirror log σ² about that conditional's mode."""
    scale = priors.NOISE_SCALE + residual_energy(problem.block, state.trf) / 2
    order = priors.NOISE_SHAPE + problem.dimensions * state.trf.size / 2
    if not mirrors:
        return float(scale / rng.gamma(order))
    ratio = state.noise_variance * order / scale
    log_ratio = order * (2 * np.log(ratio) + 1 / ratio - ratio)
    return float(scale / order / ratio) if log_ratio > -rng.exponential() else state.noise_variance
