"""Eight float32 values as one, for loops that the compiler cannot vectorise unaided.

The type is LLVM's own, which it maps to whatever vector instructions the CPU has. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _instruction(definition: Callable[..., Any]) -> Any:
    """A function for compiled loops. Its callers do not give the definition's first argument."""
    return intrinsic(definition)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, picks: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), LANES), picks))


@_instruction
def load(_: Any, array: Any, start: Any) -> Any:
    """The values from ``start`` on, counted through a contiguous float32 array as if it were flat."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return _lanes(array, types.intp), generate


@_instruction
def store(_: Any, array: Any, start: Any, values: Any) -> Any:
    """The reverse of `load`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return types.void(array, types.intp, _lanes), generate


@_instruction
def spread(_: Any, value: Any) -> Any:
    """One number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _lanes(types.float32), generate


def _rearranging(picks: Sequence[int]) -> Any:
    """A function of two vectors that gives their lanes back as two vectors, in the order of ``picks``."""

    def rearranged(_: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            halves = [
                _shuffle(builder, arguments[0], arguments[1], half) for half in (picks[:LANES], picks[LANES:])
            ]
            return context.make_tuple(builder, signature.return_type, halves)

        return types.UniTuple(_lanes, 2)(_lanes, _lanes), generate

    return _instruction(rearranged)


_ALTERNATING = [lane + side for lane in range(LANES) for side in (0, LANES)]
interleaved = _rearranging(_ALTERNATING)
separated = _rearranging([_ALTERNATING.index(lane) for lane in range(2 * LANES)])


@_instruction
def transpose(_: Any, source: Any, start: Any, step: Any, target: Any, first: Any, stride: Any) -> Any:
    """Copy a square of vectors, ``step`` apart from ``start``, to its transpose, ``stride`` apart from ``first``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def addresses(array: Any, origin: Any, gap: Any) -> list[Any]:
            offsets = (builder.add(origin, builder.mul(gap, gap.type(row))) for row in range(LANES))
            return [_address(context, builder, signature, (array, offset)) for offset in offsets]

        rows = [builder.load(address, align=4) for address in addresses(*arguments[:3])]
        for bit in (1, 2, 4):  # Each round swaps one bit of the row's number with that of the lane's.
            low = [lane - bit + LANES if lane & bit else lane for lane in range(LANES)]
            rows = [
                _shuffle(builder, rows[row & ~bit], rows[row | bit], [pick + (row & bit) for pick in low])
                for row in range(LANES)
            ]
        for row, address in zip(rows, addresses(*arguments[3:]), strict=True):
            builder.store(row, address, align=4)

    return types.void(source, types.intp, types.intp, source, types.intp, types.intp), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda first, second: _lanes if first == second == _lanes else None)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda _, builder, __, arguments: getattr(builder, instruction)(*arguments, flags=["contract"])
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
