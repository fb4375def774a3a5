"""`gstars report`."""

import sys
from pathlib import Path

import click

import stars_cli
from stars_cli.cli import options
from stars_cli.errors import InputError
from stars_cli.report.formats import FORMATS, Format


@click.command("report")
@options.folder_argument
@click.option(
    "--format",
    "view",
    metavar="FORMAT",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="One of those above. By default, what the name of FILE tells, or text.",
)
@click.option(
    "--lambda",
    "penalty",
    metavar="VALUE",
    shell_complete=lambda _, __, typed: [name for name in ("ub", "beta", "gamma") if name.startswith(typed)],
    help="Show the graph at ub, beta, gamma or the grid value nearest to a number, not the selected one.",
)
@click.option("--criterion", metavar="NAME", help="Show the network of a criterion in selection.compare.")
@click.option(
    "-o",
    "--output",
    "file",
    metavar="FILE",
    type=click.Path(readable=False),
    help="Write here instead of to standard output. A folder/ gets a file for each plot.",
)
def report_command(
    folder: Path, view: Format | None, penalty: str | None, criterion: str | None, file: str | None
) -> None:
    """Show or export one view of a result.

    \b
    text, json     the verdict and its figures
    edges, nodes   tab-separated tables of the graph
    adjacency      the matrix of signed weights, tab-separated
    graphml        the graph for Cytoscape, Gephi, igraph and networkx
    path           instability and graphlet variability at each λ
    html           the report, as one file that works offline
    png, svg, pdf  the report's plots, for papers

    \b
    Examples:
      gstars report results --format edges | head
      gstars report results --lambda beta -o stars.graphml
      gstars report results --format pdf -o figures/
    """
    target = sys.stdout.buffer if file is None or file == "-" else file
    if view in ("png", "pdf") and not isinstance(target, str) and target.isatty():
        raise InputError(f"A {view} file cannot be shown on a terminal. Add -o plots.{view}.")
    if penalty and criterion:
        raise InputError("Give --lambda or --criterion, not both.")
    stars_cli.open_run(folder, progress=True).export(target, view, at=criterion or penalty)
