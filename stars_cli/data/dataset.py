"""The data as the estimators see it."""

from dataclasses import dataclass, field

from stars_cli.arrays import Floats


@dataclass(frozen=True)
class Dataset:
    """Filtered, transformed and joined data, with no missing values."""

    matrix: Floats  # samples × variables, float64; coded −1 and +1 for the Ising methods
    samples: list[str]
    variables: list[str]
    annotations: dict[str, list[str]] = field(default_factory=dict)  # node columns, a value per variable
    input_hash: str = ""
    notes: list[str] = field(default_factory=list)  # what was read, assumed and removed
    warnings: list[str] = field(default_factory=list)
    flags: list[str] = field(default_factory=list)  # a short code for each kind of warning, for scripts
