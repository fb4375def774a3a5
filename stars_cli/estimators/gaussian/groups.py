"""Components of the screened matrix, gathered into groups that are worth a matrix of their own."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.moments import Moments
from stars_cli.estimators.screening import SLACK, blocks, component_labels

# Small components share a matrix, to spare the interpreter a round of calls for each.
_SHARED_SIZE = 192
_RUN = 32


def screened_labels(moments: Moments, lambdas: Floats) -> Ints:
    """As `component_labels`, but an S that is held whole is taken as it is, with its rounding."""
    if not moments.is_held_whole:
        return component_labels(moments, lambdas)
    size, whole = moments.size, moments.whole
    order, links = np.empty(size, np.int64), np.empty(size)
    _grow_tree(whole, np.zeros(size, whole.dtype), order, links)
    labels = np.empty((len(lambdas), size), np.int32)
    for row, penalty in zip(labels, lambdas, strict=True):
        is_first = links <= penalty * SLACK
        row[order] = np.minimum.reduceat(order, np.flatnonzero(is_first))[np.cumsum(is_first) - 1]
    return labels


def grouped_components(labels: Ints) -> list[Ints]:
    """The ascending nodes of each group. Isolated nodes are in none."""
    groups: list[list[Ints]] = []
    room = 0
    for block in sorted(blocks(labels), key=len, reverse=True):
        if len(block) > room:
            groups.append([])
            room = _SHARED_SIZE
        groups[-1].append(block)
        room -= len(block)
    return [np.sort(np.concatenate(group)) for group in groups]


@inner_kernel
def _grow_tree(moments: Floats, strongest: Floats, order: Ints, links: Floats) -> None:
    """Prim's algorithm. In its order, a component at any λ is a run that starts with a link of at most λ.

    `strongest` is each node's link to the tree so far, and negative once it is in it.
    """
    size, node = len(order), 0
    for place in range(size):
        order[place], links[place], strongest[node] = node, strongest[node], -1
        row, best = moments[node], strongest.dtype.type(-1)
        for start in range(0, size, _RUN):
            is_better = False
            for other in range(start, min(start + _RUN, size)):
                known = strongest[other]
                strongest[other] = known if known < 0 else max(known, abs(row[other]))
                is_better |= strongest[other] > best  # vectorises
            for other in range(start, min(start + _RUN, size) if is_better else start):
                if strongest[other] > best:
                    node, best = other, strongest[other]
