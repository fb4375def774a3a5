"""A run in steps, with no long-lived driver: `compile`, `plan`, `work` and `status`, and then `reduce`."""

import re
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stars_cli.api.comparing import check_comparable
from stars_cli.api.settings import PathLike, Settings, as_path, check_workers, progress_for, resolved_spec
from stars_cli.errors import GstarsError, InputError
from stars_cli.phrases import counted, size
from stars_cli.progress import Progress
from stars_cli.spec.cluster import ClusterSpec

if TYPE_CHECKING:
    from stars_cli.runs.forecast import Forecast
    from stars_cli.runs.status import Status


def plan(
    spec: PathLike | Mapping[str, Any],
    *,
    settings: Settings = (),
    output: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: bool = False,
    compare: bool = False,
) -> "Forecast":
    """Run the pilot on this machine, and predict time, memory and disk, as `gstars plan` does.

    Parameters
    ----------
    spec, settings, output, force, workers, progress
        As for `run`.
    compare : bool
        Plan a comparison of the groups in `metadata.group`, which `compare` finishes.

    Returns
    -------
    Forecast
        The keys of `gstars plan --json`, as attributes. Printed, it is that command's text.

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> np.savetxt("data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    >>> stars_cli.plan({"data": "data.csv"}, output="planned", workers=1).pending > 0
    True
    """
    resolved = resolved_spec(spec, settings, output, workers)

    if compare:
        check_comparable(resolved)

    from stars_cli.cluster.pool import pool_executor
    from stars_cli.data.pipeline import dataset_of
    from stars_cli.runs.forecast import forecast
    from stars_cli.runs.memory import local_workers, refuse_what_cannot_fit
    from stars_cli.runs.run import Run
    from stars_cli.runs.tasks import compile_kernels

    here, told = resolved.cluster.on_this_machine(), progress_for(progress)
    if compare:
        from stars_cli.differential.groups import load_groups
        from stars_cli.differential.procedure import Comparing

        groups = load_groups(resolved)
        refuse_what_cannot_fit(resolved, groups.dataset.matrix.shape, here)
        comparing = Comparing(resolved, groups, told, force)
        comparing.plan_permutations()
        runs, folder = comparing.runs, comparing.path
    else:
        dataset = dataset_of(resolved)
        refuse_what_cannot_fit(resolved, dataset.matrix.shape, here)
        runs, folder = [Run.start(resolved, dataset, told, force)], resolved.output.absolute()
    cores = local_workers(max((run.plan for run in runs), key=lambda each: each.samples), here, told)
    compile_kernels(resolved.model)  # or the pilot's times would include it
    with pool_executor(cores, resolved.model.is_custom, goes_on=True) as execute:
        planned = [(run.store, run.planned(execute)) for run in runs]
    subsamples = sum(run.plan.subsample_count for run in runs)
    count = cores if resolved.cluster.type == "local" else resolved.cluster.job_count(subsamples)
    if compare:
        from stars_cli.differential.folder import comparison_forecast

        expected = comparison_forecast(folder, planned, count)
    else:
        expected = forecast(*planned[0], count)
    _warn_of_shortages(resolved.cluster, folder, expected, told)
    return expected


def work(folder: PathLike, shard: str = "1/1", *, workers: int | None = None, progress: bool = False) -> None:
    """Do a share of a planned run's tasks, as `gstars work` does.

    Parameters
    ----------
    folder : path
        The output folder of `plan`.
    shard : str
        "I/M" for the I-th of M shares, counted from 1.
    workers : int, optional
        Local cores to use; by default all that are allowed.
    progress : bool
        Show progress on standard error.

    Examples
    --------
    >>> import numpy as np, stars_cli
    >>> np.savetxt("data.csv", stars_cli.simulate.simulate("hub", 300, 20, seed=0).data, delimiter=",")
    >>> _ = stars_cli.plan({"data": "data.csv"}, output="sharded", workers=1)
    >>> for shard in ("1/2", "2/2"):
    ...     stars_cli.work("sharded", shard, workers=1)
    >>> stars_cli.reduce("sharded", workers=1).summary.edges > 0
    True
    """
    check_workers(workers)
    share, shares = _parse_shard(shard)

    from stars_cli.cluster.pool import pool_executor
    from stars_cli.machine import one_thread
    from stars_cli.runs.executor import FitError
    from stars_cli.runs.memory import local_workers
    from stars_cli.runs.run import Run

    path, told, permutations = as_path(folder).absolute(), progress_for(progress), []
    if _is_comparison(path):
        from stars_cli.differential.folder import group_folders, permutation_tasks

        runs, permutations = [Run.open(each, told) for each in group_folders(path)], permutation_tasks(path)
    else:
        runs = [Run.open(path, told)]
    largest = max((run.plan for run in runs), key=lambda each: each.samples)
    cores = local_workers(largest, largest.spec.cluster.on_this_machine(workers), told)
    dealt, count, failures = 0, 0, []

    def own_share(tasks: list[Any]) -> list[Any]:
        """Dealt out before what is done is subtracted, so that shards may start at any time."""
        nonlocal dealt, count
        own = tasks[(share - 1 - dealt) % shares :: shares]
        dealt, count = dealt + len(tasks), count + len(own)
        return own

    with pool_executor(cores, largest.spec.model.is_custom, goes_on=True) as execute:
        for run in runs:
            segments = own_share(run.planned(execute))
            try:
                run.fit(f"shard {share}/{shares}", segments, execute)
            except FitError as error:  # it does not hold up the other groups
                failures.append(error)
        for place, tasks in permutations:
            with one_thread():
                list(execute(place, [task for task in own_share(tasks) if task.stored(place) is None]))
    if failures:
        raise failures[0]
    told.note(f"Shard {share}/{shares} is complete: {counted(count, 'task')}")


def status(folder: PathLike) -> "Status":
    """Count a run's tasks that are done, pending and failed, as `gstars status` does.

    After `submit`, it also asks the batch system about the run's jobs.

    Parameters
    ----------
    folder : path
        The output folder of `run`, `compare`, `replicate`, `plan` or `submit`.

    Returns
    -------
    Status
        The keys of `gstars status --json`, as attributes. Printed, it is that command's text.

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> _ = stars_cli.select(data, output="finished", workers=1)
    >>> stars_cli.status("finished").state
    'finished'
    """
    from stars_cli.cluster.batch.submissions import submitted_jobs
    from stars_cli.runs.run import Run
    from stars_cli.runs.status import UNPLANNED, replication_status, status_of
    from stars_cli.runs.store.folder import RunFolder

    run_folder = RunFolder(as_path(folder))
    jobs = submitted_jobs(run_folder)
    if _is_comparison(run_folder.path):
        from stars_cli.differential.folder import comparison_status

        found = comparison_status(run_folder.path)
    elif replication := replication_status(run_folder, jobs):
        found = replication
    elif not run_folder.plan_file.exists() and (jobs or any(run_folder.logs.glob("plan-*.sh"))):
        found = UNPLANNED
    else:
        found = status_of(Run.open(run_folder.path, Progress()))
    found = replace(found, jobs=jobs)
    if any(job.state == "stuck" for job in jobs):
        return replace(found, next_command=f"gstars cancel {shlex.quote(str(run_folder.path))}")
    return found


def _is_comparison(path: Path) -> bool:
    return not (path / "run.h5").exists() and any(path.glob("group-[1-9]*/run.h5"))


def _parse_shard(shard: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"--shard {shard}: write I/M with I from 1 to M, such as 3/50. Number a job array from 1."
        )
    return int(found[1]), int(found[2])


def _warn_of_shortages(cluster: ClusterSpec, folder: Path, expected: "Forecast", progress: Progress) -> None:
    if expected.disk_bytes > (free := shutil.disk_usage(folder).free):
        progress.warn(f"The disk of {folder} has only {size(free)} free.")
    if cluster.is_batch and expected.memory_bytes > (cluster.memory_bytes or expected.memory_bytes):
        progress.warn(f"A job needs about {size(expected.memory_bytes)}. Raise cluster.memory.")
    if cluster.is_batch and 2 * expected.longest_task_seconds > cluster.walltime_seconds:
        progress.warn("The longest task may not finish within a job. Raise cluster.walltime.")


def compile_kernels(*, workers: int | None = None, progress: bool = False) -> Path:
    """Compile every kernel for this processor, as `gstars compile` does, so that no run waits for one.

    Parameters
    ----------
    workers : int, optional
        Processes to compile in; by default one for each core.
    progress : bool
        Say on standard error what is being done.

    Returns
    -------
    Path
        The folder that the kernels are saved in.

    Examples
    --------
    >>> import stars_cli
    >>> stars_cli.compile_kernels(workers=1).is_dir()
    True
    """
    check_workers(workers)

    from stars_cli.jit.disk_cache import failed_folders, writable_folder
    from stars_cli.machine import allowed_cores
    from stars_cli.runs.compiling import compile_all

    remedy = "Set NUMBA_CACHE_DIR to a folder with 50 MB free that you can write to, now and for each run."
    if (folder := writable_folder()) is None:
        raise GstarsError(f"There is no lasting folder to save kernels in. {remedy}")
    compile_all(workers or allowed_cores(), progress_for(progress))
    if folder in failed_folders:
        raise GstarsError(f"Some kernels could not be saved in {folder}. {remedy}")
    return folder
