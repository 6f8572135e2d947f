"""Margins: the parts of the array that were padded, masked or blanked, and hold no echoes."""

import numpy as np
from scipy import ndimage

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.spectrum import WINDOW_ROWS

PADDING_P_VALUE = 1e-6  # A run of equal samples is padding if live data would give it more rarely than this.
STEADY = 0.8  # Echoes that start at this share of their later level start abruptly, as after padding.
MANY_LINES = 0.25  # What a smaller share of the lines has in common may be chance.
FEWEST_RAGGED = 32  # Samples. A ragged margin with fewer in all is within a speckle cell, and does no harm.
HELD_JUMP = 4  # Quantisation steps. Held samples jump by more than this, and quiet fluid does not.


def find_data(samples: Array, is_stuck: Array) -> Array:
    """False in the margins. Stuck lines, and constant ones between live ones, are dead and not margins."""
    has_data = np.zeros(samples.shape, bool)
    varies = (samples != samples[0]).any(axis=0)
    live = np.flatnonzero(varies & ~is_stuck)
    if live.size == 0 or _are_lone_echoes(lines := samples.take(live, axis=1)):
        return ~has_data
    depth = np.arange(len(samples))[:, None]
    inside = (depth >= _padding_length(lines)) & (depth[::-1] >= _padding_length(lines[::-1]))
    inside[:, ~inside.any(axis=0)] = True
    first, last = np.flatnonzero(varies)[[0, -1]]
    next_live = np.minimum(np.searchsorted(live, np.arange(first, last + 1)), live.size - 1)
    has_data[:, first : last + 1] = inside.take(next_live, axis=1)
    return has_data


def _are_lone_echoes(lines: Array) -> bool:
    """Whether the lines are silent but for a pulse or two, as in a simulation of points without noise."""
    return bool(np.median((lines[1:] != lines[:-1]).sum(axis=0)) < min(WINDOW_ROWS, len(lines) / 4))


def _padding_length(lines: Array) -> Array:
    """For each line, none of which is constant, how many of its first samples hold no data."""
    runs = (lines != lines[0]).argmax(axis=0)
    # The samples after each run tell how often live data repeat a value.
    rows = runs + np.arange(-1, WINDOW_ROWS)[:, None]
    steps = np.abs(np.diff(np.take_along_axis(lines, np.minimum(rows, len(lines) - 1), axis=0), axis=0))
    # In a short line, what follows the run may be the padding at its other end.
    counted = rows[1:] < len(lines) - (lines != lines[-1])[::-1].argmax(axis=0)
    own_repeats = ((steps == 0) & counted).sum(axis=0) / np.maximum(counted.sum(axis=0), 1)
    repeats = np.maximum(ndimage.uniform_filter1d(own_repeats, 9), 1 / counted.size)

    # Whole rows are padding if many lines start in the same row, and its value or its depth is beyond chance.
    shortest = runs.min()
    is_one_value = np.ptp(lines[0]) == 0 and np.ptp(lines[shortest]) != 0 and runs.size >= 8
    ends_together = np.mean(runs == shortest) > MANY_LINES
    whole_rows = shortest if ends_together and (is_one_value or shortest >= 3) else 0

    # A ragged margin also takes in the short runs of its value that lie beside it.
    is_padding = repeats ** np.maximum(runs - max(whole_rows, 1), 0) < PADDING_P_VALUE
    is_padding &= _end_abruptly(steps[:, is_padding], is_padding.mean())
    lengths = runs * ndimage.binary_propagation(is_padding, mask=np.isin(lines[0], lines[0, is_padding]))
    lengths *= lengths.sum() >= FEWEST_RAGGED
    return np.asarray(np.maximum(lengths, max(whole_rows, _held_rows(lines))))


def _end_abruptly(steps: Array, share_of_lines: float) -> bool:
    """Whether runs end as padding does, given the ``steps`` from their last sample on. Echoes fade in."""
    if steps.size == 0:
        return False
    quantum = steps[steps > 0].min()
    if np.median(steps[0]) > 1.5 * quantum:
        return True
    # They end by one quantisation step, as quiet fluid does, but after fluid the level goes on rising.
    return bool(
        share_of_lines > MANY_LINES and steps[2:6].mean() > STEADY * max(steps[-16:].mean(), quantum * STEADY)
    )


def _held_rows(lines: Array) -> int:
    """The rows in which the scanner held its output, as some do while they transmit: a staircase."""
    steps = np.abs(np.diff(lines[: len(lines) // 4], axis=0))
    repeats = (steps == 0).mean(axis=1)
    excess = np.cumsum(repeats - 0.5)  # It peaks at the last row in which most lines repeat.
    if excess.max(initial=0) < 2:
        return 0
    end = int(excess.argmax()) + 1
    jumps, after = steps[:end][steps[:end] > 0], repeats[end : end + WINDOW_ROWS]
    # Ragged padding repeats as well, but once a line has left it, that line repeats no more.
    resumes = ((steps[: end - 1] > 0) & (steps[1:end] == 0)).sum()
    if after.size == 0 or after.mean() > 0.2 or resumes < max(lines.shape[1], jumps.size) / 4:
        return 0
    return end + 1 if np.median(jumps) > HELD_JUMP * steps[steps > 0].min() else 0
