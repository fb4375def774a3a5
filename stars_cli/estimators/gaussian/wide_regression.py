"""The lasso path of one node among very many, from the data and without their matrix S.

A node is regressed on a short list of members. What costs is to show that no other variable correlates with
the residual r by more than its penalty. A residual whose correlations with all variables are known is an
anchor. With two anchors u and v, r = a·u + b·v + e, and since each variable x has length 1,

    |x·r| ≤ |a (x·u) + b (x·v)| + ‖e‖.

Only the suspects that this does not clear are multiplied with r. When they are too many, the node waits for r
to become an anchor, which one matrix product does for many nodes at once.
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.gaussian.lasso import BETA, CORRELATION, PENALTY, dot, solve_lasso
from stars_cli.estimators.gaussian.state import ListedPairs, swap_listed
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, bits_greater, load, lowest_bit, magnitude, prefetch, splat, store

# The columns of `Seats.progress`, and the rows of `Seats.numbers`.
NODE, INDEX, SIZE, PASSES = range(4)
COEFFICIENT, TARGET, FACTOR = range(3)
_MAX_PASSES = 200
_FAILURES = 5  # to solve for the members, which use up all the passes
_MARGIN = 0.9  # so that rounding cannot fail a fit that its members have passed
_ADMITTED = 12  # at once, and one more for every two members
_NEAR = 0.8  # of the penalty; from there a variable is noted for the next one
_AHEAD = 4  # suspects, whose rows are fetched early


class Problem(NamedTuple):
    variables: Floats  # a row of length 1 for each, padded with zeros to whole vectors
    factors: Floats  # the penalty on (j, i) is λ · factors[j] · factors[i]; infinite for one that is shut out
    listed: ListedPairs
    penalties: Floats
    tolerances: Floats
    rounding: float  # of a product of two rows
    most_suspects: int


class Seats(NamedTuple):
    """The nodes being worked on, one in each row."""

    progress: Ints
    violations: Floats  # at each penalty
    members: Ints
    numbers: Floats  # of each member
    grams: Floats


class Anchors(NamedTuple):
    """One for each seat."""

    residuals: Floats
    correlations: Floats


class Scratch(NamedTuple):
    suspects: Ints
    scores: Floats
    residual: Floats
    small_gram: Floats
    work: Floats


@inner_kernel
def advance(
    problem: Problem, seats: Seats, older: Anchors, newer: Anchors, scratch: Scratch, found: Floats
) -> int:
    """Take each node on until it ends or waits, leaving in `older` the residual that it waits with.

    Each non-zero coefficient gets a row of `found`: λ index, node, predictor, value. Returns their number.
    """
    count, factors, residual = 0, problem.factors, scratch.residual
    for seat in range(len(seats.progress)):
        progress, members, numbers = seats.progress[seat], seats.members[seat], seats.numbers[seat]
        node, index, size = progress[NODE], progress[INDEX], progress[SIZE]
        own, factors[node] = factors[node], math.inf
        swap_listed(problem.listed, factors, node)
        for k in range(size):
            factors[members[k]] = math.inf
        _copy(newer.residuals[seat], residual)
        is_anchor = True
        while index < len(problem.penalties) and size < len(members):
            penalty, tolerance = own * problem.penalties[index], problem.tolerances[index]
            following = own * problem.penalties[min(index + 1, len(problem.penalties) - 1)]
            suspects = _suspects(problem, older, newer, seat, scratch, penalty, following, is_anchor)
            if suspects < 0:
                break
            excess = 0.0
            for k in range(suspects):
                excess = max(excess, (scratch.scores[k] - penalty) * factors[scratch.suspects[k]])
            is_solved = seats.violations[seat, index] <= tolerance
            progress[PASSES] += 1 if is_solved else _MAX_PASSES // _FAILURES
            if (is_solved and excess <= tolerance) or progress[PASSES] > _MAX_PASSES:
                seats.violations[seat, index] = max(seats.violations[seat, index], excess)
                for k in range(size):
                    found[count, 0], found[count, 1], found[count, 2] = index, node, members[k]
                    found[count, 3] = numbers[COEFFICIENT, k]
                    count += numbers[COEFFICIENT, k] != 0
                index, penalty, progress[PASSES] = index + 1, following, 0
                if index == len(problem.penalties):
                    break
            size = _admit(problem, seats, seat, size, scratch, suspects, penalty)
            tolerance = _MARGIN * problem.tolerances[index]
            seats.violations[seat, index] = _solve(seats, seat, size, scratch, penalty, tolerance)
            size = _dismiss(problem, seats, seat, size, scratch.work)
            _copy(problem.variables[node], residual)
            for k in range(size):
                _subtract(numbers[COEFFICIENT, k], problem.variables[members[k]], residual)
            is_anchor = False
        _copy(residual, older.residuals[seat])
        progress[INDEX], progress[SIZE], factors[node] = index, size, own
        for k in range(size):
            factors[members[k]] = numbers[FACTOR, k]
        swap_listed(problem.listed, factors, node)
    return count


@inner_kernel
def _copy(source: Floats, destination: Floats) -> None:
    for at in range(0, len(source), LANES):
        store(destination, at, load(source, at))


@inner_kernel
def _subtract(times: float, source: Floats, destination: Floats) -> None:
    for at in range(0, len(source) if times else 0, LANES):
        store(destination, at, load(destination, at) - splat(source, times) * load(source, at))


@inner_kernel
def _suspects(
    problem: Problem,
    older: Anchors,
    newer: Anchors,
    seat: int,
    scratch: Scratch,
    penalty: float,
    following: float,
    is_anchor: bool,
) -> int:
    """Lists all variables that may violate, and some that soon will, each with the penalty at which it does.

    Returns their number, or −1 if they are too many.
    """
    factors, suspects, scores = problem.factors, scratch.suspects, scratch.scores
    a, b, slack = 0.0, 1.0, 0.0
    if not is_anchor:
        a, b, slack = _project(older.residuals[seat], newer.residuals[seat], scratch.residual, scores)
        slack += problem.rounding * (abs(a) + abs(b))
    first, second = older.correlations[seat], newer.correlations[seat]
    of_first, of_second, spare = splat(first, a), splat(first, b), splat(first, slack)
    index = splat(first, min(penalty, max(following, _NEAR * penalty) + slack))
    count = 0
    for start in range(0, len(first), 64):
        bits = 0
        for lane in range(0, 64, LANES):
            estimate = of_first * load(first, start + lane) + of_second * load(second, start + lane)
            bits |= bits_greater(magnitude(estimate) + spare, index * load(factors, start + lane)) << lane
        while bits:
            suspects[count] = start + lowest_bit(bits)
            count += 1
            bits &= bits - 1
        if count > problem.most_suspects and not is_anchor:
            return -1
    variables, length = problem.variables, len(scratch.residual)
    for k in range(count):
        if is_anchor:
            correlation = second[suspects[k]]
        else:
            for at in range(0, length, LANES):
                prefetch(variables, np.int64(suspects[k + _AHEAD]) * length + at)
            correlation = dot(variables[suspects[k]], scratch.residual, length)
        scores[k] = abs(correlation) / factors[suspects[k]]
    return count


@inner_kernel
def _project(u: Floats, v: Floats, residual: Floats, error: Floats) -> tuple[float, float, float]:
    """The a, b and ‖e‖ of residual = a·u + b·v + e, with e short."""
    length = len(residual)
    uu, uv, vv = dot(u, u, length), dot(u, v, length), dot(v, v, length)
    ur, vr = dot(u, residual, length), dot(v, residual, length)
    determinant = uu * vv - uv * uv
    a = (ur * vv - vr * uv) / determinant if determinant > 1e-4 * uu * vv else 0.0
    b = (vr - a * uv) / vv if vv > 0 else 0.0
    _copy(residual, error)
    _subtract(a, u, error)
    _subtract(b, v, error)
    return a, b, math.sqrt(dot(error, error, length))


@inner_kernel
def _admit(
    problem: Problem, seats: Seats, seat: int, size: int, scratch: Scratch, count: int, bar: float
) -> int:
    """Far from the solution many want in and few will stay, so only the keenest are let in."""
    members, numbers, gram = seats.members[seat], seats.numbers[seat], seats.grams[seat]
    suspects, scores, variables = scratch.suspects, scratch.scores, problem.variables
    room, kept, length = min(_ADMITTED + size // 2, len(members) - size), 0, variables.shape[1]
    for k in range(count):  # an insertion sort into the front of the list
        suspect, score = suspects[k], scores[k]
        if score > bar:
            kept = min(kept + 1, room)
            at = kept - 1
            while at > 0 and scores[at - 1] < score:
                suspects[at], scores[at] = suspects[at - 1], scores[at - 1]
                at -= 1
            suspects[at], scores[at] = suspect, score
            bar = scores[kept - 1] if kept == room else bar
    for new in range(size, size + kept):
        member = members[new] = suspects[new - size]
        numbers[COEFFICIENT, new], numbers[FACTOR, new] = 0, problem.factors[member]
        numbers[TARGET, new] = dot(variables[member], variables[seats.progress[seat, NODE]], length)
        problem.factors[member] = math.inf
        for k in range(new + 1):
            gram[new, k] = gram[k, new] = dot(variables[member], variables[members[k]], length)
    return size + kept


@inner_kernel
def _solve(seats: Seats, seat: int, size: int, scratch: Scratch, penalty: float, tolerance: float) -> float:
    numbers, gram, small, work = seats.numbers[seat], seats.grams[seat], scratch.small_gram, scratch.work
    width = (size + LANES - 1) // LANES * LANES
    for k in range(width):
        inside = k < size
        work[BETA, k] = numbers[COEFFICIENT, k] if inside else 0
        work[CORRELATION, k] = numbers[TARGET, k] if inside else 0
        work[PENALTY, k] = penalty * numbers[FACTOR, k] if inside else 0
    # Entries beyond `size` are zero, there being a spare row for it.
    for k in range(size + 1):
        for at in range(0, width, LANES):
            store(small, k * width + at, load(gram[k], at))
    return solve_lasso(small, size, width, work, tolerance)[1]


@inner_kernel
def _dismiss(problem: Problem, seats: Seats, seat: int, size: int, work: Floats) -> int:
    """Keeps the coefficients, and drops the members whose coefficient is zero."""
    members, numbers, gram = seats.members[seat], seats.numbers[seat], seats.grams[seat]
    for k in range(size - 1, -1, -1):
        numbers[COEFFICIENT, k] = work[BETA, k]
        if work[BETA, k] == 0:
            size -= 1
            problem.factors[members[k]], members[k] = numbers[FACTOR, k], members[size]
            for row in range(len(numbers)):
                numbers[row, k] = numbers[row, size]
            _copy(gram[size], gram[k])
            for other in range(size + 1):
                gram[other, k] = gram[other, size]
                gram[other, size] = 0
            for other in range(size):
                gram[size, other] = 0
    return size
