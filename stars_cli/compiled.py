"""How kernels are compiled: without the GIL, and cached wherever a cache can be written."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from stars_cli.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Every fast-math licence except "no NaN" and "no infinity": a diverged fit must stay detectable.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Function) -> Function:
    """Compile `function` with numba on first use."""
    return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A kernel that allocates nothing, and so can do without atomic reference counts on its arrays.

    It is inlined into its callers, since passing an array takes seven or more words.
    """
    return _compile(function, _nrt=False, forceinline=True, no_cfunc_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy", **options)(function)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Explains the pause, once in a process, if a kernel has to be compiled."""
    with event.install_listener("numba:compile", _Announcer(say)):
        yield


class _Announcer(event.Listener):
    _has_spoken = False

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say

    def on_start(self, started: Any) -> None:
        # numba compiles some helpers of its own in every process.
        if not self._has_spoken and started.data["dispatcher"].py_func.__module__.startswith("stars_cli"):
            _Announcer._has_spoken = True
            self._say("Compiling kernels for this processor. Later runs will find them ready.")

    def on_end(self, ended: Any) -> None:
        pass
