"""Arguments and options that several commands share."""

from pathlib import Path

import click

spec_argument = click.argument("spec_file", metavar="SPEC", type=click.Path(path_type=Path))
folder_argument = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
output_option = click.option(
    "--output", metavar="DIR", type=click.Path(path_type=Path), help="The run folder, in place of the spec's."
)
workers_option = click.option(
    "--workers", metavar="N", type=click.IntRange(min=1), help="Local cores to use, or batch jobs to start."
)
cores_option = click.option("--workers", metavar="N", type=click.IntRange(min=1), help="Local cores to use.")
set_option = click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    help="Override a key of the spec. May be repeated.",
)
force_option = click.option("--force", is_flag=True, help="Replace a run of other data or another model.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
