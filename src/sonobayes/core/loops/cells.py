"""Loops over the cells that are labelled. Each does much in one call, so that threads seldom wait for the GIL."""

from typing import NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, loop
from sonobayes.core.loops.vector_math import LN2, LOG2E, exp2, log2

f32 = np.float32


class Flat(NamedTuple):
    """The cells laid out flat: ``log_power[part, cell]`` and ``weight[cell]``.

    The smooth field is ``along @ table @ across.T``, where the flat table holds the coefficients at ``places``.
    """

    log_power: Array
    weight: Array
    speckles: float
    along: Array
    across: Array
    places: Array


@loop
def smooth_field(cells: Flat, coefficients: Array) -> Array:
    """The gain at each cell."""
    table = np.zeros(cells.along.shape[1] * cells.across.shape[1], f32)
    for term in range(coefficients.size):
        table[cells.places[term]] = coefficients[term]
    by_row = np.dot(cells.along, table.reshape(cells.along.shape[1], cells.across.shape[1]))
    field: Array = np.dot(by_row, cells.across.T)
    return field.reshape(-1)


@loop
def class_misfits(
    cells: Flat, levels: Array, tails: Array, coefficients: Array, offsets: Array, costs: Array, slopes: Array
) -> None:
    """For each class and cell: the weighted sum of the misfit and the class's offset, and the misfit's slope.

    They are written to ``costs`` and ``slopes``, which must start at zero.
    """
    field, weight = smooth_field(cells, coefficients), cells.weight
    mean, tail = np.empty(field.size, f32), np.empty(field.size, f32)
    for label in range(levels.size):
        cost, level, own, offset = costs[label], f32(levels[label]), f32(tails[label]), offsets[label]
        for i in range(field.size):
            mean[i], tail[i] = field[i] + level, own
        add_misfits(cells.log_power, mean, tail, cells.speckles, cost, slopes[label])
        for i in range(field.size):
            cost[i] = weight[i] * (cost[i] + offset)


@loop
def count_excess(
    cells: Flat, weights: Array, levels: Array, coefficients: Array, bins_per_neper: float, counts: Array
) -> None:
    """Add each class's ``weights`` to its histogram of the log power less the class's mean. The middle bin is 0."""
    field, bins = smooth_field(cells, coefficients), counts.shape[1]
    places = np.empty(field.size, np.uint32)
    for label in range(levels.size):
        count, weight, level = counts[label], weights[label], f32(levels[label])
        for part in range(len(cells.log_power)):
            seen = cells.log_power[part]
            for i in range(field.size):
                place = (seen[i] - field[i] - level) * f32(bins_per_neper) + f32(bins // 2)
                places[i] = np.int32(min(max(f32(0), place), f32(bins - 1)))
            for i in range(field.size):
                count[places[i]] += weight[i]


@borrowing
def add_misfits(
    log_power: Array, mean: Array, tail: Array, speckles: float, cost: Array, slope: Array
) -> None:
    """Add (L + 1/t) log(1 + L t eʳ) − L r, and its slope in the mean. r is ``log_power[part, cell] − mean[cell]``."""
    many = f32(speckles)
    for part in range(len(log_power)):
        seen = log_power[part]
        for i in range(mean.size):
            excess = seen[i] - mean[i]
            odds, order = many * tail[i] * exp2(LOG2E * excess), many + f32(1) / tail[i]
            cost[i] += order * LN2 * log2(f32(1) + odds) - many * excess
            slope[i] += many - order * odds / (f32(1) + odds)


@borrowing
def relax_labels(framed: Array, energies: Array, bonds: Array, passes: int, odds: Array, sums: Array) -> None:
    """Mean-field passes of a Potts field, row by row. ``framed`` has the probabilities within a border of zeros.

    ``bonds`` tie each of its cells to the one below and to the next line's.
    A row's cells move together, so they go only part of the way, or neighbours would swap for ever.
    """
    classes, rows, lines = energies.shape
    top, total = sums[0], sums[1]
    for turn in range(passes * rows):
        row = turn % rows if turn // rows % 2 else rows - 1 - turn % rows
        up, down, sideways = bonds[0, row, 1:], bonds[0, row + 1, 1:], bonds[1, row + 1]
        for j in range(lines):
            top[j], total[j] = -np.inf, 0
        for label in range(classes):
            above, here, below = framed[label, row], framed[label, row + 1], framed[label, row + 2]
            energy, own = energies[label, row], odds[label]
            for j in range(lines):
                along = up[j] * above[j + 1] + down[j] * below[j + 1]
                own[j] = along + sideways[j] * here[j] + sideways[j + 1] * here[j + 2] - energy[j]
                top[j] = max(top[j], own[j])
        for label in range(classes):
            own = odds[label]
            for j in range(lines):
                own[j] = exp2(max(LOG2E * (own[j] - top[j]), f32(-40)))
                total[j] += own[j]
        for label in range(classes):
            here, own = framed[label, row + 1, 1:], odds[label]
            for j in range(lines):
                here[j] += f32(0.8) * (own[j] / total[j] - here[j])
