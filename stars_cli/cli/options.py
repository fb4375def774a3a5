"""Arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from stars_cli.spec.run import Spec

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


def spec_from_options(
    spec_file: Path, overrides: Sequence[str], output: Path | None, workers: int | None
) -> "Spec":
    from stars_cli.spec.validation import load_spec

    spec = load_spec(spec_file, [*overrides, *([f"cluster.workers={workers}"] if workers else [])])
    return spec.model_copy(update={"output": output.expanduser().absolute()}) if output else spec
