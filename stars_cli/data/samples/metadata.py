"""Joining a table of facts about the samples to the data."""

import hashlib
import json
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING
from stars_cli.data.readers.cells import Row, frame_rows, read_cells
from stars_cli.data.samples.joining import keep_shared_samples, respell, spellings
from stars_cli.data.samples.keeping import keep_chosen_samples
from stars_cli.data.source import Source
from stars_cli.data.table import Table
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import STANDARD_INPUT, DataSpec, MetadataSpec
from stars_cli.spec.messages import did_you_mean

_ROWS_ABOVE_HEADER = 50
# `None` is as often a level, as of a treatment.
_MISSING_WORDS = MISSING - {"None"} | {"NaT"}
# The readers name the keys of the `data` section, some of which `metadata` has too.
_SHARED_KEY = re.compile(r"\bdata\.(?=encoding|sheet)")


@dataclass
class Metadata:
    """A table of text, with a header."""

    source: Source
    header: list[str]
    rows: list[Row]
    categorical: set[str]  # the columns that the table itself declares so

    def column(self, j: int) -> list[str]:
        return [row.cells[j] for row in self.rows]


def describe_samples(
    spec: MetadataSpec, sample_metadata: Any, tables: list[Table], sources: list[Source]
) -> Metadata:
    """Gather all that is known of the samples in the first table's `sample_columns`.

    `sample_metadata` is metadata in memory. Tables that are to be joined must already have the same samples.
    """
    first = tables[0]
    for table in tables[1:]:
        first.sample_columns = table.sample_columns | first.sample_columns
    if sample_metadata is None and spec.path is None:
        metadata = Metadata(sources[0], [], [], set())
    else:
        metadata = _read(spec, first.samples) if sample_metadata is None else _in_memory(sample_metadata)
        _join(metadata, spec, first, sources[0])
    for name, key in spec.named.items():
        if name not in first.sample_columns:
            known = [*first.sample_columns, *([] if metadata.header else first.variables[:50_000])]
            advice = did_you_mean(name, known) or f" It has {listed(known, 12) or 'only ids'}."
            if not metadata.header:
                advice += " If it is in another table, name that in metadata.path."
            raise metadata.source.error(
                f"metadata.{key} names {quoted(name)}, which is not a column.{advice}"
            )
    # A 0 that means "not quantified" among intensities is still a level of sex or treatment.
    missing = _MISSING_WORDS | set(sources[0].settings.missing_values if spec.path is None else ()) - {"0"}
    first.sample_columns = {
        name: ["" if cell in missing else cell for cell in cells]
        for name, cells in first.sample_columns.items()
    }
    if spec.keep:
        keep_chosen_samples(spec, first, metadata.source)
        if len(tables) > 1:  # before the others' filters see the samples that were left out
            keep_shared_samples(tables, sources, tell=False)
    _drop_incomplete(spec, first, sources[0])
    return metadata


def _drop_incomplete(spec: MetadataSpec, table: Table, source: Source) -> None:
    """Under `missing: drop-samples`, the samples that lack a value of the design."""
    needed = [table.sample_columns[name] for name in (*spec.adjust, spec.subject, spec.time) if name]
    if needed and source.settings.missing == "drop-samples":
        kept = np.flatnonzero([all(cells) for cells in zip(*needed, strict=True)])
        if 0 < len(kept) < len(table.samples):
            source.assume(
                f"dropped {counted(len(table.samples) - len(kept), 'sample')} for gaps in the metadata."
            )
            table.keep_samples(kept)


def _read(spec: MetadataSpec, samples: list[str]) -> Metadata:
    assert spec.path is not None
    if spec.path == STANDARD_INPUT:
        raise InputError("metadata.path cannot be standard input. Name a file.")
    try:
        source = Source(DataSpec(path=spec.path, sheet=spec.sheet, encoding=spec.encoding))
    except ValueError:
        raise InputError(f"metadata.encoding: `{spec.encoding}` is unknown. Try utf-8 or cp1252.") from None
    try:
        sheets = read_cells(source)
    except InputError as error:
        raise InputError(
            re.sub(r"\bdata\.path", "metadata.path", _SHARED_KEY.sub("metadata.", str(error)))
        ) from None
    source.warnings = [_SHARED_KEY.sub("metadata.", warning) for warning in source.warnings]
    known, wanted = set(samples), set(spec.named)
    if not any(_holds(rows, known) for rows in sheets):
        known.update(*spellings(samples))
    rows = max(sheets, key=lambda rows: (_holds(rows, wanted) > 0, _holds(rows, known)))
    return _with_header(_upright(rows, known), wanted, known, source)


def _in_memory(sample_metadata: Any) -> Metadata:
    """From a data frame, or a mapping of names to columns."""
    import pandas as pd

    source = Source(DataSpec(path=Path("metadata")), in_memory=True)
    try:
        frame = (
            sample_metadata.to_pandas()
            if hasattr(sample_metadata, "to_pandas")
            else pd.DataFrame(sample_metadata)
        )
    except (TypeError, ValueError) as error:
        raise source.error(f"give a DataFrame, or a dict of columns of one length ({error}).") from None
    header, *rows = frame_rows(frame)
    source.digests.append(hashlib.sha256(json.dumps([header, *rows]).encode()).hexdigest())
    categorical = {str(name) for name, dtype in frame.dtypes.items() if dtype.name == "category"}
    return Metadata(source, header.cells, rows, categorical)


def _holds(rows: list[Row], cells: set[str]) -> int:
    return len(cells & {cell for row in rows for cell in row.cells})


def _upright(rows: list[Row], samples: set[str]) -> list[Row]:
    """With the samples in rows."""
    found = [len(samples.intersection(row.cells)) for row in rows]
    if not found or max(found[:_ROWS_ABOVE_HEADER]) <= max(2, sum(map(bool, found))):
        return rows
    columns = zip_longest(*(row.cells for row in rows[int(np.argmax(found)) :]), fillvalue="")
    return [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]


def _with_header(rows: list[Row], wanted: set[str], samples: set[str], source: Source) -> Metadata:
    if len(rows) < 2:
        raise source.error("it needs a header, and then a row for each sample.")
    at = _header_position(rows[:_ROWS_ABOVE_HEADER], wanted)
    cased = {name.lower(): name for name in wanted.difference(rows[at].cells)}
    header = [name if name in wanted else cased.get(name.lower(), name) for name in rows[at].cells]
    below = rows[at + 1 :]
    body = [row for row in below if not row.cells[0].startswith("#") or row.cells[0] in samples]
    if body and all(len(row.cells) == len(header) + 1 for row in body) and any(row.cells[-1] for row in body):
        header = ["", *header]  # R's write.table
    for row in body:
        if any(row.cells[len(header) :]) and samples.intersection(row.cells):
            raise source.error(
                f"this row has {len(row.cells)} cells, and the header {len(header)}. "
                "Put quotes around cells that hold the delimiter.",
                f"line {row.number}",
            )
        row.cells.extend([""] * (len(header) - len(row.cells)))
    types = next((row.cells for row in below[:5] if row.cells[0].lower() == "#q2:types"), [])
    categorical = {name for name, kind in zip(header, types, strict=False) if kind.lower() == "categorical"}
    return Metadata(source, header, body, categorical)


def _header_position(rows: list[Row], wanted: set[str]) -> int:
    """Below any titles and comments."""
    filled = [len(row.cells) - row.cells[1:].count("") for row in rows]  # the corner may be empty
    usual = Counter(filled[len(filled) // 2 :]).most_common(1)[0][0]
    full = [
        at
        for at, row in enumerate(rows)
        if filled[at] >= min(usual, max(2, 0.6 * usual))
        or (wanted.intersection(row.cells) and len(row.cells) >= usual - 1)
    ]
    named = (at for at in full if wanted.intersection(rows[at].cells))
    plain = (at for at in full if not rows[at].cells[0].startswith("#") or names.heads_ids(rows[at].cells[0]))
    return next(named, next(plain, 0))


def _join(metadata: Metadata, spec: MetadataSpec, table: Table, source: Source) -> None:
    """Give the table the metadata's columns. Its samples keep their order."""
    for name in spec.named:
        if metadata.header.count(name) > 1:
            raise metadata.source.error(f"several columns are named {quoted(name)}. Rename one.")
    cells = {cell for row in metadata.rows for cell in row.cells}
    if table.has_ids and cells.isdisjoint(table.samples):
        ids = [
            j
            for j, name in enumerate(metadata.header)
            if not j or name == spec.id_column or names.heads_ids(name)
        ]
        respell(table, {cell for j in ids for cell in metadata.column(j)}, source)
    id_column, rows = _matched_rows(metadata, spec, table, source)
    if unmatched := [name for name, row in zip(table.samples, rows, strict=True) if row is None]:
        share = f"{len(unmatched):,} of {counted(len(rows), 'sample')}"
        if set(spec.named.values()) - {"traits"}:  # a trait may have gaps
            source.warn(f"left out {share}, unmatched in {metadata.source.label}: {listed(unmatched)}.")
            table.keep_samples(np.flatnonzero([row is not None for row in rows]))
            rows = [row for row in rows if row is not None]
        else:
            source.warn(f"{metadata.source.label} says nothing of {share}: {listed(unmatched)}.")
    matched = sum(row is not None for row in rows)
    how = "position" if id_column is None else f"id ({quoted(metadata.header[id_column] or 'first column')})"
    spare = len(metadata.rows) - matched
    metadata.source.assume(
        f"{counted(matched, 'sample')} matched by {how}"
        + (f"; {counted(spare, 'row')} of it matched no sample." if spare else ".")
    )
    for j, name in enumerate(metadata.header):
        if name and (j != id_column or name in spec.named):
            table.sample_columns[name] = [row.cells[j] if row else "" for row in rows]


def _matched_rows(
    metadata: Metadata, spec: MetadataSpec, table: Table, source: Source
) -> tuple[int | None, list[Row | None]]:
    """The column of ids, if they are matched by one, and the row of each sample."""
    header, own, samples = metadata.header, metadata.source, set(table.samples)
    if spec.id_column and spec.id_column not in header:
        raise own.error(f"metadata.id_column is `{spec.id_column}`, and its columns are {listed(header, 8)}.")
    candidates = [header.index(spec.id_column)] if spec.id_column else list(range(len(header)))
    # Numbered ids would match a measurement here and there.
    likely = [j for j in candidates if j == candidates[0] or _may_hold_ids(metadata, j, samples)]
    matches = {j: len(samples.intersection(metadata.column(j))) * table.has_ids for j in likely}
    best = max(matches, key=matches.__getitem__, default=0)
    is_bare = own.in_memory and (not table.has_ids or (header[0] != "" and not names.heads_ids(header[0])))
    if is_bare and matches.get(best, 0) < len(samples) / 2 and not spec.id_column:
        if len(metadata.rows) != len(samples):
            raise own.error(
                f"it has {counted(len(metadata.rows), 'row')} for {counted(len(samples), 'sample')}. "
                "Give a row for each, in order, or give both tables the sample ids as their index."
            )
        return None, list(metadata.rows)
    if not table.has_ids:
        raise source.error(
            f"it has no sample ids, by which {own.label} is joined. Add them, set data.id_column, or put the "
            "metadata's columns in this table and remove metadata.path."
        )
    if not matches[best]:
        raise own.error(
            f"it has no sample id in common with {source.label}: it has {listed(metadata.column(best))}, and "
            f"the data has {listed(table.samples)}. Spell the ids alike, set metadata.id_column, or set "
            "data.samples if the data is the other way round."
        )
    by_id: dict[str, Row] = {}
    for row in metadata.rows:
        name = row.cells[best]
        if name in samples and by_id.setdefault(name, row).cells != row.cells:
            raise own.error(
                f"duplicate sample id {quoted(name)}, in lines {by_id[name].number} and {row.number}. "
                "Keep one row for each sample."
            )
    return best, [by_id.get(name) for name in table.samples]


def _may_hold_ids(metadata: Metadata, j: int, samples: set[str]) -> bool:
    cells = metadata.column(j)
    found = [cell for cell in cells if cell in samples]
    is_named = names.heads_ids(metadata.header[j]) or not all(map(str.isdecimal, found))
    return len(set(found)) > 0.9 * len(found) and (is_named or len(found) > 0.9 * len(samples))
