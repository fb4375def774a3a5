"""Calling a kernel's machine code, through one buffer with a word for each argument and each result.

An array's word is its address as a Python object, from which the code reads its data and shape.
"""

import ctypes
import struct
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from stars_cli.jit.processor import address_of

_C_ORDER, _FORTRAN_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400
_SCALARS = {bool: "bool", int: "int64", float: "float64"}
# numba's convention: places for a result and for an exception, then the arguments. Zero means success.
_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_UNREAD = ctypes.create_string_buffer(16)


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
