"""Dask's scheduler and worker, with no web server unless a dashboard is asked for."""

import importlib.util
import logging
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
import distributed
from distributed.comm import inproc

from stars_cli.errors import GstarsError
from stars_cli.progress import Progress

LOOPBACK = "127.0.0.1"
# A task that was on this many workers as they died is taken to be the cause.
DEATHS_PER_TASK = 4
_SECONDS_TO_CLOSE = 35  # Dask gives a running task 30
_CONFIG: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": DEATHS_PER_TASK - 1,
    # A worker is silent while an estimator holds the GIL. A dead one is noticed by its connection.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    # These wake a thread that takes the GIL from the fits.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.scheduler.active-memory-manager.start": False,
}
# Dask's memory manager would pause a worker for good in the middle of a large fit.
WORKER_ARGUMENTS = ["--worker-class", f"{__name__}.ProcessWorker", "--no-dashboard", "--memory-limit", "0"]


class _NoWebServer:
    def start_http_server(self: Any, *arguments: Any, **options: Any) -> None:
        """Dask needs the object, so it is made and its port closed again."""
        distributed.node.ServerNode.start_http_server(self, [], f"{LOOPBACK}:0")
        self.http_server.stop()


class _Worker(_NoWebServer, distributed.Worker):
    pass


class ProcessWorker(_Worker):
    """One that has a process to itself."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        dask.config.set(_CONFIG)
        super().__init__(*arguments, **options)

    async def close(self, *arguments: Any, **options: Any) -> Any:
        # Dask hangs for good if SIGTERM comes while it closes, as it may when a run cancels its jobs.
        deadline = threading.Timer(_SECONDS_TO_CLOSE, os._exit, [1])
        deadline.daemon = True
        deadline.start()
        return await super().close(*arguments, **options)


class _Scheduler(_NoWebServer, distributed.Scheduler):
    pass


class Attendance(distributed.SchedulerPlugin):
    """The names of the workers that have ever connected, and of those that are connected now."""

    def __init__(self) -> None:
        self.seen: frozenset[str] = frozenset()
        self.present: dict[str, str] = {}

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.present[worker] = str(scheduler.workers[worker].name)
        self.seen |= {self.present[worker]}

    def remove_worker(self, scheduler: Any, worker: str, **details: Any) -> None:
        self.present.pop(worker, None)


@contextmanager
def own_scheduler(
    listening: dict[str, Any], dashboard: str | None, progress: Progress, threads: int = 0
) -> Iterator[Any]:
    """A client of a scheduler in this process, which also works if given `threads`."""
    # Left unset, this label is looked up by routing a socket to a public address.
    inproc.global_manager._ip = inproc.global_manager._ip or LOOPBACK
    if dashboard and not importlib.util.find_spec("bokeh"):
        progress.warn("The dashboard needs Bokeh, and is left off. Install it with `pip install bokeh`.")
        dashboard = None
    options = {"port": 0, **listening, "dashboard": bool(dashboard), "dashboard_address": dashboard}
    scheduler = {"cls": distributed.Scheduler if dashboard else _Scheduler, "options": options}
    security = listening.get("security")
    own = {"nthreads": threads, "memory_limit": 0, "security": security, "host": listening.get("host")}
    workers = {"driver": {"cls": _Worker, "options": own}} if threads else {}
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_CONFIG))
        stack.enter_context(dask.config.set({} if dashboard else {"distributed.scheduler.http.routes": []}))
        try:
            cluster: Any = distributed.SpecCluster(
                workers, scheduler, security=security, silence_logs=logging.CRITICAL
            )
        except (RuntimeError, OSError) as error:
            raise GstarsError(f"Cannot start the Dask scheduler: {error.__cause__ or error}") from error
        stack.enter_context(cluster)
        if dashboard:
            port = cluster.scheduler.http_server.port
            progress.note(
                f"Dashboard, open to all who reach it: http://{dashboard.split(':')[0]}:{port}/status"
            )
        yield stack.enter_context(distributed.Client(cluster, security=security, set_as_default=False))
