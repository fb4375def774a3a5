import ast
import importlib
import pickle
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import stars_cli
from stars_cli.compiled import inner_kernel, kernel
from stars_cli.simd import load, total


@kernel
def tripled(values):
    return 3 * values


@kernel
def sum_of_tripled(values):
    return tripled(values).sum()


def test_a_kernel_serves_python_after_it_has_served_other_compiled_code():
    assert sum_of_tripled(np.ones(4)) == 12
    assert tripled(np.ones(2)).tolist() == [3, 3]
    assert numba.njit(lambda: tripled(np.ones(5)).sum())() == 15
    assert pickle.loads(pickle.dumps(tripled)) is tripled


def test_bounds_checks_reach_inner_kernels_and_vectors(monkeypatch):
    @inner_kernel
    def read(values, index, offset):
        return values[index] + total(load(values, offset))

    @kernel
    def outer(values, index, offset):
        return read(values, index, offset)

    values = np.ones(64)[:20]
    with monkeypatch.context() as patch:
        patch.setenv("NUMBA_BOUNDSCHECK", "1")
        numba.config.reload_config()
        assert outer(values, 19, 4) == 17
    numba.config.reload_config()
    for index, offset in (20, 4), (19, 5), (19, -1):
        with pytest.raises(IndexError):
            outer(values, index, offset)


def kernels_that_python_calls():
    package = Path(stars_cli.__file__).parent
    kernels, called = [], set()
    for path in package.rglob("*.py"):
        module = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if {"kernel", "inner_kernel"} & set(map(ast.unparse, getattr(node, "decorator_list", []))):
                kernels.append((module, node.name))
            else:
                calls = [inner.func for inner in ast.walk(node) if isinstance(inner, ast.Call)]
                called |= {(module, call.id) for call in calls if isinstance(call, ast.Name)}
    names = {name for _, name in kernels}

    def resolved(places):
        return {
            getattr(importlib.import_module(module), name, None) for module, name in places if name in names
        }

    return resolved(kernels) & resolved(called)


def test_compiling_ahead_leaves_out_no_kernel():
    """In a new process, since other tests compile kernels too."""
    code = """
import stars_cli, test_compiled
assert any(stars_cli.compile_kernels(workers=1).iterdir())
kernels = test_compiled.kernels_that_python_calls()
assert len(kernels) > 20
assert not (missing := [kernel.__name__ for kernel in kernels if not kernel.signatures]), missing
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)
