"""The Gibbs step of a Potts field with four neighbours.

The rows are laid end to end in a frame of odd width. The colours of the checkerboard are then the even and the
odd places, and each is kept in an array of its own, in which a pixel's four neighbours lie at fixed distances.
"""

from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined, loop
from sonobayes.core.loops.vector_math import LOG2E, exp2, uniform

f32 = np.float32
OUTSIDE = 255  # The label of the frame, which no pixel shares.
RUN = 512  # Pixels that are drawn together, so that their weights stay in the CPU's cache.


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
    likelihoods = np.zeros((2, classes, length), f32)
    _colour(labels, energies, free, width, coloured, is_free, likelihoods, np.empty(lines, f32))
    scratch = np.empty((classes, RUN), f32), np.empty(RUN, f32), np.empty(RUN, f32), np.empty(RUN, np.uint8)
    _update(
        coloured, is_free, likelihoods, width, _coloured_bonds(bonds, width, length), keys, drawn, *scratch
    )
    return drawn


@loop
def _coloured_bonds(bonds: Array, width: int, length: int) -> Array:
    """As ``(direction, colour, place)``. Bonds that are the same everywhere fill just one run."""
    coloured = np.empty((2, 2, length + RUN if bonds.size > 2 else RUN), f32)
    for direction in range(2):
        coloured[direction] = bonds[direction, 0, 0]
        for row in range(bonds.shape[1] if bonds.size > 2 else 0):
            for line in range(bonds.shape[2]):
                place, colour = divmod((row + 1) * width + line, 2)
                coloured[direction, colour, place] = bonds[direction, row, line]
    return coloured


@borrowing
def _colour(
    labels: Array, energies: Array, free: Array, width: int,
    coloured: Array, is_free: Array, likelihoods: Array, least: Array,
) -> None:  # fmt: skip
    """Likelihoods are relative to the best class's, and over e⁻⁷⁰, which only a β that freezes labels outweighs."""
    classes, rows, lines = energies.shape
    for row in range(rows):
        for line in range(lines):
            least[line] = np.inf
        for label in range(classes):
            for line in range(lines):
                least[line] = min(least[line], energies[label, row, line])
        for first in range(2):
            start, colour = divmod((row + 1) * width + first, 2)
            count, best, own, may_move = (
                (lines + 1 - first) // 2,
                least[first:],
                labels[row, first:],
                free[row, first:],
            )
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


@borrowing
def _update(
    coloured: Array, free: Array, likelihoods: Array, width: int, bonds: Array, keys: Array,
    labels: Array, starts: Array, total: Array, position: Array, drawn: Array,
) -> None:  # fmt: skip
    classes, half, varies = likelihoods.shape[1], width // 2, bonds.shape[2] > RUN
    for index in range(keys.size):
        colour, key, is_fresh = index % 2, keys[index], index < 2
        other, stop = coloured[1 - colour], coloured.shape[1] - half - 1
        for first in range(half + 1 - colour, stop, RUN):
            count, here, is_free = min(RUN, stop - first), coloured[colour, first:], free[colour, first:]
            left, right = other[first + colour - 1 :], other[first + colour :]
            above, below = other[first + colour - half - 1 :], other[first + colour + half :]
            down, onward = bonds[0, colour, first * varies :], bonds[1, colour, first * varies :]
            up = bonds[0, 1 - colour, (first + colour - half - 1) * varies :]
            back = bonds[1, 1 - colour, (first + colour - 1) * varies :]
            for j in range(count):
                position[j], total[j], drawn[j] = uniform(key, first + j), 0, 0
            for label in range(classes):
                likelihood, start, same = likelihoods[colour, label, first:], starts[label], np.uint8(label)
                for j in range(count):
                    along = _pull(above[j], same, up[j]) * _pull(below[j], same, down[j])
                    across = _pull(left[j], same, back[j]) * _pull(right[j], same, onward[j])
                    start[j], total[j] = total[j], total[j] + likelihood[j] * (along * across)
                if not is_fresh:
                    for j in range(count):
                        within = start[j] + position[j] * (total[j] - start[j])
                        position[j] += f32(here[j] == same) * (within - position[j])
            for j in range(count):
                middle = f32(0.5) * total[j]
                opposite = position[j] + (middle if position[j] <= middle else -middle)
                position[j] = position[j] * total[j] if is_fresh else opposite
            for label in range(1, classes):
                start = starts[label]
                for j in range(count):
                    drawn[j] += start[j] < position[j]
            for j in range(count):
                here[j] += is_free[j] * (drawn[j] - here[j])  # A branch would not vectorise.
    for row in range(len(labels)):
        for line in range(labels.shape[1]):
            place = np.uint64((row + 1) * width + line)
            labels[row, line] = coloured[place & np.uint64(1), place >> np.uint64(1)]


@inlined
def _pull(neighbour: Any, label: Any, bond: Any) -> Any:
    return bond if neighbour == label else f32(1)
