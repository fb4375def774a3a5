"""Lending a process's idle cores to one large computation.

What is computed never depends on how many there are, so they may come and go between any two calls.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice, pairwise
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
MOST_THREADS = 16  # in one computation; more would wait for the interpreter


class _Thread(threading.local):
    is_busy = False
    borrowed_seconds = 0.0


_lock, _thread = threading.Lock(), _Thread()
_allowances = [1]  # the largest counts
_busy = 0
# Its threads start when they are first needed. Whoever borrows one has counted it as busy.
_helpers = ThreadPoolExecutor(1024, "gstars-thread", lambda: setattr(_thread, "is_busy", True))


@contextmanager
def using_cores(count: int) -> Iterator[None]:
    """Outside of this, every computation stays on its own thread."""
    with _lock:
        _allowances.append(count)
    try:
        yield
    finally:
        with _lock:
            _allowances.remove(count)


@contextmanager
def occupying_a_core() -> Iterator[None]:
    was_busy, _thread.is_busy = _thread.is_busy, True
    _occupy(not was_busy)
    try:
        yield
    finally:
        _thread.is_busy = was_busy
        _occupy(-(not was_busy))


def available_threads() -> int:
    """This one, and those that it could borrow just now."""
    return min(max(max(_allowances) - _busy + _thread.is_busy, 1), MOST_THREADS)


def cpu_time() -> float:
    """Of this thread, and of those that it has borrowed."""
    return time.thread_time() + _thread.borrowed_seconds


def share(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The result for each item. They are begun in order, so one may wait for an earlier one."""
    if len(items) < 2 or available_threads() == 1:
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    places, has_failed = iter(range(len(items))), threading.Event()

    def take_items() -> float:
        started = cpu_time()
        try:
            while not has_failed.is_set() and (place := next(places, None)) is not None:
                results[place] = work(items[place])
        except BaseException:
            has_failed.set()
            raise
        return cpu_time() - started

    def help_and_return_the_core() -> float:
        try:
            return take_items()
        finally:
            _occupy(-1)

    with occupying_a_core():
        helpers = [_helpers.submit(help_and_return_the_core) for _ in range(_borrow(len(items) - 1))]
        try:
            take_items()
        finally:
            _occupy(-sum(helper.cancel() for helper in helpers))
            errors = [helper.exception() for helper in helpers if not helper.cancelled()]
    for error in filter(None, errors):
        raise error
    _thread.borrowed_seconds += sum(helper.result() for helper in helpers if not helper.cancelled())
    return results


def share_lazily(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`, but as many at a time as there are threads."""
    items = iter(items)
    while some := list(islice(items, available_threads())):
        yield from share(work, some)


def even_parts(whole: range, count: int) -> list[range]:
    """At most so many, and none empty."""
    count = max(min(count, len(whole)), 1)
    cuts = (whole.start + len(whole) * at // count * whole.step for at in range(count + 1))
    return [range(start, stop, whole.step) for start, stop in pairwise(cuts)]


def share_range(work: Callable[[int, int], object], whole: range, least: int = 256) -> None:
    """From a start up to a stop, for work that gives the same however it is cut."""
    if (count := min(len(whole) // least, available_threads())) < 2:
        work(whole.start, whole.stop)
    else:
        share(lambda part: work(part.start, part.stop), even_parts(whole, count))


def _borrow(most: int) -> int:
    global _busy
    with _lock:
        _busy += (count := min(available_threads() - 1, most))
    return count


def _occupy(count: int) -> None:
    global _busy
    with _lock:
        _busy += count
