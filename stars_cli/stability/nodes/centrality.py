"""Betweenness and eigenvector centrality."""

from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.stability.nodes.adjacency import Adjacency

# Nodes × edges. rustworkx can only start from every node, so past the first a sample of them starts the
# paths, as many as stay within the second.
_WORK_FOR_RUSTWORKX, _WORK_FOR_SAMPLE = 500_000, 2_000_000
_FEWEST_STARTS = 64
_MOST_STEPS, _TOLERANCES = 2_000, (1e-9, 1e-6, 1e-4)
_NEGLIGIBLE = 1e-6


def path_starts(degrees: Ints) -> int:
    """From how many nodes shortest paths are followed. Betweenness is exact if from all that have an edge."""
    edges = max(int(degrees.sum()) // 2, 1)
    return min(int(np.count_nonzero(degrees)), max(_WORK_FOR_SAMPLE // edges, _FEWEST_STARTS))


def centralities(graph: Adjacency, seed: int) -> tuple[Floats, Floats]:
    """Betweenness, where every edge has length 1, and eigenvector centrality with the weights."""
    import rustworkx

    degrees = np.diff(graph.starts)
    if not degrees.any():
        return np.zeros(graph.size), np.zeros(graph.size)
    sources = np.repeat(np.arange(graph.size), degrees)
    once = sources < graph.neighbours
    # The library multiplies by the matrix plus the identity, which settles soonest at about this scale.
    weights = graph.weights[once] * 8 / np.bincount(sources, graph.weights).max()
    network: Any = rustworkx.PyGraph()
    network.add_nodes_from(range(graph.size))
    ends = sources[once].tolist(), graph.neighbours[once].tolist()
    network.extend_from_weighted_edge_list(list(zip(*ends, weights.tolist(), strict=True)))
    if graph.size * len(weights) <= _WORK_FOR_RUSTWORKX:
        found = rustworkx.betweenness_centrality(network, parallel_threshold=graph.size + 1)
        betweenness = np.array([found[node] for node in range(graph.size)])
    else:
        from stars_cli.stability.nodes.sampled_paths import sampled_betweenness

        betweenness = sampled_betweenness(graph, path_starts(degrees), seed)
    return betweenness, _eigenvector(network)


def _eigenvector(network: Any) -> Floats:
    """Scaled to a largest value of 1. Where two parts of a graph nearly tie, it is a blend of theirs."""
    import rustworkx

    for tolerance in _TOLERANCES:
        try:
            found = rustworkx.eigenvector_centrality(network, float, max_iter=_MOST_STEPS, tol=tolerance)
        except rustworkx.FailedToConverge:
            continue
        values = np.array([found[node] for node in range(len(network))])
        return np.where(values > _NEGLIGIBLE * values.max(), values / values.max(), 0)
    return np.full(len(network), np.nan)
