"""`gstars plan`, `gstars work` and `gstars status`: a run in steps, with no long-lived driver."""

import json
import re
import shlex
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from stars_cli.cli import options
from stars_cli.console import console_progress
from stars_cli.errors import InputError
from stars_cli.progress import Progress
from stars_cli.units import counted, duration, size

if TYPE_CHECKING:
    from stars_cli.runs.forecast import Forecast
    from stars_cli.runs.run import Run
    from stars_cli.spec.cluster import ClusterSpec


@click.command("plan")
@options.spec_argument
@options.output_option
@options.workers_option
@options.set_option
@options.force_option
@options.json_option
def plan_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    as_json: bool,
) -> None:
    """Run the pilot here, and predict time, memory and disk.

    \b
    Example:
      gstars plan spec.yaml --output results
    """
    spec = options.spec_from_options(spec_file, overrides, output, workers)

    from stars_cli.cluster.pool import pool_executor
    from stars_cli.data.pipeline import load_dataset
    from stars_cli.runs.forecast import forecast
    from stars_cli.runs.memory import local_workers, refuse_what_cannot_fit
    from stars_cli.runs.run import Run
    from stars_cli.runs.tasks import compile_kernels

    dataset = load_dataset(spec.data, binary=spec.model.is_binary)
    here = spec.cluster.on_this_machine()
    refuse_what_cannot_fit(spec, dataset.matrix.shape, here)
    run = Run.start(spec, dataset, console_progress(), force)
    cores = local_workers(run.plan, here, run.progress)
    compile_kernels(spec.model)  # or the pilot's times would include it
    with pool_executor(cores, spec.model.is_custom) as execute:
        planned = run.planned(execute)
    count = cores if spec.cluster.type == "local" else spec.cluster.job_count(run.plan.subsample_count)
    expected = forecast(run.store, planned, count)
    _warn_of_shortages(run, expected)
    click.echo(json.dumps(asdict(expected), indent=2) if as_json else _forecast_text(run, expected))


@click.command("work")
@options.folder_argument
@click.option("--shard", metavar="I/M", default="1/1", help="Do the I-th of M shares, counted from 1.")
@options.cores_option
def work_command(folder: Path, shard: str, workers: int | None) -> None:
    """Do a share of the planned tasks, as in a job array.

    \b
    Example:
      gstars work results --shard "$SLURM_ARRAY_TASK_ID/50"
    """
    share, shares = _parse_shard(shard)

    from stars_cli.cluster.pool import pool_executor
    from stars_cli.runs.memory import local_workers
    from stars_cli.runs.run import Run

    run = Run.open(folder, console_progress())
    spec = run.plan.spec
    cores = local_workers(run.plan, spec.cluster.on_this_machine(workers), run.progress)
    with pool_executor(cores, spec.model.is_custom) as execute:
        # Shared out before what is done is subtracted, so that shards may start at any time.
        spans = run.planned(execute)[share - 1 :: shares]
        run.fit(f"shard {share}/{shares}", spans, execute)
    run.progress.note(f"Shard {share}/{shares} is complete: {counted(len(spans), 'task')}")


@click.command("status")
@options.folder_argument
@options.json_option
def status_command(folder: Path, as_json: bool) -> None:
    """Count the tasks that are done, pending and failed.

    \b
    Example:
      gstars status results --json
    """
    from stars_cli.runs.run import Run
    from stars_cli.runs.status import UNPLANNED, status_of, status_text
    from stars_cli.runs.store.folder import RunFolder

    run_folder = RunFolder(folder.absolute())
    is_queued = not run_folder.plan_file.exists() and any(run_folder.logs.glob("plan-*.sh"))
    status = UNPLANNED if is_queued else status_of(Run.open(folder, Progress()))
    click.echo(json.dumps(asdict(status), indent=2) if as_json else status_text(status))


def _parse_shard(shard: str) -> tuple[int, int]:
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", shard.strip())
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(
            f"--shard {shard}: write I/M with I from 1 to M, such as 3/50. Number a job array from 1."
        )
    return int(found[1]), int(found[2])


def _forecast_text(run: "Run", expected: "Forecast") -> str:
    cluster = run.plan.spec.cluster
    folder = shlex.quote(str(run.folder.path))
    return "\n".join(
        [
            f"Tasks   {expected.pending:,} to do, of {expected.tasks:,} with {expected.fits:,} fits; "
            f"the longest takes about {duration(expected.longest_task_seconds)}",
            f"Time    about {duration(expected.seconds)} {_with_workers(cluster, expected.workers)}; "
            f"{expected.core_hours:.2g} core-hours",
            f"Memory  about {size(expected.memory_bytes)} {'a job' if cluster.is_batch else 'in all'}; "
            f"{size(expected.fit_memory_bytes)} for each fit at a time",
            f"Disk    about {size(expected.disk_bytes)}",
            f"Next    gstars run with the same spec, or gstars work {folder} --shard I/M and gstars reduce",
        ]
    )


def _with_workers(cluster: "ClusterSpec", workers: int) -> str:
    if cluster.is_batch:
        return f"with {counted(workers, 'job')} of {counted(cluster.cores, 'core')}, once they start"
    return f"with {counted(workers, 'worker')}"


def _warn_of_shortages(run: "Run", expected: "Forecast") -> None:
    import shutil

    cluster = run.plan.spec.cluster
    if expected.disk_bytes > (free := shutil.disk_usage(run.folder.path).free):
        run.progress.warn(f"The disk of {run.folder.path} has only {size(free)} free.")
    if cluster.is_batch and expected.memory_bytes > (cluster.memory_bytes or expected.memory_bytes):
        run.progress.warn(f"A job needs about {size(expected.memory_bytes)}. Raise cluster.memory.")
    if cluster.is_batch and 2 * expected.longest_task_seconds > cluster.walltime_seconds:
        run.progress.warn("The longest task may not finish within a job. Raise cluster.walltime.")
