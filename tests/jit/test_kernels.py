import ast
import importlib
import os
import pickle
import subprocess
import sys
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import stars_cli
from stars_cli.jit.kernels import inner_kernel, kernel
from stars_cli.jit.simd import first_half, load, packed, second_half, store, total


class Pair(NamedTuple):
    values: np.ndarray
    gain: float


@kernel
def weighted_corner(pair, row, flip):
    value = pair.gain * pair.values[row, pair.values.shape[1] - 1]
    return -value if flip else value, row + 1, value > 0


@inner_kernel
def read(values, index, offset):
    return values[index] + total(load(values, offset))


@kernel
def outer(values, index, offset):
    return read(values, index, offset)


@kernel
def unpacked_again(values, words):
    store(words, 0, packed(load(values, 0), load(values, 16)))
    store(values, 0, first_half(load(words, 0)))
    store(values, 16, second_half(load(words, 0)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int16])
@pytest.mark.parametrize("view", [np.s_[:], np.s_[::2, 1:], np.s_[::-1, ::-2], np.s_[:, :1]])
@pytest.mark.parametrize("order", "CF")
def test_a_kernel_sees_what_python_sees(dtype, view, order):
    values = np.arange(-7, 13, dtype=dtype).reshape(4, 5).copy(order)[view]
    for arguments in (Pair(values, 0.5), 1, True), (Pair(values, np.float32(-2)), np.int32(0), np.False_):
        found = weighted_corner(*arguments)
        assert found == weighted_corner.function(*arguments)
        assert [*map(type, found)] == [float, int, bool]


@kernel
def mark_positive(values, row, start, stop, marks):
    weighted = 0.0
    for place, value in enumerate(values[row, start:stop]):
        marks[row][start + place] = value > 0
        weighted += (place + 1) * value
    for line in values[start:]:
        weighted += 100 * line[0]
    return weighted, len(values[row][:stop]), values.itemsize, marks[row, 0]


@pytest.mark.parametrize("view", [np.s_[:], np.s_[::-1, ::2], np.s_[:, :1]])
@pytest.mark.parametrize("order", "CF")
def test_slices_and_loops_are_those_of_numpy(view, order):
    values = np.random.default_rng(0).integers(-9, 9, (4, 7), np.int32).copy(order)[view]
    for row, start, stop in product(range(4), range(9), range(9)):
        marks, expected = (np.zeros((4, 7), bool, order)[view] for _ in range(2))
        found = mark_positive(values, row, start, stop, marks)
        assert found == mark_positive.function(values, row, start, stop, expected)
        assert np.array_equal(marks, expected)


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(outer)) is outer


def test_a_kernel_cannot_write_to_a_read_only_array():
    values, words = np.zeros(32, np.float32), np.zeros(16, np.int32)

    @kernel
    def clear(array):
        array[0] = 0

    assert clear(values) is clear(words) is None
    values.flags.writeable = False
    with pytest.raises(numba.TypingError):
        clear(values)


def test_packed_numbers_are_rounded_to_the_nearest():
    for exact in np.random.default_rng(0).uniform(-32_000, 32_000, (100, 32)).astype(np.float32):
        values = exact * 2**16
        unpacked_again(values, np.zeros(16, np.int32))
        assert np.abs(values / 2**16 - exact).max() < 0.503


def test_bounds_checks_reach_inner_kernels_and_vectors():
    code = """
import numpy, pytest
from test_kernels import outer
values = numpy.ones(64)[:20]
assert outer(values, 19, 4) == 17
for index, offset in (20, 4), (-1, 4), (19, 5), (19, -1):
    with pytest.raises(IndexError):
        outer(values, index, offset)
"""
    checked = {**os.environ, "NUMBA_BOUNDSCHECK": "1"}
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent, env=checked)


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
import stars_cli, test_kernels
assert any(stars_cli.compile_kernels(workers=1).iterdir())
kernels = test_kernels.kernels_that_python_calls()
assert len(kernels) > 20
assert not (missing := [kernel.__name__ for kernel in kernels if not kernel.entries]), missing
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parent)
