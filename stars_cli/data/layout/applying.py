"""From a table as the file has it to a checked table of samples × variables."""

import math

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.layout.annotation_columns import (
    drop_empty_samples,
    drop_summary_rows,
    set_annotations_aside,
    settle_unlike_samples,
    settle_unlike_variables,
)
from stars_cli.data.layout.cell_values import is_number
from stars_cli.data.layout.duplicates import check_names, settle_duplicates
from stars_cli.data.layout.lineages import keep_one_rank
from stars_cli.data.layout.orientation import settle_orientation
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, RawTable, Side, Table, first_cell, is_sparse, stored, taken
from stars_cli.phrases import counted, listed

# Squares of larger values overflow.
_LARGEST_VALUE = 1e150
_SUMMARIES = ("total", "sum", "grand total", "mean", "average")


def oriented_table(raw: RawTable, source: Source) -> Table:
    _check_labels(raw, source)
    if not raw.picked:
        _pick(raw, source)
    if 0 in raw.values.shape:
        raise source.error("the table is empty.")
    refuse_association_matrix(raw, source)
    samples_in = settle_orientation(raw, source)
    check_names(raw, samples_in, source)
    table = _oriented(raw, samples_in)
    if samples_in == "columns" and source.settings.conventions:
        if not (raw.orientation or raw.read_with_samples_in):
            set_annotations_aside(table, source)
        if raw.picked:
            drop_empty_samples(table, source)
    if source.settings.conventions:
        drop_summary_rows(table, raw.own_summary_rows, source)
    _mark_missing(table, source)
    refuse_infinities(table, source)
    settle_duplicates(table, source)
    keep_one_rank(table, source)
    drop_totals(table, source)
    may_have_annotations = (raw.picked or not raw.orientation) and raw.columns and not source.in_memory
    if may_have_annotations and source.settings.conventions and not source.settings.columns:
        (settle_unlike_samples if samples_in == "columns" else settle_unlike_variables)(table, source)
    if table.sample_columns and not source.sample_keys:
        source.note(f"the metadata section may name these facts: {listed(list(table.sample_columns), 8)}.")
    return table


def _check_labels(raw: RawTable, source: Source) -> None:
    rows, columns = raw.values.shape
    for labels, size in ((raw.rows, rows), (raw.columns, columns)):
        if labels is not None and len(labels) != size:
            raise source.error(f"it has {len(labels):,} names for {size:,} rows or columns. Export it again.")
    raw.row_annotations = {key: cells for key, cells in raw.row_annotations.items() if len(cells) == rows}
    raw.column_annotations = {
        key: cells for key, cells in raw.column_annotations.items() if len(cells) == columns
    }


def _pick(raw: RawTable, source: Source) -> None:
    """Apply the keys that pick rows and columns to a form that has no layout to guess."""
    _take_ids(raw, source)
    settings, (height, width) = source.settings, raw.values.shape
    if settings.columns or settings.drop_columns:
        columns = raw.columns or [f"V{j + 1}" for j in range(width)]
        kept = names.picked_columns(columns, source)
        raw.values, raw.columns = raw.values[:, kept], taken(columns, kept)
        raw.column_annotations = {key: taken(cells, kept) for key, cells in raw.column_annotations.items()}
    if settings.drop_rows:
        rows = raw.rows or [str(i + 1) for i in range(height)]
        dropped = names.matches(settings.drop_rows, rows, "drop_rows", source)
        kept = [i for i, name in enumerate(rows) if name not in dropped]
        source.note(f"data.drop_rows leaves out {counted(height - len(kept), 'row')}.")
        raw.values, raw.rows = raw.values[kept], taken(rows, kept)
        raw.row_annotations = {key: taken(cells, kept) for key, cells in raw.row_annotations.items()}


def _take_ids(raw: RawTable, source: Source) -> None:
    """A bare array may keep its ids in a column, as numbers."""
    setting, (height, width) = source.settings.id_column, raw.values.shape
    is_bare = raw.rows is None and not is_sparse(raw.values)
    if setting == "auto" and is_bare and height > 3 and width and (np.diff(raw.values[:, 0]) == 1).all():
        source.assume("the first column is taken as ids because it counts up; data.id_column overrides this.")
        setting = 1
    if setting in ("auto", "none"):
        return
    if not (is_bare and isinstance(setting, int) and setting <= width):
        raise source.error(f"data.id_column `{setting}` is not a column of ids in {raw.form}. Remove it.")
    kept = [j for j in range(width) if j != setting - 1]
    raw.rows = [f"{number:.15g}" for number in raw.values[:, setting - 1]]
    raw.values, raw.columns = raw.values[:, kept], raw.columns and taken(raw.columns, kept)


def _oriented(raw: RawTable, samples_in: Side) -> Table:
    values, raw.values = raw.values, None
    samples, variables = raw.rows, raw.columns
    sample_metadata, annotations = raw.row_annotations, raw.column_annotations
    if samples_in == "columns":
        values, samples, variables, sample_metadata, annotations = (
            values.T,
            variables,
            samples,
            annotations,
            sample_metadata,
        )
    if is_sparse(values):
        values = values.tocsc()
        values.sum_duplicates()
    n, p = values.shape
    numbered = samples or [str(i + 1) for i in range(n)]
    named = variables or [f"V{j + 1}" for j in range(p)]
    return Table(values, numbered, named, annotations, samples is not None, sample_metadata, samples_in)


def _mark_missing(table: Table, source: Source) -> None:
    for code in filter(is_number, source.settings.missing_values):
        try:
            number = float(code)
        except ValueError:
            continue
        if number == 0 and is_sparse(table.values):
            source.check_size(*table.values.shape)
            table.values = table.values.toarray()
        values = stored(table.values)
        values[values == number] = math.nan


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
