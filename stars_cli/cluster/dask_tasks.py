"""Tasks on a Dask client."""

import importlib.util
import pickle
import queue
import socket
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

from stars_cli.errors import GstarsError
from stars_cli.runs.spans import Task
from stars_cli.runs.store.failures import record_failure
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.tasks import FitError, attempt_task
from stars_cli.version import __version__

_SECONDS_BETWEEN_LOOKS = 0.25


class Supervisor:
    """Looks after the workers while their tasks are awaited. This one leaves them to their owner."""

    def check(self, unfinished: int) -> None:
        """Called often. Raises if the tasks can never be done."""

    def task_finished(self) -> None:
        pass

    def last_death(self) -> str:
        return ""


def on_client(
    client: Any, folder: RunFolder, tasks: Sequence[Task], supervisor: Supervisor | None = None
) -> Iterator[Task]:
    from distributed.protocol.pickle import dumps

    supervisor, call = supervisor or Supervisor(), _calling_only_in(__version__)
    batch = uuid.uuid4().hex[:8]
    ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
    pending = {}
    try:
        for order, task in enumerate(tasks):
            future = client.submit(
                call, dumps((_do, folder, task)), key=f"{task.span.name}-{batch}", priority=-order
            )
            future.add_done_callback(ended.put)
            pending[future] = task
        while pending:
            supervisor.check(len(pending))
            with suppress(queue.Empty):
                future = ended.get(timeout=_SECONDS_BETWEEN_LOOKS)
                _raise_if_failed(future, folder, pending[future], supervisor)
                future.release()  # or Dask would do it again when its worker goes
                supervisor.task_finished()
                yield pending.pop(future)
    finally:
        for future in pending:
            future.release()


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


def _do(folder: RunFolder, task: Task) -> None:
    if error := attempt_task(folder, task):
        raise error


def _raise_if_failed(future: Any, folder: RunFolder, task: Task, supervisor: Supervisor) -> None:
    """Never fetches a result, which would wait for a worker that may be gone."""
    from distributed import KilledWorker

    if future.status == "cancelled":
        raise GstarsError(
            "The Dask scheduler was lost, or cancelled the tasks. Finished fits are kept; run the same "
            "command again."
        )
    if future.status != "error":
        return
    error = future.exception()
    if isinstance(error, GstarsError):
        raise error
    if isinstance(error, ImportError) and error.name == "gstars":
        raise GstarsError(str(error))
    fit = f"The fit of {task.span.subject} at λ = {task.lambdas[0]:.6g} to {task.lambdas[-1]:.6g}"
    if isinstance(error, KilledWorker):
        message = (
            f"{fit} was on each of {error.allowed_failures + 1} workers as it died. It may need more memory "
            f"than they have, or crash the estimator.\n{supervisor.last_death()}"
        ).strip()
    else:
        message = f"{fit} failed on a worker: {type(error).__name__}: {error}"
    record_failure(folder, task, message)
    raise FitError(message) from error
