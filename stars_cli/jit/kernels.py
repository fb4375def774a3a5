"""Kernels: functions that run as machine code, without the GIL, and are cached wherever that can be written.

A kernel allocates nothing. It takes numbers, arrays and tuples of these, and returns numbers. Its indices
must not be negative; `jit/arrays.py` says what else it can do with an array. Write a square as a product:
`x**2` becomes a loop, which keeps the one around it from vectorising.
"""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

from stars_cli.jit.cache import KernelCache
from stars_cli.jit.calling import Entry, flatten
from stars_cli.jit.simd import Definition

Function = TypeVar("Function", bound=Callable[..., Any])
_loading = threading.Lock()
_listeners: list[Callable[[str], None]] = []
_has_announced = threading.Event()


def kernel(function: Function) -> Function:
    """Compile `function` on first use, with its loops unrolled. Long sums gain a quarter by that."""
    return cast(Function, Kernel(function, is_inlined=False))


def inner_kernel(function: Function) -> Function:
    """A kernel that is inlined into its callers. By itself it is not unrolled, and compiles sooner."""
    return cast(Function, Kernel(function, is_inlined=True))


class Kernel(Definition):
    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        update_wrapper(self, function)
        super().__init__(function, is_inlined)
        self.cache = KernelCache(function)
        self.entries: dict[Hashable, Callable[..., Any]] = {}  # by the types of the arguments

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        kinds = flatten(arguments, words)
        entry = self.entries.get(kinds) or self._entry(kinds, arguments)
        return entry(words) if type(entry) is Entry else entry(*arguments)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def is_compiled(self) -> bool:
        """For this processor, and any types of arguments."""
        return bool(self.entries) or self.cache.holds_any()

    def _entry(self, kinds: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        with _loading:
            if kinds not in self.entries:
                code = self.cache.load(kinds)
                self.entries[kinds] = (
                    Entry(self.function.__name__, code) if code else self._compiled(kinds, arguments)
                )
            return self.entries[kinds]

    def _compiled(self, kinds: Hashable, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        obstacle = obstacle_to_caching()
        for say in _listeners[-1:]:
            announce_compilation(say, obstacle)
        if obstacle:
            from stars_cli.jit.plain import compiled_plainly

            return compiled_plainly(self, arguments)
        from stars_cli.jit.compiler import machine_code

        self.cache.save(kinds, code := machine_code(self, arguments))
        return Entry(self.function.__name__, code)


@cache
def obstacle_to_caching() -> str | None:
    """Why kernels must be ordinary numba functions here, if they must."""
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "NUMBA_DISABLE_JIT is set. Unset it"
    try:
        from stars_cli.jit.compiler import check_assumptions

        check_assumptions()
    except Exception as error:  # a numba that has changed may raise anything
        return f"gstars does not know this numba or NumPy ({error}). Upgrade gstars"
    return None


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Explains the pause, once in a process, if a kernel has to be compiled."""
    _listeners.append(say)
    try:
        yield
    finally:
        _listeners.remove(say)


def announce_compilation(say: Callable[[str], None], obstacle: str | None = None) -> None:
    if not _has_announced.is_set():
        _has_announced.set()
        later = (
            f"They cannot be kept: {obstacle} to spare this wait"
            if obstacle
            else "Later runs will find them ready"
        )
        say(f"Compiling kernels for this processor. {later}.")
