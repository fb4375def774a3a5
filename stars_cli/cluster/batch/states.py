"""Reading each batch system's list of jobs, which dask-jobqueue cannot do."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from stars_cli.cluster.job_state import JobState

AFTER_ANOTHER_JOB = JobState("held", "waits for an earlier job")
# Limits on a single job, which no amount of waiting lifts. InvalidAccount is not among them: a bad
# account is refused on submission, and SLURM 23.11 without accounting says it of jobs that then run.
_SLURM_NEVER = re.compile(
    r"Partition(Config|TimeLimit)|InvalidQOS|(Account|QOS)NotAllowed|BadConstraints|QOSMin"
    r"|(QOS|Assoc)Max\w*Per(Job|Node)|MaxMemPerLimit|DependencyNeverSatisfied"
)
_SLURM_ABORTED = re.compile(r"(launch|retrieval).failed.requeued.held|JobHoldMaxRequeue")
_SLURM_ENDED = ("COMPLETED", "FAILED", "TIMEOUT", "OUT_OF_MEMORY", "BOOT_FAIL", "DEADLINE", "REVOKED")
_SLURM_EVICTED = ("CANCELLED", "PREEMPTED", "NODE_FAIL")


class ListedJob(NamedTuple):
    id: str
    state: JobState
    text: str  # all that the list says of it, its name included

    def is_named(self, name: str) -> bool:
        return bool(re.search(rf"{re.escape(name)}(?!\w)", self.text))


@dataclass(frozen=True)
class Listing:
    # Given ids and their owner's number. With no ids, it lists at least all of that user's jobs.
    command: Callable[[Collection[str], int], list[str]]
    parse: Callable[[str], Iterator[ListedJob]]
    # Exit statuses that only mean that some of the jobs are no longer known.
    gone: tuple[int, ...] = ()


def _squeue(ids: Collection[str], user: int) -> list[str]:
    # By user, because asking for a single job that has been forgotten is an error. All elements of an
    # array have its id. The script's path holds our name for the job even if the user gave it another.
    return ["squeue", "--noheader", "--all", "--states=all", f"--user={user}", "--format=%F|%T|%r|%P|%j|%o"]


def _slurm(output: str) -> Iterator[ListedJob]:
    for row in re.finditer(r"^(\d+)\|(\w+)\|([^|\n]*)\|?([^|\n]*).*", output, re.MULTILINE):
        yield ListedJob(row[1], _slurm_state(row[2], "" if row[3] == "None" else row[3], row[4]), row[0])


def _slurm_state(state: str, reason: str, partitions: str) -> JobState:
    if state in ("RESV_DEL_HOLD", "SPECIAL_EXIT"):
        return JobState("held", f"{state}; `scontrol release` frees it")
    if state in ("PENDING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED"):
        return _slurm_waiting(reason, partitions)
    if state in _SLURM_ENDED:
        return JobState("ended", f"{state}, {reason}" if reason else state)
    if state in ("SUSPENDED", "STOPPED"):
        return JobState("suspended")
    return JobState("evicted", state) if state in _SLURM_EVICTED else JobState("running")


def _slurm_waiting(reason: str, partitions: str) -> JobState:
    if _SLURM_ABORTED.search(reason):
        return JobState("aborted", reason)
    if reason == "Dependency":
        return AFTER_ANOTHER_JOB
    if not _SLURM_NEVER.match(reason):
        return JobState("held" if "held" in reason.lower() else "queued", reason)
    # The reason is that of one partition only, and the job may run in another.
    if "," in partitions and reason != "DependencyNeverSatisfied":
        return JobState("queued", f"{reason} in one of {partitions}")
    return JobState("stuck", reason)


def _pbs(output: str) -> Iterator[ListedJob]:
    for record in re.split(r"^Job Id:\s*", output, flags=re.MULTILINE)[1:]:
        # PBS indents with spaces, and breaks long values anywhere with a tab. SLURM's qstat indents with one.
        text = record.replace("\n\t", "") if re.search(r"\n +job_state", record) else record
        values = dict(re.findall(r"^\s+(\S+) = (.*)$", text, re.MULTILINE))
        yield ListedJob(text.split()[0], _pbs_state(values), text)


def _pbs_state(values: dict[str, str]) -> JobState:
    letter, comment = values.get("job_state", "Q").strip(), values.get("comment", "").strip()
    if letter in "CFX":
        return JobState("ended", comment)
    if letter in "SU":
        return JobState("suspended")
    if letter not in "QHWT":
        return JobState("running")
    if "too many failed attempts" in comment.lower():
        return JobState("aborted", comment)
    if "can never run" in comment.lower():
        return JobState("stuck", comment)
    if letter != "H":
        return JobState("queued", comment)
    if "after" in values.get("depend", "") and not re.search("[uo]", values.get("Hold_Types", "")):
        return AFTER_ANOTHER_JOB
    return JobState("held", comment or "`qrls` releases it")


def _sge(output: str) -> Iterator[ListedJob]:
    # A job's line cuts its name short. The indented lines below give it in full.
    for row in re.finditer(r"^ *(\d+) +\S+ +\S+ +\S+ +(\w+).*(?:\n +[^\d\s].*)*", output, re.MULTILINE):
        yield ListedJob(row[1], _sge_state(row[2]), row[0])


def _sge_state(letters: str) -> JobState:
    if "E" in letters:
        return JobState("aborted", f"state {letters}")
    if "q" in letters:
        return JobState("held" if "h" in letters else "queued", letters)
    return JobState("suspended" if re.search("[sST]", letters) else "running")


def _lsf(output: str) -> Iterator[ListedJob]:
    known = {"PEND": JobState("queued"), "PSUSP": JobState("held", "PSUSP")}
    known |= {state: JobState("suspended") for state in ("SSUSP", "USUSP")}
    known |= {state: JobState("ended", state) for state in ("DONE", "EXIT", "ZOMBI")}
    for row in re.finditer(r"^(\d+) +\S+ +([A-Z]+).*", output, re.MULTILINE):
        yield ListedJob(row[1], known.get(row[2], JobState("running")), row[0])


def _condor_q(ids: Collection[str], user: int) -> list[str]:
    return ["condor_q", *ids, "-af:j", "JobStatus", "JobBatchName", "HoldReason"]


def _htcondor(output: str) -> Iterator[ListedJob]:
    for row in re.finditer(r"^(\d+\.\d+) (\d) \S+ ?(.*)$", output, re.MULTILINE):
        yield ListedJob(row[1], _htcondor_state(row[2], row[3]), row[0])


def _htcondor_state(code: str, reason: str) -> JobState:
    if code == "5":
        is_meant = re.search("Spooling input|via condor_hold|submitted on hold", reason, re.IGNORECASE)
        return JobState("held", reason) if is_meant else JobState("aborted", f"held: {reason}")
    known = {"1": JobState("queued"), "3": JobState("evicted", "removed"), "4": JobState("ended")}
    return known.get(code, JobState("suspended" if code == "7" else "running"))


LISTINGS = {
    "slurm": Listing(_squeue, _slurm),
    "pbs": Listing(lambda ids, user: ["qstat", "-f", *ids], _pbs, gone=(35, 153)),
    "sge": Listing(lambda ids, user: ["qstat", "-r"], _sge),
    "lsf": Listing(lambda ids, user: ["bjobs", "-a", "-w"], _lsf),
    "htcondor": Listing(_condor_q, _htcondor),
}
