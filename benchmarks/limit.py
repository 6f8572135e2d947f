"""The best that any method can do on a simulation, on average."""

import math

import numpy as np

import sonobayes
from sonobayes.core.gibbs.state import Classes, Problem, State, Tuning, make_block
from sonobayes.core.gibbs.trf import sample_trf
from sonobayes.core.model import ggd

STEPS = 10  # Between two draws that go into the mean.
BURN_IN = 0.1  # The share of the draws that is discarded.


def limit(truth: sonobayes.Simulation, draws: int = 3000, seed: int = 0) -> np.ndarray:
    """The posterior mean of an RF simulation's TRF, given its true labels, classes and noise variance.

    The chain starts from the ℓ2 solution: one that started from the truth would remember it.
    """
    rf, kernel = truth.scan.data, truth.psf.at(0)
    block = make_block(rf, kernel)
    problem = Problem(block)
    state = State(
        trf=sonobayes.baselines.l2(rf, kernel).astype(np.float32),
        labels=truth.labels.astype(np.uint8) - 1,
        classes=Classes(truth.class_shape, np.log(truth.class_scale)),
        noise_variance=truth.noise_variance,
    )
    # A pixel moves by about the noise in a step, and should cross the widest class before it turns.
    widest = ggd.std_from_scale(truth.class_shape, truth.class_scale).max()
    crossing = widest / math.sqrt(truth.noise_variance / block.bound)
    tuning = Tuning(beta=(0.0, 0.0), steps=STEPS, trajectory=max(2 * crossing, STEPS))

    rng, total, discarded = np.random.default_rng(seed), np.zeros(rf.shape), int(BURN_IN * draws)
    for draw in range(draws):
        state, _ = sample_trf(rng, problem, state, tuning)
        if draw >= discarded:
            total += state.trf
    return total / (draws - discarded)
