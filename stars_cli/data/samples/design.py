"""What is known of the samples, and how they depend on each other."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.limits import MIN_SAMPLES

# With fewer subjects, or blocks of a series, subsamples hardly differ.
FEWEST_UNITS = 5


@dataclass(frozen=True, eq=False)
class Design:
    """Every list and array has an entry for each sample. The default says nothing of them."""

    columns: dict[str, list[str]] = field(default_factory=dict)  # all metadata, as text; "" is a gap
    covariates: Floats | None = None  # centred, orthonormal columns that span those of `adjust`
    subjects: Ints | None = None  # numbered from 0
    times: Floats | None = None
    groups: list[str] | None = None
    traits: dict[str, list[Any]] = field(default_factory=dict)  # numbers or levels; None is a gap

    @property
    def degrees_lost(self) -> int:
        """To `adjust`, beyond the one that the mean takes."""
        return 0 if self.covariates is None else self.covariates.shape[1]

    @property
    def draws_subjects(self) -> bool:
        """Whether the units are subjects. A few subjects with a series each are cut into blocks instead."""
        return self.subjects is not None and (self.times is None or self.subjects.max() + 1 >= FEWEST_UNITS)

    @cached_property
    def units(self) -> Ints | None:
        """Numbers from 0 for the sets of samples that subsamples and folds take whole, if there are any."""
        if self.draws_subjects or self.times is None:
            return self.subjects
        series = np.zeros(len(self.times), int) if self.subjects is None else self.subjects
        # Samples of one moment stay together. Blocks of √n lengthen with the series, and so does their count.
        moments = np.unique(np.column_stack([series, self.times]), axis=0, return_inverse=True)[1].ravel()
        count = int(moments.max()) + 1
        blocks = moments * min(count, max(math.isqrt(count), 2 * FEWEST_UNITS)) // count
        return np.unique(series * count + blocks, return_inverse=True)[1]

    def with_groups_adjusted(self) -> "Design":
        """With a covariate for each group that is large enough to be fitted."""
        _, codes, sizes = np.unique(self.groups or [], return_inverse=True, return_counts=True)
        if not (levels := np.flatnonzero(sizes >= MIN_SAMPLES)).size:
            return self
        members = (codes[:, None] == levels) / np.sqrt(sizes[levels])
        basis = centred_basis(members if self.covariates is None else np.hstack([self.covariates, members]))
        return replace(self, covariates=basis if basis.size else None)

    def of_samples(self, rows: Ints) -> "Design":
        """For some of the samples, such as one group."""
        return Design(
            {name: [cells[row] for row in rows] for name, cells in self.columns.items()},
            None if self.covariates is None else centred_basis(self.covariates[rows]),
            None if self.subjects is None else np.unique(self.subjects[rows], return_inverse=True)[1],
            None if self.times is None else self.times[rows],
            None if self.groups is None else [self.groups[row] for row in rows],
            {name: [cells[row] for row in rows] for name, cells in self.traits.items()},
        )


def centred_basis(columns: Floats) -> Floats:
    """Orthonormal columns that, with a constant, span these, which must be of comparable scale."""
    centred = columns - columns.mean(axis=0)
    squares, directions = np.linalg.eigh(centred.T @ centred)
    kept = squares > 1e-11 * np.square(columns).sum(axis=0).max(initial=0)
    basis: Floats = centred @ (directions[:, kept] / np.sqrt(squares[kept]))
    return basis
