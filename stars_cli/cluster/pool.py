"""Tasks on local cores with no scheduler. Never in the main thread, which a kernel keeps from its signals."""

import os
import queue
import signal
import threading
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager

from stars_cli.errors import GstarsError
from stars_cli.runs.executor import AnyTask, Executor, Key, attempt
from stars_cli.runs.store.folder import RunFolder
from stars_cli.threads import using_cores


@contextmanager
def pool_executor(workers: int, in_processes: bool = False, goes_on: bool = False) -> Iterator[Executor]:
    """With `goes_on`, a failed fit does not hold up the others, and is raised once they are done."""
    # After Ctrl-C, multiprocessing removes the pool's semaphores itself, and would complain of having to.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker:UserWarning")
    pool: futures.Executor = futures.ThreadPoolExecutor(workers)
    if in_processes:
        from multiprocessing import get_context

        pool = futures.ProcessPoolExecutor(workers, get_context("spawn"), _follow_parent)
    try:
        with using_cores(1 if in_processes else workers):
            yield _InPool(pool, workers, goes_on)
    except futures.BrokenExecutor as error:
        raise GstarsError(
            "A worker process died: the estimator crashed, or memory ran out. Finished fits are kept."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


class _InPool(Executor):
    def __init__(self, pool: futures.Executor, workers: int, goes_on: bool) -> None:
        super().__init__()
        self.goes_on_after_a_failed_fit = goes_on
        self._pool, self._workers = pool, workers
        self._ended: queue.SimpleQueue[tuple[Key, futures.Future[None]]] = queue.SimpleQueue()

    def cores(self) -> int:
        return self._workers

    def abandon(self) -> None:
        super().abandon()
        self._ended = queue.SimpleQueue()

    def _start(self, folder: RunFolder, task: AnyTask) -> None:
        key, ended = (folder, task.name), self._ended
        self._pool.submit(attempt, folder, task).add_done_callback(lambda future: ended.put((key, future)))

    def _next_ended(self, wanted_cores: int) -> tuple[Key, BaseException | None]:
        key, future = self._ended.get()
        return key, future.exception()


def _follow_parent() -> None:
    """However the parent ends, its workers end with it."""
    import multiprocessing

    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()
