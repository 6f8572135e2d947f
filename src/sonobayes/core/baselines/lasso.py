"""ℓ1 deconvolution, by the alternating direction method of multipliers (ADMM)."""

import math
from threading import Event

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.baselines.bands import solve_by_depth
from sonobayes.core.baselines.problem import BlurredScan, check_weight, checked_inputs
from sonobayes.core.baselines.tikhonov import solve_l2
from sonobayes.core.model import blur, ggd
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan

THRESHOLD = 0.4  # Of the TRF's standard deviation. It sets ADMM's penalty, and so only its speed.
RELAXATION = 1.8  # Over-relaxation, which must be under 2, nearly halves the iterations.
TOLERANCE = 2e-3  # Of the weight: the largest error left in the optimality conditions.
CHECK_EVERY = 20  # Iterations, as a check costs as much as one of them.
MAX_ITERATIONS = 2000  # The default weight needs a few hundred; a tiny one would never finish.


def l1(
    rf: Scan | ArrayLike, psf: Psf | ArrayLike, weight: float | None = None, *, stop: Event | None = None
) -> Array:
    """The TRF that minimises ‖y − Hx‖² + weight ‖x‖₁.

    The default weight makes it the most probable TRF under a Laplace prior, with the variances that `l2`
    finds. Once ``stop`` is set, the call returns what it has.
    """
    check_weight(weight)
    samples, kernels = checked_inputs(rf, psf)
    return solve_by_depth(samples, kernels, lambda band, _: _solve(band, weight, stop or Event()))


def _solve(problem: BlurredScan, weight: float | None, stop: Event) -> Array:
    if weight == 0:
        return solve_l2(problem, 0)
    noise_variance, trf_variance = problem.variances
    if weight is None:
        laplace_scale = float(ggd.scale_from_std(1, math.sqrt(trf_variance), problem.dimensions))
        weight = 2 * noise_variance / (problem.dimensions * laplace_scale)
    threshold = THRESHOLD * math.sqrt(trf_variance)
    penalty = weight / (2 * threshold)
    from_data, from_sparse = solve_l2(problem, penalty), penalty / (problem.gain + penalty)

    sparse, dual = from_data, np.zeros_like(from_data)
    for iteration in range(1, MAX_ITERATIONS + 1):
        if stop.is_set():
            break
        fitted = from_data + blur.convolve(sparse - dual, from_sparse)
        relaxed = RELAXATION * fitted + (1 - RELAXATION) * sparse + dual
        dual = relaxed * (threshold / np.maximum(np.abs(relaxed), threshold))
        sparse = relaxed - dual
        if iteration % CHECK_EVERY == 0:
            error = 2 * (problem.matched - blur.convolve(sparse, problem.gain) - penalty * dual)
            if np.abs(error).max() < TOLERANCE * weight:
                break
    return sparse
