"""Everything that is fixed before the first fit."""

from dataclasses import dataclass

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.spec.run import Spec


@dataclass(frozen=True)
class Plan:
    spec: Spec
    dataset: Dataset
    fingerprint: str  # of the matrix and the model: fits are of use only where it is the same
    lambdas: Floats  # descending; a position in it is called a level
    rows: Ints  # subsamples × their sample numbers
    components: Ints  # levels × (count, largest size) of the screened matrix of all samples
    ends_at_max_block: bool
    warnings: list[str]

    @property
    def samples(self) -> int:
        return self.dataset.matrix.shape[0]

    @property
    def variables(self) -> int:
        return self.dataset.matrix.shape[1]

    @property
    def subsample_count(self) -> int:
        return self.rows.shape[0]

    @property
    def subsample_size(self) -> int:
        return self.rows.shape[1]

    @property
    def largest_block(self) -> int:
        """The most variables that any one fit may have to solve together."""
        return min(self.variables, self.spec.lambda_.max_block or self.variables)
