"""The Gibbs step for the TRF, by either kernel."""

from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs import hmc, reflection
from sonobayes.core.gibbs.state import Problem, State, Tuning
from sonobayes.core.loops.pixels import pixel_priors


def sample_trf(
    rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning
) -> tuple[State, float]:
    """Move the TRF with the chosen kernel, and tell the probability with which it was accepted as a whole."""
    prior = prior_of_each_pixel(state)
    if tuning.kernel == "hmc":
        trf, acceptance = hmc.follow(
            rng, problem.block, state.trf, *prior, state.noise_variance, tuning.step_size
        )
        return replace(state, trf=trf), acceptance
    return reflection.sample_trf(rng, problem.block, state, *prior, tuning), 1.0


def prior_of_each_pixel(state: State) -> tuple[Array, Array]:
    """Each pixel's ξ and 1/γ, as flat arrays."""
    return pixel_priors(state.labels.reshape(-1), state.classes.shape, np.exp(-state.classes.log_scale))
