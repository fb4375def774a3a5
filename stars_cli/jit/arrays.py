"""Arrays as kernels see them: an address and a shape.

They can be indexed, sliced without a step and iterated over, and have a shape, a dtype and an item size.
Unlike numba's own, they do not count negative indices from the end, so their code is smaller and quicker.
"""

import operator
from typing import Any, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing.templates import AttributeTemplate

WORD = ir.IntType(64)


class Array(types.IterableType):
    def __init__(self, dtype: Any, ndim: int, is_contiguous: bool, is_writeable: bool) -> None:
        self.dtype, self.ndim = dtype, ndim
        self.is_contiguous, self.is_writeable = is_contiguous, is_writeable
        super().__init__(f"Array({dtype}, {ndim}, {is_contiguous:d}, {is_writeable:d})")

    @classmethod
    def of(cls, array: np.ndarray) -> "Array":
        return cls(numba.from_dtype(array.dtype), array.ndim, array.flags.c_contiguous, array.flags.writeable)

    @property
    def iterator_type(self) -> Any:
        return _Iterator(self)

    def data_and_shape(self, builder: Any, array: Any) -> tuple[Any, list[Any]]:
        if not self.is_contiguous:
            raise TypeError("Vectors need a C-contiguous array.")
        return builder.extract_value(array, 0), _words(builder, array, 0, self.ndim)

    def at(self, index: Any) -> Any:
        """The type of an element or a part. A slice can only come last."""
        *leading, last = _each(index)
        is_slice = isinstance(last, types.SliceType) and not last.has_step
        whole = leading if is_slice else [*leading, last]
        if len(leading) >= self.ndim or not all(isinstance(kind, types.Integer) for kind in whole):
            return None
        ndim = self.ndim - len(whole)
        return Array(self.dtype, ndim, self.is_contiguous, self.is_writeable) if ndim else self.dtype


class _Iterator(types.SimpleIteratorType):
    def __init__(self, array: Array) -> None:
        self.array = array
        super().__init__(f"Iterator({array})", array.at(types.intp))


@extending.register_model(Array)
class _ArrayModel(extending.models.PrimitiveModel):
    """The address, the shape, and the strides in bytes unless it is contiguous."""

    def __init__(self, manager: Any, array: Array) -> None:
        address = manager.lookup(array.dtype).get_data_type().as_pointer()
        words = [WORD] * (array.ndim if array.is_contiguous else 2 * array.ndim)
        super().__init__(manager, array, ir.LiteralStructType([address, *words]))


@extending.register_model(_Iterator)
class _IteratorModel(extending.models.PrimitiveModel):
    """The array, and where the next index is kept."""

    def __init__(self, manager: Any, iterator: _Iterator) -> None:
        array = manager.lookup(iterator.array).get_value_type()
        super().__init__(manager, iterator, ir.LiteralStructType([array, WORD.as_pointer()]))


def array_value(context: Any, builder: Any, kind: Array, address: Any, shape: list[Any], strides: Any) -> Any:
    words = [*shape, *([] if kind.is_contiguous else strides)]
    return cgutils.make_anonymous_struct(builder, [address, *words], context.get_value_type(kind))


def _each(index: Any) -> tuple[Any, ...]:
    return tuple(cast(Any, index)) if isinstance(index, types.BaseTuple) else (index,)


def _words(builder: Any, array: Any, first: int, end: int) -> list[Any]:
    return [builder.extract_value(array, 1 + at) for at in range(first, end)]


def _locate(context: Any, builder: Any, kind: Array, array: Any, index_kind: Any, index: Any) -> Any:
    """The address at which an index points, and the shape of what is there."""
    shape = _words(builder, array, 0, kind.ndim)
    parts = cgutils.unpack_tuple(builder, index) if isinstance(index_kind, types.BaseTuple) else [index]
    places, rest = [], shape[len(parts) :]
    for part, its_kind, length in zip(parts, _each(index_kind), shape, strict=False):
        if isinstance(its_kind, types.SliceType):
            start, stop = (builder.extract_value(part, at) for at in (0, 1))
            stop = builder.select(builder.icmp_signed("<", stop, length), stop, length)
            place = builder.select(builder.icmp_signed("<", start, stop), start, stop)
            rest, length = [builder.sub(stop, place), *rest], builder.add(length, WORD(1))
        else:
            place = context.cast(builder, part, its_kind, types.intp)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, place, length)
        places.append(place)
    address = builder.extract_value(array, 0)
    if not kind.is_contiguous:
        for place, stride in zip(places, _words(builder, array, kind.ndim, 2 * kind.ndim), strict=False):
            address = cgutils.pointer_add(builder, address, builder.mul(place, stride))
        return address, rest
    offset = places[0]
    for axis, length in enumerate(shape[1:], 1):
        offset = builder.mul(offset, length)
        offset = builder.add(offset, places[axis]) if axis < len(places) else offset
    return builder.gep(address, [offset], inbounds=True), rest


@extending.type_callable(operator.getitem)
def _type_getting(_: Any) -> Any:
    return lambda array, index: array.at(index) if isinstance(array, Array) else None


@extending.type_callable(operator.setitem)
def _type_setting(_: Any) -> Any:
    def typer(array: Any, index: Any, value: Any) -> Any:
        is_allowed = isinstance(array, Array) and array.is_writeable and array.at(index) == array.dtype
        return types.void if is_allowed and isinstance(value, types.Number | types.Boolean) else None

    return typer


@extending.type_callable(len)
def _type_length(_: Any) -> Any:
    return lambda array: types.intp if isinstance(array, Array) else None


@extending.lower_builtin(operator.getitem, Array, types.Any)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_kind), (array, index) = signature.args, arguments
    address, shape = _locate(context, builder, kind, array, index_kind, index)
    if not shape:
        return context.unpack_value(builder, kind.dtype, address)
    strides = kind.is_contiguous or _words(builder, array, 2 * kind.ndim - len(shape), 2 * kind.ndim)
    return array_value(context, builder, signature.return_type, address, shape, strides)


@extending.lower_builtin(operator.setitem, Array, types.Any, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_kind, value_kind), (array, index, value) = signature.args, arguments
    address, _ = _locate(context, builder, kind, array, index_kind, index)
    context.pack_value(builder, kind.dtype, context.cast(builder, value, value_kind, kind.dtype), address)
    return context.get_dummy_value()


@extending.lower_builtin(len, Array)
def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], 1)


@extending.lower_builtin("getiter", Array)
def _iterate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [arguments[0], cgutils.alloca_once_value(builder, WORD(0))])


@extending.lower_builtin("iternext", _Iterator)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    array, counter = (builder.extract_value(arguments[0], at) for at in (0, 1))
    iterator, index = signature.args[0], builder.load(counter)
    result.set_valid(is_inside := builder.icmp_signed("<", index, builder.extract_value(array, 1)))
    with builder.if_then(is_inside):
        result.yield_(_get(context, builder, iterator.yield_type(iterator.array, types.intp), (array, index)))
        builder.store(builder.add(index, WORD(1)), counter)


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = Array

    def resolve(self, array: Array, name: str) -> Any:
        shape = types.UniTuple(types.intp, array.ndim)
        return {"shape": shape, "dtype": types.DType(array.dtype), "itemsize": types.intp}.get(name)


@extending.lower_getattr_generic(Array)
def _attribute(context: Any, builder: Any, kind: Array, array: Any, name: str) -> Any:
    if name == "shape":
        return cgutils.pack_array(builder, _words(builder, array, 0, kind.ndim))
    return WORD(np.dtype(kind.dtype.name).itemsize) if name == "itemsize" else context.get_dummy_value()
