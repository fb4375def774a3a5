"""The kinds of correlation, a record for each. The spec, the fits, the chances and `compare` all read it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.covariance.levels import Levels

# From samples × variables, in which NaN marks a missing value.
Transform: TypeAlias = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Correlation:
    name: str
    label: str  # completes "the … correlation matrix"
    # Learns from some samples what stands for each value, such as its rank, in them or in others.
    scoring: Callable[[Floats], Transform] | None = None
    # The correlations of the scores, if they are not Pearson's. They need not be positive semidefinite.
    matrix: Transform | None = None
    takes_levels: bool = False  # its matrix is that of `Levels`, and Pearson's if no variable has any

    def given(self, levels: Levels | None) -> "Correlation":
        return replace(self, matrix=levels.correlations) if levels and self.takes_levels else self

    @property
    def keeps_units(self) -> bool:
        """Whether it has a covariance, for `standardize: false`."""
        return self.scoring is None and self.matrix is None and not self.takes_levels

    def scores(self, data: Floats) -> Floats:
        return data if self.scoring is None else self.scoring(data)(data)


def ranking(reference: Floats) -> Transform:
    """Twice each value's rank among the reference samples. Tied values share their mean rank."""
    ordered = np.sort(reference, axis=0)

    def ranks(data: Floats) -> Floats:
        found = np.empty(data.shape)
        for j, (known, values) in enumerate(zip(ordered.T, data.T, strict=True)):
            found[:, j] = known.searchsorted(values, "left") + known.searchsorted(values, "right")
        found[np.isnan(data)] = np.nan
        return found

    return ranks


CORRELATIONS = {
    correlation.name: correlation
    for correlation in (
        Correlation("pearson", "Pearson"),
        Correlation("spearman", "Spearman", ranking),
        Correlation("polychoric", "polychoric", takes_levels=True),
    )
}


@dataclass(frozen=True)
class CovarianceOptions:
    """The keys of the spec's `model` section that decide S, and what they need to know of the data."""

    standardize: bool = True
    correlation: str = "pearson"
    latent: int = 0  # hidden factors
    levels: Levels | None = field(default=None, kw_only=True)  # of the dataset

    @property
    def kind(self) -> Correlation:
        return CORRELATIONS[self.correlation].given(self.levels)

    @property
    def has_unit_diagonal(self) -> bool:
        return self.standardize or not self.kind.keeps_units
