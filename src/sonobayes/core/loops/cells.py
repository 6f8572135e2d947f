"""Loops over the cells that the scanner model labels. Images are flat, and ``log_power`` is in nepers.

Under a class of log scale μ and exponent a, a cell with r = log_power − μ costs weight × looks × (exp(a r) − r),
beside the class's normaliser.
"""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import loop
from sonobayes.core.loops.vector_math import LOG2E, exp2

f32 = np.float32
STEEPEST = f32(30)  # Of a × r, in powers of two. A cell this far above a class rules it out all the same.


@loop
def cell_energies(
    log_power: Array, weight: Array, looks: float, scales: Array, exponents: Array, normalisers: Array
) -> Array:
    """Minus the log likelihood as ``(class, cell)``."""
    energies = np.empty((scales.size, log_power.size), f32)
    for label in range(scales.size):
        scale, exponent, normaliser = (
            f32(scales[label]),
            f32(exponents[label]) * LOG2E,
            f32(normalisers[label]),
        )
        energy, many = energies[label], f32(looks)
        for i in range(log_power.size):
            excess = log_power[i] - scale
            energy[i] = weight[i] * (many * (exp2(min(exponent * excess, STEEPEST)) - excess) + normaliser)
    return energies


@loop
def class_sums(
    log_power: Array, weight: Array, looks: float, labels: Array, scales: Array, exponents: Array
) -> tuple[Array, Array]:
    """Each cell's slope of its cost in μ; and by class the sums of the weights, the costs and the slopes."""
    slopes, costs, many = np.empty(labels.size, f32), np.empty(labels.size, f32), f32(looks)
    sums = np.empty((3, scales.size))
    for label in range(scales.size):
        scale, exponent, own = f32(scales[label]), f32(exponents[label]), np.uint8(label)
        for i in range(labels.size):
            costs[i] = log_power[i] - scale if labels[i] == own else costs[i]
            slopes[i] = exponent if labels[i] == own else slopes[i]
    for i in range(labels.size):
        raised = exp2(min(LOG2E * slopes[i] * costs[i], STEEPEST))
        costs[i], slopes[i] = (
            weight[i] * many * (raised - costs[i]),
            weight[i] * many * (f32(1) - slopes[i] * raised),
        )
    for label in range(scales.size):
        count, cost, slope, own = 0.0, 0.0, 0.0, np.uint8(label)
        for i in range(labels.size):
            count += float(weight[i]) if labels[i] == own else 0.0
            cost += float(costs[i]) if labels[i] == own else 0.0
            slope += float(slopes[i]) if labels[i] == own else 0.0
        sums[0, label], sums[1, label], sums[2, label] = count, cost, slope
    return slopes, sums
