"""Groups of samples, made ready to be relabelled, and the one network that is fitted to them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import CORRELATIONS, Correlation
from stars_cli.covariance.standardiser import correlation_root
from stars_cli.differential import permutation
from stars_cli.differential.influences import PooledFit, pooled_pairs, regressions
from stars_cli.differential.permutation import REPORTED_Q, Cells, centring_inflation, membership
from stars_cli.pairs import locate

_POWER_OF_80 = 0.84


@dataclass(frozen=True)
class Differences:
    """Of all the pairs tested."""

    p_value: float
    pairs: Ints
    q_values: Floats
    is_edge: Bools  # of the network of all groups together
    # The change in an edge's weight that would be reported four times in five, in the least precise group.
    detectable: float


@dataclass(frozen=True)
class PooledGroups:
    values: Floats  # within each group: adjusted, and scaled
    labels: Ints  # the number of each row's group
    units: Ints  # rows with the same number are not independent
    strata: Ints  # a row keeps its stratum when it changes group
    covariates: list[Floats]  # that were taken out of each group, centred and orthonormal
    spins: Floats | None = None  # for the Ising methods; 0 in a gap
    # For each group, rows that put back the variance of the factors taken out: see `Deflation`.
    restored: list[Floats] | None = None
    correlation: Correlation = CORRELATIONS["pearson"]
    # The same samples, if each group by itself would fill its gaps or take out its factors otherwise.
    own: "PooledGroups | None" = None
    shares: Floats | None = None  # of each variable's values that the test sees, if not all
    draws: int = 1  # the rows are those of this many versions of the table, one after another

    @classmethod
    def of_draws(cls, tables: list["PooledGroups"]) -> "PooledGroups":
        """A sample's versions are rows of one unit, so its influence is their mean."""
        first, count = tables[0], len(tables)
        if count == 1:
            return first
        labels, units, strata = (np.tile(each, count) for each in (first.labels, first.units, first.strata))
        bases = zip(*(table.covariates for table in tables), strict=True)
        restored = zip(*(table.restored or () for table in tables), strict=True)
        return replace(
            first,
            values=np.vstack([table.values for table in tables]),
            labels=labels,
            units=units,
            strata=strata,
            covariates=[np.vstack(each) / count**0.5 for each in bases],
            restored=[*map(np.vstack, restored)],
            draws=count,
        )

    @cached_property
    def cells(self) -> Cells:
        return Cells.of(self.labels, self.units, self.strata)

    @cached_property
    def inflation(self) -> float:
        return centring_inflation(self.labels, self.units, self.covariates)

    @cached_property
    def fit(self) -> PooledFit:
        count, restored = len(self.values), np.vstack(self.restored or [self.values[:0]])
        dof = count // self.draws - sum(1 + basis.shape[1] for basis in self.covariates)
        # A variable that is constant in one group has no associations there to compare.
        varies = np.all([self.values[members].any(axis=0) for members in membership(self.labels)], axis=0)
        if self.shares is not None:  # values that were filled in tell nothing of which pairs are edges
            dof = max(round(dof * np.square(self.shares.mean())), 1)
        pairs, edges = pooled_pairs(self.values * varies, restored * varies, dof, self.correlation)
        if self.spins is None:
            rows = np.vstack([self.values, restored])
            fit = regressions(pairs, edges, rows, rows[:, :0], is_binary=False)
            return replace(fit, residuals=fit.residuals[:count])
        fields = []
        for group, members in enumerate(membership(self.labels)):
            fields.append(np.zeros((count, 1 + self.covariates[group].shape[1])))
            fields[-1][members] = self._fields(group)
        return regressions(pairs, edges, self.spins, np.hstack(fields), is_binary=True)

    def all_scores(self, permutations: int, seed: int) -> permutation.Scores:
        """Of all pairs, in this process."""
        labels = self.cells.relabellings(permutations, seed)
        return permutation.score_pairs(
            self.fit, range(len(self.fit.pairs)), self.cells, labels, self.inflation
        )

    def differences(self, parts: Sequence[permutation.Scores]) -> Differences:
        """From the scores of consecutive sets of pairs."""
        whole, pairs, is_edge = permutation.joined(parts), self.fit.pairs, self.fit.is_edge
        p_value, seen = permutation.overall_p_value(whole), self.shares_seen(pairs)
        shifts, variances = whole.shifts / seen, whole.variances / np.square(seen)
        sizes = permutation.confirmed(shifts, variances, lambda places: self.weights(pairs[places]))
        # No pair can be surer to differ than the networks are.
        q_values = np.maximum(permutation.q_values(sizes, is_edge, whole.histograms), p_value)
        least = permutation.least_reported(is_edge, whole.histograms, REPORTED_Q)
        *others, worst = np.sort(variances[:, is_edge] if is_edge.any() else variances, axis=0)
        error = np.median(np.sqrt(worst + 1 / np.reciprocal(others).sum(axis=0)))
        return Differences(p_value, pairs, q_values, is_edge, float((least + _POWER_OF_80) * error))

    def weights(self, pairs: Ints) -> Floats:
        """Groups × pairs: each group's own, given the same neighbours. The pairs must be of those tested."""
        places = locate(self.fit.pairs, pairs)[0]
        return np.array([fit.weights(places) for fit in self._own_fits])

    def shares_seen(self, pairs: Ints) -> Floats:
        """Of the samples, with both values. A change shows only in these."""
        if self.shares is None:
            return np.ones(len(pairs))
        first, second = np.divmod(pairs, len(self.shares))
        return self.shares[first] * self.shares[second]

    @cached_property
    def _own_fits(self) -> list[PooledFit]:
        pairs, edges, fits = self.fit.pairs, self.fit.pairs[self.fit.is_edge], []
        own = self.own or self
        for group, members in enumerate(membership(self.labels)):
            if self.spins is not None:
                fits.append(
                    regressions(pairs, edges, self.spins[members], self._fields(group), is_binary=True)
                )
                continue
            rows = own.values[members]
            if self.correlation.matrix:
                rows = correlation_root(rows, self.correlation) * np.linalg.norm(rows, axis=0)
            if own.restored:
                rows = np.vstack([rows, own.restored[group]])
            fits.append(regressions(pairs, edges, rows, rows[:, :0], is_binary=False))
        return fits

    def _fields(self, group: int) -> Floats:
        basis = self.covariates[group]
        return np.column_stack([np.ones(len(basis)), basis * np.sqrt(len(basis))])
