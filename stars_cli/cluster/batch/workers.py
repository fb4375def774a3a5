"""A Dask cluster whose workers are batch jobs."""

import ipaddress
import socket
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import psutil

from stars_cli.cluster.batch.commands import BatchSystem, indented, warning_of_errors
from stars_cli.cluster.batch.jobs import JobTemplate
from stars_cli.cluster.dask_tasks import OnClient
from stars_cli.cluster.job_state import JobState
from stars_cli.cluster.scheduler import (
    WORKER_ARGUMENTS,
    ConnectedWorkers,
    Keys,
    own_scheduler,
    room_for_workers,
    temporary_keys,
)
from stars_cli.cluster.supervision import WorkerSupervisor
from stars_cli.errors import InputError
from stars_cli.phrases import counted, size
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.plan import Plan
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.tasks import compile_kernels
from stars_cli.signals import finally_or_on_signal
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import Needs

_LINES_OF_LOG = 12
_LONGEST_MARGIN_SECONDS = 600


@contextmanager
def batch_executor(
    folder: RunFolder, plan: Plan, cluster: ClusterSpec, progress: Progress
) -> Iterator[Executor]:
    template = JobTemplate(cluster, folder, Needs.of(plan.spec, plan.dataset.matrix.shape))
    count = room_for_workers(cluster.job_count(plan.subsample_count), progress, template.processes)
    listening = _listening(cluster, progress)
    dashboard = listening.pop("dashboard_address", cluster.dashboard)
    with ExitStack() as stack:
        keys = None
        if cluster.tls:
            keys = stack.enter_context(
                temporary_keys(template.directory("shared_temp_directory") or folder.path)
            )
            listening |= {"protocol": "tls", "security": keys.security()}
        else:
            progress.warn("cluster.tls is off: anyone who can reach the scheduler can run code as you.")
        compile_kernels(plan.spec.model)
        client = stack.enter_context(own_scheduler(listening, dashboard, progress))
        scheduler = client.cluster.scheduler
        scheduler.add_plugin(workers := ConnectedWorkers())
        address = scheduler.contact_address or scheduler.address
        jobs = WorkerJobs(template, address, keys, progress)
        supervisor = WorkerSupervisor(jobs, workers, progress, count, cluster.cores)
        stack.enter_context(finally_or_on_signal(jobs.cancel_strays))
        stack.enter_context(finally_or_on_signal(supervisor.cancel_all))
        progress.note(
            f"Scheduler at {address}; up to {counted(count, f'{cluster.type} job')} of "
            f"{counted(cluster.cores, 'core')} and {size(template.memory)}; logs in {template.logs}"
        )
        yield OnClient(client, supervisor)


class WorkerJobs:
    noun = "Job"
    shortest_pause = 2.0

    def __init__(self, template: JobTemplate, address: str, keys: Keys | None, progress: Progress) -> None:
        self._template, self._address, self._keys, self._progress = template, address, keys, progress
        self._system = BatchSystem(template.cluster.type)

    def job(self, name: str) -> Any:
        # Leaving before the walltime, and not all at once, keeps Dask from blaming the tasks.
        walltime = self._template.cluster.walltime_seconds
        margin = min(walltime / 10, _LONGEST_MARGIN_SECONDS)
        arguments = [
            "--lifetime",
            f"{walltime - 1.5 * margin:.1f}s",
            "--lifetime-stagger",
            f"{margin / 2:.1f}s",
        ]
        if self._keys:
            arguments += ["--protocol", "tls", *self._keys.worker_arguments]
        return self._template.job(name, self._address, [*WORKER_ARGUMENTS, *arguments])

    def start(self, name: str, slot: int) -> str:
        job, script = self.job(name), self._template.logs / f"{name}.sh"
        return self._system.submit(job, script, f"{job.job_script()}\n")

    def states(self, ids: Collection[str]) -> Mapping[str, JobState] | None:
        if self._keys:
            self._keys.mark_in_use()
        return self._system.states(ids)

    def cancel(self, ids: Collection[str]) -> None:
        with warning_of_errors(self._progress):
            self._system.cancel(ids)

    def cancel_strays(self) -> None:
        with warning_of_errors(self._progress):
            self._system.cancel_strays()

    def end_of_log(self, name: str) -> str:
        log = self._template.logs / f"{name}.log"
        try:
            lines = log.read_text(encoding="utf-8", errors="replace").splitlines()
        except OSError:
            return (
                f"It wrote no log, so its node probably cannot see {log.parent}. Put the output folder on a "
                "file system that all nodes share."
            )
        words = f"Its log, {log}, ends:\n{indented(_last_lines(lines))}"
        if any("timed out" in line.lower() for line in lines):
            words += (
                f"\nIt could not reach {self._address}. Set cluster.scheduler_interface and "
                "cluster.interface to a network that joins this node and the compute nodes."
            )
        return words


def _last_lines(lines: list[str]) -> str:
    """Without the frames of tracebacks, which would crowd out the error."""
    plain = [line for line in lines if line.strip() and not line.startswith((" ", "Traceback "))]
    return "\n".join(plain[-_LINES_OF_LOG:]) or "(it is empty)"


def _listening(cluster: ClusterSpec, progress: Progress) -> dict[str, Any]:
    """One address, never all of them. Login and compute nodes often name their interfaces differently."""
    options = cluster.options.get("scheduler_options") or {}
    if not isinstance(options, dict):
        raise InputError("cluster.options.scheduler_options: write `key: value` lines, such as `port: 8786`.")
    options = {"protocol": "tcp", **options}
    host = options.pop("host", cluster.scheduler_host)
    interface = options.pop("interface", cluster.scheduler_interface)
    interfaces = psutil.net_if_addrs()
    if interface and interface not in interfaces:
        raise InputError(
            f"cluster.scheduler_interface: this machine has no {interface}. It has {', '.join(interfaces)}."
        )
    if host:
        return {**options, "host": host}
    if interface or cluster.interface in interfaces:
        return {**options, "interface": interface or cluster.interface}
    return {**options, "host": _own_address(progress)}


def _own_address(progress: Progress) -> str:
    name, remedy = socket.gethostname(), "Set cluster.scheduler_interface or cluster.scheduler_host."
    try:
        address = socket.gethostbyname(name)
    except OSError as error:
        raise InputError(f"This machine's name, {name}, has no address. {remedy}") from error
    if ipaddress.ip_address(address).is_loopback:
        progress.warn(
            f"This machine's name, {name}, stands for {address}, which other nodes cannot reach. {remedy}"
        )
    return address
