"""Tasks are the unit of parallelism, so the libraries below them get one thread each."""

import os
import sys
from contextlib import AbstractContextManager, nullcontext
from threading import Event
from typing import Any

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
SINGLE_THREADED = dict.fromkeys(_VARIABLES, "1")
_is_settled = Event()


def use_one_thread_from_now() -> None:
    """A library reads these variables when it is loaded. Child processes inherit them."""
    os.environ.update(SINGLE_THREADED)
    if "numpy" not in sys.modules:
        _is_settled.set()


def one_thread() -> AbstractContextManager[Any]:
    if _is_settled.is_set():
        return nullcontext()

    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[Any] = threadpool_limits(1)
    return limits
