"""Betweenness from the shortest paths that start at some nodes, for graphs too large for all of them."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.stability.nodes.adjacency import Adjacency


def sampled_betweenness(graph: Adjacency, count: int, seed: int) -> Floats:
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
