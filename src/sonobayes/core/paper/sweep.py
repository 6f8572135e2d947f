"""One sweep of the hybrid Gibbs sampler: the paper's Algorithm 1."""

from dataclasses import replace

import numpy as np

from sonobayes.core.gibbs.classes import class_members, sample_scales, sample_shapes
from sonobayes.core.gibbs.labels import sample_labels
from sonobayes.core.gibbs.noise import sample_noise_variance
from sonobayes.core.gibbs.reshaping import reshaped
from sonobayes.core.gibbs.state import Problem, State, Tuning
from sonobayes.core.gibbs.trf import sample_trf

# The share of sweeps that overrelax σ², ξ and γ by mirroring them. The others take the paper's steps, since mirroring
# alone would keep each as far from its mode as it started.
MIRRORED_SHARE = 0.85


def sweep(rng: np.random.Generator, problem: Problem, state: State, tuning: Tuning) -> tuple[State, float]:
    """The next draw, and the probability with which its TRF was accepted as a whole."""
    is_reflection = tuning.kernel == "reflection"
    if is_reflection:  # A dim class mixes slowest, so it is moved on both sides of its Gibbs steps.
        state = reshaped(rng, problem, state)
    magnitudes = np.log2(np.maximum(np.abs(state.trf).reshape(-1), np.finfo(np.float32).tiny))
    members = class_members(problem, state.labels, magnitudes, len(state.classes.shape))
    mirrors = is_reflection and rng.random() < MIRRORED_SHARE

    state = replace(state, noise_variance=sample_noise_variance(rng, problem, state, mirrors=mirrors))
    state = replace(state, classes=sample_shapes(rng, members, state.classes, mirrors=mirrors))
    state = replace(state, classes=sample_scales(rng, members, state.classes, mirrors=mirrors))
    state = replace(state, labels=sample_labels(rng, problem, state, magnitudes, tuning.beta))
    if is_reflection:
        state = reshaped(rng, problem, state)
    return sample_trf(rng, problem, state, tuning)
