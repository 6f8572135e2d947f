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

# A prior's width is its standard deviation in units of √μ. A pixel crosses it in about that many steps.
# A sweep crosses this share of the narrowest prior. The classes' parameters mix best if redrawn twice in a crossing.
STEPS_PER_WIDTH = 0.45
TRAJECTORY_PER_WIDTH = 0.5  # The velocity is kept for this share of a crossing of the widest prior.
# In a sweep, the pairs of lines cross the narrowest prior in their own longer steps, with a fresh velocity. That would
# leave a much brighter class to diffuse, so they also cross this share of the widest prior,
PAIR_STEPS_PER_WIDEST = 0.33
MAX_PAIR_STEPS_FOR_WIDEST = 28  # in at most this many steps.
PAIR_STEP_COST = 0.6  # Each of those further steps replaces this share of a step on the whole image.
JITTER = 0.3  # The share by which the number of steps varies at random.
MIN_STEPS, MAX_STEPS = 10, 100  # In a sweep.
# The noise variance mixes only as often as the velocity is drawn afresh. So a trajectory lasts at most this many
# sweeps, or `MAX_STEPS` steps if the sweeps are short.
MAX_TRAJECTORY_SWEEPS = 3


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

    Every step keeps the posterior. So this returns the sums, weighted by the shares, of x and of |x|².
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
    for_narrowest = in_pairs * narrowest
    further = max(
        min(PAIR_STEPS_PER_WIDEST * in_pairs * widest, MAX_PAIR_STEPS_FOR_WIDEST) - for_narrowest, 0
    )
    steps = int(np.clip(STEPS_PER_WIDTH * narrowest - PAIR_STEP_COST * further, MIN_STEPS, MAX_STEPS))
    longest = max(MAX_TRAJECTORY_SWEEPS * steps, MAX_STEPS)
    return replace(
        tuning,
        steps=steps,
        trajectory=float(np.clip(TRAJECTORY_PER_WIDTH * widest, steps, longest)),
        pair_steps=int(np.clip(for_narrowest + further, MIN_STEPS // 2, MAX_STEPS)),
    )


def _jittered(rng: np.random.Generator, steps: int) -> int:
    """About this many ``steps``. A fixed number would bring some frequencies back to where they were, every sweep."""
    jitter = max(round(JITTER * steps), 1)
    return max(int(rng.integers(steps - jitter, steps + jitter + 1)), 1)
