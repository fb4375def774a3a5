"""The jobs that `submit` queued for a run folder, and what has become of them."""

import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from stars_cli.cluster.batch.commands import BatchSystem, job_number
from stars_cli.cluster.batch.states import AFTER_ANOTHER_JOB, ListedJob
from stars_cli.cluster.job_state import JobState
from stars_cli.errors import GstarsError
from stars_cli.runs.status import SubmittedJob
from stars_cli.runs.store.files import read_patiently, write_atomically, write_error
from stars_cli.runs.store.folder import RunFolder

# An array is in the first of these phases that any of its shards is in.
_PHASES = ("running", "suspended", "queued", "held", "stuck", "aborted", "evicted", "ended")
_UNLISTED = JobState("ended", "no longer in the queue")
_STRANDED = JobState("stuck", "waits for a job that has left the queue")


@dataclass(frozen=True)
class _Record:
    system: str
    user: int
    label: str
    time: float
    ids: dict[str, str]

    def jobs(self) -> list[SubmittedJob]:
        """Raises if the batch system gives no answer."""
        listed = BatchSystem(self.system, self.user).listed(list(self.ids.values()))
        jobs: list[SubmittedJob] = []
        may_follow = False  # whether an earlier job can still end
        for step, id_ in self.ids.items():
            state = _state_among(listed, id_, f"{step}-{self.label}")
            # PBS holds such a job for ever. SLURM starts or cancels it when it next looks.
            if self.system == "pbs" and state == AFTER_ANOTHER_JOB and not may_follow:
                state = _STRANDED
            may_follow |= not state.has_ended and state != _STRANDED
            phase = {"aborted": "stuck", "evicted": "ended"}.get(state.phase, state.phase)
            jobs.append(SubmittedJob(step, id_, phase, state.words))
        return jobs


def record_submission(folder: RunFolder, system: BatchSystem, label: str, ids: dict[str, str]) -> None:
    try:
        folder.logs.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise write_error(folder.logs, error) from error
    record = _Record(system.system, system.user, label, time.time(), ids)
    write_atomically(folder.logs / f"jobs-{label}.json", json.dumps(asdict(record), indent=2).encode())


def submitted_jobs(folder: RunFolder) -> list[SubmittedJob]:
    """Those of the last submission, after any of earlier ones that are still in the queue."""
    records = _records(folder)
    jobs: list[SubmittedJob] = []
    for record in reversed(records):
        try:
            jobs[:0] = [job for job in record.jobs() if record is records[-1] or job.state != "ended"]
        except GstarsError as error:  # as on a machine that the folder was copied to
            reason = str(error).partition(". ")[0].rstrip(".")
            return jobs or [SubmittedJob(step, id_, "unknown", reason) for step, id_ in record.ids.items()]
    return jobs


def cancel_submitted(folder: RunFolder) -> list[str]:
    cancelled = []
    for record in _records(folder):
        if not (ids := [job.id for job in record.jobs() if job.state != "ended"]):
            continue
        # The last first, or the end of one would start the next.
        complaint = BatchSystem(record.system).cancel(ids[::-1]).strip()
        # A running job takes a while to go, but one that waits goes at once.
        if complaint and any(job.state in ("queued", "held", "stuck") for job in record.jobs()):
            raise GstarsError(f"Cannot cancel the jobs {', '.join(ids)}. The batch system says: {complaint}")
        cancelled += ids
    return cancelled


def _records(folder: RunFolder) -> list[_Record]:
    records = []
    for path in folder.logs.glob("jobs-*.json"):
        with suppress(ValueError, TypeError):  # not one of ours
            records.append(_Record(**json.loads(read_patiently(path, Path.read_bytes) or b"")))
    return sorted(records, key=lambda record: record.time)


def _state_among(listed: list[ListedJob], id_: str, name: str) -> JobState:
    """By its name too, since ids come round again, and the folder may be from another cluster."""
    states = [job.state for job in listed if job_number(job.id) == job_number(id_) and job.is_named(name)]
    return min(
        states, key=lambda state: (_PHASES.index(state.phase), state.words == "COMPLETED"), default=_UNLISTED
    )
