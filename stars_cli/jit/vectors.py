"""The LLVM code of the vector operations that `simd` names."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from stars_cli.jit.simd import LANES, TILE

_INT32 = ir.IntType(32)
# Untyped, because callers do not pass the typing context that each definition takes first.
intrinsic: Callable[[Any], Any] = extending.intrinsic


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _flat_address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, checked: int) -> Any:
    """Of the element so far from the start. Under NUMBA_BOUNDSCHECK, `checked` elements must lie there."""
    if isinstance(kind, types.Array):
        own = context.make_array(kind)(context, builder, array)
        data, shape = own.data, cgutils.unpack_tuple(builder, own.shape)
    else:
        data, shape = kind.data_and_shape(builder, array)
    if context.enable_boundscheck and checked:
        for lane in (0, checked - 1):
            cgutils.do_boundscheck(
                context, builder, builder.add(offset, offset.type(lane)), reduce(builder.mul, shape)
            )
    return builder.gep(data, [offset])


def _pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any, lanes: int = LANES) -> Any:
    vector = ir.VectorType(context.get_value_type(array_type.dtype), lanes)
    return builder.bitcast(
        _flat_address(context, builder, array_type, array, offset, lanes), vector.as_pointer()
    )


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT32, len(lanes)), lanes))


@intrinsic
def keep_apart(_: Any) -> Any:
    """Forbids inlining the `kernel` that calls it. In a large caller, its sums could be kept in memory."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), build


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pointer(context, builder, array, *arguments), align=4)

    return _Vector(array.dtype)(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _pointer(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _Vector(array.dtype)), build


@intrinsic
def store_each(_: Any, array: Any, offset: Any, values: Any) -> Any:
    """A tuple of the array's type, in one write."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = ir.Constant(ir.VectorType(context.get_value_type(array.dtype), len(values)), ir.Undefined)
        for lane, value in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
            vector = builder.insert_element(vector, value, _INT32(lane))
        builder.store(
            vector, _pointer(context, builder, array, arguments[0], arguments[1], len(values)), align=4
        )

    return types.void(array, types.intp, types.UniTuple(array.dtype, len(values))), build


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line ahead of its use. The offset may lie outside the array."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _flat_address(context, builder, array, arguments[0], arguments[1], 0)
        address = builder.bitcast(address, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT32(0), _INT32(2), _INT32(1)])  # read, second-level cache, data

    return types.void(array, types.intp), build


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, at the precision of the array `like`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        return _shuffle(builder, builder.insert_element(empty, arguments[1], _INT32(0)), empty, [0] * LANES)

    return _Vector(like.dtype)(like, like.dtype), build


def _lanewise(combine: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        return first(first, first), lambda context, builder, signature, pair: combine(builder, *pair)

    return apply


def _across_lanes(combine: Callable[[Any, Any, Any], Any]) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector,) = arguments
        for half in (8, 4, 2, 1):
            halves = (_shuffle(builder, vector, vector, [*range(at, at + half)]) for at in (0, half))
            vector = combine(builder, *halves)
        return builder.extract_element(vector, _INT32(0))

    @intrinsic
    def apply(_: Any, vector: Any) -> Any:
        return vector.dtype(vector), build

    return apply


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    def combine(builder: Any, first: Any, second: Any) -> Any:
        if isinstance(first.type.element, ir.IntType):
            return getattr(builder, name)(first, second)
        return getattr(builder, f"f{name}")(first, second, flags=("contract",))

    return combine


def _larger(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _smaller(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


maximum, minimum = _lanewise(_larger), _lanewise(_smaller)
total, largest = _across_lanes(_arithmetic("add")), _across_lanes(_larger)


def _define_operator(symbol: Any, instruction: str) -> None:
    """Not by `overload`: its functions would differ in name only by a number that each process counts."""

    @extending.type_callable(symbol)
    def _(context: Any) -> Any:
        return lambda first, second: first if isinstance(first, _Vector) and first == second else None

    extending.lower_builtin(symbol, _Vector, _Vector)(
        lambda context, builder, signature, pair: _arithmetic(instruction)(builder, *pair)
    )


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")


@intrinsic
def magnitude(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        name = f"llvm.fabs.v{LANES}f{vector.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return vector(vector), build


@intrinsic
def where_greater(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *arguments[:2]), *arguments[2:])

    return first(first, first, first, first), build


@intrinsic
def bits_greater(_: Any, first: Any, second: Any) -> Any:
    """An integer with a bit set for each lane in which `first` is the greater."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(first, first), build


@intrinsic
def transpose_tile(
    _: Any, source: Any, start: Any, stride: Any, destination: Any, place: Any, spacing: Any
) -> Any:
    """Copy an 8 × 8 tile, transposed. Each side is an array, an offset and the length of a row."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def part(side: int, row: int, column: int, lanes: int) -> Any:
            array, start, stride = arguments[side : side + 3]
            offset = builder.add(start, builder.mul(stride, stride.type(row)))
            offset = builder.add(offset, stride.type(column))
            return _pointer(context, builder, signature.args[side], array, offset, lanes)

        def interleaved(first: Any, second: Any, order: tuple[int, ...]) -> Any:
            return _shuffle(builder, first, second, [half + lane for half in (0, 4) for lane in order])

        def joined(row: int, column: int) -> Any:
            upper, lower = (builder.load(part(0, row + down, column, 4), align=4) for down in (0, 4))
            return _shuffle(builder, upper, lower, [*range(TILE)])

        # Rows four apart are joined as they are read. Then no shuffle crosses the halves, which is slow.
        quarters = [[joined(row, column) for row in range(4)] for column in (0, 4)]
        row = 0
        for a, b, c, d in quarters:
            for singles in ((0, 8, 1, 9), (2, 10, 3, 11)):
                upper, lower = interleaved(a, b, singles), interleaved(c, d, singles)
                for doubles in ((0, 1, 8, 9), (2, 3, 10, 11)):
                    builder.store(interleaved(upper, lower, doubles), part(3, row, 0, TILE), align=4)
                    row += 1

    return types.void(source, types.intp, types.intp, destination, types.intp, types.intp), build


def _words(value: int) -> Any:
    return ir.Constant(ir.VectorType(_INT32, LANES), [value] * LANES)


@intrinsic
def packed(_: Any, first: Any, second: Any) -> Any:
    """Two numbers below 2³¹ in each word, rounded to 16 bits. The second is read without a mask."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        low, high = (builder.add(builder.fptosi(half, _words(0).type), _words(2**15)) for half in arguments)
        low = builder.lshr(low, _words(16))
        return builder.or_(builder.and_(builder.sub(high, low), _words(-(2**16))), low)

    return _Vector(types.int32)(first, first), build


def _half(shift: int) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.sitofp(builder.shl(arguments[0], _words(shift)), ir.VectorType(ir.FloatType(), LANES))

    @intrinsic
    def apply(_: Any, words: Any) -> Any:
        return _Vector(types.float32)(words), build

    return apply


first_half, second_half = _half(16), _half(0)


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, words: builder.ctpop(words[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word, or 64."""
    return types.int64(types.int64), lambda context, builder, signature, words: builder.cttz(
        words[0], cgutils.false_bit
    )
