"""Modules: sets of nodes with more edges among them than their degrees would lead one to expect."""

import numpy as np

from stars_cli.arrays import Bools, Ints
from stars_cli.network.graph import Adjacency

# A small graph is partitioned several times, and the best is kept.
_EDGES_FOR_TRIALS, _MOST_TRIALS = 10_000, 10


def find_modules(graph: Adjacency, seed: int, is_thorough: bool = True) -> Ints:
    """By the Leiden algorithm for modularity, numbered from 1, largest first. Weights must be positive."""
    labels = np.arange(graph.size)
    if len(graph.neighbours):
        from graspologic_native import leiden_csr

        trials = min(2 * _EDGES_FOR_TRIALS // len(graph.neighbours), _MOST_TRIALS) if is_thorough else 1
        _, found = leiden_csr(*graph, graph.size, seed=seed % 2**63 + 1, trials=max(trials, 1))
        labels[list(found)] = list(found.values())
    _, firsts, codes, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((firsts, -sizes)))[codes] + 1


def keeps_module(modules: Ints, others: Ints) -> Bools:
    """Whether another partition puts each node with at least half of the other members of its module.

    A node that is a module by itself must be so in both.
    """
    _, cells, together = np.unique(
        modules * (others.max() + 1) + others, return_inverse=True, return_counts=True
    )
    fellows = np.bincount(modules)[modules] - 1
    return np.where(fellows > 0, 2 * (together[cells] - 1) >= fellows, np.bincount(others)[others] == 1)
