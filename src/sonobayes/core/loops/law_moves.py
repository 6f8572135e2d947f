"""The moves of the classes' levels and tails. The random numbers are given, and it is one call without the GIL."""

import math

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.cells import Flat, labelled_misfits, smooth_field
from sonobayes.core.loops.compiler import loop


@loop
def walk_laws(
    cells: Flat, labels: Array, coefficients: Array, prior_mean: Array, prior_precision: Array,
    bounds: tuple[float, float], strides: Array, allowances: Array, levels: Array, tails: Array,
) -> None:  # fmt: skip
    """Metropolis steps of each class: of its level, and in turn of log(tail + 1/speckles), mirrored at the ``bounds``.

    A step is one of the ``strides`` over the root of the class's weight. It may raise the energy by its allowance.
    """
    speckles, parts, field = cells.speckles, len(cells.log_power), smooth_field(cells, coefficients)
    low, high = math.log(bounds[0] + 1 / speckles), math.log(bounds[1] + 1 / speckles)
    new_levels, new_tails, present = levels.copy(), tails.copy(), np.empty(tails.size)
    sums = np.empty((2, tails.size))
    for step in range(len(strides) + 1):
        labelled_misfits(cells, labels, new_levels, new_tails, field, sums)
        for label in range(tails.size):
            level, tail, count = new_levels[label], new_tails[label], parts * sums[0, label]
            log_beta = math.lgamma(speckles) + math.lgamma(1 / tail) - math.lgamma(speckles + 1 / tail)
            energy = sums[1, label] + count * (log_beta - speckles * math.log(speckles * tail))
            energy += prior_precision[label] * (level - prior_mean[label]) ** 2 / 2
            if step == 0 or energy - present[label] < allowances[step - 1, label]:
                levels[label], tails[label], present[label] = level, tail, energy
            if step == len(strides):
                continue
            new_levels[label], new_tails[label] = levels[label], tails[label]
            stride = strides[step, label] / math.sqrt(count + 4)
            if step % 2:
                place = math.log(tails[label] + 1 / speckles) + stride
                folded = abs((place - high) % (2 * (high - low)) - (high - low))
                new_tails[label] = math.exp(low + folded) - 1 / speckles
            else:
                new_levels[label] += stride
