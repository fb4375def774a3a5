"""The graphical lasso along a path of penalties."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.contract import Fit, Options
from stars_cli.estimators.gaussian.groups import grouped_components, screened_labels
from stars_cli.estimators.gaussian.likelihood import joint_log_likelihood
from stars_cli.estimators.gaussian.precision import read_solution
from stars_cli.estimators.gaussian.state import Units, new_regressions
from stars_cli.estimators.gaussian.strip_sweeps import suits_strips, sweep_in_strips
from stars_cli.estimators.gaussian.sweeps import (
    cold_shrink,
    move_start,
    new_memory,
    solve_block,
)
from stars_cli.estimators.moments import FINEST_IN_SINGLE_PRECISION, Moments, Scaling
from stars_cli.estimators.symmetrize import sorted_edges
from stars_cli.simd import aligned_zeros

FAST_SWEEPS = 300
CAREFUL_SWEEPS = 5000


class _Solution(NamedTuple):
    responses: Ints
    predictors: Ints
    partial_correlations: Floats
    precisions: Floats  # Θjj
    violation: float
    converged: bool


def glasso(data: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Weights are partial correlations."""
    scaling = Scaling.of(data, options)
    moments = scaling.moments
    if options.screen:
        labels = screened_labels(moments, lambdas)
    else:
        labels = np.tile(np.where(scaling.varies, -1, np.arange(moments.size)) + 1, (len(lambdas), 1))
    groups = [_Group(moments, nodes, labels, options) for nodes in grouped_components(labels[-1])]
    for level, penalty in enumerate(map(float, lambdas)):
        solutions = [group.solve(level, penalty) for group in groups]
        precisions = 1 / np.where(scaling.varies, moments.diagonal + penalty * options.penalize_diagonal, 1)
        for group, solution in zip(groups, solutions, strict=True):
            precisions[group.nodes] = solution.precisions
        pairs, weights = sorted_edges([solution[:3] for solution in solutions], moments.size)
        yield Fit(
            pairs,
            weights,
            max((solution.violation for solution in solutions), default=0.0),
            all(solution.converged for solution in solutions),
            partial(joint_log_likelihood, scaling, labels[level], pairs, weights, precisions),
            precisions,
        )


class _Group:
    """Some components at the smallest penalty, solved in single precision until that fails."""

    def __init__(self, moments: Moments, nodes: Ints, labels: Ints, options: Options) -> None:
        # In this order each component is a run of neighbours at every penalty, so merging moves no data.
        # Where that leaves a choice the best connected come last, which takes fewer sweeps.
        self.nodes = nodes[np.lexsort((moments.squared_row_lengths[nodes], *labels[:, nodes]))]
        self._is_bound = np.diff(labels[:, self.nodes], prepend=-1, append=-1) != 0
        self._moments = moments
        self._options = options
        self._may_use_strips = True
        self._units = Units.of(moments.diagonal[self.nodes])
        self._restart(self._units.precisions(options.tolerance)[0])

    def solve(self, level: int, penalty: float) -> _Solution:
        (bounds,) = self._is_bound[level].nonzero()
        tolerance = self._units.tolerance_at(penalty, self._options.tolerance)
        penalty /= self._units.variance
        if tolerance < FINEST_IN_SINGLE_PRECISION and self._state.target.dtype == np.float32:
            self._restart(np.float64)
        solution = self._attempt(bounds, penalty, tolerance, careful=False)
        if not solution.converged and self._has_used_strips:
            self._may_use_strips = False
            self._restart(self._state.target.dtype.type)
            solution = self._attempt(bounds, penalty, tolerance, careful=False)
        if not solution.converged:
            self._restart(np.float64)
            solution = self._attempt(bounds, penalty, tolerance, careful=True)
        return solution

    def _restart(self, precision: type) -> None:
        """Go back to the penalty at which W is diagonal."""
        self._state = new_regressions(self._moments, self.nodes, self._units, precision)
        self._before, self._memory = (
            aligned_zeros(self._state.target.shape, precision),
            new_memory(self._state),
        )
        self._solved: list[float] = []
        self._has_used_strips = False

    def _attempt(self, bounds: Ints, penalty: float, tolerance: float, careful: bool) -> _Solution:
        state = self._state
        joined = [(first, end) for first, end in pairwise(bounds.tolist()) if end - first > 1]
        shrink, lead, distance = self._next_start(penalty)
        may_use_strips = self._may_use_strips and not careful
        in_strips = [block for block in joined if may_use_strips and suits_strips(state, *block, penalty)]
        for block in joined:
            # Where S is weak, merely clipping W is nearest the solution at any penalty.
            only_clip = lead or block in in_strips
            ratio = 1.0 if only_clip else max(shrink, cold_shrink(state, *block, penalty, careful))
            move_start(state, self._before, *block, penalty, ratio, lead)
        np.fill_diagonal(state.fitted, 1 + penalty * self._options.penalize_diagonal * state.factors**2)
        limit = CAREFUL_SWEEPS if careful else FAST_SWEEPS
        memory, violations = self._memory, []
        for block in joined:
            left = distance
            if block in in_strips:
                self._has_used_strips = True
                left = sweep_in_strips(state, memory.doubts, *block, penalty, tolerance)
            violations.append(solve_block(state, memory, *block, penalty, left, tolerance, careful, limit))
        self._solved.append(penalty)
        return self._solution(bounds, max(violations, default=0.0), tolerance)

    def _next_start(self, penalty: float) -> tuple[float, float, float]:
        """How to shrink W towards S, how far to extrapolate it, and a guess of the distance then left."""
        if not self._solved:
            return 0.0, 0.0, 0.1
        step = self._solved[-1] - penalty
        distance = min(0.1, step)
        if len(self._solved) > 1 and step < min(0.4 * penalty, 1.5 * (self._solved[-2] - self._solved[-1])):
            return 1.0, step / (self._solved[-2] - self._solved[-1]), 0.3 * distance
        return penalty / self._solved[-1], 0.0, distance

    def _solution(self, bounds: Ints, violation: float, tolerance: float) -> _Solution:
        responses, predictors, values, variances = read_solution(self._state, bounds, self.nodes)
        if not (variances > 0).all() or not np.isfinite(variances).all():
            violation, values, variances = np.inf, np.nan_to_num(values), np.ones_like(variances)
        precisions = self._units.gains**2 / variances
        return _Solution(responses, predictors, values, precisions, violation, violation <= tolerance)
