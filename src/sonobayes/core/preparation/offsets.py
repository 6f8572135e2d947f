"""Offsets: a constant in each line, and in RF a slow drift below the band of the echoes."""

import numpy as np
from scipy import fft, ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.spectrum import as_single, squared

COMMON_EVIDENCE = 30.0  # An offset of all lines is real at this many times the power that chance gives it.
LINE_EVIDENCE = 5.0  # The lines' own offsets are real at this many times that power, on average.
LEVEL_WINDOW = 65  # Samples over which the local power is taken.
DRIFT_EVIDENCE = 4.0  # Drift is real if the spectrum rises by this factor from its valley towards zero.
FASTEST_DRIFT = 0.04  # Cycles a sample. Nothing faster is removed as drift.
SPECTRUM_BINS = 128  # Few enough to be smooth, and enough to find a valley under a carrier of 0.04.


def find_offsets(samples: Array, usable: Array) -> Array:
    """Each line's offset. They are all equal, or all zero, unless they differ by more than the echoes explain."""
    counts = usable.sum(axis=0)
    means = samples.sum(axis=0, where=usable) / np.maximum(counts, 1)
    centred, peak = as_single((samples - means) * usable)
    offsets: Array = np.zeros_like(means)
    lines = counts > 0
    means = means[lines] / peak
    centred, usable = centred.compress(lines, axis=1), usable.compress(lines, axis=1)
    if not (power := squared(centred)).any():
        return offsets
    if np.iscomplexobj(samples) and len(samples) < LEVEL_WINDOW:
        # The echoes of IQ lie at zero frequency themselves, and in short lines they pass for an offset.
        common = np.average(means, weights=counts[lines])
        offsets[lines] = common if abs(common) > np.std((centred + means)[usable]) else 0
        return offsets * peak
    weights = _weights(power / power.mean(), usable)
    correction = (weights * centred).sum(axis=0, dtype=means.dtype)
    means += correction

    # The same weighted mean at the next few frequencies shows what the echoes alone would give.
    cycles = np.arange(2, 2 + np.clip(len(samples) // 64, 2, 10))
    angles = 2 * np.pi * np.outer(cycles, np.arange(len(samples))) / len(samples)
    waves = (np.sqrt(2) * np.r_[np.cos(angles), np.sin(angles)]).astype(np.float32)
    by_chance = waves @ (weights * centred) - waves @ weights * correction
    floor = np.finfo(np.float32).eps ** 2 * power.mean()  # Rounding errors are no offsets.
    line_variance = squared(by_chance).mean(axis=0) + floor
    # A few frequencies may all be low by chance, so no line counts as quieter than its neighbours.
    line_variance = np.maximum(line_variance, ndimage.uniform_filter1d(line_variance, 9))
    shares = 1 / line_variance / (1 / line_variance).sum()
    common = shares @ means
    if np.mean(squared(means - common) / line_variance) > LINE_EVIDENCE:
        offsets[lines] = means
    elif abs(common) ** 2 > COMMON_EVIDENCE * squared(by_chance @ shares).mean() + floor:
        offsets[lines] = common
    return offsets * peak


def _weights(power: Array, usable: Array) -> Array:
    """Weights that sum to 1 in each line: smooth, so that echoes cancel, and highest where it is quiet.

    The ``power`` has a mean of 1.
    """
    window = min(LEVEL_WINDOW, len(power))
    if (usable == usable[:, :1]).all():  # Without a ragged margin, one line stands for all.
        usable = usable[:, :1]
    coverage = ndimage.uniform_filter1d(usable.astype(np.float32), window, axis=0, mode="constant")
    level = ndimage.uniform_filter1d(power, window, axis=0) / np.maximum(coverage, 1 / window)
    level = ndimage.uniform_filter1d(level, window, axis=0) + 1e-3
    weights: Array = usable * (np.maximum(2 * coverage / coverage.max(axis=0) - 1, 0) ** 2 + 1e-6) / level
    weights /= weights.sum(axis=0)
    return weights


def find_drift(samples: Array, usable: Array) -> tuple[Array, float] | None:
    """The drift in RF that has no offsets, and the frequency in cycles a sample below which it lies.

    Drift is a rise of the spectrum towards zero frequency, beyond a valley that parts it from the echoes.
    IQ is left alone, because its echoes may lie at zero frequency themselves.
    """
    rows = np.flatnonzero(usable.any(axis=1))
    span = slice(rows[0], rows[-1] + 1)
    length = span.stop - span.start
    if np.iscomplexobj(samples) or length < SPECTRUM_BINS:
        return None
    lines = samples[span].astype(np.float32) * usable[span]
    # The cosine transform mirrors the ends, so a drift that differs between them makes no step.
    coefficients = fft.dct(lines, axis=0)
    frequency = np.arange(length) / (2 * length)
    power = ndimage.gaussian_filter1d((coefficients**2).mean(axis=1), max(length / SPECTRUM_BINS / 2, 1.5))
    carrier = int((power * np.minimum(frequency, 0.1) ** 2).argmax())
    valley = int(power[: carrier + 1].argmin())
    if DRIFT_EVIDENCE * power[valley] >= min(power[0], power[carrier]):
        return None
    # Stop where the drift has sunk to the valley's floor, and well short of the echoes.
    cutoff = min(1.5 * frequency[(power < 2 * power[valley]).argmax()], frequency[carrier] / 3, FASTEST_DRIFT)
    response = np.cos(np.pi / 2 * np.clip(2 * frequency / cutoff - 1, 0, 1)) ** 2
    drift = np.zeros_like(samples)
    drift[span] = fft.idct(coefficients * response[:, None].astype(np.float32), axis=0)
    return drift * usable, float(cutoff)
