"""Neighbourhood selection: a lasso regression of each node on the others."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.contract import Fit, Options
from stars_cli.estimators.gaussian.groups import grouped_components
from stars_cli.estimators.gaussian.lasso import BETA
from stars_cli.estimators.gaussian.likelihood import nodewise_log_likelihood
from stars_cli.estimators.gaussian.regression import regress
from stars_cli.estimators.gaussian.state import (
    Regressions,
    new_regressions,
    precision_of_moments,
    working_tolerance,
)
from stars_cli.estimators.moments import Moments, Scaling
from stars_cli.estimators.screening import component_labels
from stars_cli.estimators.symmetrize import symmetrize_parts
from stars_cli.simd import LANES, load, splat, store, where_greater

# No later sweep refines a regression, as it does in the graphical lasso, so each must settle its own edges.
_TIGHTENING = 0.2
_ATTEMPTS = 3
_BATCH = 32  # penalties fitted together, from a cold start
_REACH = 0.97
_MARGIN = 0.9  # so that rounding cannot fail a fit that its working set has passed
_NEIGHBOURS_EXPECTED = 64
_CHECKED_AT_ONCE = 256


class _Solution(NamedTuple):
    responses: Ints
    predictors: Ints
    values: Floats
    violation: float
    converged: bool


class _Found(NamedTuple):
    """Non-zero coefficients, with a row and a count for each penalty."""

    responses: Ints
    predictors: Ints
    values: Floats
    counts: Ints


def neighbourhood_selection(data: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Weights are regression coefficients."""
    scaling = Scaling(data, options, precision_of_moments(options))
    moments = scaling.moments
    # Where S fits in memory the working sets already screen, and check what they leave out.
    if options.screen and not moments.is_held_whole:
        node_sets = grouped_components(component_labels(moments, lambdas[-1:])[0])
    else:
        node_sets = [np.arange(moments.size)]
    groups = [_Group(moments, nodes, _TIGHTENING * options.tolerance) for nodes in node_sets]
    for start in range(0, len(lambdas), _BATCH):
        penalties = np.array(lambdas[start : start + _BATCH], np.float64)
        paths = [group.solve(penalties) for group in groups]
        for level in range(len(penalties)):
            solutions = [path[level] for path in paths]
            parts = [solution[:3] for solution in solutions]
            yield Fit(
                *symmetrize_parts(parts, moments.size, options.symmetrize),
                max((solution.violation for solution in solutions), default=0.0),
                all(solution.converged for solution in solutions),
                partial(nodewise_log_likelihood, scaling, parts),
                coefficients=sum(len(values) for _, _, values in parts),
            )


class _Group:
    """Some responses, and after them in `_nodes` the outsiders that screening was wrong to leave out."""

    def __init__(self, moments: Moments, responses: Ints, tolerance: float) -> None:
        self._moments = moments
        self._nodes = responses
        self._count = len(responses)
        self._tolerance = tolerance
        self._restart(np.float32)

    def solve(self, penalties: Floats) -> list[_Solution]:
        while True:
            solutions = self._solve_inside(penalties)
            found = map(self._outsiders_that_violate, solutions, penalties)
            if len(outsiders := np.concatenate(list(found))):
                self._nodes = np.concatenate([self._nodes, np.unique(outsiders)])
                self._restart(self._state.target.dtype.type)
            elif self._state.target.dtype == np.float32 and not all(
                solution.converged for solution in solutions
            ):
                self._restart(np.float64)
            else:
                return solutions

    def _restart(self, precision: type) -> None:
        self._state = new_regressions(self._moments, self._nodes, precision, one_row=True)

    def _solve_inside(self, penalties: Floats) -> list[_Solution]:
        size = len(self._nodes)
        tolerances = np.array([working_tolerance(self._state, size, at, self._tolerance) for at in penalties])
        violations, leads = np.zeros((2, len(penalties)))
        steps = np.diff(penalties)
        leads[2:] = np.minimum(steps[1:] / np.minimum(steps[:-1], -1e-300), 1)
        earlier = np.empty_like(self._state.column)
        pieces, node = [], 0
        while node < self._count:
            shape = len(penalties), _NEIGHBOURS_EXPECTED * self._count + size
            found = _Found(
                np.empty(shape, np.int64),
                np.empty(shape, np.int64),
                np.empty(shape),
                np.zeros(shape[0], np.int64),
            )
            node = _regress_paths(
                self._state,
                self._nodes,
                node,
                self._count,
                penalties,
                tolerances,
                leads,
                earlier,
                violations,
                found,
            )
            pieces.append(found)
        return [
            _Solution(*_joined(pieces, level), float(violation), bool(violation <= tolerance))
            for level, (violation, tolerance) in enumerate(zip(violations, tolerances, strict=True))
        ]

    def _outsiders_that_violate(self, solution: _Solution, penalty: float) -> Ints:
        """Nodes left out that correlate with a residual by more than the penalty."""
        if len(self._nodes) == self._moments.size or not len(solution.values):
            return np.empty(0, np.int64)
        from scipy.sparse import csr_array

        factor = self._moments.factor
        responses, rows = np.unique(solution.responses, return_inverse=True)
        coefficients = csr_array(
            (solution.values, (rows, solution.predictors)), (len(responses), len(factor))
        )
        residuals = factor[responses] - coefficients @ factor
        violates = np.zeros(len(factor), bool)
        for start in range(0, len(residuals), _CHECKED_AT_ONCE):
            violates |= np.abs(residuals[start : start + _CHECKED_AT_ONCE] @ factor.T).max(axis=0) > penalty
        violates[self._nodes] = False
        return np.flatnonzero(violates)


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
    names: Ints,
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
    high = (len(names) + LANES - 1) // LANES * LANES
    for node in range(first, end):
        for count in found.counts:
            if count + len(names) > found.values.shape[1]:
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
                )
                if violation <= tolerance:
                    break
            for k in range(count):
                at, other = found.counts[level] + k, state.members[k]
                found.responses[level, at], found.predictors[level, at] = names[node], names[other]
                found.values[level, at] = state.work[BETA, k] * state.factors[other] / state.factors[node]
                violation = violation if math.isfinite(state.work[BETA, k]) else math.inf
            found.counts[level] += count
            violations[level] = max(violations[level], violation)
            if not violation <= tolerance and state.target.itemsize == 4:
                return end  # all will be done again in double precision
    return end
