"""Which samples may change groups with which, if the networks are the same."""

import math
from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Cells:
    """A cell is the rows that one independent unit, such as a subject, has in one group.

    A unit with a cell in each group swaps the two. The other cells are shuffled within their stratum.
    """

    rows: Ints  # cell after cell
    starts: Ints  # of each cell among them
    is_second: Bools
    strata: Ints  # numbered from 0
    paired: Ints  # cells of the first group whose unit's other cell comes next

    @classmethod
    def of(cls, is_second: Bools, units: Ints, strata: Ints) -> "Cells":
        """From a value for each row. A unit is in the stratum of its first row."""
        codes = 2 * units + is_second
        rows = np.argsort(codes, kind="stable")
        codes, starts = np.unique(codes[rows], return_index=True)
        paired = np.flatnonzero(np.diff(codes // 2) == 0)
        of_cells = strata[rows[starts]]
        of_cells[paired + 1] = of_cells[paired]
        return cls(rows, starts, codes % 2 == 1, np.unique(of_cells, return_inverse=True)[1], paired)

    @property
    def counts(self) -> tuple[int, int]:
        return int((~self.is_second).sum()), int(self.is_second.sum())

    def means(self, values: Floats) -> Floats:
        """Of each cell's rows, less the mean of its stratum."""
        means = values[self.rows]
        if len(self.starts) < len(self.rows):
            means = np.add.reduceat(means, self.starts)
            means /= np.diff(self.starts, append=len(self.rows))[:, None]
        for stratum in range(self.strata.max() + 1):
            members = self.strata == stratum if self.strata.any() else slice(None)
            means[members] -= means[members].mean(axis=0)
        return means

    def relabellings(self, count: int, seed: int) -> Bools:
        """Whether each cell is in the second group: as it is, and then in `count` random ways."""
        random = np.random.default_rng([seed, 2])
        labels = np.tile(self.is_second, (count + 1, 1))
        for members in self._shuffled():
            labels[1:, members] = random.permuted(labels[1:, members], axis=1)
        swaps = random.random((count, len(self.paired))) < 0.5
        labels[1:, self.paired], labels[1:, self.paired + 1] = swaps, ~swaps
        return labels

    def smallest_p_value(self) -> float:
        """That any data could give. Exchanging the groups whole changes nothing, where it can be done."""
        sizes = [(len(members), int(self.is_second[members].sum())) for members in self._shuffled()]
        ways = 2 ** len(self.paired) * math.prod(math.comb(*size) for size in sizes)
        return min((1 + all(total == 2 * second for total, second in sizes)) / ways, 1.0)

    def _shuffled(self) -> list[Ints]:
        is_single = np.ones(len(self.starts), bool)
        is_single[self.paired] = is_single[self.paired + 1] = False
        return [np.flatnonzero(is_single & (self.strata == each)) for each in range(self.strata.max() + 1)]


def centring_inflation(is_second: Bools, units: Ints, covariates: list[Floats]) -> float:
    """How much more the true groups' correlations vary than those of relabelled ones.

    Each true group has lost degrees of freedom to its own mean and `covariates`, which are orthonormal.
    For one pair the effect is slight, but summed over thousands it would pass for a difference.
    """
    variance = inflated = 0.0
    for members, basis in zip((~is_second, is_second), covariates, strict=True):
        _, codes, sizes = np.unique(units[members], return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), basis.shape[1]))
        np.add.at(sums, codes, basis)
        lost = 1 + (np.square(sums).sum(axis=1) / sizes).sum()
        variance += 1 / len(sizes)
        inflated += 1 / max(len(sizes) - lost, 0.5)
    return inflated / variance
