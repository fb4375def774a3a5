"""The processor that kernels are compiled for, and loading their code onto it."""

import os
from functools import cache
from typing import Any

import llvmlite.binding as llvm

_addresses: dict[str, int] = {}


def name_and_features() -> tuple[str, str]:
    """This one's, unless numba's environment variables say otherwise."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = "" if (name or "").lower() == "generic" else _own_features()
    return llvm.get_host_cpu_name() if name is None else name, features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = name_and_features()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, 3, relocation, "jitdefault", jit=True)


def address_of(symbol: str, object_file: bytes) -> int:
    """The code stays loaded for the life of the process."""
    if symbol not in _addresses:
        engine = _engine()
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
        engine.finalize_object()
        _addresses[symbol] = engine.get_function_address(symbol)
    return _addresses[symbol]


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


@cache
def _own_features() -> str:
    try:
        features = llvm.get_host_cpu_features()
    except RuntimeError:
        return ""
    if os.environ.get("NUMBA_ENABLE_AVX") == "0":
        features.update({name: False for name in features if name.startswith("avx")})
    return str(features.flatten())
