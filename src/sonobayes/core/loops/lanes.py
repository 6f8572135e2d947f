"""Eight complex numbers as one value of a compiled loop, which the CPU holds in its vector registers.

The compiler does not vectorise an FFT by itself. With these values a butterfly is written as for one number.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

intrinsic: Any = extending.intrinsic  # Its callers leave out the first argument, which is Numba's.

LANES = 8
_FLOATS = range(2 * LANES)  # Real and imaginary parts take turns, as in NumPy.
_VECTOR = ir.VectorType(ir.FloatType(), len(_FLOATS))
_FLAGS = ("contract", "reassoc")


class _LanesType(types.Type):
    """Numba's type for such a value."""


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`LANES` numbers of a flat complex64 array from ``index`` on, or twice as many of a float32 array."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=1, typ=_VECTOR)

    return _lanes(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a value where `load` would read it."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.none(array, types.intp, value), emit


@intrinsic
def swapped(_: Any, value: Any) -> Any:
    """The numbers with their real and imaginary parts exchanged, which is i times their conjugates."""
    return _lanes(value), lambda _, builder, __, values: _swapped(builder, *values)


@intrinsic
def times_i(_: Any, value: Any) -> Any:
    """The numbers multiplied by i."""
    return _lanes(value), lambda _, builder, __, values: _times_i(builder, *values)


@intrinsic
def zipped(_: Any, first: Any, second: Any) -> Any:
    """Two values that take their numbers from ``first`` and ``second`` in turn."""
    order = [2 * (lane + LANES * side) + part for lane in range(LANES) for side in (0, 1) for part in (0, 1)]

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = [_picked(builder, half, *values) for half in (order[: 2 * LANES], order[2 * LANES :])]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_lanes, 2)(first, second), emit


@type_callable(operator.add)
@type_callable(operator.sub)
@type_callable(operator.mul)
def _arithmetic(_: Any) -> Any:
    return lambda first, second: _lanes if first == _lanes else None


@lower_builtin(operator.add, _LanesType, _LanesType)
def _add(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return builder.fadd(*values, flags=_FLAGS)


@lower_builtin(operator.sub, _LanesType, _LanesType)
def _subtract(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return builder.fsub(*values, flags=_FLAGS)


@lower_builtin(operator.mul, _LanesType, types.float32)
def _scale(_: Any, builder: Any, __: Any, values: Any) -> Any:
    return builder.fmul(values[0], _repeated(builder, values[1]), flags=_FLAGS)


@lower_builtin(operator.mul, _LanesType, types.complex64)
def _multiply(_: Any, builder: Any, __: Any, values: Any) -> Any:
    parts = (_repeated(builder, builder.extract_value(values[1], part)) for part in (0, 1))
    return _product(builder, values[0], *parts)


@lower_builtin(operator.mul, _LanesType, _LanesType)
def _multiply_each(_: Any, builder: Any, __: Any, values: Any) -> Any:
    parts = (_picked(builder, [i - i % 2 + part for i in _FLOATS], values[1]) for part in (0, 1))
    return _product(builder, values[0], *parts)


def _product(builder: Any, value: Any, real: Any, imaginary: Any) -> Any:
    crossed = builder.fmul(_times_i(builder, value), imaginary, flags=_FLAGS)
    return builder.fadd(builder.fmul(value, real, flags=_FLAGS), crossed, flags=_FLAGS)


def _swapped(builder: Any, value: Any) -> Any:
    return _picked(builder, [i ^ 1 for i in _FLOATS], value)


def _times_i(builder: Any, value: Any) -> Any:
    return builder.fmul(_swapped(builder, value), _VECTOR([-1, 1] * LANES), flags=_FLAGS)


def _repeated(builder: Any, number: Any) -> Any:
    return _picked(
        builder, [0 for _ in _FLOATS], builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    )


def _picked(builder: Any, places: list[int], *values: Any) -> Any:
    """The floats at these places of one value, or of two that are laid end to end."""
    return builder.shuffle_vector(values[0], values[-1], ir.VectorType(ir.IntType(32), len(places))(places))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(first, _VECTOR.as_pointer())
