"""Loops that weigh the windows of the first level estimate. All arrays are flat."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing
from sonobayes.core.loops.vector_math import LN2, LOG2E, exp2, log2

f32 = np.float32


@borrowing
def window_misfit(power: Array, least: Array, level: Array, misfit: Array) -> None:
    """Write minus the log likelihood of speckle whose mean is ``level``, and replace ``level`` by its logarithm."""
    for i in range(power.size):
        mean = max(level[i], least[i])
        level[i] = LN2 * log2(mean)
        misfit[i] = level[i] + power[i] / mean


@borrowing
def add_window(
    level: Array,
    misfit: Array,
    scale: float,
    price: Array,
    freedom: float,
    best: Array,
    weights: Array,
    levels: Array,
    squares: Array,
) -> None:
    """Add ``level`` and its square to sums under the weight exp(−scale (misfit + price × freedom)).

    The sums are kept relative to the ``best`` window's weight.
    """
    rate, cost = f32(scale) * LOG2E, f32(freedom)
    for i in range(level.size):
        energy = misfit[i] + cost * price[i]
        least = min(best[i], energy)
        kept = exp2(max(rate * (least - best[i]), f32(-40)))
        weight = exp2(max(rate * (least - energy), f32(-40)))
        best[i] = least
        weights[i] = kept * weights[i] + weight
        levels[i] = kept * levels[i] + weight * level[i]
        squares[i] = kept * squares[i] + weight * level[i] * level[i]
