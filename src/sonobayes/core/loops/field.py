"""A Gaussian field whose pixels are tied to their neighbours. All images are flat, but for those that are blurred.

``bonds[k, i]`` ties pixel i to pixel ``i + steps[k]``, and is 0 where that would cross an edge of the image.
"""

from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined

f32 = np.float32


@inlined
def _add_tension(image: Any, bonds: Any, steps: Any, out: Any) -> None:
    for index in range(steps.size):
        count = image.size - steps[index]
        bond, other, at_other = bonds[index], image[steps[index] :], out[steps[index] :]
        for i in range(count):
            out[i] += bond[i] * (image[i] - other[i])
        for i in range(count):
            at_other[i] -= bond[i] * (image[i] - other[i])


@borrowing
def add_tension(image: Array, bonds: Array, steps: Array, out: Array) -> None:
    """Add the gradient of ½ Σ bond (difference)² to ``out``."""
    _add_tension(image, bonds, steps, out)


@borrowing
def blur_separably(framed: Array, along: Array, across: Array, row: Array, out: Array) -> None:
    """Correlate with taps along depth and then across lines. ``framed`` is wider than ``out`` by their reach."""
    for i in range(len(out)):
        blurred = out[i]
        for j in range(row.size):
            row[j] = 0
        for tap in range(along.size):
            weight, source = along[tap], framed[i + tap]
            for j in range(row.size):
                row[j] += weight * source[j]
        for j in range(blurred.size):
            blurred[j] = 0
        for tap in range(across.size):
            weight, source = across[tap], row[tap:]
            for j in range(blurred.size):
                blurred[j] += weight * source[j]


@borrowing
def solve_field(
    bonds: Array, steps: Array, precision: Array, diagonal: Array, residual: Array, rounds: int,
    solution: Array, direction: Array, response: Array,
) -> None:  # fmt: skip
    """Conjugate gradients for (precision + tension) solution = residual, whose matrix has that ``diagonal``."""
    error = f32(0)
    for i in range(solution.size):
        solution[i], direction[i] = 0, residual[i] / diagonal[i]
        error += residual[i] * direction[i]
    enough = error * f32(1e-12)
    for _ in range(rounds):
        if error <= enough:
            return
        for i in range(solution.size):
            response[i] = precision[i] * direction[i]
        _add_tension(direction, bonds, steps, response)
        curvature, previous = f32(0), error
        for i in range(solution.size):
            curvature += direction[i] * response[i]
        if curvature <= 0:  # Only rounding is left.
            return
        length, error = previous / curvature, f32(0)
        for i in range(solution.size):
            solution[i] += length * direction[i]
            residual[i] -= length * response[i]
            error += residual[i] * residual[i] / diagonal[i]
        kept = error / previous
        for i in range(solution.size):
            direction[i] = residual[i] / diagonal[i] + kept * direction[i]
