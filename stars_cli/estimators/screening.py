"""Connected components of the graph that joins i and j where |Sij| > λ."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.moments import Moments

# So that rounding in S cannot leave an edge at λmax itself.
SLACK = 1 + 1e-12
_RUN = 64  # entries that are passed over together if all are weak


def largest_penalty(moments: Moments) -> float:
    """λmax, from which upward every graph is empty."""
    largest = 0.0
    for top, left, tile, error in moments.rough_tiles():
        if (peak := _peak(tile, top == left)) + error > largest:
            largest = max(largest, _exact_peak(moments, top, left, tile, peak - 2 * error) if error else peak)
    return largest


def _exact_peak(moments: Moments, top: int, left: int, tile: Floats, floor: float) -> float:
    """From the rows and columns in which a rough tile reaches `floor`."""
    is_near = (tile >= floor) | (tile <= -floor)
    if top == left:
        np.fill_diagonal(is_near, False)
    rows, columns = top + np.flatnonzero(is_near.any(axis=1)), left + np.flatnonzero(is_near.any(axis=0))
    exact = moments.columns[:, rows].T @ moments.columns[:, columns]
    exact[rows[:, None] == columns] = 0
    return _peak(exact, False)


def _peak(tile: Floats, is_on_diagonal: bool) -> float:
    if is_on_diagonal:  # a view of all other entries
        tile = tile.reshape(-1)[1:].reshape(-1, len(tile) + 1)[:, :-1]
    return float(max(tile.max(initial=0), -tile.min(initial=0)))


def component_labels(moments: Moments, lambdas: Floats, max_block: int | None = None) -> Ints:
    """For each descending λ, a row that labels every node with the first node of its component.

    With `max_block`, the rows end before the first λ that has a larger component.
    """
    parent = np.tile(np.arange(moments.size, dtype=np.int32), (len(lambdas), 1))
    sizes = np.ones_like(parent)
    thresholds = np.asarray(lambdas, dtype=np.float64) * SLACK
    # Once a level is one component, so are all below it, and their entries need no more looking at.
    limit = min(max_block or moments.size, moments.size - 1)
    levels = len(lambdas)
    columns = np.ascontiguousarray(moments.columns)
    for top, left, tile, error in moments.rough_tiles():
        levels = _join(tile, top, left, error, columns, thresholds, levels, parent, sizes, limit)
        if levels == 0:
            break
    for row in parent[:levels]:
        while not np.array_equal(row, grandparents := row[row]):
            row[:] = grandparents
    parent[levels:] = 0
    return parent[:levels] if max_block and max_block < moments.size else parent


def blocks(labels: Ints) -> list[Ints]:
    """The ascending nodes of each component that has more than one."""
    joined = np.flatnonzero(np.bincount(labels)[labels] > 1)
    joined = joined[np.argsort(labels[joined], kind="stable")]
    return np.split(joined, np.flatnonzero(np.diff(labels[joined])) + 1) if len(joined) else []


@inner_kernel
def find_root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@inner_kernel
def _join(
    tile: Floats,
    top: int,
    left: int,
    error: float,
    columns: Floats,
    thresholds: Floats,
    levels: int,
    parent: Ints,
    sizes: Ints,
    limit: int,
) -> int:
    """Add a tile to one union-find per level. Returns how many levels have no component above `limit`.

    An entry within `error` of a threshold is computed anew from the columns.
    """
    width = tile.shape[1]
    for i in range(tile.shape[0]):
        for start in range(max(0, top + i + 1 - left), width, _RUN):
            if levels == 0:
                return 0
            run, floor, is_strong = tile[i, start : start + _RUN], thresholds[levels - 1] - error, False
            for k in range(len(run)):
                is_strong |= abs(run[k]) > floor  # vectorises
            for k in range(len(run) if is_strong else 0):
                if not abs(run[k]) > floor:
                    continue
                j = left + start + k
                first = _first_level(abs(run[k]) + error, thresholds, levels)
                if first == levels or find_root(parent[first], top + i) == find_root(parent[first], j):
                    continue
                if abs(run[k]) - error <= thresholds[first]:
                    exact = 0.0
                    for sample in range(len(columns)):
                        exact += columns[sample, top + i] * columns[sample, j]
                    first = _first_level(abs(exact), thresholds, levels)
                for level in range(first, levels):
                    a, b = find_root(parent[level], top + i), find_root(parent[level], j)
                    if a == b:
                        break  # components nest, so the two are joined at every smaller λ too
                    parent[level, max(a, b)] = min(a, b)
                    sizes[level, min(a, b)] += sizes[level, max(a, b)]
                    if sizes[level, min(a, b)] > limit:
                        levels = level
                        break
    return levels


@inner_kernel
def _first_level(strength: float, thresholds: Floats, levels: int) -> int:
    while levels > 0 and strength > thresholds[levels - 1]:
        levels -= 1
    return levels
