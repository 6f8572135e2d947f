"""ℓ2 deconvolution."""

import numpy as np
from numpy.typing import ArrayLike

from sonobayes.core.arrays import Array
from sonobayes.core.baselines.bands import solve_by_depth
from sonobayes.core.baselines.problem import BlurredScan, check_weight, checked_inputs
from sonobayes.core.model import blur
from sonobayes.core.psf.kernels import Psf
from sonobayes.core.scan import Scan

ROUNDING = 1e-24  # Of the peak power gain. Below it the blur passes rounding error, which is not inverted.


def l2(rf: Scan | ArrayLike, psf: Psf | ArrayLike, weight: float | None = None) -> Array:
    """The TRF that minimises ‖y − Hx‖² + weight ‖x‖²: Tikhonov's method, or a Wiener filter.

    The default weight is the noise's variance over the TRF's, both by maximum likelihood from the scan.
    Where the blur does not explain the scan's spectrum, as on real scans, it is at least 0.003 max|Ĥ|².
    """
    check_weight(weight)
    samples, kernels = checked_inputs(rf, psf)
    return solve_by_depth(samples, kernels, lambda band, _: solve_l2(band, weight))


def solve_l2(problem: BlurredScan, weight: float | None = None) -> Array:
    chosen = problem.wiener_weight if weight is None else weight
    is_passed = problem.gain > ROUNDING * problem.gain.max()
    return blur.wiener(problem.samples, problem.transfer, np.where(is_passed, chosen, np.inf))
