"""The paper's TRF kernel: Hamiltonian Monte Carlo.

The leapfrog follows the gradient of a smoothed |x|. The acceptance uses the true density, so the smoothing
does not change what is sampled.
"""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.gibbs.noise import residual_energy
from sonobayes.core.gibbs.state import Block
from sonobayes.core.loops.pixels import smoothed_curvature
from sonobayes.core.model.filters import components

MIN_LEAPS, MAX_LEAPS = 50, 70  # The leapfrog steps of a trajectory, as in the paper.
FIRST_STEP = 0.05  # In standard deviations of the noise.
BURN_IN = 45  # Sweeps, in which the step is tuned.
TARGET_ACCEPTANCE = 0.7


def tuned(step: float, acceptance: float, sweep: int) -> float:
    """In burn-in, a longer step after a likely move and a shorter one after an unlikely one, ever more gently."""
    return step * float(np.exp((acceptance - TARGET_ACCEPTANCE) / np.sqrt(1 + sweep / 4)))


def follow(
    rng: np.random.Generator,
    block: Block,
    start: Array,
    shape: Array,
    rate: Array,
    noise_variance: float,
    step: float,
) -> tuple[Array, float]:
    """One trajectory, given each pixel's ξ and 1/γ. Returns the next TRF and the probability of acceptance."""

    def gradient(trf: Array) -> Array:
        curvature = smoothed_curvature(np.abs(trf).reshape(-1), shape, rate, step).reshape(trf.shape)
        return np.asarray(
            (trf - block.contraction(trf) - block.pull) * (block.bound / noise_variance) + curvature * trf
        )

    def energy(trf: Array, momentum: Array) -> float:
        prior = np.sum(rate * np.abs(trf).reshape(-1) ** shape, dtype=float)
        kinetic = np.sum(components(momentum) ** 2, dtype=float) / 2
        return float(residual_energy(block, trf) / (2 * noise_variance) + prior + kinetic)

    trf, momentum = start.copy(), np.empty_like(start)
    rng.standard_normal(dtype=np.float32, out=components(momentum))
    before = energy(trf, momentum)
    with np.errstate(over="ignore", invalid="ignore"):  # A step that is too long diverges, and is rejected.
        for leap in range(rng.integers(MIN_LEAPS, MAX_LEAPS + 1)):
            momentum -= (step if leap else step / 2) * gradient(trf)
            trf += step * momentum
        momentum -= step / 2 * gradient(trf)
        acceptance = float(np.nan_to_num(np.minimum(np.exp(before - energy(trf, momentum)), 1)))
    return trf if rng.random() < acceptance else start, acceptance
