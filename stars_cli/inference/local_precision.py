"""Entries of the inverse of S, taken over a pair of variables and their neighbours alone."""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.deflation import Entries, gather, gather_factors
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, aligned_zeros, load, padded, splat, store, total

# Every variable is given this share of noise, which keeps near-copies apart in single precision.
_NUGGET = 2e-5


class Neighbours(NamedTuple):
    """Variable i has the entries from starts[i] up to starts[i + 1]."""

    starts: Ints
    owners: Ints
    members: Ints
    places: Ints  # of the pair

    @classmethod
    def of(cls, first: Ints, second: Ints, size: int, most: int) -> "Neighbours":
        """Each variable gets the other ends of its first `most` pairs."""
        ends = np.column_stack([first, second]).ravel()
        order = np.argsort(ends.astype(np.min_scalar_type(size)), kind="stable")
        ranks = np.arange(len(ends)) - ends[order].searchsorted(np.arange(size))[ends[order]]
        order = order[ranks < most]
        return cls(ends[order].searchsorted(np.arange(size + 1)), ends[order], ends[order ^ 1], order // 2)


class LocalPrecisions(NamedTuple):
    """For each pair: its 2 × 2 block of the inverse, and how many other variables took part."""

    first: Floats
    between: Floats
    second: Floats
    given: Floats

    @property
    def partials(self) -> Floats:
        return -self.between / np.sqrt(self.first * self.second)


def local_precisions(
    entries: Entries, neighbours: Neighbours, first: Ints, second: Ints, is_joint: bool = False
) -> LocalPrecisions:
    """Given the neighbours of the first variable, and with `is_joint` those of the second too.

    Pairs with the same first variable share most of their work, if they are side by side.
    """
    counts = np.diff(neighbours.starts)
    most = 2 * int(counts.max()) + 2
    found = LocalPrecisions(*np.zeros((4, len(first))))
    root = aligned_zeros((most, padded(most)), np.float32)
    work = aligned_zeros((2 + entries.right.shape[1], padded(most)), np.float32)
    members, positions = np.zeros(most, np.int64), np.full(len(counts), -1)
    ends = first.astype(np.int64), second.astype(np.int64)
    lists = neighbours.starts, neighbours.members.astype(np.int64)
    _invert_all(entries, *lists, *ends, int(is_joint), found, root, work, members, positions)
    return found


@inner_kernel
def _invert_all(
    entries: Entries,
    starts: Ints,
    others: Ints,
    first: Ints,
    second: Ints,
    is_joint: int,
    found: LocalPrecisions,
    root: Floats,
    work: Floats,
    members: Ints,
    positions: Ints,
) -> None:
    """`root` is the inverse of the Cholesky factor of `members`, and `positions` has their places in it."""
    count = shared = 0
    for pair in range(len(first)):
        is_new = pair == 0 or first[pair] != first[pair - 1]
        for k in range(0 if is_new else shared, count):
            positions[members[k]] = -1
        count = 0 if is_new else shared
        for side in range(0 if is_new else 1, 2):
            node = second[pair] if side else first[pair]
            stop = starts[node + 1] if is_joint or not side else starts[node]
            for entry in range(starts[node] - 1, stop):
                other = node if entry < starts[node] else others[entry]
                if positions[other] < 0:
                    members[count], positions[other] = other, count
                    _extend(entries, members, count, root, work)
                    count += 1
            if not side:
                shared = count
        at = positions[second[pair]]
        for k in range(count):
            own, theirs = root[k, 0], root[k, at] if k >= at else np.float32(0)
            found.first[pair] += own * own
            found.between[pair] += own * theirs
            found.second[pair] += theirs * theirs
        found.given[pair] = count - 2


@inner_kernel
def _extend(entries: Entries, members: Ints, count: int, root: Floats, work: Floats) -> None:
    """Row `count` becomes the coefficients of that member's standardised residual on the earlier ones."""
    row, correlations, factors = root[count], work[0], work[1:]
    gather_factors(entries, members[:count], 1 - _NUGGET, factors)
    gather(entries, members[count], members[:count], factors, correlations)
    for at in range(0, count + 1, LANES):
        store(row, at, splat(row, 0))
    left = np.float32(1)
    for k in range(count):
        earlier, products = root[k], splat(row, 0)
        for at in range(0, k + 1, LANES):
            products = products + load(earlier, at) * load(correlations, at)
        projection = total(products)
        left -= projection * projection
        for at in range(0, k + 1, LANES):
            store(row, at, load(row, at) - splat(row, projection) * load(earlier, at))
    row[count] = 1
    gain = splat(row, 1 / math.sqrt(max(float(left), _NUGGET)))
    for at in range(0, count + 1, LANES):
        store(row, at, load(row, at) * gain)
