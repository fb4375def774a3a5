"""Sparing numba the optimising and the machine code of each kernel, since only its LLVM code is used.

This goes through numba's private parts. Versions that it is not tested on do without, and compile slower.
"""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED_VERSIONS = [(0, 68)]


def pipeline() -> Any:
    return _Compiler if tuple(numba.version_info.short) in _TESTED_VERSIONS else Compiler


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
