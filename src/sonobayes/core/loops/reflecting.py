"""The steps of the reflection kernel. All arrays are flat, and ``rate`` is a pixel's 1/γ."""

from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined
from sonobayes.core.loops.vector_math import LOG2E, exp2, log2, rough_power, uniform

f32 = np.float32
NOTHING = np.empty(0, f32)


class Steps(NamedTuple):
    """Steps that move ``trf`` and ``auxiliary`` in place, one for each of the ``keys``.

    The ``first_weights`` are those of `reflect_real` in the first step. The others mirror the auxiliary image.
    If there are ``shares``, each step adds its share of the TRF to ``total``, and of its squared modulus to
    ``squares``.
    """

    trf: Array
    auxiliary: Array
    pull: Array
    shape: Array
    rate: Array
    variance: float
    first_weights: tuple[float, float]
    keys: Array
    shares: Array = NOTHING
    total: Array = NOTHING
    squares: Array = NOTHING


@borrowing
def take_step(steps: Steps, index: int, contracted: Array) -> None:
    """One of the steps, given the TRF under the contraction."""
    trf, auxiliary, pull, shape, rate, variance, first_weights, keys, shares, total, squares = steps
    (of_mean, of_old), key = (2.0, 1.0) if index else first_weights, keys[index]
    if trf.size == shape.size:
        reflect_real(trf, auxiliary, contracted, pull, shape, rate, variance, of_mean, of_old, key)
    else:
        reflect_complex(trf, auxiliary, contracted, pull, shape, rate, variance, of_mean, of_old, key)
    share = shares[index] if shares.size else f32(0)
    if not share:
        return
    for i in range(trf.size):
        total[i] += share * trf[i]
    if trf.size == shape.size:
        for i in range(trf.size):
            squares[i] += share * trf[i] * trf[i]
    else:
        for i in range(shape.size):
            squares[i] += share * (trf[2 * i] * trf[2 * i] + trf[2 * i + 1] * trf[2 * i + 1])


@inlined
def _shrinkage(auxiliary_squared: Any, variance: Any, shape: Any, rate: Any) -> Any:
    # Any centre that depends on m alone keeps the kernel exact, so a rough power will do.
    curvature = shape * rate * rough_power(auxiliary_squared + variance, f32(0.5) * shape - f32(1))
    return f32(1) / (f32(1) + variance * curvature)


@inlined
def _accepts(old_squared: Any, new_squared: Any, stretch: Any, shape: Any, rate: Any, chance: Any) -> Any:
    half = f32(0.5) * shape
    rise = stretch + rate * (exp2(half * log2(new_squared)) - exp2(half * log2(old_squared)))
    return chance < exp2(-LOG2E * rise)


@borrowing
def reflect_real(
    trf: Array, auxiliary: Array, contracted: Array, pull: Array, shape: Array, rate: Array,
    variance: float, mean_weight: float, old_weight: float, key: int,
) -> None:  # fmt: skip
    """One step of the reflection kernel, in place.

    The auxiliary image becomes ``mean_weight`` (contracted + pull) − ``old_weight`` auxiliary. Each pixel is
    then mirrored about the approximate mode of its conditional, and accepted by Metropolis.
    """
    mu, of_mean, of_old, precision = f32(variance), f32(mean_weight), f32(old_weight), f32(2 / variance)
    for i in range(trf.size):
        m = of_mean * (contracted[i] + pull[i]) - of_old * auxiliary[i]
        auxiliary[i] = m
        x = trf[i]
        centre = m * _shrinkage(m * m, mu, shape[i], rate[i])
        proposal = centre + centre - x
        stretch = precision * (centre - x) * (centre - m)
        accepted = _accepts(x * x, proposal * proposal, stretch, shape[i], rate[i], uniform(key, i))
        trf[i] = proposal if accepted else x


@borrowing
def reflect_complex(
    trf: Array, auxiliary: Array, contracted: Array, pull: Array, shape: Array, rate: Array,
    variance: float, mean_weight: float, old_weight: float, key: int,
) -> None:  # fmt: skip
    """As `reflect_real`, for images given as interleaved real and imaginary parts."""
    mu, of_mean, of_old, precision = f32(variance), f32(mean_weight), f32(old_weight), f32(2 / variance)
    for i in range(shape.size):
        re, im = 2 * i, 2 * i + 1
        m_re = of_mean * (contracted[re] + pull[re]) - of_old * auxiliary[re]
        m_im = of_mean * (contracted[im] + pull[im]) - of_old * auxiliary[im]
        auxiliary[re], auxiliary[im] = m_re, m_im
        x_re, x_im = trf[re], trf[im]
        shrinkage = _shrinkage(m_re * m_re + m_im * m_im, mu, shape[i], rate[i])
        c_re, c_im = shrinkage * m_re, shrinkage * m_im
        new_re, new_im = c_re + c_re - x_re, c_im + c_im - x_im
        stretch = precision * ((c_re - x_re) * (c_re - m_re) + (c_im - x_im) * (c_im - m_im))
        old_squared, new_squared = x_re * x_re + x_im * x_im, new_re * new_re + new_im * new_im
        accepted = _accepts(old_squared, new_squared, stretch, shape[i], rate[i], uniform(key, i))
        trf[re] = new_re if accepted else x_re
        trf[im] = new_im if accepted else x_im
