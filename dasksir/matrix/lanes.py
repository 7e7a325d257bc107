"""Four doubles as one value in a kernel, for loops that numba does not vectorise well by itself.

These are LLVM's portable vectors, so each processor gets its own instructions.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 4
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_lanes = _Lanes()


def _address(context: Any, builder: Any, kind: Any, array: Any, place: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    vector = _SINGLES if kind.dtype == types.float32 else _DOUBLES
    return builder.bitcast(builder.gep(data, [place]), vector.as_pointer())


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = ir.IntType(32)
        first = builder.insert_element(ir.Constant(_DOUBLES, None), arguments[0], place(0))
        return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(place, LANES), None))

    return _lanes(types.float64), emit


@intrinsic
def load(typing: Any, array: Any, place: Any) -> Any:
    """From a contiguous array of doubles, taken as flat."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=1)

    return _lanes(array, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, place: Any, lanes: Any) -> Any:
    """Into a contiguous array of doubles or singles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address, values = _address(context, builder, array, *arguments[:2]), arguments[2]
        if array.dtype == types.float32:
            values = builder.fptrunc(values, _SINGLES)
        builder.store(values, address, align=1)

    return types.void(array, types.intp, _lanes), emit


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[1:], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def add_up(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _DOUBLES])
        name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        zero = ir.Constant(ir.DoubleType(), 0.0)
        return builder.call(function, [zero, arguments[0]], fastmath=["reassoc"])

    return types.float64(_lanes), emit


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    """The set bits of a 64-bit word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit
