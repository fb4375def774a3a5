"""`gstars submit` and `gstars cancel`."""

import json
from pathlib import Path

import click

import stars_cli
from stars_cli.cli import options
from stars_cli.units import counted


@click.command("submit")
@options.spec_argument
@options.output_option
@click.option("--workers", metavar="N", type=click.IntRange(min=1), help="Shards in the work array.")
@options.set_option
@options.force_option
@click.option("--dry-run", is_flag=True, help="Print the job scripts, and submit nothing.")
@options.json_option
def submit_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Queue plan, work and reduce as SLURM or PBS jobs.

    Each waits for the one before, and the command returns within seconds. Submitted again, it resumes.

    \b
    Example:
      gstars submit spec.yaml --set cluster.type=slurm --workers 50
    """
    queued = stars_cli.submit(
        spec_file,
        settings=overrides,
        output=output,
        force=force,
        workers=workers,
        dry_run=dry_run,
        progress=True,
    )
    if as_json:
        click.echo(json.dumps(queued.scripts if dry_run else queued.ids, indent=2))
    elif dry_run:
        click.echo(queued.text)
    else:
        text = "Queued plan as job {plan}, work as {work} ({0}), reduce as {reduce}."
        click.echo(text.format(counted(queued.shards, "shard"), **queued.ids))


@click.command("cancel")
@options.folder_argument
@options.json_option
def cancel_command(folder: Path, as_json: bool) -> None:
    """Cancel the jobs that submit queued. Finished fits are kept.

    \b
    Example:
      gstars cancel results
    """
    ids = stars_cli.cancel(folder)
    if as_json:
        click.echo(json.dumps({"cancelled": ids}, indent=2))
    elif ids:
        click.echo(f"Cancelled {counted(len(ids), 'job')}: {', '.join(ids)}. Submit again to resume.")
    else:
        click.echo("No job of `gstars submit` is in the queue. To stop `gstars run`, end it or its own job.")
