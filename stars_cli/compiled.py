"""Kernels: functions that run as machine code, without the GIL, and are cached wherever that can be written.

A kernel allocates nothing. It takes numbers, arrays and tuples of these, and returns numbers. Its indices
must not be negative; `jit/arrays.py` says what else it can do with an array. Write a square as a product:
`x**2` becomes a loop, which keeps the one around it from vectorising.
"""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import update_wrapper
from typing import Any, TypeVar, cast

from stars_cli.jit.cache import KernelCache
from stars_cli.jit.calling import Entry, flatten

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


class Kernel:
    def __init__(self, function: Callable[..., Any], is_inlined: bool) -> None:
        update_wrapper(self, function)
        self.function, self.is_inlined = function, is_inlined
        self.cache = KernelCache(function)
        self.entries: dict[Hashable, Entry] = {}  # by the types of the arguments

    def __call__(self, *arguments: Any) -> Any:
        words: list[Any] = []
        kinds = flatten(arguments, words)
        return (self.entries.get(kinds) or self._entry(kinds, arguments))(words)

    def __reduce__(self) -> str:
        return self.function.__qualname__

    def is_compiled(self) -> bool:
        """For this processor, and any types of arguments."""
        return bool(self.entries) or self.cache.holds_any()

    def _entry(self, kinds: Hashable, arguments: tuple[Any, ...]) -> Entry:
        with _loading:
            if kinds not in self.entries:
                if (code := self.cache.load(kinds)) is None:
                    for say in _listeners[-1:]:
                        announce_compilation(say)
                    from stars_cli.jit.compiler import machine_code

                    self.cache.save(kinds, code := machine_code(self, arguments))
                self.entries[kinds] = Entry(self.function.__name__, code)
            return self.entries[kinds]


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Explains the pause, once in a process, if a kernel has to be compiled."""
    _listeners.append(say)
    try:
        yield
    finally:
        _listeners.remove(say)


def announce_compilation(say: Callable[[str], None]) -> None:
    if not _has_announced.is_set():
        _has_announced.set()
        say("Compiling kernels for this processor. Later runs will find them ready.")
