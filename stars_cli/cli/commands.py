"""The commands on specs and run folders. Each calls its namesake in the Python interface."""

import json
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal

import click

import stars_cli
from stars_cli.errors import InputError
from stars_cli.phrases import counted
from stars_cli.report.formats import FORMATS, Format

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
compare_option = click.option(
    "--compare", is_flag=True, help="For `gstars compare` on the groups in metadata.group, not for a run."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")


def network_options(command: Callable[..., None]) -> Callable[..., None]:
    """Which network, and which of its edges."""
    options = [
        click.option(
            "--lambda",
            "penalty",
            metavar="VALUE",
            shell_complete=lambda _, __, typed: [
                name for name in ("ub", "beta", "gamma") if name.startswith(typed)
            ],
            help="Show the fit at ub, beta, gamma or the grid value nearest to a number.",
        ),
        click.option(
            "--criterion", metavar="NAME", help="Show the network of a criterion in selection.compare."
        ),
        click.option("--min-chance", metavar="P", type=float, help="Keep edges with at least this chance."),
        click.option("--between-tables", is_flag=True, help="Keep edges that join two tables."),
        click.option("--module", metavar="N", type=int, help="Keep edges within this module."),
        click.option("--around", metavar="NAME", help="Keep edges among a variable and its neighbours."),
        click.option("--top", metavar="N", type=int, help="Keep the N likeliest edges."),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def _network_at(penalty: str | None, criterion: str | None) -> str | None:
    if penalty and criterion:
        raise InputError("Give --lambda or --criterion, not both.")
    return criterion or penalty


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


@click.command("run")
@spec_argument
@output_option
@workers_option
@set_option
@force_option
@json_option
def run_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    as_json: bool,
) -> None:
    """Plan, fit, reduce and report. Run again, it resumes.

    \b
    Example:
      gstars run spec.yaml --set selection.beta=0.05
    """
    selection = stars_cli.run(
        spec_file, settings=overrides, output=output, force=force, workers=workers, progress=True
    )
    selection.export(sys.stdout.buffer, "json" if as_json else "text")


@click.command("reduce")
@folder_argument
@set_option
@cores_option
@json_option
def reduce_command(folder: Path, overrides: tuple[str, ...], workers: int | None, as_json: bool) -> None:
    """Select the graph from a folder's fits.

    Makes the few fits that are still needed, on local cores. Exits with status 3 while planned tasks
    are missing.

    \b
    Example:
      gstars reduce results --set selection.criterion=consensus
    """
    selection = stars_cli.reduce(folder, settings=overrides, workers=workers, progress=True)
    selection.export(sys.stdout.buffer, "json" if as_json else "text")


@click.command("compare")
@spec_argument
@output_option
@workers_option
@set_option
@force_option
@json_option
def compare_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    as_json: bool,
) -> None:
    """Test whether two or more groups have the same network.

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


@click.command("replicate")
@folder_argument
@spec_argument
@click.option(
    "--output", metavar="DIR", type=click.Path(path_type=Path), help="Where to write, in place of the spec's."
)
@set_option
@json_option
def replicate_command(
    folder: Path, spec_file: Path, output: Path | None, overrides: tuple[str, ...], as_json: bool
) -> None:
    """Test a finished network in other samples.

    SPEC gives the second cohort, whose variables are matched by name. Says how many edges replicate,
    beside how many would be expected to, and which modules are preserved.

    \b
    Example:
      gstars replicate results second.yaml --output second
    """
    replication = stars_cli.replicate(folder, spec_file, settings=overrides, output=output, progress=True)
    click.echo(json.dumps(asdict(replication.summary), indent=2) if as_json else replication)


@click.command("plan")
@spec_argument
@output_option
@workers_option
@set_option
@force_option
@compare_option
@json_option
def plan_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    compare: bool,
    as_json: bool,
) -> None:
    """Run the pilot here, and predict time, memory and disk.

    \b
    Example:
      gstars plan spec.yaml --output results
    """
    expected = stars_cli.plan(
        spec_file,
        settings=overrides,
        output=output,
        force=force,
        workers=workers,
        progress=True,
        compare=compare,
    )
    click.echo(json.dumps(expected.figures(), indent=2) if as_json else expected)


@click.command("work")
@folder_argument
@click.option("--shard", metavar="I/M", default="1/1", help="Do the I-th of M shares, counted from 1.")
@cores_option
def work_command(folder: Path, shard: str, workers: int | None) -> None:
    """Do a share of the planned tasks, as in a job array.

    \b
    Example:
      gstars work results --shard "$SLURM_ARRAY_TASK_ID/50"
    """
    stars_cli.work(folder, shard, workers=workers, progress=True)


@click.command("status")
@folder_argument
@json_option
def status_command(folder: Path, as_json: bool) -> None:
    """Show tasks done, pending and failed, and queued jobs.

    \b
    Example:
      gstars status results --json
    """
    status = stars_cli.status(folder)
    click.echo(json.dumps(asdict(status), indent=2) if as_json else status)


@click.command("submit")
@spec_argument
@output_option
@click.option("--workers", metavar="N", type=click.IntRange(min=1), help="Shards in the work array.")
@set_option
@force_option
@click.option("--dry-run", is_flag=True, help="Print the job scripts, and submit nothing.")
@compare_option
@click.option(
    "--replicate",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="For `gstars replicate` on this finished run, as one job.",
)
@json_option
def submit_command(
    spec_file: Path,
    output: Path | None,
    workers: int | None,
    overrides: tuple[str, ...],
    force: bool,
    dry_run: bool,
    compare: bool,
    replicate: Path | None,
    as_json: bool,
) -> None:
    """Queue plan, work and reduce as SLURM or PBS jobs.

    Each waits for the one before, and the command returns within seconds. Submitted again, it resumes.

    \b
    Examples:
      gstars submit spec.yaml --set cluster.type=slurm --workers 50
      gstars submit spec.yaml --compare --set metadata.group=diagnosis
      gstars submit second.yaml --replicate results --output second
    """
    queued = stars_cli.submit(
        spec_file,
        settings=overrides,
        output=output,
        force=force,
        workers=workers,
        dry_run=dry_run,
        progress=True,
        compare=compare,
        replicate=replicate,
    )
    if as_json:
        click.echo(json.dumps(queued.scripts if dry_run else queued.ids, indent=2))
    elif dry_run:
        click.echo(queued.text)
    elif replicate:
        click.echo(f"Queued replicate as job {queued.ids['replicate']}.")
    else:
        text = "Queued plan as job {plan}, work as {work} ({0}), reduce as {reduce}."
        click.echo(text.format(counted(queued.shards, "shard"), **queued.ids))


@click.command("cancel")
@folder_argument
@json_option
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


@click.command("report")
@folder_argument
@click.option(
    "--format",
    "view",
    metavar="FORMAT",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="One of those above. By default, what the name of FILE tells, or text.",
)
@network_options
@click.option(
    "-o",
    "--output",
    "file",
    metavar="FILE",
    type=click.Path(readable=False),
    help="Write here instead of to standard output. A folder/ gets a file for each plot.",
)
def report_command(
    folder: Path,
    view: Format | None,
    penalty: str | None,
    criterion: str | None,
    file: str | None,
    **filters: Any,
) -> None:
    """Show or export one view of a result.

    \b
    text, json     the verdict and its figures
    edges, nodes   tab-separated tables of the graph
    modules        a row for each module, with its hubs
    scores, traits each sample's module scores; their tests against metadata.traits
    centrality     whether each survives dropping samples; it takes many fits
    adjacency      the matrix of signed weights, tab-separated
    graphml        the graph for Cytoscape, Gephi, igraph and networkx
    path           instability and graphlet variability at each λ
    html           the report, as one file that works offline
    png, svg, pdf  the report's charts; `gstars plot` draws the network

    \b
    Examples:
      gstars report results --format edges | head
      gstars report results --format edges --min-chance 0.9 --between-tables
      gstars report results --lambda beta -o stars.graphml
      gstars report results --format pdf -o figures/
    """
    target = sys.stdout.buffer if file is None or file == "-" else file
    if view in ("png", "pdf") and not isinstance(target, str) and target.isatty():
        raise InputError(f"A {view} file cannot be shown on a terminal. Add -o plots.{view}.")
    at = _network_at(penalty, criterion)
    stars_cli.open_run(folder, progress=True).export(target, view, at=at, **filters)


@click.command("plot")
@folder_argument
@click.option(
    "-o",
    "--output",
    "file",
    metavar="FILE",
    type=click.Path(readable=False),
    required=True,
    help="Ends in .svg, .pdf or .png.",
)
@click.option("--label", metavar="COLUMN", help="A column of nodes.tsv, or none. By default, short names.")
@click.option("--color", "--colour", metavar="COLUMN", help="Likewise. By default, table, phylum or module.")
@click.option("--max-labels", metavar="N", type=int, help="Label this many nodes, hubs first.")
@network_options
@click.option("--compact", is_flag=True, help="Lay out afresh what is kept, not as in the report.")
@click.option("--width", metavar="MM", type=float, default=180, help="In millimetres; 180 by default.")
def plot_command(folder: Path, file: str, penalty: str | None, criterion: str | None, **options: Any) -> None:
    """Draw a network or a comparison, as a figure for a paper.

    \b
    Examples:
      gstars plot results -o network.pdf
      gstars plot results -o surest.svg --min-chance 0.9 --color family --label genus
      gstars plot results -o copri.png --around "Prevotella copri" --width 85
    """
    stars_cli.plot(folder, file, at=_network_at(penalty, criterion), progress=True, **options)


@click.command("compile")
@cores_option
def compile_command(workers: int | None) -> None:
    """Compile the kernels now, so that no run has to.

    For container images and shared installs. Kernels are saved in the installation if you can write there,
    or in NUMBA_CACHE_DIR if that is set, and serve processors like this one. For any with AVX2, set these
    both here and for each run:

    \b
      export NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=

    \b
    Example:
      gstars compile --workers 4
    """
    click.echo(f"The kernels are in {stars_cli.compile_kernels(workers=workers, progress=True)}")
