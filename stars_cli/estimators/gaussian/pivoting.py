"""A node's lasso path by an active set, which keeps the inverse of its members' Gram matrix up to date.

With a few dozen members that is quicker than conjugate gradients, and exact. It gives up on a node with many
members, or nearly dependent ones. Every answer is checked against all variables.
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.gaussian.lasso import BETA, dot
from stars_cli.estimators.gaussian.regression import combine_rows, list_bits
from stars_cli.estimators.gaussian.state import Regressions
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import (
    LANES,
    aligned_zeros,
    bits_greater,
    largest,
    load,
    magnitude,
    maximum,
    splat,
    store,
)

MOST_MEMBERS = 96  # with more, conjugate gradients are quicker
_STRIDE = MOST_MEMBERS + LANES
_PULL, _PRODUCT, _GIVEN = 1, 2, 3  # rows of `work`, beside BETA. A pull is a member's sign times its factor
_LEAST_PIVOT = 1e-4
_KEENNESS = 0.8  # far from the solution most variables want in, and few would stay
_SLACK = 0.3  # of the tolerance, by which an outsider may pass its bound
_MOST_PASSES = 40


class ActiveSet(NamedTuple):
    inverse: Floats  # zero outside the members' rows and columns, as the rows of `work` are
    gains: Floats  # one over each variable's factor; zero for the members and the node
    candidates: Ints


def new_active_set(state: Regressions) -> ActiveSet:
    stride = len(state.factors)
    return ActiveSet(
        aligned_zeros((_STRIDE * _STRIDE,), state.target.dtype),
        1 / state.factors,
        np.zeros(stride + LANES, np.uint32),
    )


@inner_kernel
def start_node(state: Regressions, active: ActiveSet, node: int, high: int) -> float:
    """With no members. Returns the penalty at which the first would enter."""
    active.gains[node] = 0
    for at in range(0, high, LANES):
        store(state.column, at, splat(state.column, 0))
    return _rate_outsiders(state, active, node, high)


@inner_kernel
def end_node(state: Regressions, active: ActiveSet, node: int, count: int) -> None:
    zero = splat(state.work, 0)
    active.gains[node] = 1 / state.factors[node]
    for k in range(count):
        active.gains[state.members[k]] = 1 / state.factors[state.members[k]]
    for at in range(0, count, LANES):
        for k in range(count):
            store(active.inverse, k * _STRIDE + at, zero)
        for row in range(_GIVEN + 1):
            store(state.work[row], at, zero)


@inner_kernel
def descend_to(
    state: Regressions,
    active: ActiveSet,
    node: int,
    high: int,
    count: int,
    keenest: float,
    penalty: float,
    tolerance: float,
    widest: float,
) -> tuple[int, float, float]:
    """From the last solution to that at `penalty`, which includes the node's factor. `widest` is the largest.

    `state.column` holds the penalty at which each outsider would enter, and `keenest` the largest of those.
    Returns the number of members, that largest, and the violation, which is infinite if it gave up.
    """
    target, work = state.target[node], state.work
    slack = _SLACK * tolerance / widest
    _aim(state, target, count, penalty, False)
    for _ in range(_MOST_PASSES):
        count = _correct(state, active, count)
        listed = _list_candidates(state, active, high, max(penalty, _KEENNESS * keenest))
        for place in range(listed):
            other = int(np.int64(active.candidates[place]))
            pull = target[other] - _fitted_value(state, other, count)
            if abs(pull) * active.gains[other] > penalty + slack / 2:
                if count == MOST_MEMBERS or not _admit(state, active, count, other, pull, penalty):
                    return count, keenest, math.inf
                count = _drop_crossed(state, active, count + 1)
        combine_rows(state, state.target, count, int(np.int64(0)), high)
        violation = _aim(state, target, count, penalty, True)
        keenest = _rate_outsiders(state, active, node, high)
        if violation <= tolerance and keenest <= penalty + slack:
            is_sound = math.isfinite(dot(work[BETA], work[BETA], count))
            return count, keenest, max(violation, (keenest - penalty) * widest) if is_sound else math.inf
    return count, keenest, math.inf


@inner_kernel
def _aim(state: Regressions, target: Floats, count: int, penalty: float, is_fitted: bool) -> float:
    """Notes how far each member's correlation is off its bound, at β or else at zero. Returns the most."""
    work, worst = state.work, 0.0
    for k in range(count):
        member = state.members[k]
        off = target[member] - penalty * work[_PULL, k] - (state.column[member] if is_fitted else 0)
        work[_GIVEN, k], work[BETA, k] = off, work[BETA, k] if is_fitted else 0
        worst = max(worst, abs(off))
    return worst


@inner_kernel
def _correct(state: Regressions, active: ActiveSet, count: int) -> int:
    work = state.work
    _multiply(state, active, count)
    for at in range(0, count, LANES):
        store(work[BETA], at, load(work[BETA], at) + load(work[_PRODUCT], at))
    return _drop_crossed(state, active, count)


@inner_kernel
def _rate_outsiders(state: Regressions, active: ActiveSet, node: int, high: int) -> float:
    target, keenest = state.target[node], splat(state.column, 0)
    for at in range(0, high, LANES):
        rating = magnitude(load(target, at) - load(state.column, at)) * load(active.gains, at)
        store(state.column, at, rating)
        keenest = maximum(keenest, rating)
    return largest(keenest)


@inner_kernel
def _list_candidates(state: Regressions, active: ActiveSet, high: int, threshold: float) -> int:
    bound = splat(state.column, threshold)
    for at in range(0, high, LANES):
        state.masks[at >> 4] = bits_greater(load(state.column, at), bound)
    return list_bits(state.masks, int(np.int64(0)), high, active.candidates)


@inner_kernel
def _fitted_value(state: Regressions, other: int, count: int) -> float:
    beta, members, gram = state.work[BETA], state.members, state.target
    k, a = 0, state.target.dtype.type(0)
    b = a
    while k < count:  # not a counted loop, which would be vectorised with slow gathers
        a, b = a + beta[k] * gram[members[k], other], b + beta[k + 1] * gram[members[k + 1], other]
        k += 2
    return float(a + b)


@inner_kernel
def _multiply(state: Regressions, active: ActiveSet, count: int) -> None:
    given, inverse = state.work[_GIVEN], active.inverse
    for at in range(0, count, LANES):
        a = b = splat(inverse, 0)
        for k in range(0, count, 2):
            a = a + splat(inverse, given[k]) * load(inverse, k * _STRIDE + at)
            b = b + splat(inverse, given[k + 1]) * load(inverse, (k + 1) * _STRIDE + at)
        store(state.work[_PRODUCT], at, a + b)


@inner_kernel
def _pivot(state: Regressions, active: ActiveSet, count: int, step: float, weight: float) -> None:
    """With u the product: β −= step · u, and the inverse += weight · uuᵀ."""
    beta, product, inverse = state.work[BETA], state.work[_PRODUCT], active.inverse
    for at in range(0, count, LANES):
        part = load(product, at)
        store(beta, at, load(beta, at) - splat(beta, step) * part)
        part = part * splat(beta, weight)
        for k in range(count):
            store(inverse, k * _STRIDE + at, load(inverse, k * _STRIDE + at) + splat(beta, product[k]) * part)


@inner_kernel
def _admit(
    state: Regressions, active: ActiveSet, count: int, other: int, pull: float, penalty: float
) -> bool:
    """Unless the members all but explain it."""
    work = state.work
    for k in range(count):
        work[_GIVEN, k] = state.target[state.members[k], other]
    _multiply(state, active, count)
    unexplained = 1 - dot(work[_GIVEN], work[_PRODUCT], count)
    if not unexplained > _LEAST_PIVOT:
        return False
    state.members[count], active.gains[other] = other, 0
    work[_PULL, count], work[_PRODUCT, count] = math.copysign(state.factors[other], pull), -1
    _pivot(state, active, count + 1, (pull - penalty * work[_PULL, count]) / unexplained, 1 / unexplained)
    return True


@inner_kernel
def _drop_crossed(state: Regressions, active: ActiveSet, count: int) -> int:
    """Until all coefficients have their signs. The last member takes the place of one that leaves."""
    work, inverse, zero = state.work, active.inverse, splat(state.work, 0)
    while True:
        crossed = zero
        for at in range(0, count, LANES):
            crossed = maximum(crossed, zero - load(work[BETA], at) * load(work[_PULL], at))
        if not largest(crossed) > 0:
            return count
        leaving = 0
        for k in range(count):
            if work[BETA, k] * work[_PULL, k] < work[BETA, leaving] * work[_PULL, leaving]:
                leaving = k
        for at in range(0, count, LANES):
            store(work[_PRODUCT], at, load(inverse, leaving * _STRIDE + at))
        own, last = work[_PRODUCT, leaving], count - 1
        _pivot(state, active, count, work[BETA, leaving] / own, -1 / own)
        for at in range(0, count, LANES):
            store(inverse, leaving * _STRIDE + at, load(inverse, last * _STRIDE + at))
            store(inverse, last * _STRIDE + at, zero)
        for k in range(last):
            inverse[k * _STRIDE + leaving] = inverse[k * _STRIDE + last]
            inverse[k * _STRIDE + last] = 0
        active.gains[state.members[leaving]] = 1 / state.factors[state.members[leaving]]
        state.members[leaving] = state.members[last]
        for row in range(_GIVEN + 1):
            work[row, leaving] = work[row, last]
            work[row, last] = 0
        count = last
