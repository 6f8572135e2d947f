"""Tells channel data from an image, by whether focusing it further makes it sharper."""

import math

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array

SMALLEST_SHAPE = (256, 32)  # Chance alone would sharpen a smaller array.
MOST_LINES = 128
DEPTH_BANDS = 6
SPREADS = 8 * 1.25 ** np.arange(14)  # Lines over which an echo may be spread, up to 150.
# Neighbouring lines of the images that were tried correlate by 0.7 or more, and channels by under 0.5.
LIKE_NEIGHBOURS = 0.6
# Focusing raised the kurtosis of channels by 1.15 or more, and that of images by 1.07 at most.
FAINT_GAIN, CLEAR_GAIN = 1.1, 1.5


def neighbour_likeness(samples: Array) -> float:
    """How well the echoes of neighbouring lines correlate, from 0 to 1; NaN if there are too few to tell."""
    if min(samples.shape) < SMALLEST_SHAPE[1] or not np.isfinite(samples).all() or not samples.any():
        return math.nan
    spectrum, _ = _echo_band(samples[:, :MOST_LINES] / abs(samples).max())
    left, right = spectrum[:, :-1], spectrum[:, 1:]
    return float(abs(np.vdot(right, left)) / (np.linalg.norm(left) * np.linalg.norm(right) or math.nan))


def is_unfocused(samples: Array) -> bool:
    """Whether ``(depth, line)`` looks like ``(sample, element)``, in which each scatterer draws a hyperbola.

    Even speckle that fills the whole record looks the same at any focus, so it is not always told.
    """
    if np.less(samples.shape, SMALLEST_SHAPE).any() or not np.isfinite(samples).all() or not samples.any():
        return False
    first = max(0, (samples.shape[1] - MOST_LINES) // 2)
    spectrum, relative = _echo_band(samples[:, first : first + MOST_LINES] / abs(samples).max())
    if len(spectrum) < 2 * DEPTH_BANDS or not spectrum.any():
        return False
    lines = spectrum.shape[1]
    likeness = abs(np.vdot(spectrum[:, 1:], spectrum[:, :-1])) / np.vdot(spectrum, spectrum).real
    plane_waves = fft.fft(spectrum, 2 * lines).astype(np.complex64)
    curvature = (np.pi * fft.fftfreq(2 * lines) ** 2 / relative[:, None]).astype(np.float32)

    def kurtosis(spread: float) -> Array:
        phase = np.float32(spread) * curvature
        power = abs(fft.ifft2(plane_waves * (np.cos(phase) - 1j * np.sin(phase)))[:, :lines]) ** 2 + 1e-9
        return np.array([(band**2).mean() / band.mean() ** 2 for band in np.array_split(power, DEPTH_BANDS)])

    # Wires far from an image's focus have short wings of their own, so like lines need a wide and clear gain.
    spreads, needed = (SPREADS, FAINT_GAIN) if likeness < LIKE_NEIGHBOURS else (SPREADS[5:], CLEAR_GAIN)
    # Band-pass sampling can mirror the spectrum, and with it the sign of the curvature.
    one_way, other_way = (np.max([kurtosis(sign * each) for each in spreads], axis=0) for sign in (1, -1))
    present = kurtosis(0)
    gain = max(np.median(a / np.maximum(b, present)) for a, b in ((one_way, other_way), (other_way, one_way)))
    return bool(gain > needed)


def _echo_band(samples: Array) -> tuple[Array, Array]:
    """The spectrum along depth around its peak, with the depth gain evened out, and each frequency over the peak's."""
    swing = samples - samples.mean(axis=0)
    level = ndimage.gaussian_filter1d((abs(swing) ** 2).mean(axis=1), len(swing) / 16)
    spectrum = fft.fft(swing / np.sqrt(level + 1e-3 * level.mean() + 1e-30)[:, None], axis=0)
    if np.iscomplexobj(samples):  # The carrier is not known, so the pulse counts as narrow.
        return spectrum, np.ones(len(spectrum))
    frequency = fft.fftfreq(len(spectrum))
    power = ndimage.uniform_filter1d((abs(spectrum) ** 2).sum(axis=1), len(spectrum) // 32)
    peak = frequency[np.where(frequency > 0.02, power, -1).argmax()]
    band = abs(frequency / peak - 1) < 0.45
    return spectrum[band], frequency[band] / peak
