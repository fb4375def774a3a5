"""The `cluster` section: where tasks run."""

import os
import re
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from stars_cli.machine import allowed_cores
from stars_cli.spec.section import Section

_MEMORY = re.compile(r"(\d+(?:\.\d+)?) *([kmgt])(i?b)?", re.IGNORECASE)
_WITH_UNITS = re.compile(r"(?:(\d+) *d)? *(?:(\d+) *h)? *(?:(\d+) *m(?:in)?)? *(?:(\d+) *s)?")
_WITH_COLONS = re.compile(r"(?:(\d+)-)?(\d+(?::\d+){0,2})")
_MOST_JOBS_UNASKED = 20
_ALSO_OPTIONS = ("cores", "memory", "walltime", "queue", "account", "interface")
_SET_ELSEWHERE = {"n_workers": "workers", "security": "tls", "protocol": "tls", "name": "options.job_name"}


class ClusterSpec(Section):
    type: Literal["local", "slurm", "pbs", "sge", "lsf", "htcondor", "existing"] = "local"
    workers: Literal["auto"] | PositiveInt = "auto"
    memory: str = "auto"  # of each job, or of a whole local run

    # Batch systems.
    cores: PositiveInt = 1
    walltime: str = "01:00:00"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    scheduler_interface: str | None = None
    scheduler_host: str | None = None
    tls: bool = True
    dashboard: str | None = None
    options: dict[str, Any] = Field(default={})

    # An existing Dask cluster.
    address: str | None = None
    scheduler_file: Path | None = None
    tls_ca_file: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None

    @property
    def is_batch(self) -> bool:
        return self.type not in ("local", "existing")

    @property
    def memory_bytes(self) -> int | None:
        """`4GB` is decimal. `4GiB` is binary, and so is `4G`, as in batch systems."""
        if not (found := _MEMORY.fullmatch(self.memory)):
            return None
        base = 1000 if (found[3] or "").lower() == "b" else 1024
        return int(float(found[1]) * base ** ("kmgt".index(found[2].lower()) + 1))

    @property
    def walltime_seconds(self) -> int:
        """Where the spec states none, a SLURM user's own default applies."""
        asks_slurm = self.type == "slurm" and "walltime" not in self.model_fields_set
        default = os.environ.get("SBATCH_TIMELIMIT", "") if asks_slurm else ""
        return _seconds(default, self.type) or _seconds(self.walltime, self.type)

    def job_count(self, subsamples: int) -> int:
        """Unless the spec says, a core for each subsample, within what a shared queue will bear."""
        return (
            min(-(-subsamples // self.cores), _MOST_JOBS_UNASKED) if self.workers == "auto" else self.workers
        )

    def driver_cores(self) -> int:
        """For planning and the last steps. Outside a job, that may be on a login node, which others share."""
        if self.type != "local":
            return min(self.cores, allowed_cores())
        return allowed_cores() if self.workers == "auto" else self.workers

    def on_this_machine(self, workers: int | None = None) -> "ClusterSpec":
        """For the steps that use local cores whatever the type is."""
        local = self if self.type == "local" else ClusterSpec()
        return local.model_copy(update={"workers": workers}) if workers else local

    @model_validator(mode="before")
    @classmethod
    def _lift_options(cls, keys: Any) -> Any:
        """dask-jobqueue's own files spell options with hyphens, and have some of our keys among them."""
        if not isinstance(keys, dict) or not isinstance(keys.get("options"), dict):
            return keys
        options = {str(name).replace("-", "_"): value for name, value in keys["options"].items()}
        for name in options.keys() & _SET_ELSEWHERE:
            raise ValueError(f"cluster.options.{name} cannot be set; use cluster.{_SET_ELSEWHERE[name]}")
        lifted = {name: str(options.pop(name)) for name in _ALSO_OPTIONS if options.get(name) is not None}
        return {**keys, **lifted, "options": options}

    @field_validator("memory")
    @classmethod
    def _has_a_unit(cls, memory: str) -> str:
        found = _MEMORY.fullmatch(memory)
        if memory != "auto" and not (found and float(found[1])):
            raise ValueError("give an amount with its unit, such as 4GB, or auto")
        return memory

    @field_validator("walltime")
    @classmethod
    def _is_a_duration(cls, walltime: str) -> str:
        if not _seconds(walltime, "slurm"):
            raise ValueError("write hours:minutes:seconds, such as 01:30:00, or units, such as 90m")
        return walltime

    @field_validator("queue", "account", "interface", "scheduler_interface", "scheduler_host")
    @classmethod
    def _is_one_word(cls, name: str | None) -> str | None:
        # These go into job directives, which have no quoting that all batch systems share.
        if name is not None and not re.fullmatch(r"[\w@][\w.,:@+/=-]*", name):
            raise ValueError("use only letters, digits and . , : @ + / = - _")
        return name

    @field_validator("dashboard", mode="before")
    @classmethod
    def _as_address(cls, dashboard: object) -> str | None:
        text = str(dashboard).lower()
        if text in ("none", "false", "no", "off"):
            return None
        port = "8787" if text in ("true", "yes", "on") else text.removeprefix(":")
        address = f"127.0.0.1:{port}" if port.isdecimal() else text
        if not re.fullmatch(r"[\w.-]+:\d{1,5}", address) or int(address.rpartition(":")[2]) > 65535:
            raise ValueError("use true, a port, or host:port")
        return address

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.type == "existing" and (self.address is None) == (self.scheduler_file is None):
            raise ValueError("cluster.type existing needs either cluster.address or cluster.scheduler_file")
        if self.scheduler_interface and self.scheduler_host:
            raise ValueError("set cluster.scheduler_interface or cluster.scheduler_host, not both")
        if (self.tls_ca_file is None) != (self.tls_cert is None) or (self.tls_key and not self.tls_cert):
            raise ValueError("cluster.tls_ca_file and cluster.tls_cert are needed together")
        return self


def _seconds(walltime: str, system: str) -> int:
    """Forms with fewer than three fields mean what they mean to that batch system. 0 if unreadable."""
    if found := _WITH_COLONS.fullmatch(walltime):
        fields = [int(field) for field in found[2].split(":")]
        if found[1] or len(fields) == 3 or (len(fields) == 2 and system == "lsf"):
            first = 3600
        else:
            first = 60 if len(fields) == 2 or system in ("slurm", "lsf") else 1
        return int(found[1] or 0) * 86400 + sum(field * first // 60**at for at, field in enumerate(fields))
    if found := _WITH_UNITS.fullmatch(walltime.lower()):
        return sum(int(n or 0) * unit for n, unit in zip(found.groups(), (86400, 3600, 60, 1), strict=True))
    return 0
