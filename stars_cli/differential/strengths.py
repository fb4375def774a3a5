"""Whether the groups differ in strength: the summed sizes of all edges' weights, and of each node's.

The edges are those of the network of all groups together, whatever their labels. A sample's influence on a
sum of weights is the sum of its influences on them, so the test is that of a single edge.
"""

from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.differential import permutation
from stars_cli.differential.permutation import CLEAR, PAIRS_AT_ONCE, Welch
from stars_cli.differential.pooled import PooledGroups


@dataclass(frozen=True)
class Strengths:
    overall: list[float]  # each group's
    p_value: float
    nodes: Ints  # those with an edge, the surest difference first
    values: Floats  # groups × nodes
    q_values: Floats


def strength_test(groups: PooledGroups, permutations: int, seed: int) -> Strengths | None:
    """None if the groups together show no edge."""
    fit, cells = groups.fit, groups.cells
    places = np.flatnonzero(fit.is_edge)
    if not len(places):
        return None
    edges, pooled = fit.pairs[places], fit.weights(places)
    nodes, ends = np.unique(np.divmod(edges, fit.residuals.shape[1]), return_inverse=True)
    ends = ends.reshape(2, -1)
    gains = np.sign(pooled) / (fit.scales(places) * groups.shares_seen(edges))
    # A row for each node, and a last one for the whole network.
    influences = np.zeros((len(nodes) + 1, len(cells.starts)), np.float32)
    errors = np.empty((len(groups.covariates), len(edges)))
    true_groups = Welch(cells.labels[None], groups.inflation)
    for here in _blocks(len(edges)):
        part = cells.means(fit.influences(places[here])) * gains[here].astype(np.float32)
        errors[:, here] = np.sqrt(true_groups(part)[2])
        _add(influences, ends[:, here], part.T)
    # Noise would make absolute values larger in a smaller group, so only clear changes of sign are undone.
    sizes = groups.weights(edges) * np.sign(pooled)
    values = np.zeros((len(nodes) + 1, len(sizes)))
    _add(values, ends, np.where(sizes < -CLEAR * errors, -sizes, sizes).T)

    welch = Welch(cells.relabellings(permutations, seed), groups.inflation)
    shifts, variances = np.empty((2, *values.T.shape))
    histogram = permutation.histogram(np.empty(0))
    for here in _blocks(len(nodes)):
        squares, shifts[:, here], variances[:, here] = welch(influences[here].T)
        histogram += permutation.histogram(squares[1:])
    squares, shifts[:, -1:], variances[:, -1:] = welch(influences[-1:].T)
    scores = permutation.confirmed(shifts, variances, lambda columns: values[columns].T)
    # A relabelling that repeats the true groups must tie with them, whatever the rounding.
    p_value = (1 + np.count_nonzero(squares[1:] >= scores[-1] ** 2 * (1 - 1e-4))) / len(squares)
    q_values = permutation.q_values(scores[:-1], np.zeros(len(nodes), bool), np.array([histogram] * 2))
    order = np.lexsort((-scores[:-1], q_values))
    return Strengths(values[-1].tolist(), float(p_value), nodes[order], values[order].T, q_values[order])


def _blocks(count: int) -> list[slice]:
    return [slice(at, min(at + PAIRS_AT_ONCE, count)) for at in range(0, count, PAIRS_AT_ONCE)]


def _add(sums: Floats, ends: Ints, rows: Floats) -> None:
    """Each edge's row, to those of its two nodes and to the last."""
    for end in ends:
        np.add.at(sums, end, rows)
    sums[-1] += rows.sum(axis=0)
