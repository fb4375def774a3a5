"""Running a batch system's own commands, on a controller that may be slow or away."""

import errno
import os
import re
import shlex
import subprocess
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from stars_cli.cluster.batch.states import LISTINGS, ListedJob
from stars_cli.cluster.job_state import JobState
from stars_cli.errors import GstarsError
from stars_cli.progress import Progress
from stars_cli.retrying import TransientError, retried
from stars_cli.runs.store.files import write_atomically, write_error

_ANSWER_SECONDS = 120
_RETRY_SECONDS = 30
_JOB_ID = {
    "slurm": r"(?:^|job )(\d+)(?:;|\s|$)",
    "pbs": r"^(\d+(?:\[\])?(?:\.\S+)?)\s*$",
    "sge": r"(?:^|[Jj]ob )(\d+)",
    "lsf": r"Job <(\d+)>",
    "htcondor": r"submitted to cluster (\d+)",
}
# What the five systems say when their controller is busy or restarting.
_TRANSIENT = re.compile(
    r"timed out|temporarily un|try (again )?later|not responding|is (busy|down)|standby mode|zero bytes"
    r"|(unable to|cannot|could not|failed to) (contact|connect)|connection (refused|reset|fail)"
    r"|communication (failure|error)|end of (file|message)|unexpected message|not connected"
    r"|commlib error|failed receiving gdi|can't find address",
    re.IGNORECASE,
)
_ARRAY_TOO_LARGE = re.compile(r"invalid job array spec|array job exceeds", re.IGNORECASE)
# What describes a job that we are in would mislead those we submit, and a user's filters would hide them.
_NOT_PASSED_ON = re.compile(
    r"SLURM_(MEM_PER_|CPUS_PER_|CPU_BIND|TRES_PER_|ARRAY_)|SQUEUE_|SCANCEL_|SBATCH_(WAIT|ARRAY_INX)$"
)
# sbatch's variables are named after its long options, but for these.
_SBATCH_VARIABLES = {
    **{"-A": "ACCOUNT", "-p": "PARTITION", "-q": "QOS", "-t": "TIMELIMIT", "--time": "TIMELIMIT"},
    **{"-J": "JOB_NAME", "-o": "OUTPUT", "-e": "ERROR", "-C": "CONSTRAINT", "-G": "GPUS"},
    **dict.fromkeys(("--mem", "--mem-per-cpu"), "MEM_PER_.*"),
}


class BatchSystem:
    """A job's name is that of its script, and no other job has it."""

    def __init__(self, system: str, user: int | None = None) -> None:
        self.system, self.user = system, os.getuid() if user is None else user
        self._cancel_command = "scancel" if system == "slurm" else "qdel"
        # Submissions that gave no id. The batch system may have accepted them all the same.
        self._in_doubt: set[str] = set()

    def submit(self, job: Any, script: Path, text: str, arguments: Sequence[str] = ()) -> str:
        """From the script's folder, so that no path has to survive the batch system's own parsing."""
        self._cancel_command = job.cancel_command
        if script.stem in self._in_doubt and (accepted := self._named([script.stem])):
            return accepted[0].id
        try:
            script.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise write_error(script.parent, error) from error
        write_atomically(script, os.fsencode(text))
        piped = getattr(job, "use_stdin", False)
        command = [*shlex.split(job.submit_command), *arguments, *([] if piped else [script.name])]
        try:
            done = _call(command, _overriding_variables(text), text if piped else "", script.parent)
        except (TransientError, KeyboardInterrupt):
            self._in_doubt.add(script.stem)
            raise
        found = re.search(_JOB_ID[self.system], done.stdout, re.MULTILINE)
        if done.returncode or not found:
            said = done.stdout + done.stderr
            raise GstarsError(
                f"{command[0]} refused the job, saying:\n{indented(said)}\nThe script is {script}. "
                f"{self._remedy(said)}"
            )
        return f"{found[1]}.0" if self.system == "htcondor" else found[1]

    def listed(self, ids: Collection[str] = ()) -> list[ListedJob]:
        """These jobs, or all of the user's, and perhaps others."""
        listing = LISTINGS[self.system]
        done = _call(listing.command(ids, self.user))
        if done.returncode not in (0, *listing.gone):
            raise _no_answer(done)
        return list(listing.parse(done.stdout))

    def states(self, ids: Collection[str]) -> Mapping[str, JobState] | None:
        """Of those that are still known. None if there is no answer just now."""
        with suppress(GstarsError):
            states = {job_number(job.id): job.state for job in self.listed(ids)}
            return {id_: states[job_number(id_)] for id_ in ids if job_number(id_) in states}
        return None

    def release(self, id_: str) -> None:
        """On PBS, the only system on which we hold a job."""
        if (done := _call(["qrls", id_])).returncode:
            raise GstarsError(f"qrls cannot release job {id_}:\n{indented(done.stdout + done.stderr)}")

    def cancel(self, ids: Collection[str]) -> str:
        """Returns any complaint, which is mostly of jobs that have ended already."""
        command = [*shlex.split(self._cancel_command), *ids]
        try:
            return retried(lambda: _call(command), 1, _RETRY_SECONDS).stderr if ids else ""
        except GstarsError as error:
            raise GstarsError(f"{error} To cancel the jobs later, run: {shlex.join(command)}") from error

    def cancel_strays(self, keep: Collection[str] = ()) -> None:
        """Jobs that were accepted without our hearing of it, perhaps long after we had asked."""
        if not self._in_doubt:
            return
        try:
            jobs = retried(lambda: self._named(self._in_doubt), 1, _RETRY_SECONDS)
        except GstarsError as error:
            names = ", ".join(sorted(self._in_doubt))
            raise GstarsError(f"{error} If the queue has a stray job named {names}, cancel it.") from error
        kept = set(map(job_number, keep))
        self.cancel(sorted({j.id for j in jobs if not j.state.has_ended and job_number(j.id) not in kept}))

    def _named(self, names: Collection[str]) -> list[ListedJob]:
        return [job for job in self.listed() if any(map(job.is_named, names))]

    def _remedy(self, refusal: str) -> str:
        if not _ARRAY_TOO_LARGE.search(refusal):
            return "Change the cluster section; options.job_directives_skip leaves a directive out."
        if self.system == "slurm":
            with suppress(GstarsError):
                config = _call(["scontrol", "show", "config"]).stdout
                # MaxArraySize is one more than the highest index, and shards count from 1.
                limits = [int(size) - 1 for size in re.findall(r"MaxArraySize *= *(\d+)", config)]
                limits += map(int, re.findall(r"max_array_tasks=(\d+)", config))
                if limits:
                    most = max(min(limits), 1)
                    return f"The site's MaxArraySize is too low for so many shards. Use --workers {most}."
        return "The site allows no array of so many shards. Use fewer --workers."


@contextmanager
def warning_of_errors(progress: Progress) -> Iterator[None]:
    """For cleaning up, whose failure must not take the place of a result or of the first error."""
    try:
        yield
    except GstarsError as error:
        progress.warn(str(error))


def job_number(id_: str) -> str:
    """Without the server's name, which PBS may cut short."""
    return id_.partition(".")[0]


def indented(text: str) -> str:
    return "\n".join(f"  {line}" for line in text.strip().splitlines())


def _overriding_variables(script: str) -> list[str]:
    """Patterns for the variables that sbatch would prefer to what this script says."""
    directives = " ".join(re.findall(r"^#SBATCH(.*)", script, re.MULTILINE))
    options = re.findall(r"\s(--[\w-]+|-\w)", directives)
    names = (_SBATCH_VARIABLES.get(option) or option[2:].upper().replace("-", "_") for option in options)
    return [f"SBATCH_{name}" for name in names]


def _call(
    command: list[str], withheld: Sequence[str] = (), given: str = "", folder: Path | None = None
) -> "subprocess.CompletedProcess[str]":
    environment = {
        name: value
        for name, value in os.environ.items()
        if not _NOT_PASSED_ON.match(name) and not any(re.fullmatch(pattern, name) for pattern in withheld)
    }
    if "gstars-kernels-" in environment.get("NUMBA_CACHE_DIR", ""):
        del environment["NUMBA_CACHE_DIR"]  # known to be private on this machine only
    try:
        # In its own session, so that Ctrl-C cannot lose the id of a job that was accepted.
        done = subprocess.run(
            command,
            input=given,
            cwd=folder,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,
        )
    except OSError as error:
        problem = f"Cannot run {command[0]}: {error.strerror}."
        if error.errno in (errno.EMFILE, errno.ENFILE, errno.EAGAIN, errno.ENOMEM):
            raise TransientError(problem) from error
        raise GstarsError(
            f"{problem} Run this where jobs are submitted, or set cluster.type: local."
        ) from error
    except subprocess.TimeoutExpired as error:
        raise TransientError(f"{command[0]} gave no answer in {_ANSWER_SECONDS} s.") from error
    if done.returncode and _TRANSIENT.search(done.stderr or done.stdout):
        raise _no_answer(done)
    return done


def _no_answer(done: "subprocess.CompletedProcess[str]") -> TransientError:
    said = " ".join((done.stderr or done.stdout).split()).rstrip(".") or f"exit status {done.returncode}"
    return TransientError(f"{done.args[0]} got no answer from the batch system: {said[-300:]}.")
