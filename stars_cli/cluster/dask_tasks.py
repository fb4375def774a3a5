"""Tasks on a Dask client, which may be that of a cluster that someone else started and will stop."""

import importlib.util
import itertools
import json
import logging
import math
import pickle
import queue
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Security, get_worker
from distributed.utils import silence_logging_cmgr

from stars_cli.errors import GstarsError, InputError
from stars_cli.progress import Progress
from stars_cli.runs.executor import AnyTask, Executor, FitError, Key, attempt
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.threads import using_cores
from stars_cli.version import __version__

_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_BETWEEN_COUNTS = 2.0
_SECONDS_BETWEEN_CHECKS = 30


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
        call = dumps((_attempt_on_worker, folder, task))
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


def _attempt_on_worker(folder: RunFolder, task: AnyTask) -> None:
    with using_cores(get_worker().state.nthreads):
        attempt(folder, task)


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


@contextmanager
def existing_executor(cluster: ClusterSpec, progress: Progress) -> Iterator[Executor]:
    address = cluster.address or _address_in_file(cluster)
    with silence_logging_cmgr(logging.CRITICAL), _connect(address, cluster) as client:
        if not client.scheduler.address.startswith(("tls:", "wss:", "inproc:")):
            progress.warn(f"{address} has no TLS: anyone who can reach it can run code as its owner.")
        progress.note(f"Connected to {address}")
        yield OnClient(client, _Waiting(client, progress))


def _address_in_file(cluster: ClusterSpec) -> str:
    """Read here, since Dask would wait for ever for a file that is not there."""
    try:
        return str(
            json.loads(cluster.scheduler_file.read_bytes() if cluster.scheduler_file else b"")["address"]
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        reason = getattr(error, "strerror", "it holds no scheduler's address")
        raise InputError(
            f"cluster.scheduler_file: cannot use {cluster.scheduler_file}: {reason}. Give the file that "
            "`dask scheduler --scheduler-file` writes, once the scheduler is running."
        ) from error


def _connect(address: str, cluster: ClusterSpec) -> Any:
    files = {"ca_file": cluster.tls_ca_file, "client_cert": cluster.tls_cert, "client_key": cluster.tls_key}
    for path in filter(None, files.values()):
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check cluster.tls_ca_file, tls_cert and tls_key.")
    # Where the spec names no keys, those of Dask's own configuration apply.
    security = Security(**{f"tls_{name}": str(path) for name, path in files.items() if path})
    try:
        return Client(address, security=security, set_as_default=False)
    except Exception as error:  # Dask raises many kinds, from the address, the keys and the network
        raise GstarsError(
            f"Cannot connect to the Dask scheduler at {address}: {error.__cause__ or error}. Check that "
            "it is running and, if it uses TLS, cluster.tls_ca_file, tls_cert and tls_key."
        ) from error


class _Waiting(Supervisor):
    def __init__(self, client: Any, progress: Progress) -> None:
        self._client, self._progress = client, progress
        self._next_look = 0.0

    def check(self, unfinished: int) -> None:
        if time.monotonic() > self._next_look and self._client.status == "running":
            self._next_look = time.monotonic() + _SECONDS_BETWEEN_CHECKS
            if not self._client.scheduler_info().get("workers"):
                self._progress.note("The cluster has no workers; waiting for one.")
