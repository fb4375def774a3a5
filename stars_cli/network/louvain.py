"""Communities by modularity, for many weightings of one graph.

On those that modules are sought in, this is several times as fast as the library's Leiden algorithm.
"""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel
from stars_cli.network.graph import Adjacency

_MOST_SWEEPS, _ROUNDS = 4, 2


class _Groups(NamedTuple):
    """The sets of nodes that move as one, as linked lists that end in −1."""

    of: Ints
    firsts: Ints
    nexts: Ints


def louvain(graph: Adjacency, resolution: float, order: Ints) -> Ints:
    """A label for each node (Blondel et al. 2008). Nodes are visited in that order. A weight may be 0."""
    labels, groups = np.arange(graph.size), _Groups(*np.empty((3, graph.size), np.int64))
    if total := float(graph.weights.sum()):
        work, touched = np.zeros((3, graph.size)), np.empty(graph.size + 1, np.int64)
        _optimise(graph, resolution / total, order, labels, groups, work, touched)
    return labels


@inner_kernel
def _optimise(
    graph: Adjacency, scale: float, order: Ints, labels: Ints, groups: _Groups, work: Floats, touched: Ints
) -> None:
    """Single nodes move, and then whole communities, until none does. A further round refines the result."""
    for node in range(len(labels)):
        for entry in range(graph.starts[node], graph.starts[node + 1]):
            work[0, node] += graph.weights[entry]
        work[1, node] = work[0, node]
    for _ in range(_ROUNDS):
        level, has_moved = 0, True
        while has_moved or level == 1:
            for node in range(len(labels)):
                groups.of[node], groups.firsts[node] = labels[node] if level else node, -1
            for node in range(len(labels)):
                groups.nexts[node], groups.firsts[groups.of[node]] = groups.firsts[groups.of[node]], node
            sweeps = 0
            while sweeps < _MOST_SWEEPS and _sweep(graph, scale, order, labels, groups, work, touched):
                sweeps += 1
            level, has_moved = level + 1, sweeps > 0


@inner_kernel
def _sweep(
    graph: Adjacency, scale: float, order: Ints, labels: Ints, groups: _Groups, work: Floats, touched: Ints
) -> int:
    """Moves each group to the community where modularity gains most. Returns how many moved."""
    degrees, totals, links, moves = work[0], work[1], work[2], 0
    for group in order:
        node, degree, count = groups.firsts[group], 0.0, 0
        if node < 0:
            continue
        own = labels[node]
        while node >= 0:
            degree += degrees[node]
            for entry in range(graph.starts[node], graph.starts[node + 1]):
                other = graph.neighbours[entry]
                if graph.weights[entry] > 0 and groups.of[other] != group:
                    touched[count] = labels[other]
                    count += links[labels[other]] == 0
                    links[labels[other]] += graph.weights[entry]
            node = groups.nexts[node]
        totals[own] -= degree
        best, most = own, links[own] - scale * degree * totals[own] + 1e-9 * degree
        for label in touched[:count]:
            gain = links[label] - scale * degree * totals[label]
            if gain > most:
                best, most = label, gain
            links[label] = 0
        totals[best] += degree
        node, moves = groups.firsts[group], moves + (best != own)
        while node >= 0:
            labels[node], node = best, groups.nexts[node]
    return moves
