"""Betweenness and eigenvector centrality."""

from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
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
        betweenness = sampled_betweenness(graph, path_starts(degrees), seed)
    return betweenness, _eigenvector(network)


def sampled_betweenness(graph: Adjacency, count: int, seed: int) -> Floats:
    """The share of shortest paths through each node, from so many starts (Brandes and Pich 2007)."""
    linked, size = np.flatnonzero(np.diff(graph.starts)), graph.size
    starts = np.random.default_rng([seed, 4]).permutation(linked)[:count]
    sums, (paths, owed) = np.zeros(size), np.zeros((2, size))
    hops, queue = np.full((2, size), -1, np.int32)
    _add_dependencies(graph.starts, graph.neighbours, starts, hops, queue, paths, owed, sums)
    return sums * len(linked) / len(starts) / max((size - 1) * (size - 2), 1)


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


@inner_kernel
def _add_dependencies(
    starts: Ints,
    neighbours: Ints,
    roots: Ints,
    hops: Ints,
    queue: Ints,
    paths: Floats,
    owed: Floats,
    sums: Floats,
) -> None:
    """Brandes' algorithm. `owed` is 1 + a node's dependency, over the number of paths to it."""
    for root in roots:
        queue[0], hops[root], paths[root] = root, 0, 1
        head, tail = 0, 1
        while head < tail:
            node = queue[head]
            head += 1
            further, arriving = hops[node] + 1, paths[node]
            for other in neighbours[starts[node] : starts[node + 1]]:
                at = np.uint32(other)
                if hops[at] < 0:
                    hops[at], queue[tail] = further, other
                    tail += 1
                paths[at] += arriving * (hops[at] == further)
        for place in range(tail - 1, 0, -1):
            node = queue[place]
            further, beyond = hops[node] + 1, 0.0
            for other in neighbours[starts[node] : starts[node + 1]]:
                at = np.uint32(other)
                beyond += owed[at] * (hops[at] == further)
            sums[node] += paths[node] * beyond
            owed[node] = beyond + 1 / paths[node]
        for node in queue[:tail]:
            hops[node], paths[node] = -1, 0
