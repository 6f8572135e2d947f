"""An FFT of eight signals at once, one in each lane.

A strip holds them as ``(sample, real or imaginary, lane)``. The transform is in place, and leaves the frequencies
in the order of `frequency_order`, which a filter does not mind: the inverse takes them in that order.
"""

from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import borrowing, inlined
from sonobayes.core.loops.lanes import LANES, load, spread, store

SAMPLE = 2 * LANES  # The floats in one sample of a strip.

_SIN_THIRD = np.sin(2 * np.pi / 3)
_COS_FIFTH, _COS_TWO_FIFTHS = np.cos(2 * np.pi / 5), np.cos(4 * np.pi / 5)
_SIN_FIFTH, _SIN_TWO_FIFTHS = np.sin(2 * np.pi / 5), np.sin(4 * np.pi / 5)


def radices(size: int) -> Array:
    """The factors of ``size``, one for each pass. It must have no prime factor over 5."""
    factors = []
    for radix in (5, 3, 4, 2):
        while size % radix == 0:
            factors.append(radix)
            size //= radix
    return np.array(factors, np.int64)


def roots_of_unity(size: int) -> Array:
    """exp(−2πik / size) for each k."""
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(np.complex64)


def frequency_order(size: int) -> Array:
    """The frequency that a transform leaves at each place."""
    return np.arange(size).reshape(radices(size)[::-1]).T.reshape(-1)


@inlined
def times(value: Any, factor: Any) -> Any:
    """The product of two complex vectors, each a pair of its real and imaginary parts."""
    return value[0] * factor[0] - value[1] * factor[1], value[0] * factor[1] + value[1] * factor[0]


@inlined
def _sum_and_difference(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inlined
def _turned_both_ways(a: Any, b: Any) -> Any:
    """a − ib and a + ib."""
    return (a[0] + b[1], a[1] - b[0]), (a[0] - b[1], a[1] + b[0])


@inlined
def _scaled(a: Any, weight: Any) -> Any:
    return spread(weight) * a[0], spread(weight) * a[1]


@inlined
def _plus(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1]


@inlined
def _read(strip: Any, re: Any, im: Any, roots: Any, power: Any) -> Any:
    return _turned((load(strip, re), load(strip, im)), roots, power)


@inlined
def _write(strip: Any, re: Any, im: Any, roots: Any, power: Any, value: Any) -> None:
    value = _turned(value, roots, power)
    store(strip, re, value[0])
    store(strip, im, value[1])


@inlined
def _turned(value: Any, roots: Any, power: Any) -> Any:
    root = roots[np.uint64(power)]
    return times(value, (spread(root.real), spread(root.imag))) if power else value


@inlined
def _butterfly(
    strip: Any, re: Any, im: Any, gap: Any, radix: Any, roots: Any, before: Any, after: Any
) -> None:
    """A DFT of ``radix`` samples, ``gap`` apart, which are turned by the powers of one root before and one after."""
    a, b = _read(strip, re, im, roots, 0), _read(strip, re + gap, im + gap, roots, before)
    if radix == 2:
        a, b = _sum_and_difference(a, b)
    else:
        c = _read(strip, re + 2 * gap, im + 2 * gap, roots, 2 * before)
        if radix == 3:
            a, b, c = _three(a, b, c)
        else:
            d = _read(strip, re + 3 * gap, im + 3 * gap, roots, 3 * before)
            if radix == 4:
                a, b, c, d = _four(a, b, c, d)
            else:
                a, b, c, d, e = _five(a, b, c, d, _read(strip, re + 4 * gap, im + 4 * gap, roots, 4 * before))
                _write(strip, re + 4 * gap, im + 4 * gap, roots, 4 * after, e)
            _write(strip, re + 3 * gap, im + 3 * gap, roots, 3 * after, d)
        _write(strip, re + 2 * gap, im + 2 * gap, roots, 2 * after, c)
    _write(strip, re + gap, im + gap, roots, after, b)
    _write(strip, re, im, roots, 0, a)


@inlined
def _three(a: Any, b: Any, c: Any) -> Any:
    even, odd = _sum_and_difference(b, c)
    b, c = _turned_both_ways(_plus(a, _scaled(even, -0.5)), _scaled(odd, _SIN_THIRD))
    return _plus(a, even), b, c


@inlined
def _four(a: Any, b: Any, c: Any, d: Any) -> Any:
    (a, c), (b, d) = _sum_and_difference(a, c), _sum_and_difference(b, d)
    (a, c), (b, d) = _sum_and_difference(a, b), _turned_both_ways(c, d)
    return a, b, c, d


@inlined
def _five(a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    (near, near_odd), (far, far_odd) = _sum_and_difference(b, e), _sum_and_difference(c, d)
    b, e = _turned_both_ways(
        _plus(_plus(a, _scaled(near, _COS_FIFTH)), _scaled(far, _COS_TWO_FIFTHS)),
        _plus(_scaled(near_odd, _SIN_FIFTH), _scaled(far_odd, _SIN_TWO_FIFTHS)),
    )
    c, d = _turned_both_ways(
        _plus(_plus(a, _scaled(near, _COS_TWO_FIFTHS)), _scaled(far, _COS_FIFTH)),
        _plus(_scaled(near_odd, _SIN_TWO_FIFTHS), _scaled(far_odd, -_SIN_FIFTH)),
    )
    return _plus(a, _plus(near, far)), b, c, d, e


@borrowing
def transform(strip: Array, factors: Array, roots: Array, inverse: bool | np.bool_) -> None:
    """Transform the first ``roots.size`` samples of a strip. The ``inverse`` is not divided by their number.

    Forward it decimates in frequency. The inverse takes the same passes backwards, decimating in time, with the
    real and imaginary parts swapped.
    """
    size = roots.size
    span, (first, swap) = (1 if inverse else size), ((LANES, -LANES) if inverse else (0, LANES))
    for index in range(factors.size):
        radix = factors[factors.size - 1 - index if inverse else index]
        span, gap = (span * radix, span) if inverse else (span, span // radix)
        groups = size // span
        for group in range(groups):
            for offset in range(gap):
                re, power = first + (group * span + offset) * SAMPLE, offset * groups
                before, after = (power, 0) if inverse else (0, power)
                _butterfly(strip, re, re + swap, gap * SAMPLE, radix, roots, before, after)
        span = span if inverse else gap
