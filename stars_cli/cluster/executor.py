"""Executors that do one task at a time, and so none ahead of need."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from stars_cli.runs.executor import NOTHING_AHEAD, Ahead, Executor, SomeTask
from stars_cli.runs.store.folder import RunFolder


class _InThisProcess(Executor):
    def __call__(
        self, folder: RunFolder, tasks: Sequence[SomeTask], ahead: Ahead = NOTHING_AHEAD
    ) -> Iterator[SomeTask]:
        for task in tasks:
            task.run(folder)
            yield task


class _InOneThread(Executor):
    """Not in the main thread, which cannot act on a signal while it is inside a kernel."""

    def __call__(
        self, folder: RunFolder, tasks: Sequence[SomeTask], ahead: Ahead = NOTHING_AHEAD
    ) -> Iterator[SomeTask]:
        with ThreadPoolExecutor(1) as thread:
            for task in tasks:
                thread.submit(task.run, folder).result()
                yield task


in_this_process, in_one_thread = _InThisProcess(), _InOneThread()
