"""The steps of the reflection kernel on pairs of neighbouring pixels. All arrays are flat.

A pair's ``shift`` adds shift/√2 to its first pixel, and takes as much from its second.
"""

from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import CHUNK, borrowing, inlined, loop
from sonobayes.core.loops.vector_math import LOG2E, exp2, log2, rough_power, uniform

f32 = np.float32
HALF = f32(0.5)
ROOT_HALF = np.sqrt(HALF)


class PairSteps(NamedTuple):
    """Steps that move ``shift`` from zero and ``auxiliary`` from a velocity, in place, one for each of the ``keys``.

    ``pixels``, ``shape`` and ``rate`` have a row for the pairs' first pixels and one for their second. A pair moves
    only if it is ``free``, which is 1 or 0. ``energy`` is scratch space for each pair's prior energy.
    """

    shift: Array
    auxiliary: Array
    pull: Array
    pixels: Array
    shape: Array
    rate: Array
    free: Array
    variance: float
    keys: Array
    energy: Array


@loop
def split_pairs(image: Array, first: int) -> Array:
    """The pixels of all pairs, as ``(side, depth, pair)``. Lines are paired cyclically from the ``first``."""
    rows, lines = image.shape
    sides, twice = np.empty((2, rows, lines // 2), image.dtype), np.empty(2 * lines, image.dtype)
    for row in range(rows):
        own, again, turned = image[row], twice[lines:], twice[first:]
        for i in range(lines):
            twice[i] = again[i] = own[i]
        one, other = sides[0, row], sides[1, row]
        for i in range(lines // 2):
            one[i], other[i] = turned[2 * i], turned[2 * i + 1]
    return sides


@loop
def shift_pairs(image: Array, first: int, shift: Array) -> None:
    """Shift in place the pairs that `split_pairs` makes."""
    rows, lines = image.shape
    twice = np.zeros(2 * lines, image.dtype)
    for row in range(rows):
        own, again, turned, moved = image[row], twice[lines:], twice[first:], shift[row]
        for i in range(lines // 2):
            turned[2 * i], turned[2 * i + 1] = ROOT_HALF * moved[i], -ROOT_HALF * moved[i]
        for i in range(lines):
            own[i] += twice[i] + again[i]


@borrowing
def take_pair_step(steps: PairSteps, index: int, contracted: Array, scratch: Array) -> None:
    """Take one of the steps. ``contracted`` is the contraction A applied to the shifts."""
    # With the number of parts as a constant, the loops over a pixel's parts unroll and the others vectorise.
    if steps.shift.size == steps.free.size:
        _reflect(steps, index, contracted, scratch, 1)
    else:
        _reflect(steps, index, contracted, scratch, 2)


@inlined
def _reflect(steps: Any, index: Any, contracted: Any, scratch: Any, parts: Any) -> None:
    shift, auxiliary, pull, pixels, shape, rate, free, variance, keys, energy = steps
    mu, of_mean, key = f32(variance), f32(2 if index else 1), keys[index]
    left, right, rise, proposed = scratch[0], scratch[1], scratch[2], scratch[3]
    chunk = CHUNK // parts
    for first in range(0, free.size, chunk):
        count, start = min(chunk, free.size - first), parts * first
        x, m, mean, pulled = shift[start:], auxiliary[start:], contracted[start:], pull[start:]
        one, other, old, may_move = pixels[0, start:], pixels[1, start:], energy[first:], free[first:]
        shapes, rates = (shape[0, first:], shape[1, first:]), (rate[0, first:], rate[1, first:])
        if not index:
            _squares(one, other, x, parts, count, left, right)
            _energies(shapes, rates, count, left, right)
            for i in range(count):
                old[i] = left[i]
        for i in range(parts * count):
            m[i] = of_mean * (mean[i] + pulled[i]) - m[i]
        # Any centre that depends on m alone keeps the kernel exact. This is a rough Newton step from m.
        _squares(one, other, m, parts, count, left, right)
        for i in range(count):
            left[i] = (
                mu * shapes[0][i] * rates[0][i] * rough_power(left[i] + mu, HALF * shapes[0][i] - f32(1))
            )
        for i in range(count):
            right[i] = (
                mu * shapes[1][i] * rates[1][i] * rough_power(right[i] + mu, HALF * shapes[1][i] - f32(1))
            )
        for i in range(count):
            share, total = f32(1) / (f32(1) + HALF * (left[i] + right[i])), f32(0)
            for part in range(parts):
                j = parts * i + part
                centre = share * (m[j] - ROOT_HALF * (left[i] * one[j] - right[i] * other[j]))
                proposed[j] = f32(2) * centre - x[j]
                total += (centre - x[j]) * (centre - m[j])
            rise[i] = f32(2) / mu * total
        _squares(one, other, proposed, parts, count, left, right)
        _energies(shapes, rates, count, left, right)
        accepted = rise
        for i in range(count):
            odds = exp2(-LOG2E * (rise[i] + left[i] - old[i]))
            accepted[i] = may_move[i] * f32(uniform(key, first + i) < odds)
        for i in range(count):
            old[i] = accepted[i] * left[i] + (f32(1) - accepted[i]) * old[i]
        for i in range(count):
            for part in range(parts):
                j = parts * i + part
                x[j] += accepted[i] * (proposed[j] - x[j])


@inlined
def _squares(one: Any, other: Any, shift: Any, parts: Any, count: Any, left: Any, right: Any) -> None:
    """The squared moduli of each pair's pixels after a shift."""
    for i in range(count):
        first, second = f32(0), f32(0)
        for part in range(parts):
            j = parts * i + part
            raised, lowered = one[j] + ROOT_HALF * shift[j], other[j] - ROOT_HALF * shift[j]
            first, second = first + raised * raised, second + lowered * lowered
        left[i], right[i] = first, second


@inlined
def _energies(shapes: Any, rates: Any, count: Any, left: Any, right: Any) -> None:
    """Each pair's prior energy, from the `_squares` of its pixels. It is written over ``left``."""
    for i in range(count):
        left[i], right[i] = HALF * shapes[0][i] * log2(left[i]), HALF * shapes[1][i] * log2(right[i])
    for i in range(count):
        left[i] = rates[0][i] * exp2(left[i]) + rates[1][i] * exp2(right[i])
