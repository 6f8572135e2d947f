"""A scan that is sampled far more finely than its pulse needs has its PSF estimated at a coarser rate."""

import numpy as np
import scipy  # Loads scipy.signal on first use, which keeps start-up short.
from scipy import fft, ndimage

from sonobayes.core.arrays import Array

# The coarser rate holds this many of the spectrum's standard deviations beyond its centre, and twice that centre.
WIDTHS = 7.0
LEAST_ROWS = 256  # A scan is not decimated to fewer rows.
LINES = 32  # The spectrum is measured on about this many lines, to save time.


def oversampling(samples: Array) -> int:
    """How many rows could be merged into one."""
    some = samples[:, :: max(samples.shape[1] // LINES, 1)]
    power = np.sum(np.abs(fft.fft(some, axis=0)) ** 2, axis=1, dtype=float)
    # Squared, so that a floor of noise does not count.
    weight = ndimage.uniform_filter1d(power, len(power) // 100 + 1, mode="wrap") ** 2 + 1e-30
    frequency = np.abs(fft.fftfreq(len(power)))
    centre = np.average(frequency, weights=weight)
    width = np.sqrt(np.average((frequency - centre) ** 2, weights=weight))
    highest = max(2 * centre, centre + WIDTHS * width, 1e-6)
    return max(min(int(0.5 / highest), len(samples) // LEAST_ROWS), 1)


def decimated(samples: Array, step: int) -> Array:
    """The samples, low-pass filtered and at every ``step``-th row."""
    if step == 1:
        return samples
    padded = np.pad(samples, ((0, -len(samples) % step), (0, 0)))
    return np.asarray(scipy.signal.resample(padded, len(padded) // step, axis=0), samples.dtype)


def widened(transfers: Array, step: int) -> Array:
    """Spectra ``(kernel, depth, line)`` of the coarser rate, padded with zeros to the scan's own."""
    if step == 1:
        return transfers
    half = transfers.shape[1] // 2
    empty = np.zeros_like(transfers[:, :1]).repeat((step - 1) * transfers.shape[1] + 1, axis=1)
    return np.concatenate([transfers[:, :half], empty, transfers[:, half + 1 :]], axis=1)
