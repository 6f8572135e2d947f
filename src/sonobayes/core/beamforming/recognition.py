"""Tells channel data from an image, by whether focusing it further makes it sharper."""

import math

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.model.baseband import waves

FEWEST_ROWS = 256  # Chance alone would sharpen a shorter array.
FEWEST_LINES = 32  # Chance alone would sharpen a narrower array too.
MOST_LINES = 128  # Only so many are looked at, to save time.
DEPTH_BANDS = 6  # Each band of depth is judged at its own best focus.
SPREADS = 8 * 1.25 ** np.arange(14)  # The numbers of lines over which an echo may be spread, up to 150.
IMAGE_CORRELATION = 0.6  # Neighbouring lines of images correlate by 0.7 or more, and channels by under 0.5.
# The same threshold for the phases alone, in which a wall counts no more than speckle. Channels stay under 0.4.
IMAGE_PHASE_COHERENCE = 0.45
FAINT_GAIN = 1.08  # Focusing sharpens channels by 1.09 or more, and uncorrelated images by 1.05 at most.
ENOUGH_LINES = 64  # With fewer lines, chance sharpens an image more, so a larger gain is asked for.
CLEAR_GAIN = 1.5  # Focusing sharpens no image by as much, not even one of correlated lines.
# The share of the lines that an echo spans in channel data. Every element hears it, but only a few beams meet it.
LEAST_ECHO_WIDTH = 1 / 3


def neighbour_correlation(samples: Array) -> float:
    """How well the echoes of neighbouring lines correlate, from 0 to 1; NaN if there are too few to tell."""
    if not _can_be_judged(samples):
        return math.nan
    spectrum, _ = _echo_band(samples[:, :MOST_LINES] / abs(samples).max())
    left, right = spectrum[:, :-1], spectrum[:, 1:]
    return float(abs(np.vdot(right, left)) / (np.linalg.norm(left) * np.linalg.norm(right) or math.nan))


def is_unfocused(samples: Array) -> bool:
    """Whether ``(depth, line)`` looks like ``(sample, element)``, in which each scatterer draws a hyperbola.

    Even speckle that fills the whole record looks the same at any focus, so it is not always told.
    """
    if len(samples) < FEWEST_ROWS or not _can_be_judged(samples):
        return False
    first = max(0, (samples.shape[1] - MOST_LINES) // 2)
    spectrum, relative = _echo_band(samples[:, first : first + MOST_LINES] / abs(samples).max())
    if len(spectrum) < 2 * DEPTH_BANDS or not spectrum.any():
        return False
    echoes, lines = fft.ifft(spectrum, axis=0), spectrum.shape[1]
    power = abs(echoes) ** 2
    slabs = ndimage.uniform_filter1d(power, len(power) // (2 * DEPTH_BANDS), axis=0)
    if (slabs.mean(axis=1) ** 2).sum() < LEAST_ECHO_WIDTH * (slabs**2).mean(axis=1).sum():
        return False
    # Each row gets one level, since a flat layer is as sharp at any focus, and would rule its band.
    echoes /= np.sqrt(abs(ndimage.uniform_filter1d(power.mean(axis=1), 3)) + 1e-3 * power.mean())[:, None]
    plane_waves = fft.fft2(echoes, (len(echoes), 2 * lines)).astype(np.complex64)
    curvature = (fft.fftfreq(2 * lines) ** 2 / 2 / relative[:, None]).astype(np.float32)  # In cycles.

    def sharpness(spread: float) -> Array:
        """For each band, how bright its peaks are and how dark its holes."""
        power = abs(fft.ifft2(plane_waves * waves(np.float32(-spread) * curvature))[:, :lines]) ** 2 + 1e-9
        bands = [band / band.mean() for band in np.array_split(power, DEPTH_BANDS)]
        return np.array([((band**2).mean(), np.exp(-np.log(band).mean())) for band in bands])

    # Wires far from an image's focus have short wings of their own, so correlated lines need a wide, clear gain.
    are_like = abs(np.sign(echoes[:, 1:] * echoes[:, :-1].conj()).mean()) > IMAGE_PHASE_COHERENCE
    faint_gain = FAINT_GAIN ** max(ENOUGH_LINES / lines, 1)
    spreads, needed = (SPREADS[5:], CLEAR_GAIN) if are_like else (SPREADS, faint_gain)
    # Band-pass sampling can mirror the spectrum, and with it the sign of the curvature.
    one_way, other_way = (np.max([sharpness(sign * each) for each in spreads], axis=0) for sign in (1, -1))
    unfocused = sharpness(0)
    gains = [a / np.maximum(b, unfocused) for a, b in ((one_way, other_way), (other_way, one_way))]
    return any(max(np.median(gain[:, 0]), np.exp(np.log(gain).mean())) > needed for gain in gains)


def _can_be_judged(samples: Array) -> bool:
    return bool(min(samples.shape) >= FEWEST_LINES and np.isfinite(samples).all() and samples.any())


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
