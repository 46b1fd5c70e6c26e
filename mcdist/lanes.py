"""A vector of sixteen floats for kernels, so that a sum can be fast and have a fixed order.

Element i of an array always goes to lane i % 16, and the lanes are joined in one fixed tree.
Lanes add, subtract, multiply and divide with each other and with floats.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, float64, int64, types

WIDTH = 16

_numba: Any = extending
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_LANE = ir.IntType(32)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")


@_numba.register_model(_Lanes)
class _Model(_numba.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _vector(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, _LANE(0)), [0] * WIDTH)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_LANE, WIDTH)(order))


def _by_lane(build: Callable[..., Any]) -> Any:
    """An intrinsic of two arguments, each of them lanes or a float."""

    def typed(typing_context: Any, first: Any, second: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return build(builder, *(_vector(builder, each) for each in arguments))

        return _LANES(*(each if each == _LANES else float64 for each in (first, second))), generate

    return _numba.intrinsic(typed)


def _joined(build: Callable[..., Any]) -> Any:
    """An intrinsic that joins each lane with the one half the width away, until one is left."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, half = arguments[0], WIDTH
        while half := half // 2:
            partners = _shuffled(builder, vector, [lane ^ half for lane in range(WIDTH)])
            vector = build(builder, vector, partners)
        return builder.extract_element(vector, _LANE(0))

    return _numba.intrinsic(lambda typing_context, lanes: (float64(_LANES), generate))


def _picking(comparison: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(comparison, a, b), a, b)


def _overload(symbols: tuple[Any, ...], build: Callable[..., Any]) -> None:
    operation = _by_lane(build)
    for symbol in symbols:
        _numba.overload(symbol)(
            lambda a, b: (lambda a, b: operation(a, b)) if _LANES in (a, b) else None
        )


_overload((operator.add, operator.iadd), ir.IRBuilder.fadd)
_overload((operator.sub,), ir.IRBuilder.fsub)
_overload((operator.mul,), ir.IRBuilder.fmul)
_overload((operator.truediv,), ir.IRBuilder.fdiv)
lesser, greater = _by_lane(_picking("<")), _by_lane(_picking(">"))
total, least, greatest = map(_joined, (ir.IRBuilder.fadd, _picking("<"), _picking(">")))


@_numba.intrinsic
def filled(typing_context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _vector(builder, arguments[0])

    return _LANES(float64), generate


@_numba.intrinsic
def where_positive(typing_context: Any, tested: Any, chosen: Any, otherwise: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tested, chosen, otherwise = (_vector(builder, each) for each in arguments)
        return builder.select(builder.fcmp_ordered(">", tested, _VECTOR(None)), chosen, otherwise)

    return _LANES(_LANES, _LANES, float64), generate


@_numba.intrinsic
def multiply_add(typing_context: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, fused where the processor can."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = builder.module.declare_intrinsic(f"llvm.fmuladd.v{WIDTH}f64", (), kind)
        return builder.call(function, [_vector(builder, each) for each in arguments])

    return _LANES(_LANES, _LANES, float64), generate


@_numba.intrinsic
def marks_above(typing_context: Any, lanes: Any, limit: Any) -> Any:
    """An integer with bit i set if lane i is above the limit."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], _vector(builder, arguments[1]))
        return builder.zext(builder.bitcast(above, ir.IntType(WIDTH)), ir.IntType(64))

    return int64(_LANES, float64), generate


@_numba.intrinsic
def load(typing_context: Any, values: Any, start: Any, padding: Any) -> Any:
    """The elements from `start`, which must exist, and `padding` where the array has ended."""
    if values.ndim != 1 or values.dtype != float64:
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, first = context.make_array(values)(context, builder, arguments[0]), arguments[1]
        left = builder.sub(array.nitems, first)
        with builder.goto_entry_block():  # or the stack would grow with each pass of a loop
            result = builder.alloca(_VECTOR)

        def address(index: Any) -> Any:
            if values.layout == "C":
                return builder.gep(array.data, [index])
            offset = builder.mul(index, builder.extract_value(array.strides, 0))
            place = builder.add(builder.ptrtoint(array.data, index.type), offset)
            return builder.inttoptr(place, array.data.type)

        whole = builder.icmp_signed(">=", left, left.type(WIDTH))
        whole = builder.and_(whole, whole.type(values.layout == "C"))
        with builder.if_else(whole, likely=True) as (at_once, one_by_one):
            with at_once:
                pointer = builder.bitcast(address(first), _VECTOR.as_pointer())
                builder.store(builder.load(pointer, align=1), result)
            with one_by_one:
                vector = _VECTOR(None)
                for lane in range(WIDTH):
                    exists = builder.icmp_signed(">", left, left.type(lane))
                    index = builder.select(exists, builder.add(first, left.type(lane)), first)
                    value = builder.select(exists, builder.load(address(index)), arguments[2])
                    vector = builder.insert_element(vector, value, _LANE(lane))
                builder.store(vector, result)
        return builder.load(result)

    return _LANES(values, int64, float64), generate


@_numba.intrinsic
def store(typing_context: Any, values: Any, start: Any, lanes: Any) -> Any:
    """Write the elements from `start` of a contiguous array, which must have room for them all."""
    if values.ndim != 1 or values.dtype != float64 or values.layout != "C":
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(values)(context, builder, arguments[0]).data
        pointer = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
        builder.store(arguments[2], pointer, align=1)
        return context.get_dummy_value()

    return types.none(values, int64, _LANES), generate
