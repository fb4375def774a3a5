"""From a table as the file has it to a checked table of samples × variables."""

import math

import numpy as np

from stars_cli.data import names
from stars_cli.data.annotations import keep_one_rank
from stars_cli.data.checks import drop_totals, refuse_association_matrix, refuse_infinities
from stars_cli.data.duplicates import check_names, settle_duplicates
from stars_cli.data.not_data import drop_counters, drop_empty_samples, set_annotations_aside
from stars_cli.data.readers.numbers import is_number
from stars_cli.data.source import Source, listed
from stars_cli.data.strays import settle_stray_samples, settle_stray_variables
from stars_cli.data.table import RawTable, Side, Table, is_sparse, stored, taken
from stars_cli.data.weighing import settle_orientation
from stars_cli.units import counted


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
        drop_counters(table, raw.own_counters, source)
    _mark_missing(table, source)
    refuse_infinities(table, source)
    settle_duplicates(table, source)
    keep_one_rank(table, source)
    drop_totals(table, source)
    may_have_strays = (raw.picked or not raw.orientation) and raw.columns and not source.in_memory
    if may_have_strays and source.settings.conventions and not source.settings.columns:
        (settle_stray_samples if samples_in == "columns" else settle_stray_variables)(table, source)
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
    facts, annotations = raw.row_annotations, raw.column_annotations
    if samples_in == "columns":
        values, samples, variables, facts, annotations = values.T, variables, samples, annotations, facts
    if is_sparse(values):
        values = values.tocsc()
        values.sum_duplicates()
    n, p = values.shape
    numbered = samples or [str(i + 1) for i in range(n)]
    named = variables or [f"V{j + 1}" for j in range(p)]
    return Table(values, numbered, named, annotations, samples is not None, facts, samples_in)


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
