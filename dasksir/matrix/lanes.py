"""Several doubles as one value in a kernel, for loops that numba does not vectorise well by itself.

These are LLVM's portable vectors, so each processor gets its own instructions. Matrices are
contiguous, and their rows are filled up to a multiple of `ALIGNMENT` samples.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, models, register_model

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4
SINGLE_LANES = 2 * LANES
ALIGNMENT = 8
"""Samples. It is the same on every processor, as a cluster may mix them."""
BITS, CODES = 2, 4
"""The bits and the codes of a packed call. A byte holds as many calls as there are codes."""
CODES_OF_BYTE = (np.arange(256)[:, None] >> (BITS * np.arange(CODES))) % CODES

_BYTE, _TWO_BYTES, _INDEX, _WORD = map(ir.IntType, (8, 16, 32, 64))
_WORDS = ir.VectorType(_WORD, LANES)
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_REGISTER = ir.VectorType(ir.FloatType(), SINGLE_LANES)


def padded_length(n: int) -> int:
    return n + -n % ALIGNMENT


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


_lanes = _Lanes()


def _address(context: Any, builder: Any, kind: Any, where: Any, target: Any) -> Any:
    """`where` is a matrix, a row and a column."""
    matrix = context.make_array(kind)(context, builder, where[0])
    start = builder.mul(where[1], builder.extract_value(matrix.shape, 1))
    place = builder.gep(builder.gep(matrix.data, [start]), [where[2]])
    return builder.bitcast(place, target.as_pointer())


def _cycled(builder: Any, vector: Any, period: int, count: int = LANES) -> Any:
    """`count` values, which repeat the first `period` of the vector's."""
    places = ir.Constant(ir.VectorType(_INDEX, count), [lane % period for lane in range(count)])
    return builder.shuffle_vector(vector, vector, places)


def _repeated(builder: Any, value: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, count), None)
    return _cycled(builder, builder.insert_element(empty, value, _INDEX(0)), 1, count)


def _call(builder: Any, name: str, result: Any, *arguments: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [each.type for each in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments, **options)


def _loaded(context: Any, builder: Any, kind: Any, where: Any) -> Any:
    if kind.dtype == types.float64:
        return builder.load(_address(context, builder, kind, where, _DOUBLES), align=1)
    singles = builder.load(_address(context, builder, kind, where, _SINGLES), align=1)
    return builder.fpext(singles, _DOUBLES)


@intrinsic
def repeat(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _repeated(builder, arguments[0])

    return _lanes(types.float64), emit


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """From a matrix of doubles or singles."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _loaded(context, builder, matrix, arguments)

    return _lanes(matrix, types.intp, types.intp), emit


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        values = arguments[3]
        if matrix.dtype == types.float32:
            values = builder.fptrunc(values, _SINGLES)
        address = _address(context, builder, matrix, arguments, values.type)
        builder.store(values, address, align=1)

    return types.void(matrix, types.intp, types.intp, _lanes), emit


@intrinsic
def levels_of(typing: Any, table: Any, feature: Any) -> Any:
    """A row of a features × `CODES` table, as `values_at` takes it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        row = ir.VectorType(ir.DoubleType(), CODES)
        address = _address(context, builder, table, (*arguments, _WORD(0)), row)
        return _cycled(builder, builder.load(address, align=1), CODES)

    return _lanes(table, types.intp), emit


@intrinsic
def values_at(typing: Any, stored: Any, feature: Any, sample: Any, levels: Any) -> Any:
    """A feature's values from `sample` on, which is a multiple of `LANES`.

    Bytes are packed calls, and each stands for the level of its code. From floats the levels are
    subtracted, and NaN becomes zero.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if stored.dtype != types.uint8:
            values = builder.fsub(_loaded(context, builder, stored, arguments), arguments[3])
            is_seen = builder.fcmp_ordered("ord", values, values)
            return builder.select(is_seen, values, ir.Constant(_DOUBLES, None))
        return _looked_up(context, builder, stored, arguments)

    return _lanes(stored, types.intp, types.intp, _lanes), emit


@intrinsic
def prefetch(typing: Any, stored: Any, feature: Any, sample: Any) -> Any:
    """Ask for the cache line that `values_at` would read."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        matrix, row, column = arguments
        column = builder.udiv(column, _WORD(CODES if stored.dtype == types.uint8 else 1))
        address = _address(context, builder, stored, (matrix, row, column), _BYTE)
        for_reading, keep, is_data = _INDEX(0), _INDEX(2), _INDEX(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, for_reading, keep, is_data)

    return types.void(stored, types.intp, types.intp), emit


def _looked_up(context: Any, builder: Any, stored: Any, arguments: Any) -> Any:
    """The level of each packed call: one permutation, where the processor has it."""
    matrix, row, sample, levels = arguments
    where = matrix, row, builder.udiv(sample, _WORD(CODES))
    if "+avx512f" in _FEATURES:
        calls = builder.load(_address(context, builder, stored, where, _TWO_BYTES), align=1)
        copies = _repeated(builder, calls, LANES * _WORD.width // _TWO_BYTES.width)
        shifts = ir.Constant(_WORDS, [BITS * lane for lane in range(LANES)])
        codes = builder.lshr(builder.bitcast(copies, _WORDS), shifts)
        # It reads three bits of each lane. The third makes no difference, as the levels repeat.
        return _call(builder, "llvm.x86.avx512.permvar.df.512", _DOUBLES, levels, codes)
    byte = builder.zext(builder.load(_address(context, builder, stored, where, _BYTE)), _WORD)
    if "+avx2" in _FEATURES:
        # It moves singles, so each double goes as two halves.
        halves = (2 * CODES_OF_BYTE[:, :, None] + np.arange(2)).astype(np.int32)
        kind, singles = types.int32[:, ::1], ir.VectorType(ir.FloatType(), 2 * LANES)
        table = context.make_constant_array(builder, kind, halves.reshape(len(halves), -1))
        places = ir.VectorType(_INDEX, singles.count)
        address = _address(context, builder, kind, (table, byte, _WORD(0)), places)
        operands = builder.bitcast(levels, singles), builder.load(address, align=1)
        return builder.bitcast(_call(builder, "llvm.x86.avx2.permps", singles, *operands), _DOUBLES)
    values = levels
    for lane in range(LANES):
        code = builder.and_(builder.lshr(byte, _WORD(BITS * lane)), _WORD(CODES - 1))
        values = builder.insert_element(values, builder.extract_element(levels, code), _INDEX(lane))
    return values


@intrinsic
def times(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fmul(*arguments)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def add_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[1:], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def add_up(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{LANES}f64", ir.Constant(ir.DoubleType(), 0.0)
        return _call(builder, name, ir.DoubleType(), zero, arguments[0], fastmath=["reassoc"])

    return types.float64(_lanes), emit


@intrinsic
def add_singles(
    typing: Any, out: Any, row: Any, earlier: Any, count: Any, values: Any, sample: Any, column: Any
) -> Any:
    """Fill a `row` of `out` with an `earlier` one, plus `count` times some singles of `values`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, source = (
            _address(context, builder, out, (arguments[0], each, _WORD(0)), _REGISTER)
            for each in arguments[1:3]
        )
        added = builder.load(_address(context, builder, values, arguments[4:], _REGISTER), align=1)
        added = builder.fmul(added, _repeated(builder, arguments[3], SINGLE_LANES))
        builder.store(builder.fadd(builder.load(source, align=1), added), target, align=1)

    index = types.intp
    return types.void(out, index, index, types.float32, values, index, index), emit


@intrinsic(prefer_literal=True)
def add_looked_up(
    typing: Any, out: Any, row: Any, column: Any, tables: Any, codes: Any, count: Any
) -> Any:
    """Add to some singles of `out` a row of each of `count` tables, chosen by that row's bytes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        target, terms = _address(context, builder, out, arguments, _REGISTER), []
        first = context.make_array(tables)(context, builder, arguments[3]).data
        for place in range(count.literal_value):
            where = arguments[4], arguments[1], _WORD(place)
            byte = builder.zext(
                builder.load(_address(context, builder, codes, where, _BYTE)), _WORD
            )
            table = builder.gep(
                builder.bitcast(first, _REGISTER.as_pointer()), [_WORD(place << _BYTE.width)]
            )
            terms.append(builder.load(builder.gep(table, [byte]), align=1))
        while len(terms) > 1:  # as a tree, so that the additions need not wait for each other
            terms = [*terms[2:], builder.fadd(*terms[:2])]
        builder.store(builder.fadd(builder.load(target, align=1), terms[0]), target, align=1)

    return types.void(out, types.intp, types.intp, tables, codes, count), emit


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    """The set bits of a 64-bit word."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.uint64), emit
