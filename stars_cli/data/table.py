"""A table as a file lays it out, and as samples × variables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from stars_cli.arrays import Floats, Ints

# A float64 array, or a SciPy sparse array, which is not named so that dense data need not import SciPy.
Matrix: TypeAlias = Any
Annotations: TypeAlias = dict[str, list[str]]
SampleMetadata: TypeAlias = dict[str, dict[str, str]]  # by key, then by sample id
ColumnKind: TypeAlias = Literal["reads", "proportions", "binary", "ordinal", "continuous"]
Side: TypeAlias = Literal["rows", "columns"]
# A signature cannot describe a table that lies the other way round, nor can a database's
# identifiers beside sample codes, unless the values object. The rest may mislead.
Basis: TypeAlias = Literal["signature", "database", "names", "values", "shape"]
OTHER_SIDE: dict[Side, Side] = {"rows": "columns", "columns": "rows"}


class Evidence(NamedTuple):
    """Evidence of where the samples are."""

    samples_in: Side
    reason: str  # completes "samples are in rows, as ..."
    weight: float = 100  # roughly the log of the odds; the default is for what a format lays down
    basis: Basis = "signature"


@dataclass
class RawTable:
    """What a reader finds."""

    values: Matrix
    form: str
    rows: list[str] | None = None
    columns: list[str] | None = None
    orientation: Evidence | None = None  # where the format, or the tool that wrote it, tells
    # Of these two, that of the samples becomes `Table.sample_columns`.
    row_annotations: Annotations = field(default_factory=dict)
    column_annotations: Annotations = field(default_factory=dict)
    lines: Sequence[int] | None = None  # of each row, in a text file
    evidence: list[Evidence] = field(default_factory=list)  # from what is not in the matrix and its names
    may_turn: bool = False  # on any clear evidence, since no spec can rely on reading its rows as samples


@dataclass
class Table:
    """Samples × variables. Changed in place, so that a large matrix is freed as soon as it is replaced."""

    values: Matrix
    samples: list[str]
    variables: list[str]
    annotations: Annotations
    has_ids: bool
    sample_columns: Annotations = field(default_factory=dict)  # what the file says of each sample
    samples_in: Side = "rows"  # of the file
    kinds: list[ColumnKind] = field(default_factory=list)  # of each variable, once they are known

    def keep_samples(self, kept: Ints) -> None:
        if not np.array_equal(kept, np.arange(len(self.samples))):
            self.values = self.values[kept]
            self.samples = taken(self.samples, kept)
            self.sample_columns = {key: taken(column, kept) for key, column in self.sample_columns.items()}

    def keep_variables(self, kept: Ints) -> None:
        """`kept` ascends."""
        if len(kept) < len(self.variables):
            self.values = self.values[:, kept] if is_sparse(self.values) else _columns(self.values, kept)
            self.variables = taken(self.variables, kept)
            self.kinds = self.kinds and [self.kinds[j] for j in kept]
            self.annotations = {key: taken(column, kept) for key, column in self.annotations.items()}

    def cell(self, sample: int, variable: int) -> str:
        return f"sample `{self.samples[sample]}`, variable `{self.variables[variable]}`"


def _columns(values: Matrix, kept: Ints) -> Matrix:
    # `take` would first copy the whole of a transposed matrix.
    return values.take(kept, axis=1) if values.flags.c_contiguous else values[:, kept]


def is_sparse(values: Matrix) -> bool:
    return not isinstance(values, np.ndarray)


def stored(values: Matrix) -> Matrix:
    """The values that are held: all of a dense matrix, the non-zero ones of a sparse one."""
    return values.data if is_sparse(values) else values


def first_cell(values: Matrix, flags: Any) -> tuple[int, int]:
    """The row and column of the first of `stored(values)` that is flagged."""
    at = int(np.argmax(flags))
    if is_sparse(values):
        cells = values.tocoo()
        return int(cells.row[at]), int(cells.col[at])
    return divmod(at, values.shape[1])


def taken(items: Sequence[str], positions: Sequence[int] | Ints) -> list[str]:
    return [items[i] for i in positions]


def sample_sums(values: Matrix) -> Floats:
    sums = np.asarray(values.sum(axis=1))
    return (
        np.nansum(values, axis=1) if np.isnan(sums).any() and not is_sparse(values) else np.nan_to_num(sums)
    )
