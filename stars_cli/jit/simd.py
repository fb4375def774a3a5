"""Explicit 16-lane vectors for kernels.

LLVM maps them to the widest registers of the machine it compiles for. The loops they serve are a
few vectors long, where the checks and remainders of automatic vectorisation cost more than the work.
Offsets count elements from the start of a C-contiguous array. They are checked only under NUMBA_BOUNDSCHECK.
"""

import math
import mmap
from collections.abc import Callable
from typing import Any

import numpy as np

LANES = 16
TILE = 8  # the side of a transposed tile; a larger one would not fit in the registers of AVX2
_HUGE_PAGE = 2**21


class Definition:
    """A function that is to be compiled. `kernels.Kernel` adds the means to call it."""

    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        self.function, self.is_inlined = function, is_inlined


class Operation:
    """Stands for its namesake in `jit/vectors.py`, which is loaded only to compile."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError(f"Only a kernel can call {self.name}.")


keep_apart = Operation("keep_apart")
load = Operation("load")
store = Operation("store")
store_each = Operation("store_each")
prefetch = Operation("prefetch")
splat = Operation("splat")
maximum = Operation("maximum")
minimum = Operation("minimum")
magnitude = Operation("magnitude")
where_greater = Operation("where_greater")
bits_greater = Operation("bits_greater")
total = Operation("total")
largest = Operation("largest")
packed = Operation("packed")
first_half = Operation("first_half")
second_half = Operation("second_half")
transpose_tile = Operation("transpose_tile")
count_bits = Operation("count_bits")
lowest_bit = Operation("lowest_bit")


def padded(size: int) -> int:
    """A row length in whole vectors that does not map every row to the same cache sets."""
    length = -(-size // LANES) * LANES
    return length + LANES if length % 256 == 0 else length


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Any:
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Any:
    return _aligned(np.empty, shape, dtype)


def untouched_zeros(shape: tuple[int, ...], dtype: Any) -> Any:
    """For an array of which little may be used. The system clears each page when it is first touched."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    try:
        return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)
    except OSError:
        return aligned_zeros(shape, dtype)  # which raises a MemoryError that tells the size


def on_huge_pages(size: int, dtype: Any) -> Any:
    """Zeros that spread evenly over the sets of a cache. numpy asks for huge pages from 4 MiB up."""
    return _aligned(np.zeros, (max(size, _HUGE_PAGE),), dtype, _HUGE_PAGE)[:size]


def _aligned(allocate: Callable[..., Any], shape: tuple[int, ...], dtype: Any, boundary: int = 64) -> Any:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = allocate(size + boundary, np.uint8)
    start = -raw.ctypes.data % boundary
    return raw[start : start + size].view(dtype).reshape(shape)
