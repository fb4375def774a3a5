"""The graphical lasso along a path of penalties."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import FINEST_IN_SINGLE_PRECISION, Covariance
from stars_cli.estimators.contract import Fit, Options, standardiser_of
from stars_cli.estimators.gaussian.likelihood import joint_log_likelihood
from stars_cli.estimators.gaussian.state import Regressions, Units, new_regressions
from stars_cli.estimators.gaussian.strip_sweeps import suits_strips, sweep_in_strips
from stars_cli.estimators.gaussian.sweeps import (
    cold_shrink,
    move_start,
    new_memory,
    solve_block,
)
from stars_cli.estimators.penalties import over_factors
from stars_cli.estimators.screening import grouped_components, screened_labels
from stars_cli.estimators.symmetrize import sorted_edges
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import (
    LANES,
    aligned_zeros,
    bits_greater,
    count_bits,
    load,
    lowest_bit,
    magnitude,
    splat,
    total,
)
from stars_cli.threads import share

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
    standardiser = standardiser_of(data, options)
    return glasso_of(standardiser.covariance, lambdas, options, standardiser.covariance_of)


def glasso_of(
    covariance: Covariance,
    lambdas: Floats,
    options: Options,
    of_samples: Callable[[Floats], Covariance] | None = None,
) -> Iterator[Fit]:
    """Weights are partial correlations. The fits have a likelihood if there is a way to S from samples."""
    varies = covariance.diagonal > 0
    if options.screen:
        labels = screened_labels(over_factors(covariance, options.penalty_factors), lambdas)
    else:
        labels = np.tile(np.where(varies, -1, np.arange(covariance.size)) + 1, (len(lambdas), 1))
    groups = [_Group(covariance, nodes, labels, options) for nodes in grouped_components(labels[-1])]
    for index, penalty in enumerate(map(float, lambdas)):
        solutions = share(partial(_Group.solve, index=index, penalty=penalty), groups)
        precisions = 1 / np.where(varies, covariance.diagonal + penalty * options.penalize_diagonal, 1)
        for group, solution in zip(groups, solutions, strict=True):
            precisions[group.nodes] = solution.precisions
        pairs, weights = sorted_edges([solution[:3] for solution in solutions], covariance.size)
        yield Fit(
            pairs,
            weights,
            max((solution.violation for solution in solutions), default=0.0),
            all(solution.converged for solution in solutions),
            partial(joint_log_likelihood, of_samples, varies, labels[index], pairs, weights, precisions)
            if of_samples
            else None,
            precisions,
        )


class _Group:
    """Some components at the smallest penalty, solved in single precision until that fails."""

    def __init__(self, covariance: Covariance, nodes: Ints, labels: Ints, options: Options) -> None:
        # In this order each component is a run of neighbours at every penalty, so merging moves no data.
        # Where that leaves a choice the best connected come last, which takes fewer sweeps.
        self.nodes = nodes[np.lexsort((covariance.squared_row_lengths[nodes], *labels[:, nodes]))]
        self._is_bound = np.diff(labels[:, self.nodes], prepend=-1, append=-1) != 0
        self._covariance = covariance
        self._options = options
        self._units = Units.of(covariance.diagonal[self.nodes])
        self._restart(self._units.precisions(options.tolerance)[0])
        self._may_use_strips = not len(self._state.listed.others)  # they know only one penalty for all

    def solve(self, index: int, penalty: float) -> _Solution:
        (bounds,) = self._is_bound[index].nonzero()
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
        listed = self._options.penalty_factors
        self._state = new_regressions(self._covariance, self.nodes, self._units, precision, listed)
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
        memory, violations, edges_only = self._memory, [], self._options.edges_only
        for block in joined:
            left = distance
            if block in in_strips:
                self._has_used_strips = True
                left = sweep_in_strips(state, memory.drifts, *block, penalty, tolerance)
            violations.append(
                solve_block(state, memory, *block, penalty, left, tolerance, careful, edges_only, limit)
            )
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


def read_solution(state: Regressions, bounds: Ints, names: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """The two ends and the partial correlation of each edge; and each 1/Θjj.

    An edge needs both of its coefficients, which are two estimates of one number.
    """
    size = len(names)
    variances, nonzero = np.empty(size), np.zeros((size, size // 64 + 1), np.int64)
    count = _scan(state.fitted, state.coefficients, bounds, variances, nonzero) // 2 + 1
    responses, predictors, values = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    count = _list(state.coefficients, bounds, names, variances, nonzero, responses, predictors, values)
    return responses[:count], predictors[:count], values[:count], variances


@inner_kernel
def _list(
    coefficients: Floats,
    bounds: Ints,
    names: Ints,
    variances: Floats,
    nonzero: Ints,
    responses: Ints,
    predictors: Ints,
    values: Floats,
) -> int:
    count = 0
    for block in range(len(bounds) - 1):
        first, end = bounds[block], bounds[block + 1]
        for node in range(first, end):
            for word in range(first // 64, node // 64 + 1):
                bits = nonzero[node, word] & (-1 if word < node // 64 else (1 << (node & 63)) - 1)
                while bits:
                    other = 64 * word + lowest_bit(bits)
                    responses[count], predictors[count] = names[node], names[other]
                    ratio, twin = math.sqrt(variances[other] / variances[node]), coefficients[other, node]
                    values[count] = (coefficients[node, other] * ratio + twin / ratio) / 2
                    count += (other >= first) & nonzero[other, node >> 6] >> (node & 63)
                    bits &= bits - 1
    return count


@inner_kernel
def _scan(fitted: Floats, coefficients: Floats, bounds: Ints, variances: Floats, nonzero: Ints) -> int:
    """Fills in 1/Θjj = Wjj − Wj·βj and a bit for each non-zero coefficient. Returns their number."""
    zero, count, stride = splat(fitted, 0), 0, fitted.shape[1]
    for block in range(len(bounds) - 1):
        for node in range(bounds[block], bounds[block + 1]):
            sums = zero
            for at in range(bounds[block] // LANES * LANES, bounds[block + 1], LANES):
                beta = load(coefficients, node * stride + at)
                sums = sums + load(fitted, node * stride + at) * beta
                bits = bits_greater(magnitude(beta), zero)
                nonzero[node, at >> 6] |= bits << (at & 63)
                count += count_bits(bits)
            variances[node] = np.float64(fitted[node, node]) - total(sums)
    return count
