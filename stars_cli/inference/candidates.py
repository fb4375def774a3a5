"""The pairs that are worth testing, and each variable's list of them."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.strongest import dot, strongest_others
from stars_cli.jit.kernels import inner_kernel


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
    size = len(rows)
    nodes, members = np.arange(size)[:, None], strongest_others(rows, min(count, size - 1))
    return union((np.minimum(nodes, members) * size + np.maximum(nodes, members))[members >= 0])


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
