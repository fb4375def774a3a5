"""`gstars submit`."""

import json
import shlex
import time
import uuid
from pathlib import Path

import click

from stars_cli.cli import options
from stars_cli.console import console_progress
from stars_cli.errors import InputError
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

    Each waits for the one before, and the command returns at once. Submitted again, it resumes.

    \b
    Example:
      gstars submit spec.yaml --set cluster.type=slurm --workers 50
    """
    spec = options.spec_from_options(spec_file, overrides, output, workers)

    from stars_cli.cluster.batch.chain import SYSTEMS, chain_of, chain_text, submit_chain
    from stars_cli.cluster.batch.jobs import JobTemplate
    from stars_cli.data.pipeline import load_dataset
    from stars_cli.runs.memory import Needs, refuse_what_cannot_fit
    from stars_cli.runs.resuming import refuse_another_run
    from stars_cli.runs.store.folder import RunFolder
    from stars_cli.runs.subsamples import subsample_rows
    from stars_cli.spec.data import STANDARD_INPUT

    if spec.cluster.type not in SYSTEMS:
        raise InputError(
            f"{spec_file}: cluster.type is {spec.cluster.type}, and submit chains jobs on slurm and pbs. "
            "Add --set cluster.type=slurm, or use `gstars run`."
        )
    if any(table.path == STANDARD_INPUT for table in spec.data):
        raise InputError(f"{spec_file}: a queued job cannot read standard input. Save the data to a file.")
    # Whatever can be refused now should not wait in the queue first.
    folder, progress = RunFolder(spec.output), console_progress()
    dataset = load_dataset(spec.data, binary=spec.model.is_binary)
    for note in dataset.notes:
        progress.note(note)
    for warning in dataset.warnings:
        progress.warn(warning)
    refuse_what_cannot_fit(spec, dataset.matrix.shape, spec.cluster)
    if not force:
        refuse_another_run(folder, spec, dataset)

    shards = spec.cluster.job_count(len(subsample_rows(spec.subsamples, len(dataset.samples))))
    template = JobTemplate(spec.cluster, folder, Needs.of(spec, dataset.matrix.shape))
    steps = chain_of(template, spec, shards, force, f"{time.strftime('%m%d-%H%M')}-{uuid.uuid4().hex[:4]}")
    if dry_run:
        scripts = {step.title: step.script for step in steps}
        click.echo(json.dumps(scripts, indent=2) if as_json else chain_text(template, steps))
        return
    ids = submit_chain(template, steps)
    progress.note(
        f"Logs are in {template.logs}. Follow the run with: gstars status {shlex.quote(str(folder.path))}"
    )
    queued = "Queued plan as job {plan}, work as {work} ({0}), reduce as {reduce}."
    click.echo(json.dumps(ids, indent=2) if as_json else queued.format(counted(shards, "shard"), **ids))
