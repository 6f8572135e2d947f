"""Outlier-resistant wavelet denoising of a log-spectrum, after Michailovich and Adam (2005)."""

from functools import cache
from itertools import product

import numpy as np
import pywt
from scipy import fft, ndimage

from sonobayes.core.arrays import Array

WAVELET = "sym4"  # Short enough to follow a band's edge, and smooth enough to leave the kernel compact.
COARSEST_CELLS = 8  # The approximation that is never shrunk has this many cells along each axis.
OUTLIER_DEVIATIONS = 2.5  # Clips about 1% of Gaussian noise, and the long lower tail of a log-periodogram.
NEIGHBOURHOOD = 4  # A coefficient is shrunk by the mean energy in a box of this many times its scale's width.
NOISE_MARGIN = 2.0  # Neighbourhoods with less than this many times the noise's energy are noise.


def denoise_log_spectrum(log_power: Array, variance: float) -> Array:
    """The smooth part of a periodic 2-D ``log_power``, whose cells have noise of the given variance.

    Notes
    -----
    log|Y|² = log|H|² + log|X|². The PSF's term is smooth. The tissue's is white, but has deep spikes where
    X is nearly 0, which wavelet shrinkage would take for detail. So residuals from a running median are
    clipped first. The transform is undecimated and has separate scales along the two axes.
    """
    median = ndimage.median_filter(log_power, 3, mode="wrap")
    reach = OUTLIER_DEVIATIONS * variance**0.5
    cepstrum = fft.rfft2(median + np.clip(log_power - median, -reach, reach))

    responses, windows, noises = _scales(*log_power.shape)
    details = fft.irfft2(cepstrum * responses, log_power.shape)
    energies, noise = details**2, np.float32(NOISE_MARGIN * variance) * noises
    for energy, window in zip(energies, windows, strict=True):
        ndimage.uniform_filter(energy, window, energy, "wrap")
    details[1:] *= 1 - noise[1:] / np.maximum(energies[1:], noise[1:])
    return np.asarray(fft.irfft2(np.sum(fft.rfft2(details) * responses, axis=0), log_power.shape))


@cache
def _scales(rows: int, lines: int) -> tuple[Array, list[tuple[int, int]], Array]:
    """For each pair of scales, coarsest first: its response, its neighbourhood, and its share of white noise."""
    pairs = list(product(_filter_bank(rows), _filter_bank(lines)))
    responses = np.array([np.outer(along, across) for (along, _), (across, _) in pairs])
    windows = [(NEIGHBOURHOOD * tall + 1, NEIGHBOURHOOD * wide + 1) for (_, tall), (_, wide) in pairs]
    return responses[..., : lines // 2 + 1], windows, np.mean(responses**2, axis=(1, 2), keepdims=True)


def _filter_bank(size: int) -> list[tuple[Array, int]]:
    """Each scale's zero-phase response and width in cells, coarsest first. The squares sum to 1."""
    levels = max((size // COARSEST_CELLS).bit_length() - 1, 0)
    if not levels:
        return [(np.ones(size, np.float32), 1)]
    scales = pywt.swt(np.eye(size)[0], WAVELET, levels, trim_approx=True, norm=True)
    widths = [2 ** (levels - 1), *(2**level for level in reversed(range(levels)))]
    return [(np.abs(fft.fft(scale)).astype(np.float32), w) for scale, w in zip(scales, widths, strict=True)]
