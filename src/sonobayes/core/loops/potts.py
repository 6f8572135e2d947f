"""The Gibbs step of a Potts field with four neighbours.

The rows are laid end to end in a frame of odd width. The colours of the checkerboard are then the even and the
odd places, and each is kept in an array of its own, in which a pixel's four neighbours lie at fixed distances.
"""

from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import CHUNK, borrowing, inlined, loop
from sonobayes.core.loops.vector_math import LOG2E, exp2, uniform

f32 = np.float32
OUTSIDE = 255  # The label of the frame, which no pixel shares.


@loop
def potts_passes(labels: Array, energies: Array, free: Array, bonds: Array, keys: Array) -> Array:
    """The labels after one colour is updated for each key.

    ``bonds`` are exp(β) to the pixel below and to the next line: ``(2, depth, line)``, or ``(2, 1, 1)`` for all.

    The classes lie side by side on a circle, each as long as its weight. The first two keys draw a position on it
    afresh. After them a position within the present class moves half way round, which is exact too, and leaves
    that class as often as it can.
    """
    classes, rows, lines = energies.shape
    width, drawn = lines + 1 | 1, np.empty_like(labels)
    length = (rows + 3) * width // 2
    coloured, is_free = np.full((2, length), OUTSIDE, np.uint8), np.zeros((2, length), np.uint8)
    # A loop over a constant number of classes unrolls, and that over the pixels then vectorises.
    padded = 2 if classes <= 2 else 4 if classes <= 4 else 8 if classes <= 8 else 16
    likelihoods = np.zeros((2, padded, length), f32)
    _colour(labels, energies, free, width, coloured, is_free, likelihoods, np.empty(lines, f32))
    field = coloured, is_free, likelihoods, _coloured_bonds(bonds, width, length), width // 2, classes
    for index in range(keys.size):
        if padded == 2:
            _update(2, field, index, keys[index])
        elif padded == 4:
            _update(4, field, index, keys[index])
        elif padded == 8:
            _update(8, field, index, keys[index])
        else:
            _update(16, field, index, keys[index])
    for row in range(rows):
        for first in range(2):
            start, colour = divmod((row + 1) * width + first, 2)
            own, here = drawn[row, first:], coloured[colour, start:]
            for j in range((lines + 1 - first) // 2):
                own[2 * j] = here[j]
    return drawn


@loop
def _coloured_bonds(bonds: Array, width: int, length: int) -> Array:
    """The bonds as ``(direction, colour, place)``. Those that are the same everywhere fill just one chunk."""
    coloured = np.empty((2, 2, length + CHUNK if bonds.size > 2 else CHUNK), f32)
    for direction in range(2):
        coloured[direction] = bonds[direction, 0, 0]
        for row in range(bonds.shape[1] if bonds.size > 2 else 0):
            for first in range(2):
                start, colour = divmod((row + 1) * width + first, 2)
                own, here = bonds[direction, row, first:], coloured[direction, colour, start:]
                for j in range((own.size + 1) // 2):
                    here[j] = own[2 * j]
    return coloured


@borrowing
def _colour(
    labels: Array,
    energies: Array,
    free: Array,
    width: int,
    coloured: Array,
    is_free: Array,
    likelihoods: Array,
    least: Array,
) -> None:
    """Sort the labels, the free pixels and the likelihoods by colour.

    A likelihood is relative to the best class's, and at least e⁻⁷⁰. Only a β that freezes the labels outweighs that.
    """
    classes, rows, lines = energies.shape
    for row in range(rows):
        for line in range(lines):
            least[line] = np.inf
        for label in range(classes):
            for line in range(lines):
                least[line] = min(least[line], energies[label, row, line])
        for first in range(2):
            start, colour = divmod((row + 1) * width + first, 2)
            count, best = (lines + 1 - first) // 2, least[first:]
            own, may_move = labels[row, first:], free[row, first:]
            here, moves = coloured[colour, start:], is_free[colour, start:]
            for j in range(count):
                here[j], moves[j] = own[2 * j], may_move[2 * j]
            for label in range(classes):
                energy, log_odds = energies[label, row, first:], likelihoods[colour, label, start:]
                for j in range(count):
                    log_odds[j] = best[2 * j] - energy[2 * j]
    for colour in range(2):
        for label in range(classes):
            likelihood = likelihoods[colour, label]
            for j in range(likelihood.size):
                likelihood[j] = exp2(LOG2E * likelihood[j])


@inlined
def _update(padded: Any, field: Any, index: Any, key: Any) -> None:
    """Update the labels of one colour. ``padded`` is the number of classes, rounded up to a constant."""
    coloured, free, likelihoods, bonds, half, classes = field
    colour, fresh, varies = index % 2, f32(index < 2), bonds.shape[2] > CHUNK
    other, stop, last = coloured[1 - colour], coloured.shape[1] - half - 1, np.uint8(classes - 1)
    for first in range(half + 1 - colour, stop, CHUNK):
        here, is_free, likelihood = coloured[colour, first:], free[colour, first:], likelihoods[colour]
        left, right = other[first + colour - 1 :], other[first + colour :]
        above, below = other[first + colour - half - 1 :], other[first + colour + half :]
        down, onward = bonds[0, colour, first * varies :], bonds[1, colour, first * varies :]
        up = bonds[0, 1 - colour, (first + colour - half - 1) * varies :]
        back = bonds[1, 1 - colour, (first + colour - 1) * varies :]
        for j in range(min(CHUNK, stop - first)):
            around = (above[j], up[j]), (below[j], down[j]), (left[j], back[j]), (right[j], onward[j])
            place, present = np.uint64(first + j), here[j]
            share, total, within = uniform(key, place), f32(0), f32(0)
            for label in range(padded):
                weight = _weight(likelihood[label, place], np.uint8(label), around)
                within = total + share * weight if present == np.uint8(label) else within
                total += weight
            middle = f32(0.5) * total
            position = share * total if fresh else within + (middle if within <= middle else -middle)
            end, drawn = f32(0), np.int32(0)
            for label in range(padded - 1):
                end += _weight(likelihood[label, place], np.uint8(label), around)
                drawn = np.int32(label + 1) if end < position else drawn
            here[j] += is_free[j] * (min(np.uint8(drawn), last) - present)  # A branch would not vectorise.


@inlined
def _weight(likelihood: Any, label: Any, around: Any) -> Any:
    for neighbour, bond in around:
        likelihood = likelihood * bond if neighbour == label else likelihood
    return likelihood
