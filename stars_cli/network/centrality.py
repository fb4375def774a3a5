"""Betweenness and eigenvector centrality."""

from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel
from stars_cli.network.graph import Adjacency

# Starting nodes × edges. Past this, a sample of the nodes starts the shortest paths.
_MOST_WORK = 2_000_000
_FEWEST_STARTS = 64
_MOST_STEPS, _TOLERANCES = 2_000, (1e-9, 1e-6, 1e-4)
_NEGLIGIBLE = 1e-6


def path_starts(degrees: Ints) -> int:
    """From how many nodes shortest paths are followed. Betweenness is exact if from all that have an edge."""
    edges = max(int(degrees.sum()) // 2, 1)
    return min(int(np.count_nonzero(degrees)), max(_MOST_WORK // edges, _FEWEST_STARTS))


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
    return betweenness(graph, path_starts(degrees), seed), _eigenvector(network)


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


def betweenness(graph: Adjacency, count: int, seed: int) -> Floats:
    """The share of shortest paths through each node, from so many starts (Brandes and Pich 2007)."""
    linked, size = np.flatnonzero(np.diff(graph.starts)), graph.size
    starts = np.random.default_rng([seed, 4]).permutation(linked)[:count]
    sums, (paths, owed) = np.zeros(size), np.zeros((2, size))
    hops, queue = np.full((2, size), -1, np.int32)
    origins, ends = np.empty((2, len(graph.neighbours) // 2 + 1), np.int32)
    _add_dependencies(graph.starts, graph.neighbours, starts, hops, queue, origins, ends, paths, owed, sums)
    return sums * len(linked) / len(starts) / max((size - 1) * (size - 2), 1)


@inner_kernel
def _add_dependencies(
    starts: Ints,
    neighbours: Ints,
    roots: Ints,
    hops: Ints,
    queue: Ints,
    origins: Ints,
    ends: Ints,
    paths: Floats,
    owed: Floats,
    sums: Floats,
) -> None:
    """Brandes' algorithm, with a list of the steps that lead away from the root.

    `owed` is a node's dependency, over the number of paths to it.
    """
    for root in roots:
        queue[0], hops[root], paths[root] = root, 0, 1
        head, tail, steps = 0, 1, 0
        while head < tail:
            node = queue[head]
            head += 1
            further = hops[node] + 1
            for other in neighbours[starts[node] : starts[node + 1]]:
                if hops[other] < 0:
                    hops[other], queue[tail] = further, other
                    tail += 1
                origins[steps], ends[steps] = node, other  # always written, which spares a branch
                steps += hops[other] == further
        for step in range(steps):
            paths[ends[step]] += paths[origins[step]]
        for step in range(steps - 1, -1, -1):
            owed[origins[step]] += owed[ends[step]] + 1 / paths[ends[step]]
        for node in queue[:tail]:
            sums[node] += paths[node] * owed[node] * (node != root)
            hops[node], paths[node], owed[node] = -1, 0, 0
