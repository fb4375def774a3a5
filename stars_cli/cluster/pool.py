"""Tasks on local cores with no scheduler, as in an element of a job array."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager
from functools import partial

from stars_cli.cluster.executor import Executor
from stars_cli.errors import GstarsError
from stars_cli.runs.spans import Task
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.tasks import FitError, attempt_task
from stars_cli.units import counted


@contextmanager
def pool_executor(workers: int, in_processes: bool) -> Iterator[Executor]:
    """A failed fit does not hold up the others. The first is raised once they are done."""
    # After Ctrl-C, multiprocessing removes the pool's semaphores itself, and would complain of having to.
    os.environ.setdefault("PYTHONWARNINGS", "ignore:resource_tracker:UserWarning")
    pool: futures.Executor = (
        futures.ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
        if in_processes
        else futures.ThreadPoolExecutor(workers)
    )
    try:
        yield partial(_in_pool, pool)
    except futures.BrokenExecutor as error:
        raise GstarsError(
            "A worker process died: the estimator crashed, or memory ran out. Finished fits are kept."
        ) from error
    finally:
        pool.shutdown(cancel_futures=True)


def _in_pool(pool: futures.Executor, folder: RunFolder, tasks: Sequence[Task]) -> Iterator[Task]:
    pending = {pool.submit(attempt_task, folder, task): task for task in tasks}
    failures = []
    for future in futures.as_completed(pending):
        if (error := future.result()) is None:
            yield pending[future]
        elif isinstance(error, FitError):
            failures.append(error)
        else:
            raise error
    if failures:
        others = f"\n{counted(len(failures), 'task')} failed; `gstars status` lists them."
        raise FitError(f"{failures[0]}{others if len(failures) > 1 else ''}")


def _follow_parent() -> None:
    """However the parent ends, its workers end with it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def wait_and_exit() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait_and_exit, daemon=True).start()
