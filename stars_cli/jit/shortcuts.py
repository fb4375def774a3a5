"""Sparing numba the optimising and the machine code of each kernel, since only its LLVM code is used.

This goes through numba's private parts. Versions that it is not tested on do without, and compile slower.
"""

import gc
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_TESTED_VERSIONS = [(0, 68)]
_NEEDLESS_PASSES = {"InlineClosureLikes", "InlineInlinables", "WithLifting"}


def pipeline() -> Any:
    return _Compiler if tuple(numba.version_info.short) in _TESTED_VERSIONS else Compiler


class _Compiler(Compiler):
    def define_pipelines(self) -> Any:
        (steps,) = super().define_pipelines()
        steps.passes = [step for step in steps.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        return [steps]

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
        """What will be inlined only has to be small, since it is optimised with its caller."""
        module.data_layout = self._codegen._data_layout
        for function in (function for function in module.functions if not function.is_declaration):
            if not any(b"alwaysinline" in attribute for attribute in function.attributes):
                super()._optimize_functions(SimpleNamespace(functions=[function]))
                continue
            passes = llvm.create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_simplify_cfg_pass()
            passes.add_instruction_combine_pass()
            passes.add_aggressive_dce_pass()
            tuning = llvm.create_pipeline_tuning_options(speed_level=1)
            passes.run(function, llvm.create_pass_builder(self._codegen._tm, tuning))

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
