"""How far a run has come, from its folder alone."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from stars_cli.criteria.segments import Segment
from stars_cli.errors import IncompleteRunError
from stars_cli.inference.chances import EdgeChances
from stars_cli.phrases import counted
from stars_cli.runs.fit_tasks import pieces_of
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.reducing.procedure import planned_fits
from stars_cli.runs.run import Run
from stars_cli.runs.store.chances_file import stored_chances
from stars_cli.runs.store.fits import Failure, standing_failures
from stars_cli.runs.store.folder import RunFolder

State: TypeAlias = Literal["submitted", "pilot", "fitting", "fitted", "finished"]
_FAILURES_SHOWN = 5
_NOUNS = {"run": "run", "compare": "comparison", "replicate": "replication"}


@dataclass(frozen=True)
class SubmittedJob:
    """`state` is queued, held, stuck, running, suspended, ended or unknown."""

    step: str
    id: str
    state: str
    reason: str

    def __str__(self) -> str:
        state = "cannot start" if self.state == "stuck" else self.state
        return f"Job {self.id} ({self.step}): {state}{f' ({self.reason})' if self.reason else ''}"


@dataclass(frozen=True)
class Status:
    """Each task is done, pending or failed. Until the pilot is over, the later ones are not known."""

    state: State
    done: int
    pending: int
    failed: int
    damaged: list[str]
    failures: list[Failure]
    next_command: str | None
    jobs: list[SubmittedJob] = field(default_factory=list)
    blocks: int = 0  # of nodes, in the tasks that are not done; on a wide table these end long before a task
    blocks_done: int = 0
    command: Literal["run", "compare", "replicate"] = "run"

    def __str__(self) -> str:
        return status_text(self)


UNPLANNED = Status("submitted", 0, 0, 0, [], [], None)


def status_of(run: Run) -> Status:
    missing, in_pilot = _missing(run)
    failures = standing_failures(run.store)
    folder = shlex.quote(str(run.folder.path))
    has_result = (run.folder.path / "summary.json").exists()
    if has_result and _was_planned_otherwise(run):
        missing, in_pilot = [], False
    is_lacking = bool(missing) or in_pilot
    finished = has_result and not is_lacking
    command = f"gstars work {folder} --shard 1/1" if is_lacking else f"gstars reduce {folder}"
    blocks = [block for segment in missing for block in pieces_of(run.plan.task(segment)) if block.block]
    return Status(
        state=("pilot" if in_pilot else "fitting") if is_lacking else "finished" if finished else "fitted",
        done=len(run.store.segments),
        pending=len(set(missing) - failures.keys()),
        failed=len(failures),
        damaged=[run.folder.task_file(segment).name for segment in sorted(run.store.damaged)],
        failures=list(failures.values()),
        next_command=None if finished else command,
        blocks=len(blocks),
        blocks_done=sum(block.is_aside(run.folder) for block in blocks),
    )


def replication_status(folder: RunFolder, jobs: Sequence[SubmittedJob]) -> Status | None:
    """It is a single task. None if the folder is of something else."""
    submitted = [file.stat().st_mtime for file in folder.logs.glob("replicate-*.sh")]
    result = folder.path / "summary.json"
    is_queued = submitted or any(job.step == "replicate" for job in jobs)
    if folder.plan_file.exists() or not (is_queued or (folder.path / "replication.tsv").exists()):
        return None
    # An earlier result must not pass for that of a job that failed.
    is_done = result.exists() and result.stat().st_mtime >= max(submitted, default=0)
    state: State = "finished" if is_done else "submitted"
    return Status(state, int(is_done), int(not is_done), 0, [], [], None, command="replicate")


def status_text(status: Status) -> str:
    headline = {
        "submitted": "The plan job has written no plan yet. If it has left the queue, see logs/.",
        "pilot": "The pilot is not finished; it decides how many tasks follow.",
        "fitting": "Planned tasks are missing.",
        "fitted": "The planned tasks are done, and there is no result yet.",
        "finished": f"The {_NOUNS[status.command]} is finished.",
    }[status.state]
    if status.command == "replicate" and status.state == "submitted":
        headline = "The replication has no result yet. If its job has left the queue, see logs/."
    counts = f"Tasks: {status.done:,} done, {status.pending:,} pending, {status.failed:,} failed"
    if status.blocks:
        counts += (
            f"\nBlocks of nodes in the tasks not done: {status.blocks_done:,} of {status.blocks:,} fitted"
        )
    following = [f"Next: {status.next_command}"] if status.next_command else []
    states = {job.state for job in status.jobs}
    if "stuck" not in states and states - {"ended", "unknown"}:
        following = []  # the jobs will see to it
    return "\n".join([headline, counts, *_troubles(status), *map(str, status.jobs), *following])


def require_planned_tasks(run: Run) -> None:
    status = status_of(run)
    if (
        status.state in ("pilot", "fitting")
        and status.pending + status.failed
        and not _was_planned_otherwise(run)
    ):
        tasks = counted(status.pending + status.failed, "pilot task" if status.state == "pilot" else "task")
        lines = [f"{run.folder.path} still lacks {tasks}.", *_troubles(status)]
        raise IncompleteRunError(
            "\n".join(
                [*lines, "Complete them with this command, then reduce again:", f"  {status.next_command}"]
            )
        )


def _was_planned_otherwise(run: Run) -> bool:
    """`reduce` makes the fits that such a folder lacks.

    Files without the columns' kinds planned other fits for `auto`, and format 1 for `whole_path` too.
    """
    selection = run.plan.spec.selection
    has_auto = any(criterion.goes_by_chances for criterion in selection.criteria)
    return (has_auto and not run.plan.dataset.kinds) or (run.plan.is_of_format_1 and not selection.uses_beta)


def _troubles(status: Status) -> Iterator[str]:
    yield from (f"Damaged: tasks/{name}" for name in status.damaged[:_FAILURES_SHOWN])
    for failure in status.failures[:_FAILURES_SHOWN]:
        yield f"Failed on {failure.host}: {failure.error}"
    if (more := status.failed - _FAILURES_SHOWN) > 0:
        yield f"The other {more:,} failures are in failures/."


class _NotFittedError(Exception):
    def __init__(self, segments: list[Segment]) -> None:
        self.segments = segments


def _missing(run: Run) -> tuple[list[Segment], bool]:
    """The segments that the pilot or else the plan lacks, and whether it is the pilot."""

    def require(purpose: str, segments: Sequence[Segment]) -> None:
        if missing := run.store.missing(segments):
            raise _NotFittedError(missing)

    def chances() -> EdgeChances:
        if (stored := stored_chances(run.folder, run.plan.chances_key)) is None:
            raise _NotFittedError([])
        return stored

    try:
        return run.store.missing(planned_fits(PathFits(run.store, require, chances))), False
    except _NotFittedError as stop:
        return stop.segments, True
