"""The commands that make data from a known graph and score an estimate against it."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from stars_cli.errors import InputError

# Spelt out, so that --help need not import numpy.
GRAPHS = ("neighborhood", "hub", "erdos-renyi", "blocks", "ising-powerlaw")


@click.command("simulate")
@click.option("--graph", type=click.Choice(GRAPHS), required=True, help="The kind of graph.")
@click.option("-n", "--samples", "n", type=int, required=True, help="Number of samples.")
@click.option("-p", "--variables", "p", type=int, required=True, help="Number of variables.")
@click.option("--seed", type=int, default=0, show_default=True, help="Fixes the graph and the samples.")
@click.option("--strength", type=float, help="Edge strength; see above.")
@click.option("--block-size", type=int, help="Nodes per hub group or block; see above.")
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), metavar="DIR", required=True, help="Folder to write."
)
def simulate_command(
    graph: str, n: int, p: int, seed: int, strength: float | None, block_size: int | None, output: Path
) -> None:
    """Draw data from a known graph.

    Writes DIR/data.csv, with samples in rows, and the true edges as DIR/truth.tsv.

    \b
    graph           --strength (default)                 --block-size
    neighborhood    precision entry (0.245)
    hub             precision entry (0.8/√(size − 1))    20
    erdos-renyi     1 − smallest eigenvalue (0.9)
    blocks          correlation (1.25 × that by chance)  200
    ising-powerlaw  factor on the couplings (1)          50

    \b
    Example:
      gstars simulate --graph hub -n 400 -p 100 --seed 1 --output demo
    """
    from stars_cli.simulate import simulate
    from stars_cli.simulate.simulation import write_simulation

    simulation = simulate(graph, n, p, seed, strength, block_size)
    write_simulation(simulation, output)
    click.echo(
        f"Wrote {output / 'data.csv'} ({n:,} samples, {p:,} variables) "
        f"and {output / 'truth.tsv'} ({len(simulation.pairs):,} edges)",
        err=True,
    )


@click.command("score")
@click.argument("edges")
@click.argument("truth")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with the edge counts too.")
def score_command(edges: str, truth: str, as_json: bool) -> None:
    """Compare a graph with the true one: precision, recall and F1.

    EDGES and TRUTH are tab-separated tables with source and target columns; - is standard input.
    Direction, weights and repeats are ignored.

    \b
    Examples:
      gstars score results/edges.tsv demo/truth.tsv
      gstars report results --format edges | gstars score - demo/truth.tsv --json
    """
    from stars_cli.simulate.scoring import STANDARD_INPUT, read_pairs, score_pairs

    if edges == truth == STANDARD_INPUT:
        raise InputError("EDGES and TRUTH cannot both be standard input: give one of them as a file")
    numbers: dict[str, int] = {}
    score = asdict(score_pairs(read_pairs(edges, numbers), read_pairs(truth, numbers)))
    if as_json:
        click.echo(json.dumps(score, indent=2))
    else:
        click.echo("\n".join(f"{name}\t{score[name]:.4f}" for name in ("precision", "recall", "f1")))
