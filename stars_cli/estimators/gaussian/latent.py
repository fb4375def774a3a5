"""The graphical lasso with k hidden factors: the precision matrix is a sparse Θ less L, of rank k at most.

    minimise  −log det(Θ − L) + tr S(Θ − L) + λ‖Θ‖₁ + tr (S − GGᵀ)L   over L ⪰ 0

GGᵀ is the part of S that the scores of a factor analysis explain. This is the convex problem of
Chandrasekaran, Parrilo and Willsky with a trace penalty that spares those k directions, and so needs no
weight to be tuned. Without it, a spare factor would slowly take the place of one variable and its edges.

At the solution Θ is the graphical lasso of S − G(I − K)Gᵀ, where K is (GᵀΘG)⁻¹ with its eigenvalues cut
off at 1. Solving for each in turn lowers the objective, and takes no eigendecomposition of size p.
"""

from collections.abc import Iterator
from typing import cast

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.covariance.factors import Factors
from stars_cli.covariance.matrix import FINEST_IN_SINGLE_PRECISION, Covariance
from stars_cli.estimators.contract import Fit, Options, standardiser_of
from stars_cli.estimators.gaussian.glasso import CAREFUL_SWEEPS, FAST_SWEEPS, read_solution
from stars_cli.estimators.gaussian.state import Units, new_regressions
from stars_cli.estimators.gaussian.sweeps import cold_shrink, move_start, new_memory, solve_block
from stars_cli.estimators.symmetrize import sorted_edges
from stars_cli.jit.simd import aligned_zeros

_MOST_TURNS = 500


def latent_glasso(data: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Weights are partial correlations given the factors."""
    factors = cast(Factors, standardiser_of(data, options).factors)
    solver = _Solver(factors, options, careful=False)
    for penalty in map(float, lambdas):
        if not (fit := solver.fit(penalty)).converged:
            solver = _Solver(factors, options, careful=True)
            fit = solver.fit(penalty)
        yield fit


class _Solver:
    """Works in the units of `Regressions`. The careful one has double precision and no momentum."""

    def __init__(self, factors: Factors, options: Options, careful: bool) -> None:
        covariance = Covariance(factors.residuals)
        self._careful, self._options, self._units = careful, options, Units.of(covariance.diagonal)
        precision = np.float64 if careful else self._units.precisions(options.tolerance)[0]
        self._nodes = np.arange(covariance.size)
        self._state = new_regressions(
            covariance, self._nodes, self._units, precision, options.penalty_factors
        )
        self._memory = new_memory(self._state)
        self._before = aligned_zeros(self._state.target.shape, precision)
        explained = factors.loadings
        self._explained: Floats = (self._units.gains[:, None] * explained).astype(precision)  # G
        self._left: Floats = np.diag(1 / factors.strengths)  # K
        self._penalty = np.inf

    def fit(self, penalty: float) -> Fit:
        state, count = self._state, len(self._nodes)
        tolerance = self._units.tolerance_at(penalty, self._options.tolerance)
        penalty /= self._units.variance
        is_cold = self._penalty == np.inf
        shrink = cold_shrink(state, 0, count, penalty, True) if is_cold else penalty / self._penalty
        move_start(state, self._before, 0, count, penalty, shrink, 0.0)
        added = penalty * self._options.penalize_diagonal * state.factors**2
        np.fill_diagonal(state.fitted, state.target.diagonal() + added)
        distance, self._penalty = min(0.1, self._penalty - penalty), penalty
        is_too_fine = tolerance < FINEST_IN_SINGLE_PRECISION and state.target.dtype == np.float32
        violation = np.inf if is_too_fine else self._take_turns(distance, tolerance)
        responses, predictors, values, variances = read_solution(state, np.array([0, count]), self._nodes)
        if not (np.isfinite(violation) and (variances > 0).all()):
            violation, values, variances = np.inf, np.nan_to_num(values), np.ones(count)
        pairs, weights = sorted_edges([(responses, predictors, values)], count)
        precisions = self._units.gains**2 / variances
        return Fit(pairs, weights, violation, violation <= tolerance, precision_diagonal=precisions)

    def _take_turns(self, distance: float, tolerance: float) -> float:
        """Returns the violation of the optimality conditions."""
        state, count, explained = self._state, len(self._nodes), self._explained
        sweeps = CAREFUL_SWEEPS if self._careful else FAST_SWEEPS
        last_best, run = self._left, 0
        for _ in range(_MOST_TURNS):
            # Θ need only be as exact as the matrix that it is fitted to.
            wanted = max(0.5 * tolerance, min(0.1 * distance, 0.01 * self._penalty))
            violation = solve_block(
                state, self._memory, 0, count, self._penalty, distance, wanted, self._careful, False, sweeps
            )
            if not violation <= wanted:
                return violation
            best = self._best_left()
            # No entry of S − G(I − K)Gᵀ would move further than this.
            values, vectors = np.linalg.eigh(best - self._left)
            distance = float((np.square(explained @ vectors) @ np.abs(values)).max())
            if violation + distance <= tolerance:
                break
            # Nesterov's momentum, which starts anew when the step turns against it.
            run = run + 1 if np.vdot(best - self._left, best - last_best) > 0 and not self._careful else 1
            left, last_best = best + (run - 1) / (run + 1) * (best - last_best), best
            # W moves with the matrix that it is fitted to, and so stays within λ of it.
            shift = explained @ (left - self._left).astype(explained.dtype) @ explained.T
            state.target[:count, :count] += shift
            state.fitted[:count, :count] += shift
            self._left = left
        return violation + distance

    def _best_left(self) -> Floats:
        count, explained = len(self._nodes), self._explained
        fitted, slopes = self._state.fitted[:count, :count], self._state.coefficients[:count, :count]
        variances = fitted.diagonal() - np.einsum("ij,ij->i", fitted, slopes)
        strengths = explained.T.astype(float) / variances @ (explained - slopes @ explained)
        values, vectors = np.linalg.eigh((strengths + strengths.T) / 2)
        return vectors / np.maximum(values, 1) @ vectors.T
