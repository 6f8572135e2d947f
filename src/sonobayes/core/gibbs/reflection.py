"""The default TRF kernel: exact, with no step size and no smoothing of |x|.

With μ = σ² / bound and A = I − HᵀH / bound, add the auxiliary image m | x ~ N(m̄(x), μA), where
m̄(x) = Ax + Hᵀy / bound. Given m the pixels are independent. A step mirrors m about m̄(x), then mirrors each
pixel about its conditional mode. Both keep the joint law, and together they move like a particle with
momentum, where drawing each afresh would only diffuse.

The velocity (m − m̄(x)) / √μ is independent of every other unknown. So it is kept from sweep to sweep, and
sweeps can be short without losing the momentum. It is drawn afresh at random times.
"""

import math
from dataclasses import replace

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.pairs import move_pairs
from sonobayes.core.gibbs.state import Auxiliary, Block, State, Tuning
from sonobayes.core.loops.reflecting import Steps
from sonobayes.core.loops.vector_math import random_keys
from sonobayes.core.model.filters import components

# A pixel crosses its prior in about as many steps as the prior is wide, in units of √μ. The classes' parameters
# mix best when they are redrawn twice in a crossing, and the TRF when it is not slowed down within one.
STEPS_PER_WIDTH = 0.45
TRAJECTORY_PER_WIDTH = 0.5
PAIR_STEPS_PER_WIDTH = 1.0  # In units of their own step. They get a fresh velocity in every sweep.
# Beside a dim class, that would leave a bright one to diffuse. So the pairs also cross a share of the widest prior.
PAIR_STEPS_PER_WIDEST, MAX_PAIR_STEPS_FOR_WIDEST = 0.33, 28
PAIR_STEP_COST = 0.6  # In steps on the whole image, which give way to these further ones.
JITTER = 0.3
MIN_STEPS, MAX_STEPS = 10, 100
# The noise variance mixes only as often as the velocity is drawn afresh. So a trajectory lasts at most so many
# sweeps, or so many steps if the sweeps are short.
MAX_TRAJECTORY_SWEEPS, MAX_TRAJECTORY_STEPS = 3, 100


def sample_trf(
    rng: np.random.Generator, block: Block, state: State, shape: Array, rate: Array, tuning: Tuning
) -> State:
    """Take about ``tuning.steps`` steps, given each pixel's ξ and 1/γ."""
    trf, variance = state.trf.copy(), state.noise_variance / block.bound
    kept = state.auxiliary if rng.random() > tuning.steps / tuning.trajectory else None
    speed = 1.0 if kept is None else math.sqrt(state.noise_variance / kept.noise_variance)
    auxiliary = kept.image.copy() if kept else math.sqrt(variance) * block.root.of_white_noise(rng)
    # The first step makes the next m from the last m, or else from its distance to m̄, which is the velocity.
    weights = (1 + speed, speed) if kept and not block.pairs else (1.0, speed)
    if block.pairs:
        mean = block.contraction(trf) + block.pull
        if kept:  # The pairs will move m̄, and the velocity must stay.
            auxiliary -= mean
        move_pairs(
            rng, block, trf, mean, shape, rate, state.noise_variance, _jittered(rng, tuning.pair_steps)
        )
    images = components(trf), components(auxiliary), components(block.pull)
    keys = random_keys(rng, _jittered(rng, tuning.steps))
    block.contraction.take_steps(trf, Steps(*images, shape, rate, variance, weights, keys))
    return replace(state, trf=trf, auxiliary=Auxiliary(auxiliary, state.noise_variance))


def follow(
    rng: np.random.Generator, block: Block, trf: Array, shape: Array, rate: Array, shares: Array
) -> tuple[Array, Array]:
    """One trajectory under noise of unit variance, in place, with a step for each of ``shares``.

    Every step keeps the posterior. So this gives the sums, under those shares, of the TRF and of its squared modulus.
    """
    total, squares = np.zeros_like(trf), np.zeros(trf.shape, np.float32)
    auxiliary = math.sqrt(1 / block.bound) * block.root.of_white_noise(rng)
    images = components(trf), components(auxiliary), components(block.pull)
    sums, keys = (shares, components(total), squares.reshape(-1)), random_keys(rng, shares.size)
    block.contraction.take_steps(trf, Steps(*images, shape, rate, 1 / block.bound, (1.0, 1.0), keys, *sums))
    return total, squares


def tune(tuning: Tuning, block: Block, narrowest: float, widest: float) -> Tuning:
    """Fit the kernel to the narrowest and the widest prior, each as a standard deviation in units of √μ."""
    in_pairs = math.sqrt(block.pairs.bound / block.bound) if block.pairs else 0
    for_narrowest = PAIR_STEPS_PER_WIDTH * in_pairs * narrowest
    further = max(
        min(PAIR_STEPS_PER_WIDEST * in_pairs * widest, MAX_PAIR_STEPS_FOR_WIDEST) - for_narrowest, 0
    )
    steps = int(np.clip(STEPS_PER_WIDTH * narrowest - PAIR_STEP_COST * further, MIN_STEPS, MAX_STEPS))
    longest = max(MAX_TRAJECTORY_SWEEPS * steps, MAX_TRAJECTORY_STEPS)
    return replace(
        tuning,
        steps=steps,
        trajectory=float(np.clip(TRAJECTORY_PER_WIDTH * widest, steps, longest)),
        pair_steps=int(np.clip(for_narrowest + further, MIN_STEPS // 2, MAX_STEPS)),
    )


def _jittered(rng: np.random.Generator, steps: int) -> int:
    """A fixed number of steps would bring some frequencies back to where they were, sweep after sweep."""
    jitter = max(round(JITTER * steps), 1)
    return max(int(rng.integers(steps - jitter, steps + jitter + 1)), 1)
