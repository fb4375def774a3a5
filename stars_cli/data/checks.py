"""Values that read as numbers and still are not samples of variables."""

import numpy as np

from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, RawTable, Table, first_cell, is_sparse, stored

# Squares of larger values overflow.
_LARGEST_VALUE = 1e150
_SUMMARIES = ("total", "sum", "grand total", "mean", "average")


def refuse_infinities(table: Table, source: Source) -> None:
    values = stored(table.values)
    if values.size and max(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)) > _LARGEST_VALUE:
        cell = first_cell(table.values, np.abs(values) > _LARGEST_VALUE)
        value = table.values[cell]
        raise source.error(
            f"the value is {'infinite' if np.isinf(value) else 'too large to compute with'} ({value:g}). "
            "Correct it, or list it in data.missing_values. The log of zero is a common cause: "
            "give the counts themselves, with data.transform log.",
            table.cell(*cell),
        )


def refuse_association_matrix(raw: RawTable, source: Source) -> None:
    size = raw.values.shape[0]
    if raw.values.shape[1] != size or size < 3:
        return
    corner = raw.values[:300, :300]
    corner = np.nan_to_num(corner.toarray() if is_sparse(corner) else corner, posinf=0, neginf=0)
    above, below = np.triu(corner, 1), np.triu(corner.T, 1)
    is_symmetric = above.any() and np.allclose(above, below, rtol=1e-4, atol=1e-6 * np.abs(corner).max())
    is_half = above.any() != below.any() and (raw.rows == raw.columns or (corner.diagonal() == 1).all())
    if is_symmetric or is_half:
        raise source.error(
            f"this is a symmetric {size} × {size} table, such as a correlation or distance matrix. "
            "StARS refits the model on subsets of the samples, so it needs the samples × variables table "
            "that the matrix was computed from."
        )


def drop_totals(table: Table, source: Source) -> None:
    """Leave out a first or last row or column that is named as a total and is one."""
    for labels, keep, axis in (
        (table.samples, table.keep_samples, 0),
        (table.variables, table.keep_variables, 1),
    ):
        if (
            len(labels) > 4
            and [label.lower() for label in labels[-2:]] == ["mean", "sd"]
            and _is_mean(table.values.T if axis else table.values)
        ):
            source.assume(f"`{labels[-2]}` and `{labels[-1]}` are left out, being summaries of the rest.")
            keep(np.arange(len(labels) - 2))
            continue
        ends = (len(labels) - 1, 0)
        at = next((i for i in ends if labels[i].lower().rstrip("s:") in _SUMMARIES), None)
        if at is None or len(labels) < 3:
            continue
        if _is_sum_of_other_rows(table.values.T if axis else table.values, at):
            source.assume(f"`{labels[at]}` is left out, being the sum of the rest.")
            keep(np.delete(np.arange(len(labels)), at))
        else:
            source.warn(
                f"`{labels[at]}` is read as data. If it is a summary, see data.drop_rows and drop_columns."
            )


def _is_mean(values: Matrix) -> bool:
    """Whether the last row but one is the mean of those above it."""
    if is_sparse(values):
        return False
    rounding = min(0.05, 0.1 * values[-2].std())
    return np.allclose(values[-2], values[:-2].mean(axis=0), rtol=0.02, atol=rounding)


def _is_sum_of_other_rows(values: Matrix, at: int) -> bool:
    if is_sparse(values):
        return bool(np.allclose(2 * values[[at]].toarray(), values.sum(axis=0), rtol=1e-3))
    return bool(np.allclose(2 * values[at], np.nansum(values, axis=0), rtol=1e-3))
