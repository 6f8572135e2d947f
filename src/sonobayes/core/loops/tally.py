"""The running sums of a chain."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import keeping_gil, loop


@keeping_gil
def add_visits(labels: Array, visits: Array) -> None:
    """Count each pixel in the ``visits`` of its class."""
    for label in range(len(visits)):
        same, own = np.uint8(label), visits[label]
        for i in range(labels.size):
            own[i] += np.float32(labels[i] == same)


@loop
def add_draw(labels: Array, trf: Array, visits: Array, sums: Array, squares: Array) -> None:
    """Add each pixel to the ``visits`` and ``sums`` of its class, and its squared modulus to ``squares``."""
    for i in range(labels.size):
        visits[labels[i], i] += 1
        sums[labels[i], i] += trf[i]
        squares[i] += trf[i].real * trf[i].real + trf[i].imag * trf[i].imag
