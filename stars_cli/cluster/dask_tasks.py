"""Tasks on a Dask client."""

import importlib.util
import itertools
import math
import pickle
import queue
import socket
import sys
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from stars_cli.errors import GstarsError
from stars_cli.runs.executor import AnyTask, Executor, FitError, Key, attempt
from stars_cli.runs.store.folder import RunFolder
from stars_cli.version import __version__

_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_BETWEEN_COUNTS = 2.0


class Supervisor:
    """Looks after the workers while their tasks are awaited. This one leaves them to their owner."""

    def check(self, unfinished: int) -> None:
        """Called often. Raises if the tasks can never be done."""

    def task_finished(self) -> None:
        pass

    def last_death(self) -> str:
        return ""


class OnClient(Executor):
    def __init__(self, client: Any, supervisor: Supervisor | None = None) -> None:
        super().__init__()
        self._client, self._supervisor = client, supervisor or Supervisor()
        self._call = _calling_only_in(__version__)
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._pending: dict[Any, tuple[RunFolder, AnyTask]] = {}
        self._order = itertools.count()
        self._cores, self._counted = 0, -math.inf

    def cores(self) -> int:
        if time.monotonic() - self._counted > _SECONDS_BETWEEN_COUNTS and self._client.status == "running":
            with suppress(OSError):  # a lost scheduler is reported through the tasks
                self._cores = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        return self._cores

    def may_guess(self) -> bool:
        return True  # more workers may come

    def abandon(self) -> None:
        super().abandon()
        while self._pending:
            self._pending.popitem()[0].release()

    def _start(self, folder: RunFolder, task: AnyTask) -> None:
        from distributed.protocol.pickle import dumps

        key = f"{task.name}-{uuid.uuid4().hex[:8]}"
        call = dumps((attempt, folder, task))
        future = self._client.submit(self._call, call, key=key, priority=-next(self._order))
        future.add_done_callback(self._ended.put)
        self._pending[future] = folder, task

    def _next_ended(self, wanted_cores: int) -> tuple[Key, BaseException | None] | None:
        self._supervisor.check(wanted_cores)
        try:
            future = self._ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
        except queue.Empty:
            return None
        if future not in self._pending:  # it was abandoned
            return None
        folder, task = self._pending.pop(future)
        error = _error_of(future, folder, task, self._supervisor)
        future.release()  # or Dask would do it again when its worker goes
        if error is None:
            self._supervisor.task_finished()
        return (folder, task.name), error


def _calling_only_in(version: str) -> Callable[[bytes], Any]:
    """Dask sends a nested function as code, so the check runs even where our classes would not load."""

    def call(pickled: bytes) -> Any:
        package = importlib.util.find_spec("stars_cli") and importlib.import_module("stars_cli")
        if (found := getattr(package, "__version__", None)) != version:
            raise ImportError(
                f"A worker on {socket.gethostname()} has {f'gstars {found}' if found else 'no gstars'} in "
                f"{sys.prefix}, and the driver has {version}. Install the same version for both.",
                name="gstars",
            )
        function, *arguments = pickle.loads(pickled)
        return function(*arguments)

    return call


def _error_of(future: Any, folder: RunFolder, task: AnyTask, supervisor: Supervisor) -> GstarsError | None:
    """Never fetches a result, which would wait for a worker that may be gone."""
    from distributed import KilledWorker

    if future.status == "cancelled":
        return GstarsError(
            "The Dask scheduler was lost, or cancelled the tasks. Finished fits are kept; run the same "
            "command again."
        )
    if future.status != "error":
        return None
    error = future.exception()
    if isinstance(error, GstarsError):
        return error
    if isinstance(error, ImportError) and error.name == "gstars":
        return GstarsError(str(error))
    if isinstance(error, KilledWorker):
        message = (
            f"{task.description} was on each of {error.allowed_failures + 1} workers as it died. It may need "
            f"more memory than they have, or crash the estimator.\n{supervisor.last_death()}"
        ).strip()
    else:
        message = f"{task.description} failed on a worker: {type(error).__name__}: {error}"
    task.record_failure(folder, message)
    return FitError(message)
