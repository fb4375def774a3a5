"""From a sheet and its layout to a checked table of samples × variables."""

import math
from typing import Any

import numpy as np

from stars_cli.data.layout import names, vendors
from stars_cli.data.layout.cell_values import Words, is_number
from stars_cli.data.layout.duplicates import check_names, settle_duplicates
from stars_cli.data.layout.finding import find_layout
from stars_cli.data.layout.lineages import keep_one_rank
from stars_cli.data.layout.long_tables import pivoted
from stars_cli.data.layout.sheet import Layout, Sheet, as_array, dense
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, RawTable, Table, first_cell, is_sparse, stored, taken
from stars_cli.phrases import counted, listed, quoted

# Squares of larger values overflow.
_LARGEST_VALUE = 1e150


def oriented_table(raw: RawTable, source: Source) -> Table:
    return apply_layout(find_layout(Sheet.of(raw, source), source))


def apply_layout(layout: Layout) -> Table:
    """Uses up the sheet's values."""
    sheet, source = layout.sheet, layout.source
    for tone, text in layout.remarks:
        source.warn(text, flag="orientation") if tone == "flag" else getattr(source, tone)(text)
    if faults := [error for i, error in sheet.faults.items() if i in layout.rows]:
        raise faults[0]
    table = _long_table(layout) if layout.long else _wide_table(layout)
    sheet.values = None
    if source.settings.conventions:
        _drop_summaries(table, layout.vendor.own_summaries, source)
    _mark_missing(table, source)
    refuse_infinities(table, source)
    settle_duplicates(table, source)
    keep_one_rank(table, source)
    if table.sample_columns and not source.sample_keys:
        source.note(f"the metadata section may name these facts: {listed(list(table.sample_columns), 8)}.")
    return table


def _cut(items: Any, at: Any) -> Any:
    if isinstance(at, range):
        return items if len(at) == len(items) else items[at.start : at.stop]
    return [items[i] for i in at]


def _block(layout: Layout, columns: list[int]) -> Matrix:
    """The numbers of the layout's rows in these columns. Any word among them is coded or refused."""
    sheet, source, rows = layout.sheet, layout.source, layout.rows
    values, places, words = sheet.values, sheet.places[columns], sheet.words
    if len(rows) < values.shape[0]:
        values = values[slice(rows.start, rows.stop) if isinstance(rows, range) else rows]
    if not np.array_equal(places, np.arange(values.shape[1])):
        places = np.maximum(places, 0)
        values = values[:, places] if is_sparse(values) else values.take(places, axis=1)
    if not sheet.head:
        return values

    def place(i: int, k: int) -> str:
        return f"{sheet.place(rows[i], layout.ids)}, column {quoted(layout.headings[columns[k]])}"

    kept = as_array(rows if len(words.rows) else [])
    words = words.where(np.isin(words.columns, columns) & np.isin(words.rows, kept))
    found = [(kept.searchsorted(words.rows), np.searchsorted(columns, words.columns), words.codes)]
    unread = np.flatnonzero(sheet.places[columns] < 0).tolist()
    if is_sparse(values) and (unread or len(words.rows)):
        source.check_size(*values.shape)
        values = dense(values)
    assert sheet.parser
    for k in unread:  # they were kept as text, in case they were ids
        text = "\n".join([*_cut(sheet.texts[columns[k]], rows), ""])
        values[:, k], codes = sheet.parser.parse(text, lambda i, k=k: place(i, k))  # type: ignore[misc]
        if codes is not None:
            found.append((at := np.flatnonzero(codes >= 0), np.full(len(at), k), codes[at]))
    words = Words(list(sheet.parser.words), *map(np.concatenate, zip(*found, strict=True)))
    if len(words.rows):
        words.where(np.lexsort((words.columns, words.rows))).code_into(
            values, layout.samples_in, place, source
        )
    return values


def _wide_table(layout: Layout) -> Table:
    sheet, source = layout.sheet, layout.source
    rows, columns, headings = layout.rows, layout.columns, layout.headings
    if nameless := [j for j in columns if not headings[j] and sheet.head]:
        raise source.error("it has values but no name. Name it in the header.", f"column {nameless[0] + 1}")
    if source.settings.columns or source.settings.drop_columns:
        source.note(f"data.columns and data.drop_columns leave {counted(len(columns), 'column')} of data.")
    values = _block(layout, columns)
    down = layout.ids and _cut(layout.ids, rows)
    across = sheet.columns and _column_names(sheet, columns)
    totals = vendors.matching(layout.vendor.percent_of, headings)
    if len(totals) == len(columns) and not source.settings.columns:
        with np.errstate(all="ignore"):
            values = 100 * dense(values) / dense(_block(layout, totals))
        source.assume(f"the values are percentages of the columns like {quoted(headings[totals[0]])}.")
        across = None
    _refuse_association_matrix(values, down == across, source)
    check_names(down, across, sheet.lines and _cut(sheet.lines, rows), layout.samples_in, source)
    of_rows = {key: _cut(cells, rows) for key, cells in sheet.row_annotations.items()}
    of_rows |= {headings[j]: _cut(sheet.text(j), rows) for j in layout.annotation_columns}
    header = sheet.column_annotations
    if layout.vendor.samples_in == "rows":  # a survey's questions, and then the tool's own codes for them
        header = dict(zip(["description"], header.values(), strict=False))
    header = header | {(layout.ids or [])[i]: sheet.row_text(i) for i in layout.annotation_rows}
    of_columns = {key: taken(cells, columns) for key, cells in header.items()}
    if layout.samples_in == "columns":
        values, down, across, of_rows, of_columns = values.T, across, down, of_columns, of_rows
    if is_sparse(values):
        values = values.tocsc()
        values.sum_duplicates()
    n, p = values.shape
    samples, variables = down or [str(i + 1) for i in range(n)], across or [f"V{j + 1}" for j in range(p)]
    return Table(values, samples, variables, of_columns, bool(down), of_rows, layout.samples_in)


def _column_names(sheet: Sheet, columns: list[int]) -> list[str]:
    """Of headings that two rows make, one part is enough once a family is picked."""
    if all(j in sheet.parts for j in columns):
        for part in zip(*(sheet.parts[j] for j in columns), strict=True):
            if len(set(part)) == len(columns):
                return list(part)
    return taken(sheet.columns or [], columns)


def _long_table(layout: Layout) -> Table:
    """Its samples and variables are neither rows nor columns, so either key may name them."""
    assert layout.long
    sheet, source = layout.sheet, layout.source
    settings, (sample, variable, value) = source.settings, layout.long
    source.forms.add("long")
    if settings.columns or settings.drop_rows or settings.drop_columns:
        ids, variables = list(map(" ".join, zip(*map(sheet.text, sample), strict=True))), sheet.text(variable)
        known = [*dict.fromkeys(variables), *dict.fromkeys(ids), *layout.headings]
        wanted, *dropped = (
            names.matches(getattr(settings, key) or (), known, key, source)
            for key in ("columns", "drop_rows", "drop_columns")
        )
        gone = set.union(*dropped) | (set(variables) - wanted if wanted else set())
        layout.rows = np.array(
            [i for i in layout.rows if ids[i] not in gone and variables[i] not in gone], int
        )
        if not len(layout.rows):
            raise source.error("data.columns, data.drop_rows and data.drop_columns leave no rows of data.")
    return pivoted(layout, dense(_block(layout, [value]))[:, 0])


def _drop_summaries(table: Table, own: str, source: Source) -> None:
    """Leave out what tools list among the variables: reads not counted, decoys, and parts of totals."""
    variables, headings = table.variables, list(table.annotations)
    summaries = vendors.summaries_among(variables, own).difference(source.settings.columns or ())
    dropped = np.array([name in summaries for name in variables])
    for k in vendors.matching(vendors.of_any_vendor("flags"), headings):
        dropped |= np.array(table.annotations[headings[k]]) == "+"
    if dropped.any() and not dropped.all():
        gone = listed(taken(variables, np.flatnonzero(dropped)), 5)
        source.assume(
            f"left out as summaries, decoys or contaminants: {gone}; data.conventions: false keeps them."
        )
    parts = [
        j for j, name in enumerate(variables) if "|" in name and not dropped[j] and vendors.is_stratum(name)
    ]
    present = set(variables) if parts else set()
    if parts := [j for j in parts if variables[j].partition("|")[0] in present]:
        source.assume(f"only totals are used, without their {counted(len(parts), 'part')} by taxon.")
        dropped[parts] = True
    if not dropped.all():
        table.keep_variables(np.flatnonzero(~dropped))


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


def _refuse_association_matrix(values: Matrix, has_same_names: bool, source: Source) -> None:
    size = values.shape[0]
    if values.shape[1] != size or size < 3:
        return
    corner = values[:300, :300]
    corner = np.nan_to_num(dense(corner), posinf=0, neginf=0)
    above, below = np.triu(corner, 1), np.triu(corner.T, 1)
    is_symmetric = above.any() and np.allclose(above, below, rtol=1e-4, atol=1e-6 * np.abs(corner).max())
    is_half = above.any() != below.any() and (has_same_names or (corner.diagonal() == 1).all())
    if is_symmetric or is_half:
        raise source.error(
            f"this is a symmetric {size} × {size} table, such as a correlation or distance matrix. "
            "StARS refits the model on subsets of the samples, so it needs the samples × variables table "
            "that the matrix was computed from."
        )
