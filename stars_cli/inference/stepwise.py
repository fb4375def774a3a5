"""Stepwise regression of each variable on its candidate neighbours, by the sweep operator."""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import aligned_empty, padded

_MOST_NEIGHBOURS = 40
# A neighbour leaves a little below the score that let it in, so that it cannot come and go for ever.
_LEAVING_SHARE = 0.98
# A variable that others explain better than this is a copy of them, up to single-precision rounding.
_SMALLEST_VARIANCE = 1e-5
_RUN = 32
_TILE = 1024
_BLOCK = 64
_SAMPLED_PAIRS = 100_000


class Regressions(NamedTuple):
    """The first seven have an entry for each candidate, as if it were not among the neighbours."""

    partials: Floats  # its correlation with the candidates's variable, given the neighbours
    unexplained: Floats  # the share of that variable's variance that they leave
    remaining: Floats  # and of the member's
    indirect: Floats  # the correlation of the two that they account for
    carried: Floats  # the size of the largest part of that which one neighbour carries
    slopes: Floats  # zero unless it is a neighbour
    # The partial correlation, but no larger than when the member entered. Later neighbours were chosen
    # given it, and with few samples they flatter it.
    credited: Floats
    degrees: Floats
    residuals: Floats  # a row for each variable


def all_candidates(size: int) -> tuple[Ints, Ints]:
    """The starts and members of candidate lists that hold every variable."""
    return np.arange(size + 1) * size, np.tile(np.arange(size, dtype=np.int32), size)


def regress(factor: Floats, whole: Floats | None, starts: Ints, members: Ints, dof: float) -> Regressions:
    """Variable i has the unit row factor[i], and the ascending candidates members[starts[i]:starts[i + 1]].

    It is its own candidate. `whole` is factor · factorᵀ, if that is held. A neighbour needs a score that the
    best of as many unrelated variables seldom reaches.
    """
    size = len(factor)
    most = int(max(min(_MOST_NEIGHBOURS, dof // 8), 1))
    left = np.maximum(dof - 2 - np.arange(most + 1), 1)
    entry = np.tanh(np.sqrt(2 * math.log(size) / left)) ** 2
    entries = np.zeros((7, len(members)), np.float32)
    degrees, residuals = np.zeros(size, np.float32), factor.copy()
    held = np.empty((0, 0), np.float32) if whole is None else whole
    widest = int(np.diff(starts).max())
    work = aligned_empty((2, most + 2, padded(widest)), np.float32)
    given = np.empty(most, np.int64)
    _regress_all(factor, held, starts, members, entry, work[0], work[1], given, entries, degrees, residuals)
    partials, slopes, credited = entries[0], entries[5], entries[6]
    neighbours = np.flatnonzero(slopes)
    on_entry = credited[neighbours]
    credited[:] = partials
    credited[neighbours] = np.clip(partials[neighbours], -on_entry, on_entry)
    return Regressions._make((*entries, degrees, residuals))


@inner_kernel
def _regress_all(
    factor: Floats,
    whole: Floats,
    starts: Ints,
    members: Ints,
    entry: Floats,
    plain: Floats,
    swept: Floats,
    given: Ints,
    entries: Floats,
    degrees: Floats,
    residuals: Floats,
) -> None:
    """Row k of `plain` has neighbour k's correlations with the candidates, and of `swept` the slopes on it.

    In the neighbours' own columns `swept` has minus the inverse of their correlation matrix. Its last two
    rows are the candidates's partial covariances with the variable, and their partial variances.
    """
    most, tiny, one = len(given), np.float32(_SMALLEST_VARIANCE), np.float32(1)
    covariances, variances, gains = swept[most], swept[most + 1], plain[most + 1]
    for node in range(len(factor)):
        start = starts[node]
        candidates = members[start : starts[node + 1]]
        width, own, count = len(candidates), 0, 0
        _correlate(factor, whole, node, candidates, plain[most])
        for j in range(width):
            covariances[j], variances[j] = plain[most, j], one
            own += candidates[j] < node
        for _ in range(2 * most):
            left = max(covariances[own], tiny)
            place, weakest = -1, _LEAVING_SHARE * entry[max(count - 1, 0)]
            for k in range(count):
                gain = swept[k, own] * swept[k, own] / -swept[k, given[k]]
                if gain < weakest * (left + gain):
                    place, weakest = k, gain / (left + gain)
            leaves = place >= 0
            if leaves:
                pivot = given[place]
            else:
                for j in range(width):
                    gains[j] = covariances[j] * covariances[j] / variances[j] if variances[j] > tiny else 0
                gains[own], pivot, best = 0, -1, entry[count] * left
                for run in range(0, width, _RUN):
                    is_better = False
                    for j in range(run, min(run + _RUN, width)):
                        is_better |= gains[j] > best  # vectorises
                    for j in range(run, min(run + _RUN, width) if is_better else run):
                        if gains[j] > best:
                            pivot, best = j, gains[j]
                if pivot < 0 or count == most or left <= tiny:
                    break
                place, count = count, count + 1
                given[place] = pivot
                entries[6, start + pivot] = math.sqrt(best / left)
                _correlate(factor, whole, candidates[pivot], candidates, plain[place])
                for j in range(width):
                    swept[place, j] = plain[place, j]
                for k in range(place):
                    _subtract(swept[place], plain[place, given[k]], swept[k], width)
                for k in range(place):
                    swept[place, given[k]] = swept[k, pivot]
            row = swept[place]
            inverse = one / row[pivot]
            signed = -inverse if leaves else inverse
            for k in range(count + 1):
                if k != place:
                    other = swept[k if k < count else most]
                    shared = other[pivot]
                    _subtract(other, shared * inverse, row, width)
                    other[pivot] = shared * signed
            for j in range(width):
                variances[j] -= row[j] * row[j] * inverse
                row[j] *= signed
            row[pivot] = variances[pivot] = -inverse
            if leaves:
                count -= 1
                given[place] = given[count]
                for j in range(width):
                    swept[place, j], plain[place, j] = swept[count, j], plain[count, j]

        left = max(covariances[own], tiny)
        for j in range(width):
            gains[j] = 0
        for k in range(count):
            slope = swept[k, own]
            _subtract(residuals[node], slope, factor[candidates[given[k]]], factor.shape[1])
            for j in range(width):
                gains[j] = max(gains[j], abs(slope * plain[k, j]))
        for j in range(width):
            entries[0, start + j] = covariances[j] / math.sqrt(left * max(variances[j], tiny))
            entries[1, start + j] = left
            entries[2, start + j] = max(variances[j], tiny)
            entries[3, start + j] = plain[most, j] - covariances[j]
            entries[4, start + j] = gains[j]
        for k in range(count):
            j, slope = given[k], swept[k, own]
            variance, largest = -one / swept[k, j], np.float32(0)
            for m in range(count):
                if m != k:
                    largest = max(
                        largest, abs((swept[m, own] + slope * variance * swept[m, j]) * plain[m, j])
                    )
            without = left + slope * slope * variance
            entries[0, start + j] = slope * math.sqrt(abs(variance / without))
            entries[1, start + j] = without
            entries[2, start + j] = max(variance, tiny)
            entries[3, start + j] = plain[most, j] - slope * variance
            entries[4, start + j] = largest
            entries[5, start + j] = slope
        degrees[node] = count


@inner_kernel
def _correlate(factor: Floats, whole: Floats, node: int, candidates: Ints, out: Floats) -> None:
    if len(whole) == len(candidates):
        for j in range(len(candidates)):
            out[j] = whole[node, j]
        return
    if len(whole):
        for j in range(len(candidates)):
            out[j] = whole[node, candidates[j]]
        return
    for j in range(len(candidates)):
        total, other = np.float32(0), candidates[j]
        for i in range(factor.shape[1]):
            total += factor[node, i] * factor[other, i]
        out[j] = total


@inner_kernel
def _subtract(values: Floats, multiple: float, row: Floats, width: int) -> None:
    for j in range(width):
        values[j] -= multiple * row[j]


def most_correlated(factor: Floats, count: int) -> Ints:
    """The pairs of each unit row with the `count` others that it correlates with most. Some come twice."""
    size = len(factor)
    values = np.zeros((size, count), np.float32)
    members = np.repeat(np.arange(size), count).reshape(size, count)
    floors = np.zeros(size, np.float32)
    for top in range(0, size, _TILE):
        for left in range(top, size, _TILE):
            tile = factor[top : top + _TILE] @ factor[left : left + _TILE].T
            _keep_largest(tile, top, left, values, members, floors)
    return _pairs_of(np.arange(size)[:, None], members, size)


def sampled_pairs(size: int) -> Ints:
    """Some pairs that owe nothing to the data, as many for each variable."""
    shape = (size, -(-_SAMPLED_PAIRS // size))
    return _pairs_of(np.arange(size)[:, None], np.random.default_rng(0).integers(size, size=shape), size)


def candidates_of(pairs: Ints, size: int) -> tuple[Ints, Ints, Ints, Ints]:
    """Where each variable's candidates start, the candidates, and each pair's place in either end's list."""
    first, second = np.divmod(pairs, size)
    entries = np.concatenate([pairs, second * size + first, np.arange(size) * (size + 1)])
    order = np.argsort(entries)
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    entries = entries[order]
    starts = entries.searchsorted(np.arange(size + 1) * size)
    return starts, (entries % size).astype(np.int32), places[: len(pairs)], places[len(pairs) : -size]


def _pairs_of(nodes: Ints, others: Ints, size: int) -> Ints:
    return (np.minimum(nodes, others) * size + np.maximum(nodes, others))[nodes != others]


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
