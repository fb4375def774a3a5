"""Connected components of the graph that joins i and j where |Sij| > λ."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import Covariance
from stars_cli.jit.kernels import inner_kernel

# So that rounding in S cannot leave an edge at λmax itself.
SLACK = 1 + 1e-12
_RUN = 64  # entries that are passed over together if all are weak
# Small components share a matrix, to spare the interpreter a round of calls for each.
_SHARED_SIZE = 192


def largest_penalty(covariance: Covariance) -> float:
    """λmax, from which upward every graph is empty."""
    largest = 0.0
    for top, left, tile, error in covariance.rough_tiles():
        if (peak := _peak(tile, top == left)) + error > largest:
            largest = max(
                largest, _exact_peak(covariance, top, left, tile, peak - 2 * error) if error else peak
            )
    return largest


def _exact_peak(covariance: Covariance, top: int, left: int, tile: Floats, floor: float) -> float:
    """From the rows and columns in which a rough tile reaches `floor`."""
    is_near = (tile >= floor) | (tile <= -floor)
    if top == left:
        np.fill_diagonal(is_near, False)
    rows, columns = top + np.flatnonzero(is_near.any(axis=1)), left + np.flatnonzero(is_near.any(axis=0))
    exact = covariance.columns[:, rows].T @ covariance.columns[:, columns]
    exact[rows[:, None] == columns] = 0
    return _peak(exact, False)


def _peak(tile: Floats, is_on_diagonal: bool) -> float:
    if is_on_diagonal:  # a view of all other entries
        tile = tile.reshape(-1)[1:].reshape(-1, len(tile) + 1)[:, :-1]
    peak = float(max(tile.max(initial=0), -tile.min(initial=0)))
    # An unpenalised pair is an edge at any λ.
    return _peak(np.where(np.isinf(tile), 0, tile), False) if peak == np.inf else peak


def component_labels(covariance: Covariance, lambdas: Floats, max_block: int | None = None) -> Ints:
    """For each descending λ, a row that labels every node with the first node of its component.

    With `max_block`, the rows end before the first λ that has a larger component.
    """
    parent = np.tile(np.arange(covariance.size, dtype=np.int32), (len(lambdas), 1))
    sizes = np.ones_like(parent)
    thresholds = np.asarray(lambdas, dtype=np.float64) * SLACK
    # Once a λ index is one component, so are all below it, and their entries need no more looking at.
    limit = min(max_block or covariance.size, covariance.size - 1)
    lambda_count = len(lambdas)
    columns = np.empty((0, 0)) if covariance.is_whole_exact else np.ascontiguousarray(covariance.columns)
    for top, left, tile, error in covariance.rough_tiles():
        lambda_count = _join(tile, top, left, error, columns, thresholds, lambda_count, parent, sizes, limit)
        if lambda_count == 0:
            break
    for row in parent[:lambda_count]:
        while not np.array_equal(row, grandparents := row[row]):
            row[:] = grandparents
    parent[lambda_count:] = 0
    return parent[:lambda_count] if max_block and max_block < covariance.size else parent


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
    lambda_count: int,
    parent: Ints,
    sizes: Ints,
    limit: int,
) -> int:
    """Add a tile to one union-find per λ index. Returns how many λ indices have no component above `limit`.

    An entry within `error` of a threshold is computed anew from the columns.
    """
    width = tile.shape[1]
    for i in range(tile.shape[0]):
        for start in range(max(0, top + i + 1 - left), width, _RUN):
            if lambda_count == 0:
                return 0
            run, floor, is_strong = tile[i, start : start + _RUN], thresholds[lambda_count - 1] - error, False
            for k in range(len(run)):
                is_strong |= abs(run[k]) > floor  # vectorises
            for k in range(len(run) if is_strong else 0):
                if not abs(run[k]) > floor:
                    continue
                j = left + start + k
                first = _first_index(abs(run[k]) + error, thresholds, lambda_count)
                if first == lambda_count or find_root(parent[first], top + i) == find_root(parent[first], j):
                    continue
                if abs(run[k]) - error <= thresholds[first]:
                    exact = 0.0
                    for sample in range(len(columns)):
                        exact += columns[sample, top + i] * columns[sample, j]
                    first = _first_index(abs(exact), thresholds, lambda_count)
                for index in range(first, lambda_count):
                    a, b = find_root(parent[index], top + i), find_root(parent[index], j)
                    if a == b:
                        break  # components nest, so the two are joined at every smaller λ too
                    parent[index, max(a, b)] = min(a, b)
                    sizes[index, min(a, b)] += sizes[index, max(a, b)]
                    if sizes[index, min(a, b)] > limit:
                        lambda_count = index
                        break
    return lambda_count


@inner_kernel
def _first_index(strength: float, thresholds: Floats, lambda_count: int) -> int:
    while lambda_count > 0 and strength > thresholds[lambda_count - 1]:
        lambda_count -= 1
    return lambda_count


def screened_labels(covariance: Covariance, lambdas: Floats) -> Ints:
    """As `component_labels`, but an S that is held whole is taken as it is, with its rounding."""
    if not covariance.is_held_whole:
        return component_labels(covariance, lambdas)
    size, whole = covariance.size, covariance.whole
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
def _grow_tree(covariance: Floats, strongest: Floats, order: Ints, links: Floats) -> None:
    """Prim's algorithm. In its order, a component at any λ is a run that starts with a link of at most λ.

    `strongest` is each node's link to the tree so far, and negative once it is in it.
    """
    size, node = len(order), 0
    for place in range(size):
        order[place], links[place], strongest[node] = node, strongest[node], -1
        row, best = covariance[node], strongest.dtype.type(-1)
        for start in range(0, size, _RUN):
            is_better = False
            for other in range(start, min(start + _RUN, size)):
                known = strongest[other]
                strongest[other] = known if known < 0 else max(known, abs(row[other]))
                is_better |= strongest[other] > best  # vectorises
            for other in range(start, min(start + _RUN, size) if is_better else start):
                if strongest[other] > best:
                    node, best = other, strongest[other]
