"""`gstars plan`, `gstars work` and `gstars status`: a run in steps, with no long-lived driver."""

import json
from dataclasses import asdict
from pathlib import Path

import click

import stars_cli
from stars_cli.cli import options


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
    expected = stars_cli.plan(
        spec_file, settings=overrides, output=output, force=force, workers=workers, progress=True
    )
    click.echo(json.dumps(expected.figures(), indent=2) if as_json else expected)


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
    stars_cli.work(folder, shard, workers=workers, progress=True)


@click.command("status")
@options.folder_argument
@options.json_option
def status_command(folder: Path, as_json: bool) -> None:
    """Show tasks done, pending and failed, and queued jobs.

    \b
    Example:
      gstars status results --json
    """
    status = stars_cli.status(folder)
    click.echo(json.dumps(asdict(status), indent=2) if as_json else status)
