"""Two groups of samples, made ready to be relabelled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import CORRELATIONS, Correlation
from stars_cli.covariance.standardiser import correlation_root
from stars_cli.differential import permutation
from stars_cli.differential.influences import PooledFit, pooled_pairs, regressions
from stars_cli.differential.permutation import Cells, centring_inflation
from stars_cli.pairs import locate

# A difference is reported at this q-value or below.
REPORTED_Q = 0.1
_POWER_OF_80 = 0.84
# In standard errors: the scores that are checked against a refit, and by how much they may exceed it.
_WORTH_CHECKING, _SLACK = 2, 0.5


@dataclass(frozen=True)
class Differences:
    """Of all the pairs tested."""

    p_value: float
    pairs: Ints
    q_values: Floats
    is_edge: Bools  # of the network of both groups together
    # The change in an edge's partial correlation that would be reported four times in five.
    detectable: float


@dataclass(frozen=True)
class TwoGroups:
    values: Floats  # within each group: adjusted, and scaled
    is_second: Bools
    units: Ints  # rows with the same number are not independent
    strata: Ints  # a row keeps its stratum when it changes group
    covariates: list[Floats]  # that were taken out of each group, centred and orthonormal
    spins: Floats | None = None  # for the Ising methods; 0 in a gap
    # For each group, rows that put back the variance of the factors taken out: see `Deflation`.
    restored: tuple[Floats, Floats] | None = None
    correlation: Correlation = CORRELATIONS["pearson"]

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.is_second, self.units, self.strata)

    @cached_property
    def inflation(self) -> float:
        return centring_inflation(self.is_second, self.units, self.covariates)

    @cached_property
    def fit(self) -> PooledFit:
        count, restored = len(self.values), np.vstack([self._restored(0), self._restored(1)])
        dof = count - sum(1 + basis.shape[1] for basis in self.covariates)
        # A variable that is constant in one group has no associations there to compare.
        varies = self.values[self.is_second].any(axis=0) & self.values[~self.is_second].any(axis=0)
        pairs, edges = pooled_pairs(self.values * varies, restored * varies, dof, self.correlation)
        if self.spins is None:
            rows = np.vstack([self.values, restored])
            fit = regressions(pairs, edges, rows, rows[:, :0], is_binary=False)
            return replace(fit, residuals=fit.residuals[:count])
        first, second = (self._fields(group) for group in range(2))
        fields = np.zeros((count, first.shape[1] + second.shape[1]))
        fields[~self.is_second, : first.shape[1]], fields[self.is_second, first.shape[1] :] = first, second
        return regressions(pairs, edges, self.spins, fields, is_binary=True)

    def all_scores(self, permutations: int, seed: int) -> permutation.Scores:
        """Of all pairs, in this process."""
        labels = self.cells.relabellings(permutations, seed)
        return permutation.score_pairs(
            self.fit, range(len(self.fit.pairs)), self.cells, labels, self.inflation
        )

    def differences(self, parts: Sequence[permutation.Scores]) -> Differences:
        """From the scores of consecutive sets of pairs."""
        whole, is_edge = permutation.joined(parts), self.fit.is_edge
        p_value = permutation.overall_p_value(whole)
        q_values = permutation.q_values(self._confirmed(whole), is_edge, whole.histograms)
        least = permutation.least_reported(is_edge, whole.histograms, REPORTED_Q)
        error = np.median(whole.errors[is_edge] if is_edge.any() else whole.errors)
        # No pair can be surer to differ than the networks are.
        q_values = np.maximum(q_values, p_value)
        return Differences(p_value, self.fit.pairs, q_values, is_edge, float((least + _POWER_OF_80) * error))

    def weights(self, pairs: Ints) -> Floats:
        """2 × pairs: each group's own, given the same neighbours. The pairs must be among those tested."""
        places = locate(self.fit.pairs, pairs)[0]
        return np.array([fit.weights(places) for fit in self._own_fits])

    def _confirmed(self, whole: permutation.Scores) -> Floats:
        """Each |t|, as far as the groups' own fits bear it out.

        Influences hold to first order. With thousands of samples, the rest shows beside a large difference.
        """
        sizes = np.abs(whole.observed)
        places = np.flatnonzero(sizes > _WORTH_CHECKING)
        first, second = self.weights(self.fit.pairs[places])
        shown = (second - first) * np.sign(whole.observed[places]) / whole.errors[places]
        sizes[places] = np.clip(shown + _SLACK, _WORTH_CHECKING, sizes[places])
        return sizes

    @cached_property
    def _own_fits(self) -> list[PooledFit]:
        pairs, edges, fits = self.fit.pairs, self.fit.pairs[self.fit.is_edge], []
        for group, members in enumerate((~self.is_second, self.is_second)):
            if self.spins is not None:
                fits.append(
                    regressions(pairs, edges, self.spins[members], self._fields(group), is_binary=True)
                )
                continue
            rows = self.values[members]
            if self.correlation.matrix:
                rows = correlation_root(rows, self.correlation) * np.linalg.norm(rows, axis=0)
            rows = np.vstack([rows, self._restored(group)])
            fits.append(regressions(pairs, edges, rows, rows[:, :0], is_binary=False))
        return fits

    def _restored(self, group: int) -> Floats:
        return self.values[:0] if self.restored is None else self.restored[group]

    def _fields(self, group: int) -> Floats:
        basis = self.covariates[group]
        return np.column_stack([np.ones(len(basis)), basis * np.sqrt(len(basis))])
