"""`gstars init`: a spec that suits a file."""

from typing import Literal

import click

import stars_cli


@click.command("init")
@click.argument("data", nargs=-1, required=True)
@click.option(
    "--samples",
    type=click.Choice(["rows", "columns"], case_sensitive=False),
    help="Where the samples are, for a table that does not show it.",
)
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Put a setting in the spec, such as data.sheet=counts. May be repeated.",
)
def init_command(
    data: tuple[str, ...], samples: Literal["rows", "columns"] | None, overrides: tuple[str, ...]
) -> None:
    """Print a commented spec that suits a data file.

    The spec runs as it is, wherever it is saved. It has the transform, filters, method and criterion
    that suit the table, each with its reason. Several files are joined by sample id.

    \b
    Examples:
      gstars init counts.biom > spec.yaml
      gstars init taxa.csv proteins.csv --samples columns > spec.yaml
    """
    text = stars_cli.init(data, samples=samples, settings=overrides, progress=True)
    # As bytes, so that the spec is UTF-8 whatever the console's code page.
    click.echo(text.encode(), nl=False)
