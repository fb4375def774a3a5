"""A run in steps, with no long-lived driver: `compile`, `plan`, `work` and `status`, and then `reduce`."""

import re
import shlex
import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stars_cli.api.settings import PathLike, Settings, as_path, check_workers, progress_for, resolved_spec
from stars_cli.errors import GstarsError, InputError
from stars_cli.phrases import counted, size
from stars_cli.progress import Progress

if TYPE_CHECKING:
    from stars_cli.runs.forecast import Forecast
    from stars_cli.runs.run import Run
    from stars_cli.runs.status import Status


def plan(
    spec: PathLike | Mapping[str, Any],
    *,
    settings: Settings = (),
    output: PathLike | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> "Forecast":
    """Run the pilot on this machine, and predict time, memory and disk, as `gstars plan` does.

    Parameters
    ----------
    spec, settings, output, force, workers, progress
        As for `run`.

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

    from stars_cli.cluster.pool import pool_executor
    from stars_cli.data.pipeline import dataset_of
    from stars_cli.runs.forecast import forecast
    from stars_cli.runs.memory import local_workers, refuse_what_cannot_fit
    from stars_cli.runs.run import Run
    from stars_cli.runs.tasks import compile_kernels

    dataset = dataset_of(resolved)
    here = resolved.cluster.on_this_machine()
    refuse_what_cannot_fit(resolved, dataset.matrix.shape, here)
    run = Run.start(resolved, dataset, progress_for(progress), force)
    cores = local_workers(run.plan, here, run.progress)
    compile_kernels(resolved.model)  # or the pilot's times would include it
    with pool_executor(cores, resolved.model.is_custom, goes_on=True) as execute:
        planned = run.planned(execute)
    count = (
        cores if resolved.cluster.type == "local" else resolved.cluster.job_count(run.plan.subsample_count)
    )
    expected = forecast(run.store, planned, count)
    _warn_of_shortages(run, expected)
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
    from stars_cli.runs.memory import local_workers
    from stars_cli.runs.run import Run

    run = Run.open(as_path(folder), progress_for(progress))
    spec = run.plan.spec
    cores = local_workers(run.plan, spec.cluster.on_this_machine(workers), run.progress)
    with pool_executor(cores, spec.model.is_custom, goes_on=True) as execute:
        # Shared out before what is done is subtracted, so that shards may start at any time.
        segments = run.planned(execute)[share - 1 :: shares]
        run.fit(f"shard {share}/{shares}", segments, execute)
    run.progress.note(f"Shard {share}/{shares} is complete: {counted(len(segments), 'task')}")


def status(folder: PathLike) -> "Status":
    """Count a run's tasks that are done, pending and failed, as `gstars status` does.

    After `submit`, it also asks the batch system about the run's jobs.

    Parameters
    ----------
    folder : path
        The output folder of `run`, `plan` or `submit`.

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
    from stars_cli.runs.status import UNPLANNED, status_of
    from stars_cli.runs.store.folder import RunFolder

    run_folder = RunFolder(as_path(folder))
    jobs = submitted_jobs(run_folder)
    is_queued = not run_folder.plan_file.exists() and (jobs or any(run_folder.logs.glob("plan-*.sh")))
    found = replace(UNPLANNED if is_queued else status_of(Run.open(run_folder.path, Progress())), jobs=jobs)
    if any(job.state == "stuck" for job in jobs):
        return replace(found, next_command=f"gstars cancel {shlex.quote(str(run_folder.path))}")
    return found


def _parse_shard(shard: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"--shard {shard}: write I/M with I from 1 to M, such as 3/50. Number a job array from 1."
        )
    return int(found[1]), int(found[2])


def _warn_of_shortages(run: "Run", expected: "Forecast") -> None:
    cluster = run.plan.spec.cluster
    if expected.disk_bytes > (free := shutil.disk_usage(run.folder.path).free):
        run.progress.warn(f"The disk of {run.folder.path} has only {size(free)} free.")
    if cluster.is_batch and expected.memory_bytes > (cluster.memory_bytes or expected.memory_bytes):
        run.progress.warn(f"A job needs about {size(expected.memory_bytes)}. Raise cluster.memory.")
    if cluster.is_batch and 2 * expected.longest_task_seconds > cluster.walltime_seconds:
        run.progress.warn("The longest task may not finish within a job. Raise cluster.walltime.")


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
