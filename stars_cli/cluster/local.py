"""A Dask cluster on the cores of this machine."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from stars_cli.cluster.dask_tasks import OnClient
from stars_cli.cluster.job_state import JobState
from stars_cli.cluster.scheduler import (
    LOOPBACK,
    WORKER_ARGUMENTS,
    ConnectedWorkers,
    Keys,
    own_scheduler,
    room_for_workers,
    temporary_keys,
)
from stars_cli.cluster.supervision import WorkerSupervisor
from stars_cli.machine import SINGLE_THREADED
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.plan import Plan
from stars_cli.runs.tasks import compile_kernels
from stars_cli.signals import finally_or_on_signal
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import local_layout, threads_in_a_worker


@contextmanager
def local_executor(plan: Plan, cluster: ClusterSpec, count: int, progress: Progress) -> Iterator[Executor]:
    """Threads where they will do: the kernels release the GIL, and no port accepts work."""
    model = plan.spec.model
    threads, processes = local_layout(count, threads_in_a_worker(plan.spec, plan.variables))
    if not processes or model.method.startswith("__main__:"):  # which no other process can import
        with own_scheduler({"protocol": "inproc"}, cluster.dashboard, progress, count) as client:
            yield OnClient(client)
        return
    compile_kernels(model)
    processes = processes[: room_for_workers(len(processes), progress)]
    with temporary_keys(Path(tempfile.gettempdir())) as keys:
        listening = {"protocol": "tls", "host": LOOPBACK, "security": keys.security()}
        with own_scheduler(listening, cluster.dashboard, progress, threads) as client:
            client.cluster.scheduler.add_plugin(workers := ConnectedWorkers())
            launcher = _Processes(client.scheduler.address, keys, processes)
            supervisor = WorkerSupervisor(launcher, workers, progress, len(processes), processes[0], threads)
            with finally_or_on_signal(supervisor.cancel_all):
                yield OnClient(client, supervisor)


class _Processes:
    noun = "Worker process"
    shortest_pause = 0.2

    def __init__(self, address: str, keys: Keys, threads: list[int]) -> None:
        self._address, self._keys, self._threads = address, keys, threads
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, slot: int) -> str:
        command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", self._address, "--no-nanny"]
        command += ["--name", name, "--nthreads", str(self._threads[slot]), "--host", LOOPBACK]
        command += ["--death-timeout", "20", "--local-directory", str(self._keys.folder)]
        environment = {
            **os.environ,
            **SINGLE_THREADED,
            "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),  # noqa: PTH100
            "DASK_LOGGING__DISTRIBUTED": "critical",
        }
        # In its own session, so that Ctrl-C reaches only the driver. What an estimator prints is no result.
        process = subprocess.Popen(
            [*command, *WORKER_ARGUMENTS, *self._keys.worker_arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=2,
            start_new_session=True,
        )
        self._processes[str(process.pid)] = process
        return str(process.pid)

    def states(self, ids: Collection[str]) -> Mapping[str, JobState]:
        self._keys.mark_in_use()
        return {pid: _state(self._processes[pid].poll()) for pid in ids}

    def cancel(self, ids: Collection[str]) -> None:
        for pid in ids:
            self._processes[pid].kill()
        for pid in ids:
            self._processes[pid].wait(timeout=30)

    def end_of_log(self, name: str) -> str:
        return ""  # it is on standard error already


def _state(status: int | None) -> JobState:
    if status is None:
        return JobState("running")
    return JobState(
        "ended", f"signal: {signal.strsignal(-status)}" if status < 0 else f"exit status {status}"
    )
