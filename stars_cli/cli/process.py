"""Settings of the whole process that suit a command, and that a library has no business making."""

import atexit
import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from stars_cli.threads import use_one_thread_from_now

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # of glibc's mallopt
_MEBIBYTE = 2**20


def prepare_for_work() -> None:
    """Before numpy loads."""
    use_one_thread_from_now()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # it would search every installed package
    # Combing the libraries' objects for cycles, on import and at exit, is a tenth of a short run.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    # So is giving each freed array back to the system, and faulting its pages in again for the next.
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, 32 * _MEBIBYTE)
        library.mallopt(_TRIM_THRESHOLD, 96 * _MEBIBYTE)
        library.mallopt(_ARENA_MAX, 1)  # or each thread would keep as much for itself


@contextmanager
def leaving_quickly() -> Iterator[None]:
    """After a success, the process ends with the other exit handlers, and does not free its modules first."""
    has_succeeded = False

    @atexit.register  # the first to be registered is the last to run
    def leave() -> None:
        # A user's estimator may have left a file for Python to close.
        if has_succeeded and "stars_cli.estimators.custom" not in sys.modules:
            with suppress(AttributeError, OSError, ValueError):  # then Python reports it
                sys.stdout.flush()
                sys.stderr.flush()
                os._exit(0)

    try:
        yield
    except SystemExit as ending:
        has_succeeded = not ending.code
        raise
