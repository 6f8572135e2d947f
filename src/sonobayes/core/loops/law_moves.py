"""The scanner model's Metropolis steps of the classes' levels and tails, as one call that frees the GIL."""

import math

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.cells import Flat, smooth_field
from sonobayes.core.loops.compiler import loop
from sonobayes.core.loops.vector_math import LN2, LOG2E, exp2, log2

f32 = np.float32


@loop
def walk_laws(
    cells: Flat,
    labels: Array,
    coefficients: Array,
    prior_mean: Array,
    prior_precision: Array,
    bounds: tuple[float, float],
    strides: Array,
    allowances: Array,
    levels: Array,
    tails: Array,
) -> None:
    """Metropolis steps of each class: of its level, and in turn of log(tail + 1/speckles), mirrored at the ``bounds``.

    The caller draws the random numbers. A step is one of the ``strides`` over the root of the class's weight. It is
    accepted if it raises the energy by less than its entry in ``allowances``, which are exponential draws.
    """
    speckles, field = cells.speckles, smooth_field(cells, coefficients)
    low, high = math.log(bounds[0] + 1 / speckles), math.log(bounds[1] + 1 / speckles)
    for label in range(tails.size):
        powers, weights, count = _members(cells, labels, label, field)
        level, tail, present = levels[label], tails[label], np.inf
        for step in range(len(strides) + 1):
            odds, misfit = f32(speckles * tail * math.exp(-level)), 0.0
            for i in range(powers.size):
                misfit += weights[i] * log2(f32(1) + odds * powers[i])
            log_beta = math.lgamma(speckles) + math.lgamma(1 / tail) - math.lgamma(speckles + 1 / tail)
            energy = (speckles + 1 / tail) * LN2 * misfit
            energy += count * (log_beta + speckles * (level - math.log(speckles * tail)))
            energy += prior_precision[label] * (level - prior_mean[label]) ** 2 / 2
            if step == 0 or energy - present < allowances[step - 1, label]:
                levels[label], tails[label], present = level, tail, energy
            if step == len(strides):
                break
            level, tail, stride = levels[label], tails[label], strides[step, label] / math.sqrt(count + 4)
            if step % 2:
                place = math.log(tail + 1 / speckles) + stride
                folded = abs((place - high) % (2 * (high - low)) - (high - low))
                tail = math.exp(low + folded) - 1 / speckles
            else:
                level += stride


@loop
def _members(cells: Flat, labels: Array, label: int, field: Array) -> tuple[Array, Array, float]:
    """The power, over the gain, in each part of each of a class's cells; their weights; and the sum of those."""
    places, size, count = np.empty(labels.size, np.uint32), np.uint64(0), 0.0
    for i in range(labels.size):
        places[size] = i
        size += np.uint64(labels[i] == label)
    powers = np.empty((len(cells.log_power), np.int64(size)), f32)
    weights = np.empty_like(powers)
    for part in range(len(powers)):
        for i in range(powers.shape[1]):
            powers[part, i] = exp2(LOG2E * (cells.log_power[part, places[i]] - field[places[i]]))
            weights[part, i] = cells.weight[places[i]]
            count += weights[part, i]
    return powers.reshape(-1), weights.reshape(-1), count
