"""Each variable's strongest correlations, found a tile of S at a time."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import upper_tiles
from stars_cli.jit.kernels import inner_kernel
from stars_cli.threads import share

_BLOCK = 64
_TILE_ROWS, _TILE_COLUMNS = 256, 2048


def strongest_others(rows: Floats, count: int) -> Ints:
    """For each unit row, the others that correlate most with it; or −1."""
    values, members = np.zeros((len(rows), count), np.float32), np.full((len(rows), count), -1)
    floors = np.zeros(len(rows), np.float32)
    for top, left, tile in upper_tiles(rows):
        _keep_largest(tile, top, left, True, values, members, floors)
    return members


def strongest_predecessors(targets: Floats, rows: Floats, count: int) -> Ints:
    """The targets stand for the last rows. For each, the earlier rows that correlate most with it; or −1.

    Scales both in place.
    """
    for each in (targets, rows):
        each /= np.sqrt(np.einsum("ij,ij->i", each, each))[:, None] + np.float32(1e-20)
    size, first = len(rows), len(rows) - len(targets)
    # Chance alone would take fewer than `count` past these, so weaker ones are not worth keeping.
    floors = np.sqrt(2 * np.log(np.maximum(np.arange(size) / count, 1)) / rows.shape[1]).astype(np.float32)
    values, members = np.repeat(floors[:, None], count, axis=1), np.full((size, count), -1)

    def search(left: int) -> None:
        some, end = targets[left - first : left - first + _TILE_ROWS], min(left + _TILE_ROWS, size)
        for top in range(0, end, _TILE_COLUMNS):
            tile = rows[top : min(top + _TILE_COLUMNS, end)] @ some.T
            _keep_largest(tile, top, left, False, values, members, floors)

    share(search, range(first, size, _TILE_ROWS))
    return members[first:]


@inner_kernel
def dot(first: Floats, second: Floats) -> np.float32:
    total = np.float32(0)
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inner_kernel
def _keep_largest(
    tile: Floats, top: int, left: int, is_mutual: bool, values: Floats, members: Ints, floors: Floats
) -> None:
    """Offer each entry above the diagonal to the list of its column, and perhaps to that of its row.

    `floors` has the least value in each list.
    """
    for i in range(len(tile)):
        node = top + i
        for start in range(max(node + 1 - left, 0), tile.shape[1], _BLOCK):
            entries = tile[i, start : start + _BLOCK]
            theirs, passing = floors[left + start : left + start + _BLOCK], False
            own = floors[node] if is_mutual else np.float32(2)
            for j in range(len(entries)):
                passing |= (abs(entries[j]) > own) | (abs(entries[j]) > theirs[j])
            if not passing:
                continue
            for j in range(len(entries)):
                value, other = abs(entries[j]), left + start + j
                if is_mutual and value > floors[node]:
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
