"""Loops over the pixels of a class, which are given as the log2 of their magnitudes."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import keeping_gil, loop
from sonobayes.core.loops.vector_math import exp2

f32 = np.float32


@keeping_gil
def power_sum(log2_magnitudes: Array, shape: float) -> float:
    """The sum of magnitude^shape."""
    exponent, total = f32(shape), 0.0
    for i in range(log2_magnitudes.size):
        total += exp2(exponent * log2_magnitudes[i])
    return total


@loop
def class_energies(
    log2_magnitudes: Array, shapes: Array, log2_scales: Array, log_normalisers: Array
) -> Array:
    """Minus the log density of each pixel under each class, as ``(class, pixel)``."""
    energies = np.empty((shapes.size, log2_magnitudes.size), f32)
    for label in range(shapes.size):
        shape, log2_scale, offset = f32(shapes[label]), f32(log2_scales[label]), f32(log_normalisers[label])
        row = energies[label]
        for i in range(log2_magnitudes.size):
            row[i] = exp2(shape * log2_magnitudes[i] - log2_scale) + offset
    return energies
