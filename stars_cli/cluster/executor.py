"""Executors that need no scheduler."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from stars_cli.runs.spans import Task
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.tasks import Executor, run_task

__all__ = ["Executor", "in_one_thread", "in_this_process"]


def in_this_process(folder: RunFolder, tasks: Sequence[Task]) -> Iterator[Task]:
    for task in tasks:
        run_task(folder, task)
        yield task


def in_one_thread(folder: RunFolder, tasks: Sequence[Task]) -> Iterator[Task]:
    """Not in the main thread, which cannot act on a signal while it is inside a kernel."""
    with ThreadPoolExecutor(1) as thread:
        for task in tasks:
            thread.submit(run_task, folder, task).result()
            yield task
