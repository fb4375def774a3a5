"""Running a batch system's own commands."""

import os
import re
import shlex
import subprocess
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from stars_cli.cluster.batch.states import INQUIRIES
from stars_cli.cluster.fleet import JobState
from stars_cli.errors import GstarsError
from stars_cli.runs.store.files import write_atomically, write_error

_PATIENCE_SECONDS = 120
# What describes a job that we are in would mislead those we submit, and a user's filters would hide them.
_NOT_PASSED_ON = re.compile(r"SLURM_(MEM_PER_|CPUS_PER_|CPU_BIND|TRES_PER_|ARRAY_)|SQUEUE_|SCANCEL_")
_JOB_ID = {
    "slurm": r"(?:^|job )(\d+)(?:;|\s|$)",
    "pbs": r"^(\d+(?:\[\])?(?:\.\S+)?)\s*$",
    "sge": r"(?:^|[Jj]ob )(\d+)",
    "lsf": r"Job <(\d+)>",
    "htcondor": r"submitted to cluster (\d+)",
}


def submit(system: str, job: Any, script: Path, text: str, arguments: Sequence[str] = ()) -> str:
    """From the script's folder, so that no path has to survive the batch system's own parsing."""
    try:
        script.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(script.parent, error) from error
    write_atomically(script, os.fsencode(text))
    piped = getattr(job, "use_stdin", False)
    command = [*shlex.split(job.submit_command), *arguments, *([] if piped else [script.name])]
    done = _call(command, cwd=script.parent, input=text if piped else "")
    found = re.search(_JOB_ID[system], done.stdout, re.MULTILINE)
    if done.returncode or not found:
        raise GstarsError(
            f"{command[0]} refused the job, saying:\n{indented(done.stdout + done.stderr)}\nThe script is "
            f"{script}. Change the cluster section; options.job_directives_skip leaves a directive out."
        )
    return f"{found[1]}.0" if system == "htcondor" else found[1]


def job_states(system: str, ids: Collection[str]) -> Mapping[str, JobState] | None:
    inquiry = INQUIRIES[system]
    with suppress(GstarsError):
        done = _call(inquiry.command(ids), input="")
        if done.returncode in (0, *inquiry.gone):
            states = inquiry.parse(done.stdout)
            # PBS may cut the server's name short, so its jobs are known by their numbers.
            known = {id_: states.get(id_) or states.get(id_.partition(".")[0]) for id_ in ids}
            return {id_: state for id_, state in known.items() if state}
    return None


def cancel(job: Any, ids: Collection[str]) -> None:
    with suppress(GstarsError):  # workers also end by themselves once their scheduler is gone
        _call([*shlex.split(job.cancel_command), *ids], input="")


def indented(text: str) -> str:
    return "\n".join(f"  {line}" for line in text.strip().splitlines())


def _call(command: list[str], **options: Any) -> "subprocess.CompletedProcess[str]":
    environment = {name: value for name, value in os.environ.items() if not _NOT_PASSED_ON.match(name)}
    try:
        # In its own session, so that Ctrl-C cannot lose the id of a job that was accepted.
        return subprocess.run(
            command,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment,
            timeout=_PATIENCE_SECONDS,
            start_new_session=True,
            **options,
        )
    except OSError as error:
        raise GstarsError(
            f"Cannot run {command[0]}: {error.strerror}. Run this where jobs are submitted, or set "
            "cluster.type: local."
        ) from error
    except subprocess.TimeoutExpired as error:
        raise GstarsError(
            f"{command[0]} gave no answer in {_PATIENCE_SECONDS} s. Try again later."
        ) from error
