"""The inner loop of `gibbs.reshaping`, which moves a class's pixels to their quantiles under another ξ."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import loop
from sonobayes.core.loops.vector_math import LN2, log2

f32 = np.float32
NEIGHBOURHOOD = (
    7,
    5,
)  # The rows and lines around a pixel that change with it. As constants, their loops unroll.


@loop
def carry_pixels(trf: Array, places: Array, pattern: Array, old: Array, new: Array, dimensions: int) -> float:
    """Map the magnitude at each of the flat ``places`` of an image, in place, and return the log Jacobian.

    The map is linear between the knots ``old``, which go to ``new``. A pixel's neighbours change by the centred
    ``pattern`` times its change, cyclically. The pattern has the size of the `NEIGHBOURHOOD`.
    """
    (rows, lines), (height, width), flat = trf.shape, NEIGHBOURHOOD, trf.reshape(-1)
    starts, columns = np.empty(rows + height, np.uint64), np.empty(lines + width, np.uint64)
    for row in range(starts.size):
        starts[row] = (row - height // 2) % rows * lines
    for line in range(columns.size):
        columns[line] = (line - width // 2) % lines
    log2_jacobian = 0.0
    slopes = (new[1:] - new[:-1]) / (old[1:] - old[:-1])
    for index in range(places.size):
        place = np.uint32(places[index])
        value, knot = flat[place], np.uint64(0)
        size = np.sqrt(value.real * value.real + value.imag * value.imag) + f32(1e-30)
        for inner in range(1, old.size - 1):
            knot += np.uint64(size > old[inner])
        ratio = (new[knot] + slopes[knot] * (size - old[knot])) / size
        log2_jacobian += log2(slopes[knot] * ratio if dimensions == 2 else slopes[knot])
        change, top, left = value * (ratio - f32(1)), place // np.uint32(lines), place % np.uint32(lines)
        for j in range(np.uint64(NEIGHBOURHOOD[1])):
            column = columns[left + j]
            for i in range(np.uint64(NEIGHBOURHOOD[0])):
                flat[starts[top + i] + column] += pattern[i, j] * change
        flat[place] = value * ratio  # In a tiny image, the pattern wraps around onto its own centre.
    return float(LN2 * log2_jacobian)
