"""Dask's scheduler and worker, with TLS keys, and with no web server unless a dashboard is asked for."""

import datetime
import importlib.util
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import dask
import distributed
import psutil
from distributed.comm import inproc

from stars_cli.errors import GstarsError
from stars_cli.phrases import counted
from stars_cli.progress import Progress
from stars_cli.runs.store.files import write_error
from stars_cli.signals import finally_or_on_signal, signals_held

_PREFIX = ".gstars-keys-"
_ABANDONED_AFTER_SECONDS = 24 * 3600
LOOPBACK = "127.0.0.1"
# A task that was on this many workers as they died is taken to be the cause.
DEATHS_PER_TASK = 4
_SECONDS_TO_CLOSE = 35  # Dask gives a running task 30
# A worker and its nanny keep about three open, and those that leave overlap with those that come.
_SOCKETS_PER_PROCESS = 5
_SPARE_FILES = 128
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


@dataclass(frozen=True)
class Keys:
    folder: Path

    @property
    def certificate(self) -> str:
        return str(self.folder / "certificate.pem")

    @property
    def key(self) -> str:
        return str(self.folder / "key.pem")

    @property
    def worker_arguments(self) -> list[str]:
        return ["--tls-ca-file", self.certificate, "--tls-cert", self.certificate, "--tls-key", self.key]

    def security(self) -> Any:
        from distributed.security import Security

        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_cert": self.certificate for role in roles}
        files |= {f"tls_{role}_key": self.key for role in roles}
        return Security(require_encryption=True, tls_ca_file=self.certificate, **files)

    def mark_in_use(self) -> None:
        with suppress(OSError):
            os.utime(self.folder)


@contextmanager
def temporary_keys(parent: Path) -> Iterator[Keys]:
    """In a folder that only this user can enter, and that is removed however the run ends."""
    _remove_abandoned(parent)
    with ExitStack() as stack:
        try:
            with signals_held():
                keys = Keys(Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent)))
                stack.enter_context(finally_or_on_signal(lambda: shutil.rmtree(keys.folder, True)))
            for path, content in zip((keys.certificate, keys.key), _self_signed(), strict=True):
                with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
                    file.write(content)
        except OSError as error:
            raise write_error(parent, error) from error
        yield keys


def _remove_abandoned(parent: Path) -> None:
    """Those of runs that were killed outright. They open nothing once their scheduler is gone."""
    for folder in parent.glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(folder)


def _self_signed() -> tuple[bytes, bytes]:
    """Dask's own temporary certificate starts now, so a node whose clock is behind would refuse it."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "gstars")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - datetime.timedelta(days=1),
        not_valid_after=now + datetime.timedelta(days=365),
    ).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), private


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


class ConnectedWorkers(distributed.SchedulerPlugin):
    """The scheduler's workers, by name. Dask calls the hooks in its own thread, so the sets are frozen."""

    def __init__(self) -> None:
        self.seen: frozenset[str] = frozenset()
        # Those that left with a task that they had had for most of their stay. Not those that were
        # handed one shortly before they were due to retire.
        self.left_mid_task: frozenset[str] = frozenset()
        self._arrivals: dict[str, tuple[Any, float]] = {}
        self._assigned: dict[Any, float] = {}

    def present(self) -> set[str]:
        return {str(worker.name) for worker, _ in list(self._arrivals.values())}

    def busy(self) -> set[str]:
        return {str(worker.name) for worker, _ in list(self._arrivals.values()) if worker.processing}

    def dismiss(self, names: Collection[str]) -> None:
        """Their tasks go to other workers, and are not blamed."""
        for address, (worker, _) in list(self._arrivals.items()):
            if str(worker.name) in names:
                remove = partial(self._scheduler.remove_worker, stimulus_id="dismissed", expected=True)
                self._scheduler.loop.add_callback(remove, address)

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._scheduler = scheduler
        self.seen |= {str(scheduler.workers[worker].name)}
        self._arrivals[worker] = scheduler.workers[worker], time.monotonic()

    def transition(self, key: Any, start: str, finish: str, *arguments: Any, **details: Any) -> None:
        if finish == "processing":
            self._assigned[key] = time.monotonic()
        elif start == "processing":
            self._assigned.pop(key, None)

    def log_event(self, topic: str, msg: Any) -> None:
        """The remove_worker hook comes too late to see the worker's tasks."""
        if topic in self._arrivals and isinstance(msg, dict) and msg.get("action") == "remove-worker":
            worker, arrived = self._arrivals.pop(topic)
            halfway = (arrived + time.monotonic()) / 2
            if any(self._assigned.get(key, halfway) < halfway for key in msg["processing-tasks"]):
                self.left_mid_task |= {str(worker.name)}


def room_for_workers(wanted: int, progress: Progress, processes: int = 1) -> int:
    """Raises the limit on open files, and says how many jobs of so many processes it has room for."""
    if sys.platform == "win32":
        return wanted
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    others, each = psutil.Process().num_fds() + _SPARE_FILES, _SOCKETS_PER_PROCESS * processes
    needed = others + each * wanted
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return wanted
    with suppress(ValueError, OSError):  # macOS has a ceiling of its own
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    room = max((soft - others) // each, 1)
    if room < wanted:
        progress.warn(
            f"Using {counted(room, 'worker')} instead of {wanted:,}: they need {needed:,} open files, and "
            f"the limit here is {soft:,}. Have `ulimit -Hn` raised, or use fewer jobs of more cluster.cores."
        )
    return room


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
