"""From a table as the file has it to a checked table of samples × variables."""

import math

import numpy as np

from stars_cli.data import names
from stars_cli.data.annotations import keep_one_rank
from stars_cli.data.checks import drop_totals, refuse_association_matrix, refuse_infinities
from stars_cli.data.readers.numbers import is_number
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable, Table, is_sparse, stored, taken
from stars_cli.units import counted


def oriented_table(raw: RawTable, source: Source) -> Table:
    _check_labels(raw, source)
    if not raw.picked:
        _pick(raw, source)
    if 0 in raw.values.shape:
        raise source.error("the table is empty.")
    refuse_association_matrix(raw, source)
    samples_in = _samples_in(raw, source)
    _check_names(raw, samples_in, source)
    table = _oriented(raw, samples_in)
    keep_one_rank(table, source)
    _mark_missing(table, source)
    refuse_infinities(table, source)
    drop_totals(table, source)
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


def _samples_in(raw: RawTable, source: Source) -> str:
    setting, told = source.settings.samples, raw.orientation
    if setting != "auto":
        source.note(f"read as {raw.form}, with samples in {setting} as data.samples says.")
        if told and told.samples_in != setting:
            source.warn(
                f"data.samples is {setting}, but samples seem to be in {told.samples_in}, as {told.reason}."
            )
        return setting
    if told:
        source.note(f"read as {raw.form}, with samples in {told.samples_in}, as {told.reason}.")
        return told.samples_in
    source.assume(
        f"read as {raw.form}; samples are assumed to be in rows. If not, set data.samples to columns."
    )
    if names.look_like_variables(raw.rows or []) or names.look_like_samples(raw.columns or []):
        source.warn(
            "the names suggest that the samples are in columns, yet rows are read as samples. "
            "Set data.samples to columns, or to rows if that is right."
        )
    return "rows"


def _check_names(raw: RawTable, samples_in: str, source: Source) -> None:
    for axis, labels in (("rows", raw.rows), ("columns", raw.columns)):
        if labels is None or (all(labels) and not _may_repeat(labels)):
            continue
        kind = "sample id" if axis == samples_in else "variable name"
        numbers = raw.lines if axis == "rows" and raw.lines else range(1, len(labels) + 1)
        unit = "line" if axis == "rows" and raw.lines else axis[:-1]
        seen: dict[str, int] = {}
        for number, label in zip(numbers, labels, strict=True):
            if not label:
                raise source.error(f"the {kind} is empty. Fill it in.", f"{unit} {number}")
            if seen.setdefault(label, number) != number:
                among = " of the data" if unit == "column" else ""
                raise source.error(
                    f"duplicate {kind} `{label}`, in {unit}s {seen[label]} and {number}{among}. "
                    f"Make the names differ{_other_remedy(axis)}."
                )


def _may_repeat(labels: list[str]) -> bool:
    """By sorted hashes, which for millions of ids take far less time and memory than a set."""
    hashes = np.sort(np.fromiter(map(hash, labels), np.int64, len(labels)))
    return bool((hashes[1:] == hashes[:-1]).any())


def _other_remedy(axis: str) -> str:
    if axis == "rows":
        return "; if this column is not the ids, set data.id_column to another, or to none and drop it"
    return "; if the first row is not the names, set data.header or data.skip_rows"


def _oriented(raw: RawTable, samples_in: str) -> Table:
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
    return Table(values, numbered, named, annotations, samples is not None, facts)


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
