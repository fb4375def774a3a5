"""Stopping at once on Ctrl-C and SIGTERM, with nothing left running.

The handler cleans up and exits by itself. An exception would wait for kernels, which cannot be
interrupted, and can be swallowed on its way up.
"""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

_cleanups: dict[object, Callable[[], object]] = {}
_held_signals: list[list[int]] = []


def stop_on_signals() -> None:
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):  # nohup
                signal.signal(number, _stop)


@contextmanager
def finally_or_on_signal(cleanup: Callable[[], object]) -> Iterator[None]:
    """`cleanup` may be called again while it runs."""
    _cleanups[token := object()] = cleanup
    try:
        yield
    finally:
        try:
            cleanup()
        finally:
            del _cleanups[token]


@contextmanager
def signals_held() -> Iterator[None]:
    """For a step whose outcome the clean-up must know, such as the id of a job being submitted."""
    _held_signals.append([])
    try:
        yield
    finally:
        for number in _held_signals.pop():
            _stop(number, None)


def _stop(number: int, frame: object) -> None:
    if _held_signals:
        _held_signals[-1].append(number)
        return
    _held_signals.append([])  # a second Ctrl-C must not cut the clean-up short
    for cleanup in reversed(list(_cleanups.values())):
        with suppress(Exception):
            cleanup()
    name = signal.Signals(number).name
    with suppress(OSError):
        os.write(2, f"\nStopped by {name}. Finished work is kept; the same command resumes.\n".encode())
    os._exit(128 + number)
