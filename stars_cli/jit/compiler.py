"""From a kernel to an object file: numba makes the LLVM code, and LLVM optimises the whole of it once."""

import ctypes
import hashlib
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from stars_cli.jit import vectors
from stars_cli.jit.arrays import WORD, Array, array_value
from stars_cli.jit.calling import Entry, MachineCode, flatten, target_machine
from stars_cli.jit.plain import OPTIONS, for_numba
from stars_cli.jit.simd import Definition

_OPTIONS: dict[str, Any] = {
    **OPTIONS,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # of array expressions and the like, which kernels do not use
    "_nrt": False,
}
_SHORTCUTS_TESTED_ON = [(0, 68)]
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ // 8 + at for at in (0, 2, 3))  # words into a NumPy array


def machine_code(kernel: Definition, arguments: tuple[Any, ...]) -> MachineCode:
    callee, kinds = dispatcher_of(kernel), _type_of(arguments)
    results: list[Any] = []

    @vectors.intrinsic
    def call(typing: Any, address: Any) -> Any:
        function = types.Dispatcher(callee)
        signature = typing.resolve_function_type(function, tuple(kinds), {})
        results[:] = [signature.return_type]

        def build(context: Any, builder: Any, _: Any, given: Any) -> None:
            words = _Words(context, builder, given[0])
            result = context.get_function(function, signature)(builder, [*map(words.read, kinds)])
            _Words(context, builder, given[0]).write(result, signature.return_type)

        return types.void(address), build

    entry = _jit(lambda address: call(address))  # numba compiles only a function
    entry.compile((types.int64,))
    compiled = entry.overloads[types.int64,]
    module = llvm.parse_assembly(text := compiled.library.get_llvm_str())
    symbol = f"{kernel.function.__name__}_{hashlib.sha256(text.encode()).hexdigest()[:20]}"
    function = module.get_function(compiled.fndesc.mangled_name)
    function.name = symbol
    if [argument.type.is_pointer for argument in function.arguments] != [True, True, False]:
        raise TypeError("numba calls its functions in another way")
    object_file = _optimised(module, symbol, unrolls=not kernel.is_inlined)
    return MachineCode(
        symbol,
        _format(kinds),
        _format(results[0]),
        isinstance(results[0], types.BaseTuple),
        _needs_numba(module, kernel),
        object_file,
    )


@cache
def dispatcher_of(kernel: Definition) -> Any:
    return _jit(for_numba(kernel, dispatcher_of), forceinline=kernel.is_inlined)


def check_assumptions() -> None:
    """Raises unless NumPy's arrays and numba's calling convention are as this module takes them to be."""
    values = np.arange(24.0).reshape(4, 6)[1:, ::2]
    words = (ctypes.c_ssize_t * (_STRIDES + 1)).from_address(id(values))
    if words[_DATA] != values.ctypes.data or any(
        tuple((ctypes.c_ssize_t * 2).from_address(words[at])) != expected
        for at, expected in ((_SHAPE, values.shape), (_STRIDES, values.strides))
    ):
        raise TypeError("NumPy lays its arrays out in another way")
    given: list[Any] = []
    flatten(arguments := (values, 2, 0.5), given)
    if Entry("probe", machine_code(Definition(_probe, True), arguments))(given) != _probe(*arguments):
        raise TypeError("a trial kernel gave a wrong answer")


def _probe(values: Any, row: int, gain: float) -> tuple[float, int]:
    return gain * values[row, 1], values.shape[1]


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return types.BaseTuple.from_types([*map(_type_of, value)], type(value))
    return Array.of(value) if isinstance(value, np.ndarray) else numba.typeof(value)


def _jit(function: Callable[..., Any], **options: Any) -> Any:
    if tuple(numba.version_info.short) in _SHORTCUTS_TESTED_ON:
        from stars_cli.jit.shortcuts import QuickCompiler

        options["pipeline_class"] = QuickCompiler
    return numba.njit(function, **_OPTIONS, **options)


def _optimised(module: Any, symbol: str, unrolls: bool) -> bytes:
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != symbol:
            value.linkage = "internal"
    machine, tuning = target_machine(), llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    tuning.loop_unrolling = tuning.loop_interleaving = unrolls
    builder = llvm.create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def _needs_numba(module: Any, kernel: Definition) -> bool:
    names = [value.name for value in module.functions if value.is_declaration]
    names += [value.name for value in module.global_variables if value.name.startswith("numba.dynamic")]
    if absent := [name for name in names if name.startswith(("numba", "NRT", "Py"))]:
        raise TypeError(f"The kernel {kernel.function.__name__} needs numba at run time, for {absent[0]}.")
    return any(name.startswith("__svml") for name in names)


def _leaves(kind: Any) -> Iterator[Any]:
    if isinstance(kind, types.BaseTuple):
        for part in cast(Any, kind):
            yield from _leaves(part)
    elif kind != types.none:
        yield kind


def _format(kind: Any) -> str:
    codes: dict[Any, str] = {types.Float: "d", types.Boolean: "?7x"}
    return "<" + "".join(codes.get(type(types.unliteral(leaf)), "q") for leaf in _leaves(kind))


class _Words:
    """Builds the code that goes through the buffer of `calling`, a word at a time."""

    def __init__(self, context: Any, builder: Any, address: Any) -> None:
        self._context, self._builder, self._address, self._count = context, builder, address, 0

    def read(self, kind: Any) -> Any:
        context, builder = self._context, self._builder
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [*map(self.read, cast(Any, kind))])
        word = builder.load(self._next())
        if isinstance(kind, Array):
            return self._array(kind, word)
        if isinstance(kind, types.Float):
            return context.cast(builder, builder.bitcast(word, ir.DoubleType()), types.float64, kind)
        return context.cast(builder, word, types.int64, kind)

    def write(self, value: Any, kind: Any) -> None:
        context, builder = self._context, self._builder
        if isinstance(kind, types.BaseTuple):
            for part, its_kind in zip(cgutils.unpack_tuple(builder, value), cast(Any, kind), strict=True):
                self.write(part, its_kind)
        elif kind != types.none:
            wide = types.float64 if isinstance(kind, types.Float) else types.int64
            builder.store(builder.bitcast(context.cast(builder, value, kind, wide), WORD), self._next())

    def _array(self, kind: Any, address: Any) -> Any:
        context, builder = self._context, self._builder
        data, shape, strides = (builder.load(self._at(address, at)) for at in (_DATA, _SHAPE, _STRIDES))
        return array_value(
            context,
            builder,
            kind,
            builder.inttoptr(data, context.get_data_type(kind.dtype).as_pointer()),
            [builder.load(self._at(shape, axis)) for axis in range(kind.ndim)],
            (builder.load(self._at(strides, axis)) for axis in range(kind.ndim)),
        )

    def _next(self) -> Any:
        self._count += 1
        return self._at(self._address, self._count - 1)

    def _at(self, address: Any, words: int) -> Any:
        return self._builder.gep(self._builder.inttoptr(address, WORD.as_pointer()), [WORD(words)])
