"""The data as the estimators see it."""

from dataclasses import dataclass, field, replace

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.data.preprocessing.depth import depth_basis
from stars_cli.data.samples.design import Design
from stars_cli.data.table import ColumnKind
from stars_cli.estimators.penalties import PenaltyFactors


@dataclass(frozen=True)
class Dataset:
    """Filtered, transformed, joined and adjusted data."""

    # Samples × variables, float64, with no NaN. For the Ising methods it holds spins of −1 and +1, less
    # their expected values if it is adjusted or has gaps.
    matrix: Floats
    samples: list[str]
    variables: list[str]
    annotations: dict[str, list[str]] = field(default_factory=dict)  # node columns, a value per variable
    input_hash: str = ""
    notes: list[str] = field(default_factory=list)  # what was read, assumed and removed
    warnings: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)  # a short code for each kind of warning, for scripts
    design: Design = field(default_factory=Design)
    observed: Bools | None = None  # under `missing: pairwise`; `matrix` has the variable's mean in a gap
    components_before_adjusting: Floats | None = None  # for the report; see `first_components`
    assumptions: list[str] = field(default_factory=list)  # those of `notes` that tell of a guess
    forms: list[frozenset[str]] = field(default_factory=list)  # of each table's file, when just read
    kinds: list[ColumnKind] = field(default_factory=list)  # of each variable as it was read; empty if unknown
    compositions: tuple[range, ...] = ()  # the variables of each table whose rows were centred
    depths: Floats | None = None  # `log_depths` of each table in which depth still shows, side by side
    # Variables × constraints: the loadings, on standardised variables, of any other mean that rows have lost.
    closures: Floats | None = None
    is_ordinal: Bools | None = None  # the variables that are ordered levels once transformed, if any are
    unadjusted: Floats | None = None  # `with_missing` as it was, if `metadata.adjust` has shifted such levels
    filtered_out: list[str] = field(default_factory=list)  # variables of the files, when just read
    penalty_factors: PenaltyFactors | None = None

    @property
    def samples_per_pair(self) -> float:
        """How many have both values of a pair of variables, on average."""
        if self.observed is None:
            return len(self.matrix)
        known, size = self.observed.sum(axis=1), self.observed.shape[1]
        return float(known @ (known - 1) / (size * (size - 1)))

    @property
    def missing_share(self) -> float:
        return 0.0 if self.observed is None else 1 - float(self.observed.mean())

    @property
    def with_missing(self) -> Floats:
        """The matrix that the estimators take, with NaN where no value was observed."""
        return self.matrix if self.observed is None else np.where(self.observed, self.matrix, np.nan)

    @property
    def depth_basis(self) -> Floats | None:
        """Centred, orthonormal columns for what `metadata.adjust` has left of the depths."""
        return None if self.depths is None else depth_basis(self.depths, self.design.covariates)

    def of_variables(self, columns: Ints) -> "Dataset":
        """Of ascending columns, with the values that the whole table gave them. Listed pairs are dropped."""
        return replace(
            self,
            matrix=self.matrix[:, columns],
            variables=[self.variables[at] for at in columns],
            annotations={name: [cells[at] for at in columns] for name, cells in self.annotations.items()},
            observed=None if self.observed is None else self.observed[:, columns],
            kinds=[self.kinds[at] for at in columns] if self.kinds else [],
            compositions=tuple(
                filter(None, (range(*columns.searchsorted([at.start, at.stop])) for at in self.compositions))
            ),
            closures=None if self.closures is None else self.closures[columns],
            is_ordinal=None if self.is_ordinal is None else self.is_ordinal[columns],
            unadjusted=None if self.unadjusted is None else self.unadjusted[:, columns],
            penalty_factors=None,
        )
