"""The pairs that are worth testing, and each variable's list of them."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.jit.kernels import inner_kernel

_TILE, _BLOCK = 1024, 64


class Pairs(NamedTuple):
    """The two ends of each, among `size` variables."""

    first: Ints
    second: Ints
    size: int

    def degrees(self, values: Floats) -> Floats:
        """For each variable, the sum over its pairs."""
        return self.times(values, np.ones(self.size))

    def times(self, values: Floats, vector: Floats) -> Floats:
        """The symmetric matrix that holds these values, times a vector."""
        sums = np.zeros(self.size)
        _add_products(self.first, self.second, np.asarray(values, np.float32), np.array(vector, float), sums)
        return sums.astype(np.float32)

    def at_ends(self, values: Floats) -> tuple[Floats, Floats]:
        """For each pair, the sum over the other pairs of its first end, and of its second."""
        degrees = self.degrees(values)
        return np.maximum(degrees[self.first] - values, 0), np.maximum(degrees[self.second] - values, 0)


@inner_kernel
def _add_products(first: Ints, second: Ints, values: Floats, vector: Floats, sums: Floats) -> None:
    for pair in range(len(values)):
        sums[first[pair]] += values[pair] * vector[second[pair]]
        sums[second[pair]] += values[pair] * vector[first[pair]]


class CandidateLists(NamedTuple):
    """Variable i has the entries from starts[i] up to starts[i + 1]."""

    starts: Ints
    members: Ints  # the other variable
    places: Ints  # of the pair
    sides: Ints  # 0 where i is the pair's first variable, and 1 where it is the second

    @classmethod
    def of(cls, first: Ints, second: Ints, size: int) -> "CandidateLists":
        owners = np.concatenate([first, second])
        order = np.argsort(owners, kind="stable").astype(np.int32)
        starts = np.append(0, np.cumsum(np.bincount(owners, minlength=size)))
        sides, places = np.divmod(order, np.int32(max(len(first), 1)))
        return cls(starts, np.concatenate([second, first], dtype=np.int32)[order], places, sides)


def most_correlated(rows: Floats, count: int) -> Ints:
    """The ascending pairs of each unit row with the `count` others that it correlates with most."""
    size, count = len(rows), min(count, len(rows) - 1)
    nodes, floors = np.arange(size)[:, None], np.zeros(size, np.float32)
    values, members = np.zeros((size, count), np.float32), np.repeat(nodes, count, axis=1)
    for top in range(0, size, _TILE):
        for left in range(top, size, _TILE):
            tile = rows[top : top + _TILE] @ rows[left : left + _TILE].T
            _keep_largest(tile, top, left, values, members, floors)
    return union((np.minimum(nodes, members) * size + np.maximum(nodes, members))[nodes != members])


def union(*pairs: Ints) -> Ints:
    """Several times as fast as `np.unique`."""
    ordered = np.sort(np.concatenate(pairs))
    return ordered[np.diff(ordered, prepend=-1) > 0]


def pair_products(rows: Floats | Bools, first: Ints, second: Ints) -> Floats:
    """The inner product of two rows, for each pair."""
    products = np.empty(len(first), np.float32)
    _multiply(np.ascontiguousarray(rows, np.float32), first, second, products)
    return products


@inner_kernel
def _multiply(rows: Floats, first: Ints, second: Ints, products: Floats) -> None:
    for pair in range(len(first)):
        products[pair] = dot(rows[first[pair]], rows[second[pair]])


@inner_kernel
def dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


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
