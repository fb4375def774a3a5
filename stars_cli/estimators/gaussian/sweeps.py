"""Block coordinate descent for the graphical lasso, on the covariance estimate W = Θ⁻¹.

W is the `fitted` matrix of the regressions, and their Gram matrix too. A block is the nodes from
`first` up to `end`; entries of W between blocks stay zero.
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.estimators.gaussian.regression import mirror_panel, regress
from stars_cli.estimators.gaussian.state import Regressions, swap_listed
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, untouched_zeros
from stars_cli.threads import share_range

# One row in this many is enough to estimate the single Anderson coefficient.
_SAMPLING = 8
_QUICK_SWEEPS = 4
_SMALL_PENALTY = 0.05  # below it Θ can be large, and magnifies what a column that was passed over has missed
_SLOW_DECAY = 0.4
_OVERSHOOT = 0.25
_PATIENCE = 25
_FIRST_SLACK, _NEARLY_SETTLED = 8, 15
_CROWD = 8  # one node in so many may join a working set at once
SPILLOVER = 0.1  # the share of a sweep's largest change that may have reached any other column
_WEAK = 0.2  # the mean squared length of a thresholded row


class SweepMemory(NamedTuple):
    """What one sweep leaves for the next."""

    drifts: Floats  # how far each column may be from its conditions; infinite between solutions
    last: Floats  # W, for Anderson acceleration
    sampled: Floats  # for the same: some rows of W at the start of the sweep, and their last step


def new_memory(state: Regressions) -> SweepMemory:
    rows, stride = shape = state.target.shape
    sampled = untouched_zeros((2, rows // _SAMPLING + 1, stride), state.target.dtype)
    return SweepMemory(np.full(rows, math.inf), untouched_zeros(shape, state.target.dtype), sampled)


@inner_kernel
def cold_shrink(state: Regressions, first: int, end: int, penalty: float, careful: bool) -> float:
    """The `shrink` with which to leave a diagonal W.

    λ/λmax is always safe. 1 soft-thresholds S, which is nearer the solution when that leaves little
    off the diagonal, and is then positive definite in practice, unless pairs differ in their penalties.
    An unpenalised pair makes λmax infinite, and so the start is S itself.
    """
    strongest, squares = penalty, 0.0
    for i in range(first, end):
        row, factors = state.target[i, first:i], state.factors[first:i]
        bound, record = penalty * state.factors[i], strongest * state.factors[i]
        stronger = False
        swap_listed(state.listed, state.factors, i)
        for j in range(i - first):
            stronger |= abs(row[j]) > record * factors[j]  # vectorises, where a running maximum does not
            excess = max(abs(row[j]) - bound * factors[j], 0.0)
            squares += excess * excess
        for j in range(i - first if stronger else 0):
            if row[j]:
                strongest = max(strongest, abs(row[j]) / (state.factors[i] * factors[j]))
        swap_listed(state.listed, state.factors, i)
    is_even = state.listed.starts[first] == state.listed.starts[end]
    return 1.0 if is_even and not careful and 2 * squares < _WEAK * (end - first) else penalty / strongest


def move_start(
    state: Regressions, before: Floats, first: int, end: int, penalty: float, shrink: float, lead: float
) -> None:
    """Start a block at a new penalty from S + shrink · (W − S) + lead · (W − before), kept feasible.

    With `shrink` the ratio of the penalties and no lead, that is positive definite whenever W is.
    `before` becomes W.
    """

    def move(top: int, bottom: int) -> None:
        own = state if bottom - top == end - first else state._replace(factors=state.factors.copy())
        _move_rows(own, before, top, bottom, first, end, penalty, shrink, lead)

    share_range(move, range(first, end))


@inner_kernel
def _move_rows(
    state: Regressions,
    before: Floats,
    top: int,
    bottom: int,
    first: int,
    end: int,
    penalty: float,
    shrink: float,
    lead: float,
) -> None:
    keep, ahead = state.target.dtype.type(shrink), state.target.dtype.type(lead)
    factors = state.factors[first:end]
    for i in range(top, bottom):
        target, fitted, old = state.target[i, first:end], state.fitted[i, first:end], before[i, first:end]
        bound = state.target.dtype.type(penalty * state.factors[i])
        swap_listed(state.listed, state.factors, i)
        for j in range(end - first):
            gap = keep * (fitted[j] - target[j]) + ahead * (fitted[j] - old[j])
            old[j] = fitted[j]
            fitted[j] = target[j] + min(max(gap, -bound * factors[j]), bound * factors[j])
        swap_listed(state.listed, state.factors, i)


@inner_kernel
def solve_block(
    state: Regressions,
    memory: SweepMemory,
    first: int,
    end: int,
    penalty: float,
    distance: float,
    tolerance: float,
    careful: bool,
    edges_only: bool,
    max_sweeps: int,
) -> float:
    """Sweep until no column is found violating its optimality conditions. Returns the last violation.

    `distance` guesses how far W is from the solution. Unless `careful` or the penalty is small, a column
    that met its conditions is passed over until the others have moved enough to put that in doubt.
    """
    change, best, stalled, history = distance, math.inf, 0, int(np.int64(0))  # a literal compiles twice
    violation = math.inf
    settled = 0.0 if careful or penalty < _SMALL_PENALTY else tolerance
    for sweep in range(max_sweeps):
        reach, inner, allowance = _looseness(change, penalty, tolerance)
        if settled and not sweep:  # the Gram matrices are still those of the start, so exactness is wasted
            inner *= _FIRST_SLACK
        # Only the weights need a last sweep to compute the columns whose coefficients it confirms.
        enough = settled if edges_only and sweep and change < _NEARLY_SETTLED * tolerance else 0.0
        if careful:
            inner, allowance = 0.1 * tolerance, 0.2 * tolerance
        # The last sweeps leave W as the coefficients make it, since Θ is read off both.
        previous, overshoot = change, _OVERSHOOT if sweep and change > 3 * tolerance and not careful else 0.0
        change, violation = _sweep(
            state, memory.drifts, settled, first, end, penalty, reach, inner, allowance, overshoot, enough
        )
        if violation <= tolerance or not violation < 1e6:
            break
        best, stalled = (violation, 0) if violation < best else (best, stalled + 1)
        if stalled > _PATIENCE and not careful:
            break
        is_slow = sweep >= _QUICK_SWEEPS and change > max(_SLOW_DECAY * previous, 10 * tolerance)
        if not careful and (history > 0 or is_slow):
            _accelerate(state.fitted, memory.last, memory.sampled, first, end, history)
            history += 1
    for node in range(first, end):
        memory.drifts[node] = math.inf
    return violation


@inner_kernel
def _looseness(change: float, penalty: float, tolerance: float) -> tuple[float, float, float]:
    """The reach, tolerance and allowance of `regress`. A column need only be as exact as its Gram matrix."""
    return (
        max(0.99, 1 - 1e-5 - 0.5 * change / penalty),
        min(max(0.004 * change, 0.15 * tolerance), min(0.03 * penalty, 1e-2)),
        max(min(change, 0.3 * penalty), tolerance),
    )


@inner_kernel
def _sweep(
    state: Regressions,
    drifts: Floats,
    settled: float,
    first: int,
    end: int,
    penalty: float,
    reach: float,
    inner: float,
    allowance: float,
    overshoot: float,
    enough: float,
) -> tuple[float, float]:
    """Refit the columns in doubt. Returns the largest change in W, and the largest violation."""
    covariance = state.fitted
    stride = covariance.shape[1]
    low, high = first // LANES * LANES, (end + LANES - 1) // LANES * LANES
    change = violation = 0.0
    # A new column is written as a row. Its mirror image waits for a whole panel, and then goes
    # out by cache lines instead of by single entries.
    for panel in range(low, high, LANES):
        start, refitted = max(panel, first), False
        for node in range(start, min(panel + LANES, end)):
            for newer in range(start, node):
                covariance[node, newer] = covariance[newer, node]
            if drifts[node] < settled:
                violation = max(violation, drifts[node])
                continue
            found, _, moved, _ = regress(
                state,
                covariance,
                node,
                low,
                high,
                start,
                penalty,
                reach,
                inner,
                allowance,
                _CROWD,
                overshoot,
                enough,
            )
            for newer in range(start, node):
                covariance[newer, node] = covariance[node, newer]
            drifts[node], refitted = max(found, moved), True
            change, violation = max(change, moved), max(violation, drifts[node])
        mirror_panel(covariance, panel, low, high if refitted else low, stride)
    for node in range(first, end):
        drifts[node] += SPILLOVER * change
    return change, violation


@inner_kernel
def _accelerate(
    covariance: Floats, last: Floats, sampled: Floats, first: int, end: int, history: int
) -> None:
    """Anderson acceleration of depth one: W += γ (W − the W of the last sweep)."""
    starts, steps = sampled[0], sampled[1]
    along = norm = 0.0
    for i in range(first, end, _SAMPLING):
        row, start, last_step = covariance[i, first:end], starts[i // _SAMPLING], steps[i // _SAMPLING]
        for j in range(end - first):
            step = row[j] - start[j]
            along += step * (last_step[j] - step)
            norm += (last_step[j] - step) * (last_step[j] - step)
            last_step[j] = step
    gain = covariance.dtype.type(min(max(along / norm, -0.5), 4.0) if history >= 2 and norm > 0 else 0)
    for i in range(first, end if history else first):  # the first call only starts the samples
        row, old = covariance[i, first:end], last[i, first:end]
        for j in range(end - first):
            row[j], old[j] = row[j] + gain * (row[j] - old[j]), row[j]
    for i in range(first, end, _SAMPLING):
        row, start = covariance[i, first:end], starts[i // _SAMPLING]
        for j in range(end - first):
            start[j] = row[j]
