"""Dead lines: lines that were dropped, or that came from a broken channel."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.spectrum import WINDOW_ROWS, squared

WEAK_DB = 12.0  # The beam is wider than a line, so tissue cannot fall by this much from one to the next.
WIDEST_RUN = 8  # Lines. A wider band that is weak, but not constant, may be a shadow.
OUTLIER_DB = 3.0  # A line that is this far above or below both neighbours at most depths may be faulty.
OUTLIER_EVIDENCE = 10.0  # Its steps must also be this many times those that are usual between neighbours.
# In lines with speckle or noise, at least this share of the samples differs from the one before.
LIVE_CHANGE_SHARE = 0.3
STUCK_CHANGE_SHARE = 0.1  # In a stuck line, less than this share differs from the sample before.


def find_stuck_lines(samples: Array) -> Array:
    """For each line, whether it is constant but for a few samples, such as a header's, while others vary."""
    changes = samples[1:] != samples[:-1]
    counts, row_count = changes.sum(axis=0), np.count_nonzero(changes.any(axis=1))
    is_stuck, varies = np.zeros(samples.shape[1], bool), counts > 0
    if row_count >= WINDOW_ROWS:
        around = ndimage.median_filter(counts[varies], 2 * WIDEST_RUN + 1, mode="mirror")
        has_live_neighbours = around > LIVE_CHANGE_SHARE * row_count
        is_stuck[varies] = (counts[varies] < STUCK_CHANGE_SHARE * row_count) & has_live_neighbours
    return is_stuck


def find_dead_lines(samples: Array, has_data: Array, is_stuck: Array) -> Array:
    """For each line, whether it is constant, stuck, or far from its neighbours' level. Never all of them."""
    pairs = has_data[1:] & has_data[:-1]
    counts = pairs.sum(axis=0)
    # The power of the differences along depth is free of offsets.
    power = squared(np.diff(samples, axis=0)).astype(np.float32) * pairs
    padded = np.pad(power, ((0, -len(power) % WINDOW_ROWS), (0, 0)))
    blocks = padded.reshape(-1, WINDOW_ROWS, counts.size).sum(axis=1)
    energy = blocks.sum(axis=0)
    # Among lines that are mostly silent themselves, a silent one is no fault.
    is_live = np.count_nonzero(power) > LIVE_CHANGE_SHARE * counts[energy > 0].sum()
    is_dead: Array = is_stuck | ((counts >= 4) & (energy == 0) & is_live)
    judged = np.flatnonzero((counts >= WINDOW_ROWS) & (energy > 0) & ~is_dead)
    if judged.size >= 3 and is_live:
        is_dead[judged] = _are_weak(10 * np.log10(energy[judged] / counts[judged]))
        judged = judged[~is_dead[judged]]
        is_dead[judged] = _are_outliers(blocks[:, judged])
    is_dead &= (has_data.any(axis=0) & ~is_dead).any()
    return is_dead


def _are_weak(level_db: Array) -> Array:
    """Runs of lines that all lie far below the line on either side; at an edge, below the one there is."""
    is_weak = np.zeros(level_db.size, bool)
    bounded = np.r_[np.inf, level_db, np.inf]
    for width in range(1, min(WIDEST_RUN, level_db.size // 2) + 1):
        strongest = np.lib.stride_tricks.sliding_window_view(level_db, width).max(axis=1)
        sides = np.minimum(bounded[: -width - 1], bounded[width + 1 :])
        for first in np.flatnonzero(sides - strongest > WEAK_DB):
            # Ordinary lines between two very loud ones are not weak.
            nearby = level_db[max(first - 2 * WIDEST_RUN, 0) : first + width + 2 * WIDEST_RUN]
            is_weak[first : first + width] |= np.median(nearby) - strongest[first] > WEAK_DB / 2
    return is_weak


def _are_outliers(blocks: Array) -> Array:
    """Single lines with a wrong gain or with interference. Unlike an echo, these show in most blocks of depth."""
    rises_db = np.diff(10 * np.log10(np.where(blocks > 0, blocks, np.nan)), axis=1)
    counts = np.isfinite(rises_db).sum(axis=0)
    if np.count_nonzero(counts) < 2 * WIDEST_RUN:
        return np.zeros(blocks.shape[1], bool)
    rise_db = np.nanmedian(np.where(counts > 0, rises_db, 0), axis=0)
    evidence = np.abs(rise_db) * np.sqrt(counts)
    is_step = (np.abs(rise_db) > OUTLIER_DB) & (evidence > OUTLIER_EVIDENCE * np.median(evidence[counts > 0]))
    direction = np.sign(rise_db) * is_step
    return np.pad(direction[:-1] * direction[1:] < 0, 1)
