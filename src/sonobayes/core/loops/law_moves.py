"""The long parts of the moves of the cells' law. The random numbers are given, and each is one call without the GIL."""

import math

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.cells import Flat, labelled_misfits, smooth_field
from sonobayes.core.loops.compiler import inlined, loop

f32 = np.float32


@loop
def leapfrog(
    cells: Flat, labels: Array, tails: Array, prior_mean: Array, prior_precision: Array, root: Array,
    step: float, leaps: int, point: Array, momentum: Array,
) -> float:  # fmt: skip
    """Move the levels and coefficients in ``point``, and their ``momentum``. Returns the rise in potential energy.

    The mass is ``root @ root.T``, with ``root`` lower triangular, and the momentum is whitened by it.
    """
    classes, rise, slope = tails.size, 0.0, np.empty(point.size)
    sums, by_cell = np.empty((3, classes)), np.empty(labels.size, f32)
    for leap in range(leaps + 1):
        field = smooth_field(cells, point[classes:])
        labelled_misfits(cells, labels, point[:classes], tails, field, sums, by_cell)
        by_row = np.dot(by_cell.reshape(len(cells.along), len(cells.across)), cells.across)
        table, energy = np.dot(cells.along.T, by_row).reshape(-1), 0.0
        for i in range(point.size):
            gap = point[i] - prior_mean[i]
            slope[i] = prior_precision[i] * gap + (
                sums[2, i] if i < classes else table[cells.places[i - classes]]
            )
            energy += prior_precision[i] * gap * gap / 2 + (sums[1, i] if i < classes else 0.0)
        rise += energy * ((leap == leaps) - (leap == 0))
        _solve_lower(root, slope)
        for i in range(point.size):
            momentum[i] -= (step if 0 < leap < leaps else step / 2) * slope[i]
            slope[i] = momentum[i]
        if leap < leaps:
            _solve_upper(root, slope)
            for i in range(point.size):
                point[i] += step * slope[i]
    return rise


@loop
def walk_tails(
    cells: Flat, labels: Array, levels: Array, coefficients: Array, bounds: tuple[float, float],
    strides: Array, allowances: Array, tails: Array,
) -> None:  # fmt: skip
    """Metropolis steps of each class's tail in log(tail + 1/speckles), mirrored at the ``bounds`` of the tail.

    A step is one of the ``strides`` over the root of the class's weight. It may raise the energy by its allowance.
    """
    speckles, parts, field = cells.speckles, len(cells.log_power), smooth_field(cells, coefficients)
    low, high = math.log(bounds[0] + 1 / speckles), math.log(bounds[1] + 1 / speckles)
    walked, present = tails.copy(), np.empty(tails.size)
    sums, by_cell = np.empty((3, tails.size)), np.empty(labels.size, f32)
    for step in range(len(strides) + 1):
        labelled_misfits(cells, labels, levels, walked, field, sums, by_cell)
        for label in range(tails.size):
            tail, count = walked[label], parts * sums[0, label]
            log_beta = math.lgamma(speckles) + math.lgamma(1 / tail) - math.lgamma(speckles + 1 / tail)
            energy = sums[1, label] + count * (log_beta - speckles * math.log(speckles * tail))
            if step == 0 or energy - present[label] < allowances[step - 1, label]:
                tails[label], present[label] = tail, energy
            if step < len(strides):
                place = math.log(tails[label] + 1 / speckles) + strides[step, label] / math.sqrt(count + 4)
                folded = abs((place - high) % (2 * (high - low)) - (high - low))
                walked[label] = math.exp(low + folded) - 1 / speckles


@inlined
def _solve_lower(root: Array, values: Array) -> None:
    for i in range(values.size):
        row, total = root[i], 0.0
        for j in range(i):
            total += row[j] * values[j]
        values[i] = (values[i] - total) / row[i]


@inlined
def _solve_upper(root: Array, values: Array) -> None:
    """With the transpose of ``root``."""
    for i in range(values.size - 1, -1, -1):
        row = root[i]
        solved = values[i] = values[i] / row[i]
        for j in range(i):
            values[j] -= solved * row[j]
