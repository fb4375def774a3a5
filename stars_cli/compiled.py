"""How kernels are compiled: without the GIL, and cached wherever a cache can be written."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any, TypeVar, cast

from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from stars_cli.kernel_cache import KernelCache, knows_numba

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
    return _compile(function, _nrt=False, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    options["no_cfunc_wrapper"] = True
    dispatcher: Any = (_Kernel if knows_numba() else CPUDispatcher)(function, {}, options)
    dispatcher._cache = KernelCache(function)
    return cast(Function, dispatcher)


class _Kernel(CPUDispatcher):
    """Python calls this; other kernels call its twin, which is only ever linked into them."""

    def __init__(self, function: Callable[..., Any], types: dict[str, Any], options: dict[str, Any]) -> None:
        self._twin = CPUDispatcher(function, types, options | {"no_cpython_wrapper": True}, _Compiler)
        super().__init__(function, types, options, _Compiler)

    @property
    def _numba_type_(self) -> Any:
        return self._twin._numba_type_

    def __reduce__(self) -> Any:
        return self.py_func.__qualname__


class _Compiler(Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        codegen = self.state.targetctx.codegen()
        usual, was_collecting = codegen._library_class, gc.isenabled()
        codegen._library_class = _Library  # under numba's lock; also for the helpers that it compiles for us
        gc.disable()  # collections take a tenth of the time, and find little
        try:
            return super().compile_extra(function)
        finally:
            codegen._library_class = usual
            if was_collecting:
                gc.enable()


class _Library(JITCodeLibrary):
    """Code that has no wrapper for Python is left as it is, until it is linked into some that has.

    numba would optimise it and make machine code of it, and again in each caller up the chain.
    """

    _is_only_linked = False

    def finalize(self) -> None:
        names = (function.name for function in self._final_module.functions)
        self._is_only_linked = not any(name.startswith("_ZN7cpython") for name in names)
        super().finalize()

    def _optimize_functions(self, module: Any) -> None:
        """numba builds a whole pipeline for each function, even for one that is only declared."""
        module.data_layout = self._codegen._data_layout
        defined = [function for function in module.functions if not function.is_declaration]
        super()._optimize_functions(SimpleNamespace(functions=defined))

    def _optimize_final_module(self) -> None:
        if not self._is_only_linked:
            super()._optimize_final_module()

    def _finalize_final_module(self) -> None:
        if self._is_only_linked:
            self._finalized = True
        else:
            super()._finalize_final_module()

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._is_only_linked else self._codegen


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Explains the pause, once in a process, if a kernel has to be compiled."""
    with event.install_listener("numba:compile", _Announcer(say)):
        yield


def announce_compilation(say: Callable[[str], None]) -> None:
    if not _Announcer.has_spoken:
        _Announcer.has_spoken = True
        say("Compiling kernels for this processor. Later runs will find them ready.")


class _Announcer(event.Listener):
    has_spoken = False

    def __init__(self, say: Callable[[str], None]) -> None:
        self._say = say

    def on_start(self, started: Any) -> None:
        # numba compiles some helpers of its own in every process.
        if started.data["dispatcher"].py_func.__module__.startswith("stars_cli"):
            announce_compilation(self._say)

    def on_end(self, ended: Any) -> None:
        pass
