"""Sparing numba the optimising and the machine code of each kernel, since only its LLVM code is used.

This goes through numba's private parts. It is imported only on the versions that it is tested on.
"""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.functions import BaseFunction

_NEEDLESS_PASSES = {"InlineClosureLikes", "InlineInlinables", "WithLifting"}
_search_call_type = BaseFunction.get_call_type
_call_types: dict[tuple[Any, ...], tuple[Any, Any]] = {}


class QuickCompiler(Compiler):
    def define_pipelines(self) -> Any:
        (steps,) = super().define_pipelines()
        steps.passes = [step for step in steps.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        return [steps]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Under numba's lock, so the replacements reach only us and the helpers that it compiles for us."""
        with ExitStack() as stack:
            for owner, name, replacement in (
                (self.state.targetctx.codegen(), "_library_class", _Library),
                (BaseFunction, "get_call_type", _call_type),
            ):
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, replacement)
            if gc.isenabled():  # collections take a tenth of the time, and find little
                gc.disable()
                stack.callback(gc.enable)
            return super().compile_extra(function)


def _call_type(function: Any, context: Any, kinds: Any, keywords: Any) -> Any:
    """numba tries every overload of an operator again, each time that it meets one."""
    if keywords:
        return _search_call_type(function, context, kinds, keywords)
    if (key := (function, *kinds)) not in _call_types:
        signature = _search_call_type(function, context, kinds, keywords)
        _call_types[key] = signature, function.get_impl_key(signature)
    signature, function._impl_keys[signature.args] = _call_types[key]
    return signature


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
