"""Loading a kernel's machine code onto the processor, and calling it through one buffer of words.

An array's word is its address as a Python object, from which the code reads its data and shape.
"""

import ctypes
import os
import struct
from collections.abc import Hashable
from functools import cache
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

_addresses: dict[str, int] = {}
_C_ORDER, _FORTRAN_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400
_SCALARS = {bool: "bool", int: "int64", float: "float64"}
# numba's convention: places for a result and for an exception, then the arguments. Zero means success.
_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_UNREAD = ctypes.create_string_buffer(16)


def name_and_features() -> tuple[str, str]:
    """This one's, unless numba's environment variables say otherwise."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if (name or "").lower() == "generic" else _own_features()
    return llvm.get_host_cpu_name() if name is None else name, features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = name_and_features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def address_of(symbol: str, object_file: bytes) -> int:
    """The code stays loaded for the life of the process."""
    if symbol not in _addresses:
        engine = _engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        engine.finalize_object()
        _addresses[symbol] = engine.get_function_address(symbol)
    return _addresses[symbol]


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@cache
def _own_features() -> str:
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())


class MachineCode(NamedTuple):
    symbol: str
    takes: str  # this and the next are formats of `struct`
    returns: str
    returns_tuple: bool
    needs_numba: bool  # for a library of vector functions that it loads
    object_file: bytes


class Entry:
    def __init__(self, name: str, code: MachineCode) -> None:
        if code.needs_numba:
            import numba  # noqa: F401

        self._name, self._returns_tuple = name, code.returns_tuple
        self._takes, self._returns = struct.Struct(code.takes), struct.Struct(code.returns)
        self._buffer = ctypes.c_int64 * (max(self._takes.size, self._returns.size) // 8)
        self._function = _FUNCTION(address_of(code.symbol, code.object_file))

    def __call__(self, words: list[Any]) -> Any:
        buffer = self._buffer()
        self._takes.pack_into(buffer, 0, *words)
        if self._function(_UNREAD, _UNREAD, buffer):
            raise IndexError(f"The kernel {self._name} met an index or a step that is out of range.")
        results = self._returns.unpack_from(buffer)
        return results if self._returns_tuple else results[0] if results else None


def flatten(values: tuple[Any, ...], words: list[Any]) -> Hashable:
    """Adds the values' words. Returns their types, in terms that are the same in every process."""
    kinds: list[Hashable] = []
    for value in values:
        if (kind := _SCALARS.get(type(value))) is not None:
            kinds.append(kind)
            words.append(value)
        elif isinstance(value, np.ndarray):
            flags = value.flags.num
            order = flags & _C_ORDER or flags & _FORTRAN_ORDER
            kinds.append((value.dtype, value.ndim, order | flags & (_ALIGNED | _WRITEABLE)))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((type(value).__name__, getattr(value, "_fields", ()), flatten(value, words)))
        else:
            kinds.append(value.dtype.name)
            words.append(value.item())
    return tuple(kinds)
