"""Clipping: samples that pile up at the limits of the digitiser."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.preparation.filling import in_both_parts, parts, refill

FEWEST_CLIPPED = 5  # Fewer equal extremes may be chance.
PILE_UP = 2.0  # A clipping limit occurs this many times as often as the next value. No tail does that.
LIMIT_SPREAD = 0.1  # If each line's mean was subtracted, their limits differ by up to this share of the span.
MOST_RESTORABLE = 0.5  # With a larger share of the samples clipped, too few are left to predict from.


def find_clipping(samples: Array, usable: Array) -> Array:
    """1 at the upper limit, -1 at the lower, else 0, laid out as the `parts` of the stored ``samples``."""
    values = np.moveaxis(np.where(usable[..., None], parts(samples), np.nan), 2, 0)
    sides = [_at_upper_limit(part).astype(np.int8) - _at_upper_limit(-part) for part in values]
    outward = np.stack(sides, axis=2)
    # If most samples are at the same limit, the scan is silent and not clipped.
    if abs(int(outward.sum())) > MOST_RESTORABLE * np.count_nonzero(usable) * len(values):
        outward[:] = 0
    return outward


def _at_upper_limit(values: Array) -> Array:
    """Which samples are clipped at the top, by one limit or by one for each line. NaN marks missing data."""
    tops, bottoms = np.fmax.reduce(values, axis=0), np.fmin.reduce(values, axis=0)
    top, bottom = np.nanmax(tops), np.nanmin(bottoms)
    lines = np.flatnonzero(tops > top - LIMIT_SPREAD * (top - bottom))
    is_clipped = np.zeros(values.shape, bool)
    if lines.size == 0:
        return is_clipped
    values = values.take(lines, axis=1)
    at_top = values == top
    inner = values[(values < top) & (values > bottom)]
    at_next = np.count_nonzero(inner == inner.max()) if inner.size else 0
    at_own_top = values == tops[lines]
    at_own_next = values == np.fmax.reduce(np.where(at_own_top, np.nan, values), axis=0)
    ties, next_ties = at_own_top.sum(axis=0) - 1, at_own_next.sum(axis=0) - 1
    has_own_limits = ties[tops[lines] < top].sum() >= PILE_UP * (next_ties.sum() + FEWEST_CLIPPED)
    if has_own_limits:
        is_clipped[:, lines] = at_own_top & (tops[lines] >= tops[lines][ties > 0].min())
    elif at_top.sum() >= max(FEWEST_CLIPPED, PILE_UP * at_next):
        is_clipped[:, lines] = at_top
    return is_clipped


def restore_clipped(samples: Array, outward: Array, missing: Array) -> Array:
    """Predict the clipped parts of ``samples`` from the rest. Each stays at or beyond its limit."""
    is_clipped = outward != 0
    rows = is_clipped.any(axis=(1, 2))
    # Zeros in place of missing samples would pull their clipped neighbours down.
    restored = refill(samples, is_clipped | in_both_parts(missing & rows[:, None], samples), outward)
    return np.where(missing, samples, restored)
