"""A comparison's folder, for `plan`, `work` and `status`: a run for each group, and the permutations."""

import shlex
import time
from collections.abc import Sequence
from pathlib import Path

from stars_cli.criteria.segments import Segment
from stars_cli.differential.tasks import QUESTION, PermutationTask, planned_permutations
from stars_cli.machine import one_thread
from stars_cli.progress import Progress
from stars_cli.runs.forecast import Forecast, forecast, joined_forecast
from stars_cli.runs.run import Run
from stars_cli.runs.status import State, Status, status_of
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder

PERMUTATIONS = "work/permutations"


def group_folders(path: Path) -> list[Path]:
    return sorted(file.parent for file in path.glob("group-[1-9]*/run.h5"))


def permutation_tasks(path: Path) -> list[tuple[RunFolder, list[PermutationTask]]]:
    """Of all groups together and of each pair, as far as they are planned."""
    tests = [path, *sorted(path.glob("pair-[1-9]-[1-9]*"))]
    folders = [RunFolder(test / PERMUTATIONS) for test in tests if (test / PERMUTATIONS / QUESTION).exists()]
    return [(folder, planned_permutations(folder)) for folder in folders]


def comparison_forecast(
    path: Path, planned: Sequence[tuple[FitStore, list[Segment]]], workers: int
) -> Forecast:
    """From each group's planned fits, and the time of one task of each permutation test."""
    task_seconds, tests = [], permutation_tasks(path)
    for place, tasks in tests:
        if pending := [task for task in tasks if task.stored(place) is None]:
            started = time.thread_time()
            with one_thread():
                pending[0].run(place)
            each = (time.thread_time() - started) / len(pending[0].pairs)
            task_seconds += [each * len(task.pairs) for task in pending[1:]]
    groups = [forecast(store, segments, workers) for store, segments in planned]
    permutations, folder = sum(len(tasks) for _, tasks in tests), shlex.quote(str(path))
    following = f"gstars compare with the same spec, perhaps after gstars work {folder} --shard I/M"
    return joined_forecast(groups, permutations, task_seconds, planned[0][0].plan.spec.cluster, following)


def comparison_status(path: Path) -> Status:
    groups = {folder.name: status_of(Run.open(folder, Progress())) for folder in group_folders(path)}
    are_done = [
        task.stored(folder) is not None for folder, tasks in permutation_tasks(path) for task in tasks
    ]
    states, pending = {status.state for status in groups.values()}, are_done.count(False)
    state: State
    if "pilot" in states or "fitting" in states or pending:
        state, command = (
            "pilot" if "pilot" in states else "fitting",
            f"gstars work {shlex.quote(str(path))} --shard 1/1",
        )
    elif (path / "summary.json").exists():
        state, command = "finished", None
    else:
        state, command = "fitted", f"gstars compare SPEC --output {shlex.quote(str(path))}"

    def total(name: str) -> int:
        return sum(getattr(status, name) for status in groups.values())

    return Status(
        state=state,
        done=total("done") + sum(are_done),
        pending=total("pending") + pending,
        failed=total("failed"),
        damaged=[f"{name} of {group}" for group, status in groups.items() for name in status.damaged],
        failures=[failure for status in groups.values() for failure in status.failures],
        next_command=command,
        blocks=total("blocks"),
        blocks_done=total("blocks_done"),
        command="compare",
    )
