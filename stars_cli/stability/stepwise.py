"""Stepwise regression of each variable on a pool of others, by the sweep operator."""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.simd import aligned_empty, padded

_MOST_NEIGHBOURS = 40
# A neighbour leaves a little below the score that let it in, so that it cannot come and go for ever.
_LEAVING_SHARE = 0.98
# A variable that others explain better than this is a copy of them, up to single-precision rounding.
_SMALLEST_VARIANCE = 1e-5
_RUN = 32


class Regressions(NamedTuple):
    """The first seven have an entry for each member of each pool, as if it were not among the neighbours."""

    partials: Floats  # its correlation with the pool's variable, given the neighbours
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


def all_pools(size: int) -> tuple[Ints, Ints]:
    """The starts and members of pools that hold every variable."""
    return np.arange(size + 1) * size, np.tile(np.arange(size, dtype=np.int32), size)


def regress(factor: Floats, whole: Floats | None, starts: Ints, members: Ints, freedom: float) -> Regressions:
    """Variable i has the unit row factor[i], and the ascending pool members[starts[i]:starts[i + 1]].

    It is in its own pool. `whole` is factor · factorᵀ, if that is held. A neighbour needs a score that the
    best of as many unrelated variables seldom reaches.
    """
    size = len(factor)
    most = int(max(min(_MOST_NEIGHBOURS, freedom // 8), 1))
    left = np.maximum(freedom - 2 - np.arange(most + 1), 1)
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
    """Row k of `plain` has neighbour k's correlations with the pool, and of `swept` the slopes on it.

    In the neighbours' own columns `swept` has minus the inverse of their correlation matrix. Its last two
    rows are the pool's partial covariances with the variable, and their partial variances.
    """
    most, tiny, one = len(given), np.float32(_SMALLEST_VARIANCE), np.float32(1)
    covariances, variances, gains = swept[most], swept[most + 1], plain[most + 1]
    for node in range(len(factor)):
        start = starts[node]
        pool = members[start : starts[node + 1]]
        width, own, count = len(pool), 0, 0
        _correlate(factor, whole, node, pool, plain[most])
        for j in range(width):
            covariances[j], variances[j] = plain[most, j], one
            own += pool[j] < node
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
                _correlate(factor, whole, pool[pivot], pool, plain[place])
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
            _subtract(residuals[node], slope, factor[pool[given[k]]], factor.shape[1])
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
def _correlate(factor: Floats, whole: Floats, node: int, pool: Ints, out: Floats) -> None:
    if len(whole) == len(pool):
        for j in range(len(pool)):
            out[j] = whole[node, j]
        return
    if len(whole):
        for j in range(len(pool)):
            out[j] = whole[node, pool[j]]
        return
    for j in range(len(pool)):
        total, other = np.float32(0), pool[j]
        for i in range(factor.shape[1]):
            total += factor[node, i] * factor[other, i]
        out[j] = total


@inner_kernel
def _subtract(values: Floats, multiple: float, row: Floats, width: int) -> None:
    for j in range(width):
        values[j] -= multiple * row[j]
