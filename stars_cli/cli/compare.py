"""`gstars compare`."""

from pathlib import Path

import click

import stars_cli
from stars_cli.cli import options


@click.command("compare")
@options.spec_argument
@options.output_option
@options.workers_option
@options.set_option
@options.force_option
@options.json_option
def compare_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    as_json: bool,
) -> None:
    """Test whether two groups have the same network.

    The groups are the levels of metadata.group. Gives one p-value, a q-value for each edge's
    difference, and a report. Run again, it resumes.

    \b
    Example:
      gstars compare spec.yaml --set metadata.group=diagnosis
    """
    comparison = stars_cli.compare(
        spec_file, settings=overrides, output=output, force=force, workers=workers, progress=True
    )
    click.echo((comparison.folder / "summary.json").read_text("utf-8").rstrip() if as_json else comparison)
