"""Each variable's regression on neighbours that are not certain, and the paths through them.

A candidate enters by a ridge penalty that shrinks its slope to a given share of what least squares would
give. It is then tested with its own penalty taken away, as in the cavity step of expectation propagation.
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.strongest import dot
from stars_cli.inference.candidates import CandidateLists
from stars_cli.inference.deflation import Entries, gather, gather_factors
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, aligned_zeros, load, padded, splat, store, store_each

# Both only save time: a neighbour with a smaller share, or beyond so many likelier ones, is left out.
_LEAST_SHARE, _MOST_NEIGHBOURS = 0.06, 40
_LEAST_ON_A_PATH = 0.03  # the chance of an edge
# Every variable is given this share of noise, which keeps near-copies apart in single precision.
NUGGET = 0.002


class Regressions(NamedTuple):
    """The first four are 2 × pairs: for the regression of the first variable, and of the second.

    The first three are given the regression's other neighbours.
    """

    covariances: Floats  # of the two
    own_variances: Floats  # of the variable that is regressed
    other_variances: Floats
    slopes: Floats
    correlations: Floats  # of each pair, given nothing
    neighbours: Floats  # the sum of each variable's shares
    residual_variances: Floats


def regress(entries: Entries, lists: CandidateLists, shares: Floats, other_variances: Floats) -> Regressions:
    """`shares` has a value for each pair. `other_variances` are those of the last regressions, or ones."""
    size, widest = len(entries.rows), int(np.diff(lists.starts).max())
    by_end, by_variable = np.zeros((4, 2, len(shares)), np.float32), np.zeros((2, size), np.float32)
    fits = Regressions._make((*by_end, np.zeros_like(shares), *by_variable))
    fits.other_variances[:] = other_variances
    work = aligned_zeros((_MOST_NEIGHBOURS + 3 + entries.right.shape[1], padded(widest)), np.float32)
    triangle = np.empty((_MOST_NEIGHBOURS + 3, _MOST_NEIGHBOURS), np.float32)
    _regress_all(entries, lists, shares, fits, work, triangle, np.empty(_MOST_NEIGHBOURS, np.int64))
    return fits


@inner_kernel
def _regress_all(
    entries: Entries,
    lists: CandidateLists,
    shares: Floats,
    fits: Regressions,
    work: Floats,
    triangle: Floats,
    given: Ints,
) -> None:
    """`triangle` is the neighbours' Cholesky factor with its diagonal inverted, and `work` extends it."""
    most, tiny = _MOST_NEIGHBOURS, np.float32(NUGGET / 2)
    covariances, variances, factors, stride = work[most], work[most + 1], work[most + 2 :], work.shape[1]
    penalties, projections, inverse = triangle[most], triangle[most + 1], triangle[most + 2]
    for node in range(len(entries.rows)):
        start, end = lists.starts[node], lists.starts[node + 1]
        members, places, sides = lists.members[start:end], lists.places[start:end], lists.sides[start:end]
        gather_factors(entries, members, 1 - NUGGET, factors)
        gather(entries, node, members, factors, covariances)
        for j in range(len(members)):
            variances[j], fits.correlations[places[j]] = 1, covariances[j]
        floor, count, left = _share_to_pass(shares, places), 0, np.float32(1)
        for pivot in range(len(members)):
            share = min(shares[places[pivot]], np.float32(0.999))
            if shares[places[pivot]] <= floor:
                continue
            row, given[count] = work[count], pivot
            penalties[count] = fits.other_variances[sides[pivot], places[pivot]] * (1 - share) / share
            root = np.float32(math.sqrt(max(variances[pivot], tiny) + penalties[count]))
            gather(entries, members[pivot], members, factors, row)
            for k in range(count):
                triangle[count, k] = work[k, pivot]
            triangle[count, count], projections[count] = 1 / root, covariances[pivot] / root
            projection = projections[count]
            for at in range(0, len(members), LANES):
                part = load(row, at)
                for k in range(count):
                    part = part - splat(work, triangle[count, k]) * load(work, k * stride + at)
                part = part * splat(work, 1 / root)
                store(row, at, part)
                store(covariances, at, load(covariances, at) - splat(work, projection) * part)
                store(variances, at, load(variances, at) - part * part)
            left, count = max(left - projection * projection, tiny), count + 1
            fits.neighbours[node] += share
        fits.residual_variances[node] = left
        for j in range(len(members)):
            fits.covariances[sides[j], places[j]] = covariances[j]
            fits.own_variances[sides[j], places[j]] = left
            fits.other_variances[sides[j], places[j]] = max(variances[j], tiny)
        for k in range(count):
            precision = slope = np.float32(0)
            for m in range(k, count):  # a column of the factor's inverse
                entry = np.float32(m == k)
                for h in range(k, m):
                    entry -= triangle[m, h] * inverse[h]
                inverse[m] = entry * triangle[m, m]
                precision += inverse[m] * inverse[m]
                slope += inverse[m] * projections[m]
            side, place = sides[given[k]], places[given[k]]
            fits.covariances[side, place], fits.slopes[side, place] = slope / precision, slope
            fits.own_variances[side, place] = left + slope * slope / precision
            fits.other_variances[side, place] = max(1 / precision - penalties[k], tiny)


@inner_kernel
def _share_to_pass(shares: Floats, places: Ints) -> float:
    """By bisection, so that the order of the variables does not decide."""
    low, high, middle = _LEAST_SHARE, 1.0, _LEAST_SHARE
    for _ in range(20):
        count = 0
        for place in places:
            count += shares[place] > middle
        low, high = (middle, high) if count > _MOST_NEIGHBOURS else (low, middle)
        if high == _LEAST_SHARE:
            break
        middle = (low + high) / 2
    return high


def residuals_and_misfits(rows: Floats, lists: CandidateLists, fits: Regressions) -> tuple[Floats, Floats]:
    """A misfit is the squared correlation of squared residuals with fitted values, less what chance gives.

    It is zero for normal variables (Breusch and Pagan's test), and counts as far as the neighbours matter.
    """
    residuals, misfits = rows.copy(), np.zeros(len(rows), np.float32)
    _subtract_neighbours(rows, lists, fits.slopes, residuals, misfits)
    return residuals, misfits * np.square(1 - fits.residual_variances)


@inner_kernel
def _subtract_neighbours(
    rows: Floats, lists: CandidateLists, slopes: Floats, residuals: Floats, misfits: Floats
) -> None:
    for node in range(len(rows)):
        own = residuals[node]
        for entry in range(lists.starts[node], lists.starts[node + 1]):
            slope, other = slopes[lists.sides[entry], lists.places[entry]], rows[lists.members[entry]]
            for i in range(len(other) if slope != 0 else 0):
                own[i] -= slope * other[i]
        mean = dot(own, own) / len(own)
        products = by_chance = spread = explained = 0.0
        for i in range(len(own)):
            square, fitted = own[i] * own[i] - mean, rows[node, i] - own[i]
            products, by_chance = products + square * fitted, by_chance + (square * fitted) ** 2
            spread, explained = spread + square * square, explained + fitted * fitted
        if spread * explained > 0:
            misfits[node] = max(products * products - by_chance, 0) / (spread * explained)


class Paths(NamedTuple):
    """For each pair, sums over the paths of two edges between its ends.

    c is the product of a path's two chances, and r that of its two partial correlations. f is c
    times 1 − 2|ρ| for either edge: in a cluster every edge is faint, since each is one of many.
    """

    carried: Floats  # Σ c r
    carried_squares: Floats  # Σ c r²
    signs: Floats  # Σ f sign(r)
    sign_squares: Floats  # Σ f²


def two_step_paths(lists: CandidateLists, chances: Floats, partials: Floats) -> Paths:
    likely = np.flatnonzero((chances > _LEAST_ON_A_PATH)[lists.places])
    chance, partial = (each[lists.places[likely]] for each in (chances, partials))
    faint = chance * np.maximum(1 - 2 * np.abs(partial), 0)
    steps = np.column_stack([chance * partial, chance * partial**2, np.copysign(faint, partial), faint**2])
    sums, ends = np.zeros((4, len(chances)), np.float32), np.zeros((len(lists.starts), 4), np.float32)
    _add_paths(lists, likely.searchsorted(lists.starts), lists.members[likely], steps, ends, sums)
    return Paths(*sums)


@inner_kernel
def _add_paths(
    lists: CandidateLists, starts: Ints, members: Ints, steps: Floats, ends: Floats, sums: Floats
) -> None:
    """`starts`, `members` and `steps` are of the likely edges alone."""
    for node in range(len(starts) - 1):
        for entry in range(lists.starts[node], lists.starts[node + 1]):
            for k in range(4):
                ends[lists.members[entry], k] = 0
        for step in range(starts[node], starts[node + 1]):
            a, b, c, d = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
            for onward in range(starts[members[step]], starts[members[step] + 1]):
                end, other = ends[members[onward]], steps[onward]
                sums_there = (
                    end[0] + a * other[0],
                    end[1] + b * other[1],
                    end[2] + c * other[2],
                    end[3] + d * other[3],
                )
                store_each(end, 0, sums_there)
        for entry in range(lists.starts[node], lists.starts[node + 1]):
            for k in range(4 if lists.sides[entry] == 0 else 0):
                sums[k, lists.places[entry]] = ends[lists.members[entry], k]
