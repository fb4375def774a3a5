"""Sweeps of the graphical lasso for a W that is too large for the cache.

Refitting a column reads the row of W of each of its neighbours, so a plain sweep fetches each row from memory
once for each neighbour. Here W is taken a strip of 64 columns at a time, in 16 bits so that it stays in the
cache, and every node's regression takes one step of coordinate descent on those 64 coefficients. No Gram
matrix is gathered. That converges well only where nodes are weakly coupled, and plain sweeps do the rest.

Threads take a strip each, and follow one another through the nodes. Every node meets the strips in their
order, so the result is that of one thread.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.gaussian.regression import mirror_panel
from stars_cli.estimators.gaussian.state import Regressions
from stars_cli.estimators.gaussian.sweeps import SPILLOVER
from stars_cli.jit.kernels import inner_kernel, kernel
from stars_cli.jit.simd import (
    LANES,
    TILE,
    aligned_zeros,
    bits_greater,
    count_bits,
    first_half,
    keep_apart,
    largest,
    load,
    lowest_bit,
    magnitude,
    maximum,
    minimum,
    on_huge_pages,
    packed,
    prefetch,
    second_half,
    splat,
    store,
    transpose_tile,
)
from stars_cli.threads import available_threads, even_parts, share, share_range

_SMALLEST_BLOCK = 2000  # a smaller W fits in the last cache
_LEAST_NEIGHBOURS = 20
_WEAK = 1.0  # the mean squared length of a thresholded row of S
_WIDEST_RANGE = 2.0  # of W, which sets what 16 bits can resolve
_LEAST_IN_DOUBT = 0.15
_SLOWEST_DECAY = 0.6
_CAUTION = 1.5
_LEAST_LEFT = 0.3
_STRIP = 4 * LANES
_WORDS = _STRIP // 2
_FULL_SCALE = 32_000 * 2**16
_NEAR = 0.85  # of the penalty
_AHEAD = 4  # nodes whose rows are fetched early
_ROWS_AHEAD = 12  # the same, of neighbours within the strip
_COLUMN, _BETA = 0, _STRIP  # in `work`


class _Queues(NamedTuple):
    """Each node's non-zero coefficients, in the order in which the strips come to them."""

    bounds: Ints  # of the room that each node has
    heads: Ints
    tails: Ints
    members: Ints
    values: Floats


class _Strip(NamedTuple):
    words: Ints  # two entries of W in each
    scale: float  # from W to a word
    diagonal: Floats
    work: Floats


class _Strips:
    """One for each thread at work."""

    def __init__(self, scale: float, diagonal: Floats) -> None:
        self._scale, self._diagonal = scale, diagonal
        self._spare: list[_Strip] = []

    @contextmanager
    def borrowed(self) -> Iterator[_Strip]:
        try:
            strip = self._spare.pop()
        except IndexError:
            words = on_huge_pages(len(self._diagonal) * _WORDS, np.int32)
            strip = _Strip(words, self._scale, self._diagonal, aligned_zeros((LANES * _STRIP,), np.float32))
        strip.work[:] = 0  # what another left would reach the last bits of a narrow strip
        yield strip
        self._spare.append(strip)


def suits_strips(state: Regressions, first: int, end: int, penalty: float) -> bool:
    """Whether a block is large, has many neighbours for each node, and couples its columns only weakly."""
    if end - first < _SMALLEST_BLOCK or state.target.dtype != np.float32:
        return False
    rows, block = slice(first, end, LANES), slice(first, end)
    limits = np.outer(penalty * state.factors[rows], state.factors[block])
    strengths = np.maximum(np.abs(state.target[rows, block]) - limits, 0)
    np.fill_diagonal(strengths[:, ::LANES], 0)
    return bool(
        np.count_nonzero(strengths) >= _LEAST_NEIGHBOURS * len(strengths)
        and np.square(strengths).sum(axis=1).mean() < _WEAK
        and _range(state, first, end, penalty) < _WIDEST_RANGE
    )


def sweep_in_strips(
    state: Regressions, drifts: Floats, first: int, end: int, penalty: float, tolerance: float
) -> float:
    """Sweeps while that pays, and leaves `drifts` true. Returns the last change in W."""
    scale = _FULL_SCALE / _range(state, first, end, penalty)
    resolution, strips = 2**15 / scale, _Strips(scale, state.fitted.diagonal().copy())
    queues = _enqueued(state, first, end, penalty)
    found, before = np.zeros(len(drifts)), np.empty(0)
    for sweeps in count(1):
        found[:] = resolution
        _sweep(state, queues, strips, found, range(first, end), penalty)
        left = changes = found[first:end].copy()
        if sweeps > 2:  # the first finds the coefficients, and only the second what they do to W
            with np.errstate(invalid="ignore"):
                decays = np.nan_to_num(changes / before, nan=1)
            if not (usual := np.median(decays)) < _SLOWEST_DECAY:
                break
            # The changes are of the columns as they were found. A fast decay tells how much is left of them.
            left = changes * np.clip(_CAUTION * np.maximum(decays, usual), _LEAST_LEFT, 1)
        if np.mean(left + SPILLOVER * left.max() >= tolerance) <= _LEAST_IN_DOUBT:
            break
        before = changes
    drifts[first:end] = np.maximum(left, 2 * resolution)
    panels = range(first // LANES * LANES, end, LANES)
    parts = even_parts(panels, 4 * available_threads())  # the first have most to mirror
    share(lambda part: _put_back(state, queues, max(part.start, first), min(part.stop, end), end), parts)
    return min(float(left.max()), penalty)


def _range(state: Regressions, first: int, end: int, penalty: float) -> float:
    return 1 + penalty * float(state.factors[first:end].max()) ** 2


def _enqueued(state: Regressions, first: int, end: int, penalty: float) -> _Queues:
    counts = np.zeros(len(state.target) + 1, np.int64)
    share_range(partial(_count_candidates, state, first, end, _NEAR * penalty, counts[1:]), range(first, end))
    counts[first + 1 : end + 1] += counts[first + 1 : end + 1] // 2 + 2 * _STRIP
    bounds = np.cumsum(counts)
    entries = np.zeros(bounds[-1] + _ROWS_AHEAD, np.uint32), np.empty(bounds[-1], np.float32)
    queues = _Queues(bounds, bounds.copy(), bounds.copy(), *entries)
    share_range(partial(_take_out, state, queues, first, end), range(first, end))
    return queues


@inner_kernel
def _count_candidates(
    state: Regressions, first: int, end: int, bound: float, counts: Ints, top: int, bottom: int
) -> None:
    zero = splat(state.target, 0)
    for node in range(top, bottom):
        target, fitted, coefficients = state.target[node], state.fitted[node], state.coefficients[node]
        own, near_bound = splat(target, bound * state.factors[node]), 0
        for at in range(first // LANES * LANES, end, LANES):
            near = bits_greater(magnitude(load(target, at) - load(fitted, at)), own * load(state.factors, at))
            near_bound += count_bits(near | bits_greater(magnitude(load(coefficients, at)), zero))
        counts[node] = near_bound


@inner_kernel
def _take_out(state: Regressions, queues: _Queues, first: int, end: int, top: int, bottom: int) -> None:
    zero = splat(state.target, 0)
    for node in range(top, bottom):
        coefficients, tail = state.coefficients[node], queues.tails[node]
        for start in range(first // LANES * LANES, end, _STRIP):
            bits = 0
            for at in range(start, min(start + _STRIP, end), LANES):
                bits |= bits_greater(magnitude(load(coefficients, at)), zero) << (at - start)
            while bits:
                member = start + lowest_bit(bits)
                queues.members[tail], queues.values[tail] = member, coefficients[member]
                coefficients[member] = 0
                tail += 1
                bits &= bits - 1
        queues.tails[node] = tail


@inner_kernel
def _put_back(state: Regressions, queues: _Queues, top: int, bottom: int, end: int) -> None:
    """The later strip has the newer value of an entry, so the upper triangle is mirrored."""
    covariance, stride = state.fitted, state.fitted.shape[1]
    for node in range(top, bottom):
        for entry in range(queues.heads[node], queues.tails[node]):
            state.coefficients[node, queues.members[entry]] = queues.values[entry]
        for other in range(node + 1, min(node // LANES * LANES + LANES, end)):
            covariance[other, node] = covariance[node, other]
    for panel in range(top // LANES * LANES, bottom, LANES):
        mirror_panel(covariance, panel, panel + LANES, end, stride)


def _sweep(
    state: Regressions, queues: _Queues, strips: _Strips, found: Floats, block: range, penalty: float
) -> None:
    """Raises `found` to the largest change in each node's column or coefficients.

    A strip takes the nodes in a circle, beginning after its own. Places count on past the end of the block.
    """
    low, high = block.start // LANES * LANES, -(-block.stop // LANES) * LANES
    lefts, size = range(low, high, _STRIP), len(block)
    # Each strip follows the one before it at a distance, which is shorter the more threads there are.
    stops = [part.stop for part in even_parts(block, 2 * available_threads() - 1)]
    stops += [stop + size for stop in stops]
    passed = [threading.Semaphore(0) for _ in lefts]  # released once for each stop

    def sweep_strip(number: int) -> None:
        left = lefts[number]
        width, start = min(_STRIP, high - left), min(left + _STRIP, block.stop)
        try:
            with strips.borrowed() as strip:
                place = start
                for goal in (min(stop, start + size) for stop in stops):
                    if number:
                        passed[number - 1].acquire()
                    if goal > place:
                        if place == start:
                            _pack(state.fitted, strip, left, width, low, high)
                        turned = size if place >= block.stop else 0
                        _refit(
                            state, queues, strip, found, place - turned, goal - turned, left, width, penalty
                        )
                        place = goal
                    passed[number].release()
        finally:
            passed[number].release(len(stops))

    share(sweep_strip, range(len(lefts)))


@inner_kernel
def _refit(
    state: Regressions,
    queues: _Queues,
    strip: _Strip,
    found: Floats,
    first: int,
    end: int,
    left: int,
    width: int,
    penalty: float,
) -> None:
    stride = state.fitted.shape[1]
    for node in range(first, end):
        for at in range(0, _STRIP, LANES):
            prefetch(state.target, (node + _AHEAD) * stride + left + at)
            prefetch(state.fitted, (node + _AHEAD) * stride + left + at)
        coming = min(node + 2, end - 1)
        for entry in range(queues.heads[coming], queues.tails[coming] + LANES, LANES):
            prefetch(queues.members, entry)
            prefetch(queues.values, entry)
        _combine(queues, strip, node)
        head = queues.heads[min(node + 1, end - 1)]
        for entry in range(head, head + _ROWS_AHEAD):
            _fetch_row(queues, strip, entry)
        step = _descend(state, queues, strip, node, left, width, penalty)
        found[node] = max(found[node], step, _keep(state, strip, node, left, width, penalty))


@inner_kernel
def _pack(covariance: Floats, strip: _Strip, left: int, width: int, low: int, high: int) -> None:
    """From the strip's rows, which the other strips have written since its columns were."""
    stride, work = covariance.shape[1], strip.work
    for top in range(low, high, LANES):
        for at in range(0, width, TILE):
            for row in range(left + at, left + at + TILE):
                prefetch(covariance, row * stride + top + 4 * LANES)
            for down in range(0, LANES, TILE):
                source = (left + at) * stride + top + down
                transpose_tile(covariance, source, stride, work, down * _STRIP + at, _STRIP)
        for row in range(LANES):
            _store_words(strip, top + row, row * _STRIP)


@inner_kernel
def _store_words(strip: _Strip, node: int, start: int) -> None:
    scale = splat(strip.work, strip.scale)
    for at in (0, LANES):
        one, other = load(strip.work, start + 2 * at), load(strip.work, start + 2 * at + LANES)
        store(strip.words, node * _WORDS + at, packed(scale * one, scale * other))


@inner_kernel
def _fetch_row(queues: _Queues, strip: _Strip, entry: int) -> None:
    """For processors whose second cache is no larger than the strip."""
    at = queues.members[entry] * _WORDS
    prefetch(strip.words, at)
    prefetch(strip.words, at + LANES)


@kernel
def _combine(queues: _Queues, strip: _Strip, node: int) -> None:
    """The node's fitted values, Wβ, within the strip."""
    keep_apart()
    work = strip.work
    a = b = c = d = splat(work, 0)
    for entry in range(queues.heads[node], queues.tails[node]):
        _fetch_row(queues, strip, entry + _ROWS_AHEAD)
        value, at = splat(work, queues.values[entry]), queues.members[entry] * _WORDS
        one, other = load(strip.words, at), load(strip.words, at + LANES)
        a, b = a + value * first_half(one), b + value * second_half(one)
        c, d = c + value * first_half(other), d + value * second_half(other)
    unit = splat(work, 1 / strip.scale)
    store(work, _COLUMN, unit * a)
    store(work, _COLUMN + LANES, unit * b)
    store(work, _COLUMN + 2 * LANES, unit * c)
    store(work, _COLUMN + 3 * LANES, unit * d)


@inner_kernel
def _descend(
    state: Regressions, queues: _Queues, strip: _Strip, node: int, left: int, width: int, penalty: float
) -> float:
    """Refit the node's coefficients within the strip, one by one. Returns the largest step."""
    work, target, single = strip.work, state.target[node], np.float32
    head, tail, own = queues.heads[node], queues.tails[node], single(penalty * state.factors[node])
    bits = 0
    for at in range(0, width, LANES):
        gap = magnitude(load(target, left + at) - load(work, _COLUMN + at))
        bits |= bits_greater(gap, splat(work, own) * load(state.factors, left + at)) << at
        store(work, _BETA + at, splat(work, 0))
    while head < tail and 0 <= queues.members[head] - left < width:
        work[_BETA + queues.members[head] - left] = queues.values[head]
        bits |= 1 << (queues.members[head] - left)
        head += 1
    if left <= node < left + width:
        bits &= ~(1 << (node - left))
    if tail + _STRIP > queues.bounds[node + 1]:
        head, tail = _move_to_front(queues, head, tail, queues.bounds[node])
    worst, unit = single(0), single(1 / strip.scale)
    if tail + _STRIP > queues.bounds[node + 1]:  # no room, so it is left to the plain sweeps
        bits, worst = 0, single(math.inf)
    a, b = load(work, _COLUMN), load(work, _COLUMN + LANES)
    c, d = load(work, _COLUMN + 2 * LANES), load(work, _COLUMN + 3 * LANES)
    while bits:
        at = lowest_bit(bits)
        bits &= bits - 1
        member, old = left + at, work[_BETA + at]
        curvature, limit = strip.diagonal[member], own * state.factors[member]
        pull = target[member] - work[_COLUMN + at] + curvature * old
        new = (pull - min(max(pull, -limit), limit)) / curvature
        queues.members[tail], queues.values[tail] = member, new
        tail += new != 0
        worst = max(worst, abs(new - old) * curvature)
        step = splat(work, (new - old) * unit)
        one, other = load(strip.words, member * _WORDS), load(strip.words, member * _WORDS + LANES)
        a, b = a + step * first_half(one), b + step * second_half(one)
        c, d = c + step * first_half(other), d + step * second_half(other)
        store(work, _COLUMN, a)
        store(work, _COLUMN + LANES, b)
        store(work, _COLUMN + 2 * LANES, c)
        store(work, _COLUMN + 3 * LANES, d)
    queues.heads[node], queues.tails[node] = head, tail
    return float(worst)


@inner_kernel
def _move_to_front(queues: _Queues, head: int, tail: int, front: int) -> tuple[int, int]:
    for k in range(tail - head):
        queues.members[front + k], queues.values[front + k] = (
            queues.members[head + k],
            queues.values[head + k],
        )
    return front, front + tail - head


@inner_kernel
def _keep(state: Regressions, strip: _Strip, node: int, left: int, width: int, penalty: float) -> float:
    """Store the fitted values, clipped to within the penalty of the target. Returns the largest change."""
    work, target, fitted = strip.work, state.target[node], state.fitted[node]
    bound, unit = splat(work, penalty * state.factors[node]), splat(work, 1 / strip.scale)
    for at in range(0, width, LANES):
        centre, radius = load(target, left + at), bound * load(state.factors, left + at)
        store(work, at, minimum(maximum(load(work, at), centre - radius), centre + radius))
    if left <= node < left + width:
        work[node - left] = strip.diagonal[node]
    change = splat(work, 0)
    for at in range(0, width, LANES):
        words = load(strip.words, node * _WORDS + at // (2 * LANES) * LANES)
        old = second_half(words) if at & LANES else first_half(words)
        change = maximum(change, magnitude(load(work, at) - unit * old))
        store(fitted, left + at, load(work, at))
    _store_words(strip, node, _COLUMN)
    return largest(change)
