"""Warnings about scans that are outside what the method can do."""

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.errors import InputError
from sonobayes.core.preparation.carrier import has_carrier, require_rf
from sonobayes.core.preparation.spectrum import (
    CORRELATION_LENGTHS,
    WINDOW_ROWS,
    as_single,
    covariance_of,
    smoothed_spectrum,
    squared,
)

HEAVY_CLIPPING = 0.05  # With a larger share of the samples clipped, restoring them gains only a few dB.
MANY_DEAD_LINES = 0.1  # A larger share of dead lines gets a warning.
WIDE_GAP = 4  # This many dead lines side by side are more than the beam can bridge.
LINES_CHECKED = 24  # A clear carrier in so many lines from across the scan saves looking at all of them.
# The sum of the squared correlations of near samples, where echoes hold about a fifth of the power.
LEAST_STRUCTURE = 0.1
NO_GAP_DB = 7.0  # RF within this of its peak at zero or half the sampling frequency has folded over.
NO_GAP_IQ_DB = 4.0  # IQ may fill its band, but then it still falls off by more than this somewhere.


def damage_warnings(clipped_share: float, is_dead: Array) -> list[str]:
    """Warnings if so much is clipped or dead that the result there is guesswork."""
    warnings = []
    if clipped_share > HEAVY_CLIPPING:
        warnings.append(
            f"The scan is heavily clipped: {clipped_share:.0%} of its samples are at the digitiser's limits, "
            "so bright tissue is distorted. Record it again with less gain."
        )
    widest = int(np.bincount(ndimage.label(is_dead)[0])[1:].max(initial=0))
    if is_dead.mean() > MANY_DEAD_LINES or widest >= WIDE_GAP:
        warnings.append(
            f"The scan has many dead lines: {is_dead.sum()} of {is_dead.size}, up to {widest} side by side. "
            "The result there is not measured. Check the probe and its cable."
        )
    return warnings


def signal_warnings(stored: Array, samples: Array) -> list[str]:
    """A warning if a scan is an envelope, almost all noise, or aliased. The ``samples`` are the mended ones."""
    try:
        if np.isrealobj(stored) and not has_carrier(stored[:, :: max(stored.shape[1] // LINES_CHECKED, 1)]):
            require_rf(stored)
    except InputError as error:
        return [str(error)]
    image = as_single(samples)[0]
    image -= image.mean(axis=0)
    if not image.any():
        return []
    image = np.pad(image, [(0, fft.next_fast_len(size + 3, real=True) - size) for size in image.shape])
    covariance = covariance_of(image)
    if _is_noise(covariance, int(np.count_nonzero(image))):
        return [
            "The scan is almost all noise: its samples are barely related to their neighbours, so there is "
            "little to sharpen and the classes may mean nothing. Check that the right array was chosen."
        ]
    if len(samples) >= WINDOW_ROWS and _is_aliased(covariance):
        return [
            "The scan looks aliased: its rows are too far apart for the pulse, so it cannot be sharpened reliably. "
            "Beamform it onto a finer depth grid."
        ]
    return []


def _is_noise(covariance: Array, count: int) -> bool:
    """Whether the correlations between near samples, which white noise lacks, are weak for ``count`` samples."""
    near = covariance[np.ix_(np.arange(-3, 4), np.arange(-2, 3))]
    correlations = squared(near / covariance[0, 0])
    by_chance = (near.size - 1) / count
    return bool(correlations.sum() - 1 < LEAST_STRUCTURE + 2 * by_chance)


def _is_aliased(covariance: Array) -> bool:
    """Whether the echoes, with the noise taken off, leave no gap in the spectrum along depth."""
    lag_window = CORRELATION_LENGTHS * (1.5, 0.5)  # Fine along depth, and smooth across.
    sizes = np.minimum(8 * lag_window, covariance.shape).astype(int)  # The window hides all further lags.
    lags = (fft.ifftshift(np.arange(size) - size // 2) for size in sizes)
    spectrum = smoothed_spectrum(covariance[np.ix_(*lags)], lag_window)
    if np.isrealobj(covariance):
        spectrum = spectrum + np.roll(spectrum[::-1], 1, axis=0)
    noise = np.quantile(spectrum, 0.2)
    profile = np.maximum(spectrum.mean(axis=1) - noise, 0)
    if np.iscomplexobj(covariance):
        return bool(profile.min() > profile.max() * 10 ** (-NO_GAP_IQ_DB / 10))
    return bool(max(profile[0], profile[profile.size // 2]) > profile.max() * 10 ** (-NO_GAP_DB / 10))
