"""Loops over the cells that are labelled."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing
from sonobayes.core.loops.vector_math import LN2, LOG2E, exp2, log2

f32 = np.float32


@borrowing
def add_misfits(log_power: Array, mean: Array, tail: Array, looks: float, cost: Array, slope: Array) -> None:
    """Add (L + 1/t) log(1 + L t eʳ) − L r, and its slope in the mean. r is ``log_power[part, cell] − mean[cell]``."""
    many = f32(looks)
    for part in range(len(log_power)):
        seen = log_power[part]
        for i in range(mean.size):
            excess = seen[i] - mean[i]
            odds, order = many * tail[i] * exp2(LOG2E * excess), many + f32(1) / tail[i]
            cost[i] += order * LN2 * log2(f32(1) + odds) - many * excess
            slope[i] += many - order * odds / (f32(1) + odds)


@borrowing
def relax_labels(framed: Array, energies: Array, beta: float, passes: int, odds: Array, sums: Array) -> None:
    """Mean-field passes of a Potts field, row by row. ``framed`` has the probabilities within a border of zeros.

    A row's cells move together, so they go only part of the way, or neighbours would swap for ever.
    """
    classes, rows, lines = energies.shape
    top, total, bond = sums[0], sums[1], f32(beta)
    for turn in range(passes * rows):
        row = turn % rows if turn // rows % 2 else rows - 1 - turn % rows
        for j in range(lines):
            top[j], total[j] = -np.inf, 0
        for label in range(classes):
            above, here, below = framed[label, row], framed[label, row + 1], framed[label, row + 2]
            energy, own = energies[label, row], odds[label]
            for j in range(lines):
                own[j] = bond * (above[j + 1] + below[j + 1] + here[j] + here[j + 2]) - energy[j]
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
