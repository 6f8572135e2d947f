"""A Gaussian field whose pixels are tied to their neighbours. All images are flat, but for those that are blurred.

``bonds[k, i]`` ties pixel i to pixel ``i + steps[k]``, and is 0 where that would cross an edge of the image.
"""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing

f32 = np.float32


@borrowing
def add_tension(image: Array, bonds: Array, steps: tuple[int, ...], out: Array) -> None:
    """Add the gradient of ½ Σ bond (difference)² to ``out``."""
    reach = min(max(steps), image.size)
    stop = max(image.size - reach, reach)
    for i in range(np.uint64(reach), np.uint64(stop)):
        tension = f32(0)
        for index in range(len(steps)):
            before, after = i - np.uint64(steps[index]), i + np.uint64(steps[index])
            onward = bonds[index, i] * (image[i] - image[after])
            tension += onward + bonds[index, before] * (image[i] - image[before])
        out[i] += tension
    # Near the ends some neighbours are missing, which would keep that loop from vectorising.
    for first, last in ((0, reach), (stop, image.size)):
        for index, step in enumerate(steps):
            for i in range(first, min(last, image.size - step)):
                out[i] += bonds[index, i] * (image[i] - image[i + step])
            for i in range(max(first, step), last):
                out[i] += bonds[index, i - step] * (image[i] - image[i - step])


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
    bonds: Array,
    steps: tuple[int, ...],
    precision: Array,
    diagonal: Array,
    residual: Array,
    rounds: int,
    solution: Array,
    direction: Array,
    response: Array,
) -> None:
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
        add_tension(direction, bonds, steps, response)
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
