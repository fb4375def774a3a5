"""Graphs to hand to the user: some pairs, with each one's weight, frequency and chance."""

from collections.abc import Iterable

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.pairs import values_at
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.result import Graph
from stars_cli.runs.spans import Span
from stars_cli.runs.tallies import Tally

NO_GRAPH = Graph(None, np.empty(0, np.int64), np.empty(0, np.int64), {"weight": np.empty(0)}, 0)
# Frequencies are ratios of whole numbers, and 18/20 must count as 0.9.
_ROUNDING = 1e-9


def refit_spans(levels: Iterable[int]) -> list[Span]:
    """Each starts cold, so that the graph at a λ is the same however that λ was reached."""
    return [Span("refit", 0, level, level + 1) for level in sorted(set(levels), reverse=True)]


def graph_of(fits: PathFits, level: int, tally: Tally, pairs: Ints | None = None) -> Graph:
    """Of the refit's edges, or of other ascending pairs. One that the refit lacks has weight 0."""
    (fit,) = fits.read("refit", 0, [level])
    fitted = fit.pairs
    pairs = fitted if pairs is None else pairs
    return _with_columns(fits, level, tally, pairs, values_at(pairs, fitted, fit.weights))


def tested_graph(fits: PathFits, level: int, tally: Tally, pairs: Ints) -> Graph:
    """Of pairs that the chances chose, with the weights of their tests. It needs no refit."""
    return _with_columns(
        fits, level, tally, pairs, values_at(pairs, fits.chances.pairs, fits.chances.weights)
    )


def _with_columns(fits: PathFits, level: int, tally: Tally, pairs: Ints, weights: Floats) -> Graph:
    columns = {"weight": weights, "frequency": values_at(pairs, *tally.seen()) / (tally.graphs or np.nan)}
    if not fits.chances.is_withheld:
        columns["chance"] = fits.chances.at(pairs)
    sources, targets = np.divmod(pairs, fits.plan.variables)
    return Graph(float(fits.plan.lambdas[level]), sources, targets, columns, tally.graphs)


def frequent_edges(graph: Graph, min_frequency: float) -> Graph:
    return graph.only(graph.frequencies >= min_frequency - _ROUNDING)
