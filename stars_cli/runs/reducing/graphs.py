"""Graphs to hand to the user: a refit, with each edge's frequency among the subsamples."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.result import Graph
from stars_cli.runs.spans import Span
from stars_cli.stability.tally import EdgeTally, locate

NO_GRAPH = Graph(None, np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0), 0)
# Frequencies are ratios of whole numbers, and 18/20 must count as 0.9.
_ROUNDING = 1e-9


def refit_spans(levels: Iterable[int]) -> list[Span]:
    """Each starts cold, so that the graph at a λ is the same however that λ was reached."""
    return [Span("refit", 0, level, level + 1) for level in sorted(set(levels), reverse=True)]


def refitted_graph(fits: PathFits, level: int, tally: EdgeTally) -> Graph:
    (fit,) = fits.read("refit", 0, [level])
    pairs = fit.pairs
    frequencies = _values_at(pairs, *tally.seen()) / (tally.graphs or np.nan)
    sources, targets = np.divmod(pairs, fits.plan.variables)
    return Graph(float(fits.plan.lambdas[level]), sources, targets, fit.weights, frequencies, tally.graphs)


def frequent_edges(graph: Graph, min_frequency: float) -> Graph:
    return _subgraph(graph, graph.frequencies >= min_frequency - _ROUNDING)


def only_pairs(graph: Graph, pairs: Ints, size: int) -> Graph:
    return _subgraph(graph, np.isin(graph.sources * size + graph.targets, pairs))


def _subgraph(graph: Graph, kept: Bools) -> Graph:
    return replace(
        graph,
        sources=graph.sources[kept],
        targets=graph.targets[kept],
        weights=graph.weights[kept],
        frequencies=graph.frequencies[kept],
    )


def every_edge_seen(graph: Graph, tally: EdgeTally, size: int) -> Graph:
    """The edges of any subsample. One that the refit lacks has weight 0."""
    pairs, counts = tally.seen()
    sources, targets = np.divmod(pairs, size)
    weights = _values_at(pairs, graph.sources * size + graph.targets, graph.weights)
    return replace(
        graph, sources=sources, targets=targets, weights=weights, frequencies=counts / tally.graphs
    )


def _values_at(wanted: Ints, known: Ints, values: Floats | Ints) -> Floats:
    places, present = locate(known, wanted)
    return np.where(present, np.append(values, 0.0)[places], 0.0)
