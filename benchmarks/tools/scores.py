"""Measures of a TRF and of a PSF, beyond those of `sonobayes.metrics`."""

import numpy as np
from scipy import fft, ndimage, signal

from sonobayes import Simulation, metrics


def snr_db(case: Simulation, trf: np.ndarray) -> float:
    """−20 log₁₀ NRMSE. Unlike ISNR, it does not depend on the PSF's gain."""
    return float(-20 * np.log10(metrics.nrmse(case.trf, trf)))


def seed_difference(first: np.ndarray, second: np.ndarray) -> float:
    """Between the TRFs of two runs that differ only in their seed: 0 is none, and 1.41 is pure noise."""
    return metrics.nrmse(first, second)


def streak_db(image: np.ndarray) -> float:
    """By how much the brightest scan line stands out from its neighbours, averaged over depth."""
    power = abs(image - image.mean(axis=0)) ** 2
    level = 10 * np.log10(ndimage.uniform_filter1d(power, 48, axis=0) + 1e-9 * power.mean())
    return float((level - ndimage.median_filter(level, (1, 9), mode="mirror")).mean(axis=0).max())


def psf_match(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The peak normalised correlation of two real kernels: 1 if they differ only in gain, sign and shift."""
    shape = np.maximum(128, np.add(estimate.shape, truth.shape))
    correlation = fft.irfft2(fft.rfft2(estimate, shape) * fft.rfft2(truth, shape).conj(), shape)
    for axis, size in enumerate(shape):  # The shift is found to an eighth of a pixel.
        correlation = signal.resample(correlation, 8 * size, axis=axis)
    return float(abs(correlation).max() / np.linalg.norm(estimate) / np.linalg.norm(truth))


def unexplained(rf: np.ndarray, trf: np.ndarray, taps: tuple[int, int] = (25, 11), band: int = 160) -> float:
    """The share of the scan's energy that no blur of the TRF accounts for, as the median over bands of rows.

    It ties sharpness to the data: a deconvolution scores near 0, and a contrast curve on the scan does not.
    """
    windows = np.lib.stride_tricks.sliding_window_view(np.asarray(trf, float), taps)
    rows, lines = windows.shape[:2]
    centres = (rf - rf.mean(axis=0))[taps[0] // 2 :, taps[1] // 2 :][:rows, :lines]
    shares = []
    for top in range(0, max(rows - band, 0) + 1, band):
        design = windows[top : top + band].reshape(-1, taps[0] * taps[1])
        target = centres[top : top + band].ravel()
        blur = np.linalg.lstsq(design.T @ design, design.T @ target, rcond=1e-10)[0]
        shares.append(np.sum((target - design @ blur) ** 2) / np.sum(target**2))
    return float(np.median(shares))
