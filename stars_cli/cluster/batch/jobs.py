"""From the cluster section to a dask-jobqueue job, whose arguments it joins without quoting."""

import math
import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import distributed  # noqa: F401 (loaded before the patch below)

from stars_cli.errors import InputError
from stars_cli.machine import SINGLE_THREADED
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import Needs, threads_per_process

# On import it would make Ctrl-C exit with status 0, and it would fail outside the main thread.
with mock.patch("signal.signal"):
    import dask_jobqueue

_CLASSES = {"slurm": "SLURMJob", "pbs": "PBSJob", "sge": "SGEJob", "lsf": "LSFJob", "htcondor": "HTCondorJob"}
# Options of dask-jobqueue's cluster, and those that we apply ourselves.
_NOT_FOR_THE_JOB = ("scheduler_options", "shared_temp_directory", "silence_logs", "log_directory")
_STARTS_WITH_VARIABLE = re.compile(r"\$[\w{}$./-]+")


@dataclass(frozen=True)
class JobTemplate:
    cluster: ClusterSpec
    folder: RunFolder
    needs: Needs

    @property
    def memory(self) -> int:
        return self.cluster.memory_bytes or self.needs.job_request(self.cluster.cores)

    @property
    def processes(self) -> int:
        given, cores = self.cluster.options.get("processes"), self.cluster.cores
        if isinstance(given, int) and given > 0:
            return given
        return cores // threads_per_process(cores, self.needs.threads)

    @property
    def logs(self) -> Path:
        return self.directory("log_directory") or self.folder.logs

    @property
    def python(self) -> str:
        """The user's is shell text, such as `apptainer exec image python`."""
        # With exec, no shell stands between the batch system's signals and the process.
        return str(self.cluster.options.get("python") or f"exec {self.quote(sys.executable)}")

    def directory(self, option: str) -> Path | None:
        name = self.cluster.options.get(option)
        return Path(os.path.expandvars(str(name))).expanduser().absolute() if name else None

    def quote(self, text: object) -> str:
        if re.search(r"[\n\r]", str(text)):
            raise InputError(f"{str(text)!r} has a line break, which job scripts cannot carry. Rename it.")
        quoted = shlex.quote(str(text))
        # HTCondor expands its macros before any shell sees the text.
        return quoted.replace("$", "$(DOLLAR)") if self.cluster.type == "htcondor" else quoted

    def prologue(self, log: str, suffix: str = "") -> list[str]:
        """`suffix` is shell text. Opening the log is also the job's check that it sees the folder."""
        variables = {**SINGLE_THREADED}
        if path := os.environ.get("PYTHONPATH"):  # PBS and others start jobs with a bare environment
            variables["PYTHONPATH"] = path
        return [
            f"umask {_umask()}",  # PBS starts jobs with 077, which would hide the results from colleagues
            f"exec >>{self.quote(self.logs / log)}{suffix}.log 2>&1 || exit 1",
            f"cd {self.quote(Path.cwd())}",
            "export " + " ".join(f"{name}={self.quote(value)}" for name, value in variables.items()),
            *self._listed("job_script_prologue"),
        ]

    def job(self, name: str, address: str = "", arguments: Sequence[str] = (), log: str = "") -> Any:
        """`name` is that of the script, the worker and by default the log. It ends the job's own."""
        cluster = self.cluster
        ours = {"job_name": f"gstars-{name}", "processes": self.processes, **self._resources()}
        options = {**ours, **cluster.options}
        options = {key: value for key, value in options.items() if key not in _NOT_FOR_THE_JOB}
        options.setdefault("nanny", options["processes"] != 1)  # a lone worker is replaced as a job
        if (scratch := options.get("local_directory")) and not _STARTS_WITH_VARIABLE.fullmatch(str(scratch)):
            options["local_directory"] = self.quote(self.directory("local_directory"))
        options |= {
            "python": self.python,
            "job_script_prologue": self.prologue(name),
            "job_extra_directives": self._directives(log or name),
            "job_directives_skip": self._listed("job_directives_skip"),
            "worker_extra_args": [*map(self.quote, arguments), *self._listed("worker_extra_args")],
        }
        job_class = getattr(getattr(dask_jobqueue, cluster.type), _CLASSES[cluster.type])
        try:
            return job_class(address, name, cores=cluster.cores, memory=self.memory, **options)
        except (TypeError, ValueError, KeyError, AttributeError, ZeroDivisionError) as error:
            reason = re.sub(r".*unexpected keyword argument", "it has no option", str(error))
            raise InputError(
                f"cluster.options: dask-jobqueue cannot make a {cluster.type} job: {reason}. Its "
                f"documentation of {_CLASSES[cluster.type].replace('Job', 'Cluster')} lists the options."
            ) from error

    def _resources(self) -> dict[str, Any]:
        cluster, seconds = self.cluster, self.cluster.walltime_seconds
        if cluster.type == "htcondor":
            return {"disk": "1GB", "interface": cluster.interface}
        minutes = math.ceil(seconds / 60)
        walltime = (
            f"{minutes // 60}:{minutes % 60:02d}"
            if cluster.type == "lsf"
            else f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
        )
        account = "project" if cluster.type in ("sge", "lsf") else "account"
        return {
            "queue": cluster.queue,
            account: cluster.account,
            "walltime": walltime,
            "interface": cluster.interface,
            **self._exact_memory(),
        }

    def _exact_memory(self) -> dict[str, str]:
        """dask-jobqueue rounds up to whole gibibytes, which may be more than a node has."""
        mebibytes = math.ceil(self.memory / 2**20)
        if self.cluster.type == "slurm" and mebibytes % 1024:
            return {"job_mem": self._given("job_mem") or f"{mebibytes}M"}
        if self.cluster.type == "pbs":
            select = f"select=1:ncpus={self.cluster.cores}:mem={mebibytes}MB"
            return {"resource_spec": self._given("resource_spec") or select}
        return {}

    def _directives(self, name: str) -> list[str] | dict[str, Any]:
        """The batch system's own messages go to the folder that the job is submitted from."""
        if self.cluster.type == "htcondor":
            account = {"accounting_group": self.cluster.account} if self.cluster.account else {}
            extra = self._given("job_extra_directives") or {}
            if not isinstance(extra, dict):
                raise InputError(
                    "cluster.options.job_extra_directives: for htcondor, write `key: value` lines."
                )
            return {"Error": f"{name}.err", **account, **extra}
        # SLURM takes % and \ for patterns even in the folder's name. The script still opens its own log.
        output = os.devnull if re.search(r"[%\\]", str(self.logs.resolve())) else f"{name}.log"
        ours = {
            "slurm": [f"--output={output}", "--open-mode=append"],
            "pbs": ["-j oe", f"-W umask={_umask()}"],
            "sge": ["-S /bin/bash"],
            "lsf": [f"-o {name}.out"],
        }[self.cluster.type]
        skipped = self._listed("job_directives_skip")
        kept = [line for line in ours if not any(skip in line for skip in skipped)]
        return [*kept, *self._listed("job_extra_directives")]

    def _given(self, option: str) -> Any:
        """By the spec, or else by the site's or the user's jobqueue.yaml."""
        configured = dask.config.get(f"jobqueue.{self.cluster.type}.{option.replace('_', '-')}", None)
        return self.cluster.options.get(option, configured)

    def _listed(self, option: str) -> list[str]:
        value = self._given(option) or []
        return [str(item) for item in (value if isinstance(value, list | tuple) else [value])]


def _umask() -> str:
    mask = os.umask(0o077)  # it can only be read by setting it
    os.umask(mask)
    return f"{mask:03o}"
