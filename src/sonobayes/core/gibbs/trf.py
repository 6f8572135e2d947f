"""The Gibbs step for the TRF, by either kernel."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.state import Problem, State, Tuning
from sonobayes.core.loops.pixels import pixel_priors


def sample_trf(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning
) -> tuple[State, float]:
    """Move the TRF with the chosen kernel."""
    shapes, rates = prior_of_each_pixel(problem, state)
    if tuning.kernel == "hmc":
        return hmc.sample_trf(rng, problem, state, shapes, rates, tuning)
    return reflection.sample_trf(rng, problem, state, shapes, rates, tuning), 1.0


def prior_of_each_pixel(problem: Problem, state: State) -> tuple[Array, Array]:
    """ξ and 1/γ as ``(block, pixel)``."""
    shapes, rates = pixel_priors(
        state.labels.reshape(-1),
        problem.log2_level.reshape(-1),
        state.classes.shape,
        state.classes.log_scale / np.log(2),
    )
    return shapes.reshape(len(state.trf), -1), rates.reshape(len(state.trf), -1)
