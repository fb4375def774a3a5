"""4-cycles and common neighbours, which both come from the number of two-step paths between two ends."""

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.compiled import inner_kernel
from stars_cli.simd import LANES, aligned_zeros, load, splat, store

# While a byte for each pair stays in the cache, and can hold a count of paths.
_MOST_IN_MATRIX, _MOST_IN_A_BYTE = 1024, 255
_WORDS = 2 * LANES  # that are summed at once


def count_four_cycles(starts: Ints, neighbours: Ints, cycles: Ints, shared: Ints) -> None:
    """Fills in those through each node, and the common neighbours of each edge to an earlier node."""
    size = len(cycles)
    sums: Ints
    if size <= _MOST_IN_MATRIX and (starts[1:] - starts[:-1]).max() <= _MOST_IN_A_BYTE:
        words = aligned_zeros((size + 1, -(-size // (4 * _WORDS)) * _WORDS), np.int32)
        sums = np.zeros(size, np.int32)
        _count_from_matrix(starts, neighbours, words.view(np.uint8), words, sums, shared)
    else:
        passed, sums = np.zeros((2, size), np.int64)
        _count_from_lists(starts, neighbours, np.zeros(size, np.int32), passed, sums, shared)
    cycles[:] = sums


@inner_kernel
def two_of(count: int) -> int:
    return count * (count - 1) >> 1


@inner_kernel
def _count_from_lists(
    starts: Ints, neighbours: Ints, paths: Ints, passed: Ints, cycles: Ints, shared: Ints
) -> None:
    """`passed` counts the neighbours already done."""
    for node in range(len(cycles)):
        first, end = starts[node], starts[node + 1]
        steps = 0
        for at in range(first, end):
            middle = neighbours[at]
            for far in range(starts[middle], starts[middle] + passed[middle]):
                paths[neighbours[far]] += 1
            steps += passed[middle]
        for at in range(first, end):
            shared[at] = paths[neighbours[at]]
        through = 0
        if 8 * steps > node:
            for other in range(node):
                through += two_of(paths[other])
                cycles[other] += two_of(paths[other])
                paths[other] = 0
        else:  # in a sparse graph, retracing the paths is cheaper than scanning the nodes
            for at in range(first, end):
                middle = neighbours[at]
                for far in range(starts[middle], starts[middle] + passed[middle]):
                    through += two_of(paths[neighbours[far]])
                    cycles[neighbours[far]] += two_of(paths[neighbours[far]])
                    paths[neighbours[far]] = 0
        cycles[node] += through
        for at in range(first, end):
            passed[neighbours[at]] += 1


@inner_kernel
def _count_from_matrix(
    starts: Ints, neighbours: Ints, links: Ints, words: Ints, cycles: Ints, shared: Ints
) -> None:
    """The neighbours' rows of `links` add up to a node's paths, in its last row. `words` is a view of it."""
    size = len(cycles)
    for node in range(size):
        for other in neighbours[starts[node] : starts[node + 1]]:
            links[node, other] = 1
    paths = links[size]
    for node in range(size):
        own = neighbours[starts[node] : starts[node + 1]]
        for at in range(0, (node + 3) // 4, _WORDS):
            a = b = splat(words, 0)
            for middle in own:
                a, b = a + load(words[middle], at), b + load(words[middle], at + LANES)
            store(words[size], at, a)
            store(words[size], at + LANES, b)
        for at in range(starts[node], starts[node + 1]):
            shared[at] = paths[neighbours[at]]
        through = np.int32(0)
        for other in range(node if len(own) else 0):
            found = np.uint16(paths[other] * (paths[other] - 1)) >> 1  # narrow, so that vectors hold more
            through = np.int32(through + found)
            cycles[other] += found
        cycles[node] += through
