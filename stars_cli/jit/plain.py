"""Kernels as ordinary numba functions. These rely on nothing private, and are compiled in every process."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import FunctionType
from typing import Any

import numba

from stars_cli.jit import vectors
from stars_cli.jit.simd import Definition, Operation

OPTIONS: dict[str, Any] = {
    # Every fast-math licence except "no NaN" and "no infinity": a diverged fit must stay detectable.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
}


def compiled_plainly(kernel: Definition, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    with _jit_enabled():
        return _dispatcher(kernel).compile(tuple(map(numba.typeof, arguments)))


def for_numba(kernel: Definition, dispatcher: Callable[[Definition], Any]) -> FunctionType:
    """A copy of its function, in which the names of kernels and vector operations mean numba's."""

    def meaning(value: Any) -> Any:
        if isinstance(value, Operation):
            return getattr(vectors, value.name)
        return dispatcher(value) if isinstance(value, Definition) else value

    code, known = kernel.function.__code__, kernel.function.__globals__
    return FunctionType(
        code, {name: meaning(known[name]) for name in ("__name__", *code.co_names) if name in known}
    )


@cache
def _dispatcher(kernel: Definition) -> Any:
    return numba.njit(for_numba(kernel, _dispatcher), nogil=True, forceinline=kernel.is_inlined, **OPTIONS)


@contextmanager
def _jit_enabled() -> Iterator[None]:
    """Vector operations have no Python form, so NUMBA_DISABLE_JIT cannot apply to kernels."""
    config: Any = numba.config
    was_disabled, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = was_disabled
