"""The scan's own smoothed spectrum, which is the only model that preparation relies on."""

import numpy as np
from scipy import fft

from sonobayes.core.arrays import Array
from sonobayes.core.model import blur

CORRELATION_LENGTHS = np.array([16, 6])  # Samples and lines over which echoes correlate: a few speckles.
WINDOW_ROWS = 32  # The fewest samples of a line that tell a local level, rate or spectrum.


def as_single(samples: Array) -> tuple[Array, float]:
    """``samples`` in single precision with a peak of 1, so that squares cannot overflow, and that peak."""
    peak = float(np.abs(samples).max()) or 1.0
    single = np.empty(samples.shape, np.complex64 if np.iscomplexobj(samples) else np.float32)
    return np.divide(samples, peak, out=single), peak


def squared(values: Array) -> Array:
    """The squared modulus."""
    power: Array = values.real**2 + values.imag**2 if np.iscomplexobj(values) else values**2
    return power


def covariance_of(image: Array) -> Array:
    """The cyclic autocovariance, with lag 0 at the origin."""
    return blur.inverse(squared(blur.forward(image)), image)


def smoothed_spectrum(covariance: Array, lag_window: Array = CORRELATION_LENGTHS) -> Array:
    """The full Blackman–Tukey power spectrum, with a peak of 1.

    The ``lag_window`` is a Gaussian of these standard deviations.
    """
    along_depth, across_lines = (
        np.exp(-0.5 * (fft.fftfreq(size, 1 / size) / min(width, size / 6)) ** 2).astype(np.float32)
        for size, width in zip(covariance.shape, lag_window, strict=True)
    )
    # The window's far tail would be subnormal numbers, on which arithmetic is slow.
    along_depth[along_depth < 1e-9] = 0
    across_lines[across_lines < 1e-9] = 0
    power: Array = np.maximum(fft.fft2(covariance * along_depth[:, None] * across_lines).real, 0)
    return power / (power.max() or 1)
