"""The steps of the reflection kernel. All arrays are flat, and ``rate`` is a pixel's 1/γ.

A step is several short loops over a chunk of pixels. In one long loop each operation would wait for the last, and a
step would take twice as long.
"""

from typing import Any, NamedTuple

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import CHUNK, borrowing, inlined
from sonobayes.core.loops.vector_math import LN2, LOG2E, exp2, log2, rough_power, sine, uniform

f32 = np.float32
NOTHING = np.empty(0, f32)
SCRATCH_SHAPE = (4, CHUNK)


class Steps(NamedTuple):
    """Steps that move ``trf`` and ``auxiliary`` in place, one for each of the ``keys``.

    The ``first_weights`` are those of `reflect` in the first step. The others mirror the auxiliary image.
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
def take_step(steps: Steps, index: int, contracted: Array, scratch: Array) -> None:
    """Take one of the steps. ``contracted`` is the contraction A applied to the TRF."""
    trf, auxiliary, pull, shape, rate, variance, first_weights, keys, shares, total, squares = steps
    weights = (2.0, 1.0) if index else first_weights
    reflect(trf, auxiliary, contracted, pull, shape, rate, variance, weights, keys[index], scratch)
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


@borrowing
def reflect(
    trf: Array,
    auxiliary: Array,
    contracted: Array,
    pull: Array,
    shape: Array,
    rate: Array,
    variance: float,
    weights: tuple[float, float],
    key: int,
    scratch: Array,
) -> None:
    """One step of the reflection kernel, in place. A complex image has its real and imaginary parts interleaved.

    The auxiliary image becomes ``weights[0]`` (contracted + pull) − ``weights[1]`` auxiliary. Each pixel is
    then mirrored about the approximate mode of its conditional, and accepted by Metropolis.
    """
    parts, mu, of_mean, of_old = trf.size // shape.size, f32(variance), f32(weights[0]), f32(weights[1])
    old, new, rise, shrinkage = scratch[0], scratch[1], scratch[2], scratch[3]
    for first in range(0, shape.size, CHUNK):
        count, start = min(CHUNK, shape.size - first), parts * first
        x, m, mean, pulled = trf[start:], auxiliary[start:], contracted[start:], pull[start:]
        shapes, rates = shape[first:], rate[first:]
        for i in range(parts * count):
            m[i] = of_mean * (mean[i] + pulled[i]) - of_old * m[i]
        _products(x, m, parts, count, old, new, rise)
        for i in range(count):
            xx, mm, xm = old[i], new[i], rise[i]
            share = shrinkage[i] = _shrinkage(mm, mu, shapes[i], rates[i])
            beyond = share * mm - xm
            new[i], rise[i] = abs(xx + f32(4) * share * beyond), f32(2) / mu * (share - f32(1)) * beyond
        for i in range(count):
            old[i], new[i] = f32(0.5) * shapes[i] * log2(old[i]), f32(0.5) * shapes[i] * log2(new[i])
        for i in range(count):
            rise[i] += rates[i] * (exp2(new[i]) - exp2(old[i]))
        accepted = rise
        for i in range(count):
            accepted[i] = uniform(key, first + i) < exp2(-LOG2E * rise[i])
        _mirror(x, m, parts, count, shrinkage, accepted)


@borrowing
def fill_normal(key: int, out: Array) -> None:
    """Standard normal numbers by Box and Muller's rule, several times as fast as NumPy's. None exceeds 5.8."""
    for i in range(out.size):
        radius = np.sqrt(f32(-2) * LN2 * min(log2(uniform(key, 2 * i)), f32(0)))
        out[i] = radius * sine(uniform(key, 2 * i + 1) - f32(0.5))


@inlined
def _products(x: Any, m: Any, parts: Any, count: Any, xx: Any, mm: Any, xm: Any) -> None:
    """Each pixel's |x|², |m|² and x·m. They are all that Metropolis needs."""
    if parts == 1:
        for i in range(count):
            xx[i], mm[i], xm[i] = x[i] * x[i], m[i] * m[i], x[i] * m[i]
    else:
        for i in range(count):
            x_re, x_im, m_re, m_im = x[2 * i], x[2 * i + 1], m[2 * i], m[2 * i + 1]
            xx[i], mm[i] = x_re * x_re + x_im * x_im, m_re * m_re + m_im * m_im
            xm[i] = x_re * m_re + x_im * m_im


@inlined
def _mirror(x: Any, m: Any, parts: Any, count: Any, shrinkage: Any, accepted: Any) -> None:
    """Mirror about shrinkage × m the pixels whose ``accepted`` is 1 and not 0."""
    if parts == 1:
        for i in range(count):
            x[i] += f32(2) * accepted[i] * (shrinkage[i] * m[i] - x[i])
    else:
        for i in range(count):
            twice, share = f32(2) * accepted[i], shrinkage[i]
            x_re, x_im, m_re, m_im = x[2 * i], x[2 * i + 1], m[2 * i], m[2 * i + 1]
            x[2 * i] = x_re + twice * (share * m_re - x_re)
            x[2 * i + 1] = x_im + twice * (share * m_im - x_im)


@inlined
def _shrinkage(auxiliary_squared: Any, variance: Any, shape: Any, rate: Any) -> Any:
    """The mode of a pixel's conditional, as a share of m. Any centre that depends on m alone keeps the kernel exact."""
    curvature = shape * rate * rough_power(auxiliary_squared + variance, f32(0.5) * shape - f32(1))
    return f32(1) / (f32(1) + variance * curvature)
