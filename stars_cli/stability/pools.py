"""Which pairs to test when there are too many to test all: the most correlated, and a sample of the rest."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel

_TILE = 1024
_BLOCK = 64
_SAMPLED_PAIRS = 100_000


def most_correlated(factor: Floats, count: int) -> Ints:
    """The pairs of each unit row with the `count` others that it correlates with most. Some come twice."""
    size = len(factor)
    values = np.zeros((size, count), np.float32)
    members = np.repeat(np.arange(size), count).reshape(size, count)
    floors = np.zeros(size, np.float32)
    for top in range(0, size, _TILE):
        for left in range(top, size, _TILE):
            tile = factor[top : top + _TILE] @ factor[left : left + _TILE].T
            _keep_largest(tile, top, left, values, members, floors)
    return _pairs_of(np.arange(size)[:, None], members, size)


def sampled_pairs(size: int) -> Ints:
    """Some pairs that owe nothing to the data, as many for each variable."""
    shape = (size, -(-_SAMPLED_PAIRS // size))
    return _pairs_of(np.arange(size)[:, None], np.random.default_rng(0).integers(size, size=shape), size)


def pools_of(pairs: Ints, size: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Where each variable's pool starts, the members, and each distinct pair's place in either end's pool."""
    first, second = np.divmod(pairs, size)
    entries = np.concatenate([pairs, second * size + first, np.arange(size) * (size + 1)])
    order = np.argsort(entries)
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    entries = entries[order]
    starts = entries.searchsorted(np.arange(size + 1) * size)
    return starts, (entries % size).astype(np.int32), places[: len(pairs)], places[len(pairs) : -size]


def _pairs_of(nodes: Ints, others: Ints, size: int) -> Ints:
    return (np.minimum(nodes, others) * size + np.maximum(nodes, others))[nodes != others]


@inner_kernel
def _keep_largest(tile: Floats, top: int, left: int, values: Floats, members: Ints, floors: Floats) -> None:
    """Offer each entry to the lists of both its variables. `floors` has the least value in each list."""
    for i in range(len(tile)):
        node = top + i
        for start in range(max(node + 1 - left, 0), tile.shape[1], _BLOCK):
            entries = tile[i, start : start + _BLOCK]
            theirs, own, passing = floors[left + start : left + start + _BLOCK], floors[node], False
            for j in range(len(entries)):
                passing |= (abs(entries[j]) > own) | (abs(entries[j]) > theirs[j])
            if not passing:
                continue
            for j in range(len(entries)):
                value, other = abs(entries[j]), left + start + j
                if value > floors[node]:
                    floors[node] = _replace_least(values[node], members[node], value, other)
                if value > theirs[j]:
                    theirs[j] = _replace_least(values[other], members[other], value, node)


@inner_kernel
def _replace_least(values: Floats, members: Ints, value: float, member: int) -> float:
    """Of a heap. Returns its new least value."""
    at = 0
    while 2 * at + 1 < len(values):
        child = 2 * at + 1
        if child + 1 < len(values):
            child += 1 if values[child + 1] < values[child] else 0
        if values[child] >= value:
            break
        values[at], members[at] = values[child], members[child]
        at = child
    values[at], members[at] = value, member
    return float(values[0])
