"""float32 functions made of arithmetic alone, so that loops over them vectorise on any CPU."""

from typing import Any

import numpy as np

from sonobayes.core.arrays import Array
from sonobayes.core.loops.compiler import inlined

f32, i32, u32 = np.float32, np.int32, np.uint32

LN2 = f32(np.log(2))
LOG2E = f32(np.log2(np.e))
_BITS_OF_ROOT_HALF = 0x3F3504F3
_BITS_NEAR_ONE = 0x3F7A3BEA  # Just under 1, which centres the error of `rough_power`.
_MAX_EXPONENT = f32(100)  # Keeps sums and products of results finite.


def _polynomial(function: Any, low: float, high: float, degree: int) -> tuple[np.float32, ...]:
    fit = np.polynomial.Chebyshev.interpolate(function, degree, (low, high))
    return tuple(f32(term) for term in fit.convert(kind=np.polynomial.Polynomial).coef)


_LOG = _polynomial(lambda t: np.log2(1 + t) / t, 0.5**0.5 - 1, 2**0.5 - 1, 7)
_EXP = _polynomial(np.exp2, -0.5, 0.5, 5)
_SINE = _polynomial(lambda square: np.pi * np.sinc(np.sqrt(square)), 0, 0.25, 4)


@inlined
def log2(value: Any) -> Any:
    """The base-2 logarithm, good to 2e-7 beside rounding. 0 gives −127."""
    bits = f32(value).view(i32)
    exponent = i32(i32(bits - _BITS_OF_ROOT_HALF) >> 23)
    t = i32(bits - i32(exponent << 23)).view(f32) - f32(1)
    tail = _LOG[4] + t * (_LOG[5] + t * (_LOG[6] + t * _LOG[7]))
    return f32(exponent) + t * (_LOG[0] + t * (_LOG[1] + t * (_LOG[2] + t * (_LOG[3] + t * tail))))


@inlined
def exp2(value: Any) -> Any:
    """2 to this power, good to 3e-7 of the result. The argument is clipped to ±100."""
    clipped = min(max(f32(value), -_MAX_EXPONENT), _MAX_EXPONENT)
    whole = np.rint(clipped)
    t = clipped - whole
    fraction = _EXP[0] + t * (_EXP[1] + t * (_EXP[2] + t * (_EXP[3] + t * (_EXP[4] + t * _EXP[5]))))
    return fraction * i32(i32(i32(whole) + 127) << 23).view(f32)


@inlined
def sine(half_turns: Any) -> Any:
    """sin(π half_turns), good to 2e-7 within ±½."""
    t = half_turns * half_turns
    return half_turns * (_SINE[0] + t * (_SINE[1] + t * (_SINE[2] + t * (_SINE[3] + t * _SINE[4]))))


@inlined
def rough_power(value: Any, exponent: Any) -> Any:
    """value^exponent, good to about 6% for an exponent within ±1: a float's bits are nearly its logarithm."""
    logarithm = f32(i32(f32(value).view(i32) - _BITS_NEAR_ONE))
    return i32(i32(exponent * logarithm) + _BITS_NEAR_ONE).view(f32)


@inlined
def _mix(bits: Any, multiplier: Any) -> Any:
    return u32(u32(bits ^ u32(bits >> u32(16))) * multiplier)


@inlined
def uniform(key: Any, counter: Any) -> Any:
    """A number in (0, 1) from a hash of a counter under a random 64-bit key. Having no state, it vectorises."""
    bits = _mix(u32(u32(counter) + u32(key)), u32(0x85EBCA6B))
    bits = _mix(u32(bits ^ u32(key >> np.uint64(32))), u32(0xC2B2AE35))
    bits = _mix(bits, u32(0x9E3779B1))
    return (f32(i32(bits >> u32(9))) + f32(0.5)) * f32(2.0**-23)


def random_keys(rng: np.random.Generator, count: int) -> Array:
    """Keys for `uniform`."""
    return np.asarray(rng.bit_generator.random_raw(count))
