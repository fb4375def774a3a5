"""Counts of the 15 orbits, in Pržulj's numbering.

Only triangles, 4-cycles and 4-cliques are searched for. Counts of the other subgraphs follow from
those and the degrees, and the induced counts from them by subtraction.
"""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, aligned_zeros, count_bits, load, splat, store

ORBITS = 15
# While a byte for each pair stays in the cache, and can hold a count of paths.
_MOST_IN_MATRIX, _MOST_IN_A_BYTE = 1024, 255
_WORDS = 2 * LANES  # that are summed at once


def count_orbits(pairs: Ints, size: int) -> Ints:
    """A size × 15 matrix for the graph whose edges are the ascending `pairs`, each i·size + j with i < j."""
    starts, neighbours = np.zeros(size + 2, np.int64), np.empty(2 * len(pairs), np.uint32)
    if not _list_neighbours(np.asarray(pairs, np.int64), size, starts, neighbours):
        raise ValueError("The edges are not distinct ascending pairs of two different nodes.")
    counts, shared = np.zeros((size, ORBITS), np.int64), np.empty(len(neighbours), np.int64)
    earlier = np.zeros(size, np.int64)
    count_four_cycles(starts, neighbours, counts[:, 8], shared)
    most, sides = _count_on_sides(starts, neighbours, shared, earlier, counts)
    place, rows = np.zeros(size, np.uint32), np.empty(most * (most // 64 + 1), np.int64)
    bases, owners = np.empty(sides + 1, np.uint64), np.empty(sides + 1, np.uint32)
    _count_on_triangles(starts, neighbours, shared, earlier, place, bases, owners, rows, counts)
    _complete(starts, neighbours, counts)
    return counts


@inner_kernel
def _list_neighbours(pairs: Ints, size: int, starts: Ints, neighbours: Ints) -> bool:
    """Ascending lists, laid end to end. Returns whether the pairs are a graph, which all else trusts."""
    source, previous = 0, -1
    for pair in pairs:
        while pair >= (source + 1) * size and source < size:
            source += 1
        if pair <= previous or pair <= source * size + source or source == size:
            return False
        previous = pair
        starts[source + 2] += 1
        starts[pair - source * size + 2] += 1
    for node in range(size):
        starts[node + 2] += starts[node + 1]
    source = 0
    for pair in pairs:
        while pair >= (source + 1) * size:
            source += 1
        target = pair - source * size
        neighbours[starts[source + 1]], neighbours[starts[target + 1]] = target, source
        starts[source + 1] += 1
        starts[target + 1] += 1
    return True


@inner_kernel
def _count_on_sides(
    starts: Ints, neighbours: Ints, shared: Ints, earlier: Ints, counts: Ints
) -> tuple[int, int]:
    """Adds 2 × triangles to column 3, and the subgraphs that follow from each edge's triangles.

    Counts the earlier neighbours of each node. Returns the most, and the most triangles on their edges.
    """
    most = most_sides = 0
    for x in range(len(counts)):
        sides = 0
        for at in range(starts[x], starts[x + 1]):
            y, triangles = np.int64(neighbours[at]), shared[at]
            if y < x:
                earlier[x] += 1
                sides += triangles
                for near in (x, y):
                    far = x + y - near
                    counts[near, 3] += triangles
                    counts[near, 10] += triangles * (starts[far + 1] - starts[far] - 2)
                    counts[near, 13] += two_of(triangles)
        most, most_sides = max(most, earlier[x]), max(most_sides, sides)
    return most, most_sides


@inner_kernel
def _count_on_triangles(
    starts: Ints,
    neighbours: Ints,
    shared: Ints,
    earlier: Ints,
    place: Ints,
    bases: Ints,
    owners: Ints,
    rows: Ints,
    counts: Ints,
) -> None:
    """Adds 6 × cliques to column 14, and the rest of the subgraphs that hold a triangle.

    Each triangle and clique is found from its last node, among bitset rows of that node's earlier
    neighbours alone. Those are a word or two long however large the graph is.
    """
    for x in range(len(counts)):
        found = _find_bases(starts, neighbours, earlier, x, place, bases, owners)
        _count_on_bases(
            neighbours, shared, starts[x], earlier[x], x, place, bases, found, owners, rows, counts
        )
        for k in range(earlier[x]):
            place[neighbours[starts[x] + k]] = 0


@inner_kernel
def _find_bases(
    starts: Ints, neighbours: Ints, earlier: Ints, apex: int, place: Ints, bases: Ints, owners: Ints
) -> int:
    """Edges between earlier neighbours of the apex, whose places from 1 up are put in `place`."""
    found = 0
    for k in range(earlier[apex]):
        y = neighbours[starts[apex] + k]
        place[y] = k + 1
        for at in range(starts[y], starts[y] + earlier[y]):
            bases[found], owners[found] = at, k  # always written, so that there is no branch to mispredict
            found += place[neighbours[at]] != 0
    return found


@inner_kernel
def _count_on_bases(
    neighbours: Ints,
    shared: Ints,
    first: int,
    count: int,
    x: int,
    place: Ints,
    bases: Ints,
    found: int,
    owners: Ints,
    rows: Ints,
    counts: Ints,
) -> None:
    words = count // 64 + 1
    for word in range(count * words):
        rows[word] = 0
    for k in range(found):
        at = bases[k]
        u, v = np.int64(owners[k]), place[neighbours[at]] - 1
        rows[u * words + (v >> 6)] |= 1 << (v & 63)
        rows[v * words + (u >> 6)] |= 1 << (u & 63)
    own_bases = own_cliques = 0
    for k in range(found):
        at = bases[k]
        u, v = np.int64(owners[k]), place[neighbours[at]] - 1
        y, z = neighbours[first + u], neighbours[at]
        cliques = 0
        for word in range(words):
            cliques += count_bits(rows[u * words + word] & rows[v * words + word])
        own_bases, own_cliques = own_bases + shared[at] - 1, own_cliques + cliques
        counts[y, 12] += shared[first + v] - 1
        counts[z, 12] += shared[first + u] - 1
        counts[y, 14] += 3 * cliques
        counts[z, 14] += 3 * cliques
    counts[x, 12] += own_bases
    counts[x, 14] += 2 * own_cliques


@inner_kernel
def _complete(starts: Ints, neighbours: Ints, counts: Ints) -> None:
    """Adds the trees and the triangles with a tail, and leaves only what is induced."""
    for node in range(len(counts)):
        counts[node, 0] = starts[node + 1] - starts[node]
        counts[node, 3] //= 2
        counts[node, 14] //= 6
    for node in range(len(counts)):
        paths = forks = tails = 0
        for other in neighbours[starts[node] : starts[node + 1]]:
            onward = counts[other, 0] - 1
            paths, forks, tails = paths + onward, forks + two_of(onward), tails + counts[other, 3]
        counts[node, 1], counts[node, 6], counts[node, 9] = paths, forks, tails
    for node in range(len(counts)):
        longer = 0
        for other in neighbours[starts[node] : starts[node + 1]]:
            longer += counts[other, 1]
        counts[node, 4] = longer
    for o in counts:
        degree = o[0]
        o[2] = two_of(degree)
        o[4] -= 2 * (o[2] + o[3])
        o[5] = (degree - 1) * o[1] - 2 * o[3]
        o[7] = o[2] * (degree - 2) // 3
        o[9] -= 2 * o[3]
        o[11] = o[3] * (degree - 2)
        _keep_induced(o)


@inner_kernel
def _keep_induced(o: Ints) -> None:
    """Takes from each count the copies that lie inside denser graphlets."""
    o[13] -= 3 * o[14]
    o[12] -= 3 * o[14]
    o[11] -= 2 * o[13] + 3 * o[14]
    o[10] -= 2 * o[12] + 2 * o[13] + 6 * o[14]
    o[9] -= 2 * o[12] + 3 * o[14]
    o[8] -= o[12] + o[13] + 3 * o[14]
    o[7] -= o[11] + o[13] + o[14]
    o[6] -= o[9] + o[10] + 2 * o[12] + o[13] + 3 * o[14]
    o[5] -= 2 * o[8] + o[10] + 2 * o[11] + 2 * o[12] + 4 * o[13] + 6 * o[14]
    o[4] -= 2 * o[8] + 2 * o[9] + o[10] + 4 * o[12] + 2 * o[13] + 6 * o[14]
    o[2] -= o[3]
    o[1] -= 2 * o[3]


@inner_kernel
def centred_ranks(values: Ints, order: Ints, ranks: Floats) -> None:
    length = values.shape[1]
    for row in range(len(values)):
        first = 0
        for end in range(1, length + 1):
            if end == length or values[row, order[row, end]] != values[row, order[row, first]]:
                for tied in range(first, end):
                    ranks[row, order[row, tied]] = (first + end - length) / 2
                first = end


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
