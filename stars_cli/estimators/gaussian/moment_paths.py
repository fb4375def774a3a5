"""Node-wise lasso paths from the whole matrix S."""

import math
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.gaussian.lasso import BETA
from stars_cli.estimators.gaussian.regression import regress
from stars_cli.estimators.gaussian.state import Coefficients, Regressions, Units, new_regressions
from stars_cli.estimators.moments import Moments
from stars_cli.simd import LANES, load, splat, store, where_greater

_ATTEMPTS = 3
_REACH = 0.99
_CROWD = 64  # a further pass over S costs less than a large working set
_MARGIN = 0.9  # so that rounding cannot fail a fit that its working set has passed
_NEIGHBOURS_EXPECTED = 64


class _Found(NamedTuple):
    """Non-zero coefficients, with a row and a count for each penalty."""

    responses: Ints
    predictors: Ints
    values: Floats
    counts: Ints


def moment_paths(
    moments: Moments, responses: range, penalties: Floats, tolerance: float
) -> list[Coefficients]:
    """In single precision, and again in double if that fails."""
    units = Units.of(moments.diagonal)
    tolerances = np.array([units.tolerance_at(penalty, tolerance) for penalty in penalties])
    for precision in units.precisions(tolerances.min()):
        state = new_regressions(moments, np.arange(moments.size), units, precision, one_row=True)
        paths = _solve(state, moments.size, responses, penalties / units.variance, tolerances)
        if all(path.converged for path in paths):
            break
    return paths


def _solve(
    state: Regressions, size: int, responses: range, penalties: Floats, tolerances: Floats
) -> list[Coefficients]:
    violations, leads = np.zeros((2, len(penalties)))
    steps = np.diff(penalties)
    leads[2:] = np.minimum(steps[1:] / np.minimum(steps[:-1], -1e-300), 1)
    earlier = np.empty_like(state.column)
    pieces, node = [], responses.start
    while node < responses.stop:
        shape = len(penalties), _NEIGHBOURS_EXPECTED * len(responses) + size
        found = _Found(
            np.empty(shape, np.int64),
            np.empty(shape, np.int64),
            np.empty(shape),
            np.zeros(shape[0], np.int64),
        )
        node = _regress_paths(
            state, size, node, responses.stop, penalties, tolerances, leads, earlier, violations, found
        )
        pieces.append(found)
    return [
        Coefficients(*_joined(pieces, level), float(violation), bool(violation <= tolerance))
        for level, (violation, tolerance) in enumerate(zip(violations, tolerances, strict=True))
    ]


def _joined(pieces: list[_Found], level: int) -> tuple[Ints, Ints, Floats]:
    columns: list[list[Any]] = [
        [array[level, : piece.counts[level]] for array in piece[:3]] for piece in pieces
    ]
    responses, predictors, values = (
        columns[0] if len(pieces) == 1 else map(np.concatenate, zip(*columns, strict=True))
    )
    return responses, predictors, values


@inner_kernel
def _extrapolate(coefficients: Floats, earlier: Floats, high: int, lead: float) -> None:
    """β is linear in λ for as long as its signs hold."""
    zero = splat(earlier, 0)
    for at in range(0, high, LANES):
        now = load(coefficients, at)
        ahead = now + splat(earlier, lead) * (now - load(earlier, at))
        store(coefficients, at, where_greater(ahead * now, zero, ahead, zero))
        store(earlier, at, now)


@inner_kernel
def _regress_paths(
    state: Regressions,
    size: int,
    first: int,
    end: int,
    penalties: Floats,
    tolerances: Floats,
    leads: Floats,
    earlier: Floats,
    violations: Floats,
    found: _Found,
) -> int:
    """A node at a time through all penalties, which keeps its rows of S in the cache.

    Returns the node to go on from, which is before `end` if `found` might overflow.
    """
    low: Any = np.int64(0)  # a literal would compile `regress` a second time
    high = (size + LANES - 1) // LANES * LANES
    for node in range(first, end):
        for count in found.counts:
            if count + size > found.values.shape[1]:
                return node
        for at in range(0, high, LANES):
            store(state.fitted, at, splat(state.fitted, 0))
            store(state.coefficients, at, splat(state.fitted, 0))
            store(earlier, at, splat(state.fitted, 0))
        for level, penalty in enumerate(penalties):
            tolerance = tolerances[level]
            _extrapolate(state.coefficients, earlier, high, leads[level])
            for _ in range(_ATTEMPTS):
                _, violation, _, count = regress(
                    state,
                    state.target,
                    node,
                    low,
                    high,
                    node,
                    penalty,
                    _REACH,
                    _MARGIN * tolerance,
                    tolerance,
                    _CROWD,
                )
                if violation <= tolerance:
                    break
            for k in range(count):
                at, other = found.counts[level] + k, state.members[k]
                found.responses[level, at], found.predictors[level, at] = node, other
                found.values[level, at] = state.work[BETA, k] * state.factors[other] / state.factors[node]
                violation = violation if math.isfinite(state.work[BETA, k]) else math.inf
            found.counts[level] += count
            violations[level] = max(violations[level], violation)
            if not violation <= tolerance and state.target.itemsize == 4:
                return end  # all will be done again in double precision
    return end
