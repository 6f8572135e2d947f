"""Echo levels without the instrument's gain."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.echo.envelope import FLOOR_DB, bmode
from sonobayes.core.restoration import Restoration
from sonobayes.core.scan import as_floats

DECIBELS = 10 / np.log(10)  # Times the natural logarithm of a power, this gives dB.
SPECKLE_BIAS_DB = DECIBELS * np.euler_gamma  # The mean of speckle in dB lies this far under its mean power.
SPECKLE_VARIANCE = (DECIBELS * np.pi) ** 2 / 6  # The variance of speckle in dB², whatever the level.
# The longest correlation that is looked for, in samples: half of a long, finely sampled pulse.
LONGEST_LAG = 32


def gain_db(result: Restoration) -> Array:
    """The instrument's gain at each pixel: the fitted field if there is one, else the curve along depth, else 0."""
    gain, along_depth = result.preparation.gain, result.preparation.depth_gain
    if gain is None:
        gain = np.ones(1) if along_depth is None else along_depth[:, None]
    return np.broadcast_to(20 * np.log10(np.where(gain > 0, gain, 1)), result.labels.shape)


def fitted_gain_db(result: Restoration) -> Array:
    """`gain_db` without the curve that the scan came with."""
    known = result.scan.gain_db
    return gain_db(result) if known is None else np.asarray(gain_db(result) - (known - known.mean())[:, None])


def scan_bmode(result: Restoration) -> Array:
    """The scan's own B-mode, of the samples that hold echoes. A margin's content would streak its whole line."""
    has_data, samples = np.asarray(result.label_probability.any(axis=0)), as_floats(result.scan.data)
    if has_data.all() or not has_data.any():
        return bmode(samples)
    offsets = (samples * has_data).sum(axis=0) / np.maximum(has_data.sum(axis=0), 1)
    return np.where(has_data, bmode((samples - offsets) * has_data), np.float32(FLOOR_DB))


def scan_level_db(result: Restoration) -> Array:
    """`scan_bmode`, speckle and all, without the gain."""
    return np.asarray(scan_bmode(result) - gain_db(result))


def speckle_size(levels: Array, has_data: Array) -> tuple[float, float]:
    """A speckle's width in samples and in lines: twice the lag at which the correlation in dB falls to a half."""

    def width(image: Array, valid: Array) -> float:
        mean_squares = [0.0]
        while mean_squares[-1] < SPECKLE_VARIANCE and (lag := len(mean_squares)) < min(
            len(image), LONGEST_LAG
        ):
            steps = (image[lag:] - image[:-lag])[valid[lag:] & valid[:-lag]]
            mean_squares.append(max(float(np.mean(steps**2)) if steps.size else 0, mean_squares[-1]))
        return max(2 * float(np.interp(SPECKLE_VARIANCE, mean_squares, range(len(mean_squares)))), 1)

    return width(levels, has_data), width(levels.T, has_data.T)


def row_medians(values: Array, chosen: Array) -> Array:
    """The median along the last axis of the values that are ``chosen``, or 0 where none is."""
    rising = np.sort(np.where(chosen, values, np.inf))
    rows, counts = np.arange(len(chosen)), chosen.sum(axis=1)
    lower, upper = rising[..., rows, (counts - 1) // 2], rising[..., rows, counts // 2]
    return np.asarray(np.nan_to_num((lower + upper) / 2, posinf=0))
