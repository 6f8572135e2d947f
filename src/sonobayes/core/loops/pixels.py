"""Loops over the pixels of the TRF. All arrays are flat, and ``rate`` is a pixel's 1/γ."""

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import loop
from sonobayes.core.loops.vector_math import exp2, log2

f32 = np.float32


@loop
def pixel_priors(labels: Array, shapes: Array, rates: Array) -> tuple[Array, Array]:
    """Each pixel's shape and rate, which are those of its class."""
    shape, rate = np.empty(labels.size, f32), np.empty(labels.size, f32)
    for i in range(labels.size):
        shape[i], rate[i] = shapes[labels[i]], rates[labels[i]]
    return shape, rate


@loop
def prior_energy(magnitude: Array, shape: Array, rate: Array) -> float:
    """The sum of rate × magnitude^shape, added in double precision."""
    total = 0.0
    for i in range(magnitude.size):
        total += rate[i] * exp2(shape[i] * log2(magnitude[i]))
    return total


@loop
def smoothed_curvature(magnitude: Array, shape: Array, rate: Array, smoothing: float) -> Array:
    """The gradient of rate (|x|² + smoothing²)^(shape/2), divided by x."""
    result, floor = np.empty(magnitude.size, f32), f32(smoothing * smoothing)
    for i in range(magnitude.size):
        result[i] = (
            shape[i]
            * rate[i]
            * exp2((f32(0.5) * shape[i] - f32(1)) * log2(magnitude[i] * magnitude[i] + floor))
        )
    return result
