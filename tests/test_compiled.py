import pickle

import numba
import numpy as np
import pytest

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
