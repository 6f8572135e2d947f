"""Apply a cyclic method under a PSF that may change with depth."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.baselines.problem import BlurredScan
from sonobayes.core.psf.kernels import Psf, kernel_shares

MARGIN = 2  # Kernel heights on each side of a band. The outer half fades, so that the band is cyclic.


def solve_by_depth(samples: Array, psf: Psf, solve: Callable[[BlurredScan, Array], Array]) -> Array:
    """Solve the band of rows that each kernel reaches, and mix the solutions as the kernels are mixed.

    ``solve`` is given a band's problem, and the scan's rows that it holds.
    """
    depth, height = len(samples), psf.kernels.shape[1]
    trf = np.zeros_like(samples)
    for kernel, shares in zip(psf.kernels, kernel_shares(psf, depth), strict=True):
        if not (reached := np.flatnonzero(shares)).size or not samples[reached].any():
            continue
        length = fft.next_fast_len(reached.size + 2 * MARGIN * height, real=True)
        if length < depth:
            rows = (reached[0] - MARGIN * height + np.arange(length)) % depth
            to_end = np.minimum(np.arange(length), np.arange(length)[::-1])
            fade = np.sin(np.pi / 2 * np.minimum(to_end / height, 1)) ** 2
        else:
            rows, fade = np.arange(depth), np.ones(depth)
        band = BlurredScan(fade[:, None] * samples[rows], kernel, is_band=len(psf.rows) > 1)
        trf[rows] += shares[rows, None] * solve(band, rows)
    return trf
