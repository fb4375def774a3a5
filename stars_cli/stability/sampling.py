"""What the tests behind the chances must know of how a matrix came about."""

from dataclasses import dataclass
from typing import Literal

from stars_cli.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sampling:
    """The defaults describe independent, complete rows of measurements."""

    degrees_lost: int = 0  # to covariates whose effects were taken out, the mean aside
    subjects: Ints | None = None  # a code for each row
    times: Floats | None = None  # of each row; a series within each subject
    observed: Bools | None = None  # samples × variables; the matrix holds any finite value in the gaps
    compositions: tuple[range, ...] = ()  # the columns of each table whose rows were centred
    is_binary: bool = False
    correlation: Literal["pearson", "spearman"] = "pearson"
    latent: int = 0  # hidden factors that the model allows for
