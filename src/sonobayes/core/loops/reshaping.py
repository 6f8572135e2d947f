"""Carrying a class's pixels to another shape, one after the other."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import loop
from sonobayes.core.loops.vector_math import LN2, log2

f32 = np.float32


@loop
def carry_pixels(trf: Array, places: Array, pattern: Array, old: Array, new: Array, dimensions: int) -> float:
    """Map the magnitude at each of the flat ``places`` of an image, in place, and return the log Jacobian.

    The map is linear between the knots ``old``, which go to ``new``. A pixel's neighbours change by the centred
    ``pattern`` times its change, cyclically.
    """
    (rows, lines), (height, width), flat = trf.shape, pattern.shape, trf.reshape(-1)
    starts, columns = np.empty(rows + height, np.uint64), np.empty(lines + width, np.uint64)
    for row in range(starts.size):
        starts[row] = (row - height // 2) % rows * lines
    for line in range(columns.size):
        columns[line] = (line - width // 2) % lines
    log2_jacobian = 0.0
    for place in places:
        value, knot = flat[place], 0
        size = np.sqrt(value.real * value.real + value.imag * value.imag) + f32(1e-30)
        for inner in range(1, old.size - 1):
            knot += size > old[inner]
        slope = (new[knot + 1] - new[knot]) / (old[knot + 1] - old[knot])
        ratio = (new[knot] + slope * (size - old[knot])) / size
        log2_jacobian += log2(slope * ratio if dimensions == 2 else slope)
        change, own_starts, own_columns = (
            value * (ratio - f32(1)),
            starts[place // lines :],
            columns[place % lines :],
        )
        for i in range(height):
            for j in range(width):
                flat[own_starts[i] + own_columns[j]] += pattern[i, j] * change
        flat[place] = value * ratio  # In a tiny image, the pattern wraps around onto its own centre.
    return float(LN2 * log2_jacobian)
