"""The contract between a run and whatever does its tasks."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

from stars_cli.runs.spans import Task
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.tasks import run_task

# Yields each task once its file is written, in any order.
Executor: TypeAlias = Callable[[RunFolder, Sequence[Task]], Iterator[Task]]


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
