"""Sweeps of the graphical lasso for a W that is too large for the cache.

Refitting a column reads the row of W of each of its neighbours, so a plain sweep fetches each row from memory
once for each neighbour. Here a batch of columns is refitted against the same W, which is read twice for them
all: by rows to gather their Gram matrices, and by strips of columns to combine the rows. The columns of a
batch do not see each other's changes, so these sweeps are used only for as long as they converge well.
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.gaussian.lasso import BETA, solve_lasso
from stars_cli.estimators.gaussian.regression import (
    choose_members,
    gather_vectors,
    keep_column,
    largest_excess,
    mirror_upper_tiles,
    scatter,
)
from stars_cli.estimators.gaussian.state import Regressions
from stars_cli.estimators.gaussian.sweeps import (
    CROWD,
    SPILLOVER,
    SweepMemory,
    accelerate,
    looseness,
    wants_acceleration,
)
from stars_cli.simd import LANES, aligned_empty, load, prefetch, splat, store, transpose_tile

_SMALLEST_BLOCK = 2000  # a smaller W fits in the last cache
_BATCH = 512
_LEAST_REUSE = 6  # how often a batch must use each row
_WEAK = 1.0  # the mean squared length of a thresholded row of S
_LEAST_IN_DOUBT = 0.4
_SLOWEST_DECAY = 0.5
_CAUTION = 1.5
_LEAST_LEFT = 0.3
_STRIP = 4 * LANES
_AHEAD = 12  # rows that are fetched early


class Batch(NamedTuple):
    """An entry is one member of one node's working set."""

    starts: Ints  # of each node's entries
    ends: Ints  # of those among them with a non-zero coefficient, once they are moved to the front
    members: Ints
    values: Floats
    # For each entry: the next with that member, its place in `space`, and the range of entries it pairs with.
    runs: Ints
    latest: Ints  # the last entry with each member
    space: Floats  # the upper tiles of the Gram matrices; then the new columns
    strip: Floats


def suits_batches(state: Regressions, first: int, end: int, penalty: float) -> bool:
    """Whether a block is large, has many neighbours for each node, and couples its columns only weakly."""
    if end - first < _SMALLEST_BLOCK:
        return False
    rows, block = slice(first, end, LANES), slice(first, end)
    limits = penalty * np.outer(state.factors[rows], state.factors[block])
    strengths = np.maximum(np.abs(state.target[rows, block]) - limits, 0)
    np.fill_diagonal(strengths[:, ::LANES], 0)
    reuse = _BATCH * np.count_nonzero(strengths) / strengths.size
    return bool(reuse >= _LEAST_REUSE and np.square(strengths).sum(axis=1).mean() < _WEAK)


def sweep_in_batches(
    state: Regressions,
    memory: SweepMemory,
    first: int,
    end: int,
    penalty: float,
    change: float,
    tolerance: float,
) -> float:
    """Sweeps while that pays, keeping `memory.doubts` true. Returns the last change in W."""
    stride = state.target.shape[1]
    entries = 32 * stride
    batch = Batch(
        starts=np.zeros(_BATCH + 1, np.int64),
        ends=np.zeros(_BATCH, np.int64),
        members=np.zeros(entries, np.uint32),
        values=np.zeros(entries, state.target.dtype),
        runs=np.zeros((entries, 4), np.uint32),
        latest=np.zeros(stride, np.uint32),
        space=aligned_empty((max(stride // 2, _BATCH) * (stride + _STRIP) + LANES,), state.target.dtype),
        strip=aligned_empty((stride * _STRIP,), state.target.dtype),
    )
    doubts, found, history = memory.doubts[first:end], None, 0
    while np.mean(doubts >= tolerance) > _LEAST_IN_DOUBT:
        reach, inner, _ = looseness(change, penalty, tolerance)
        previous, change, node = change, 0.0, first
        while node < end:
            node, moved = _refit_batch(state, batch, memory.doubts, node, first, end, penalty, reach, inner)
            change = max(change, moved)
        doubts += SPILLOVER * change
        before, found = found, np.maximum(doubts, 1e-30)
        if before is not None:
            decays = found / before
            if not ((usual := np.median(decays)) < _SLOWEST_DECAY and change < previous):
                break
            # The doubts are of the columns as they were found. A fast decay tells how much is left of them.
            doubts *= np.clip(_CAUTION * np.maximum(decays, usual), _LEAST_LEFT, 1)
        if wants_acceleration(history, change, previous, tolerance):
            accelerate(state.fitted, memory.last, memory.sampled, first, end, history)
            history += 1
    return change


@inner_kernel
def _refit_batch(
    state: Regressions,
    batch: Batch,
    doubts: Floats,
    start: int,
    first: int,
    end: int,
    penalty: float,
    reach: float,
    tolerance: float,
) -> tuple[int, float]:
    """Refit as many nodes from `start` as fit in a batch. Returns the next node, and the largest change."""
    covariance, stride = state.fitted, state.fitted.shape[1]
    low, high = first // LANES * LANES, (end + LANES - 1) // LANES * LANES
    stop = _enlist(state, batch, start, min(start + _BATCH, end), low, high, penalty, reach)
    _gather_by_rows(covariance, batch, first, end, high)
    for node in range(start, stop):
        doubts[node] = _solve(state, batch, node - start, node, penalty * state.factors[node], tolerance)
    _combine_by_strips(covariance, batch, stop - start, first, end, low, high)
    change = 0.0
    for node in range(start, stop):
        target, fitted, own = state.target[node], covariance[node], state.factors[node]
        for at in range(low, high, LANES):
            store(state.column, at, load(batch.space, (node - start) * stride + at))
        state.column[node], state.factors[node] = fitted[node], math.inf
        excess = largest_excess(state, target, low, high, penalty * own)
        moved = keep_column(state, target, fitted, fitted, low, high, penalty * own)
        state.factors[node] = own
        doubts[node], change = max(doubts[node], max(excess, moved)), max(change, moved)
    top, bottom = start // LANES * LANES, (stop + LANES - 1) // LANES * LANES
    for node in range(start, stop):
        for other in range(top, bottom):
            is_twice_fitted = node < other < stop
            value = (covariance[node, other] + covariance[other, node]) / 2
            value = value if is_twice_fitted else covariance[node, other]
            covariance[node, other] = covariance[other, node] = value
    for other in range(low, high, LANES):
        for panel in range(top, top if top <= other < bottom else bottom, LANES):
            transpose_tile(covariance, panel * stride + other, other * stride + panel, stride)
    return stop, change


@inner_kernel
def _enlist(
    state: Regressions, batch: Batch, start: int, stop: int, low: int, high: int, penalty: float, reach: float
) -> int:
    """Choose working sets until the batch is full. Returns the first node left out."""
    for member in range(low, high):
        batch.latest[member] = 0
    batch.starts[0], used = 1, 0  # entry 0 ends each list
    for node in range(start, stop):
        own, state.factors[node] = state.factors[node], math.inf
        target, fitted, coefficients = state.target[node], state.fitted[node], state.coefficients[node]
        size = choose_members(state, target, fitted, coefficients, low, high, penalty * own, reach, CROWD)
        state.factors[node] = own
        entry, width = batch.starts[node - start], (size + LANES - 1) // LANES * LANES
        if (
            entry + size > len(batch.members)
            or used + width * (width + LANES) // 2 > len(batch.space) - LANES
        ):
            return node
        for k in range(size):
            member, run, left = state.members[k], batch.runs[entry + k], k // LANES * LANES
            run[0], run[1], run[2], run[3] = batch.latest[member], used, entry + left, entry + size
            batch.members[entry + k], batch.latest[member] = member, entry + k
            used += width - left
        batch.starts[node - start + 1] = entry + size
    return stop


@inner_kernel
def _gather_by_rows(covariance: Floats, batch: Batch, first: int, end: int, high: int) -> None:
    members, space = batch.members, batch.space
    for member in range(first, end):
        row, entry = covariance[member], batch.latest[member]
        for at in range(member, high, LANES):
            prefetch(row, len(row) + at)
        while entry:
            run = batch.runs[entry]
            place, left, count = np.int64(run[1]), np.int64(run[2]), np.int64(run[3]) - np.int64(run[2])
            entry = run[0]
            following = batch.runs[entry]
            prefetch(batch.runs, 4 * np.int64(following[0]))
            for at in range(0, np.int64(following[3]) - np.int64(following[2]), LANES):
                prefetch(space, following[1] + at)
                prefetch(members, following[2] + at)
            store(space, place + (count - 1) // LANES * LANES, splat(space, 0))
            for k in range(0, count - 3, 4):
                for step in range(4):
                    space[np.uint64(place + k + step)] = row[members[np.uint64(left + k + step)]]
            for k in range(count // 4 * 4, count):
                space[np.uint64(place + k)] = row[members[np.uint64(left + k)]]


@inner_kernel
def _solve(state: Regressions, batch: Batch, seat: int, node: int, penalty: float, tolerance: float) -> float:
    """Returns the violation found."""
    entry, small = batch.starts[seat], state.small_gram
    size = batch.starts[seat + 1] - entry
    for k in range(size):
        state.members[k] = batch.members[entry + k]
    width = gather_vectors(state, state.target[node], state.coefficients[node], size, penalty)
    for k in range(size):
        place, left = batch.runs[entry + k, 1], k // LANES * LANES
        for at in range(width - left - LANES, -1, -LANES):
            store(small, k * width + left + at, load(batch.space, place + at))
    store(small, (size + 1) * width - LANES if size else 0, splat(small, 0))
    mirror_upper_tiles(small, width)
    before, after = solve_lasso(small, size, width, state.work, tolerance)
    count = scatter(state, state.coefficients[node], size)
    for k in range(count):
        batch.members[entry + k], batch.values[entry + k] = state.members[k], state.work[BETA, k]
    batch.ends[seat] = entry + count
    return max(before, after)


@inner_kernel
def _combine_by_strips(
    covariance: Floats, batch: Batch, seats: int, first: int, end: int, low: int, high: int
) -> None:
    """A strip is copied first, or each of its rows would be on another page. The last two overlap."""
    stride, space, strip = covariance.shape[1], batch.space, batch.strip
    for start in range(low, high, _STRIP):
        left = min(start, high - _STRIP)
        for row in range(first, end):
            for at in range(0, _STRIP, LANES):
                prefetch(covariance, (row + _AHEAD) * stride + left + at)
                store(strip, row * _STRIP + at, load(covariance, row * stride + left + at))
        for seat in range(seats):
            for at in range(0, _STRIP, LANES):
                prefetch(space, (seat + 1) * stride + left + at)
            a = b = c = d = splat(space, 0)
            for entry in range(np.uint64(batch.starts[seat]), np.uint64(batch.ends[seat])):
                value, at = splat(space, batch.values[entry]), batch.members[entry] * _STRIP
                a, b = a + value * load(strip, at), b + value * load(strip, at + LANES)
                c, d = c + value * load(strip, at + 2 * LANES), d + value * load(strip, at + 3 * LANES)
            at = seat * stride + left
            store(space, at, a)
            store(space, at + LANES, b)
            store(space, at + 2 * LANES, c)
            store(space, at + 3 * LANES, d)
