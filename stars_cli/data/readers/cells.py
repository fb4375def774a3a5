"""A table whose cells all stay text, such as one of facts about the samples."""

import re
from collections import Counter
from itertools import chain
from typing import IO, Any, NamedTuple

from stars_cli.data.layout import names
from stars_cli.data.readers.detection import reader_of, telling_of_damage
from stars_cli.data.readers.text.delimited import decoded, top_lines
from stars_cli.data.readers.text.dialect import Dialect, Lines
from stars_cli.data.readers.unpacking import opened
from stars_cli.data.source import Source


class Row(NamedTuple):
    number: int  # of its line
    cells: list[str]


def read_cells(source: Source) -> list[list[Row]]:
    """The rows that are not empty, of each sheet of a workbook or of the one table of another file."""
    with opened(source) as file, telling_of_damage(source):
        reader = reader_of(file, source)
        if reader == "excel:read_workbook":
            return _sheets(file, source)
        if reader == "text.delimited:read_text":
            return [decoded(file, source, lambda lines: _text_rows(lines, source))]
        if reader in ("frames:read_parquet", "frames:read_feather"):
            from stars_cli.data.readers import frames

            load = frames.parquet_frame if reader == "frames:read_parquet" else frames.feather_frame
            return [frame_rows(load(file, source))]
    raise source.error("only text, Excel, Parquet and Feather are read here. Save the table as CSV.")


def frame_rows(frame: Any) -> list[Row]:
    """The index comes first, unless it only numbers the rows."""
    from stars_cli.data.readers.frames import as_text

    header = [names.as_name(name) for name in frame.columns]
    columns = [list(map(as_text, frame.iloc[:, j].astype(object))) for j in range(len(header))]
    if frame.index.name is not None or list(frame.index) != list(range(len(frame))):
        header = [names.as_name(frame.index.name), *header]
        columns = [list(map(names.as_name, frame.index)), *columns]
    return [Row(number, list(cells)) for number, cells in enumerate([header, *zip(*columns, strict=True)], 1)]


def _sheets(file: IO[bytes], source: Source) -> list[list[Row]]:
    from stars_cli.data.readers.excel import open_workbook, sheet_lines

    workbook, wanted = open_workbook(file, source), source.settings.sheet
    chosen = [
        name
        for position, name in enumerate(workbook.sheet_names, 1)
        if not wanted or wanted.lower() in (name.lower(), str(position))
    ]
    if not chosen:
        raise source.choice_error("sheet", "sheets", workbook.sheet_names)
    return [_split(sheet_lines(workbook, name, source), Dialect("\t", source)) for name in chosen]


def _text_rows(lines: Lines, source: Source) -> list[Row]:
    top = top_lines(lines, source)
    return _split(chain(top, lines), Dialect(_delimiter([line for _, line in top]), source))


def _delimiter(lines: list[str]) -> str:
    """The mark that divides the most lines alike. Numbers are no guide where most cells are words."""
    plain = [re.sub(r'"[^"]*"', "", line) for line in lines if not line.startswith("#")] or lines
    agreeing = {
        mark: max(Counter(line.count(mark) for line in plain if mark in line).values(), default=0)
        for mark in "\t;,|"
    }
    # A tab is seldom part of a cell, and a comma often is.
    if sum("\t" in line for line in plain) > len(plain) / 2:
        return "\t"
    best = max(agreeing, key=lambda mark: agreeing[mark] * (1.2 if mark == ";" else 1))
    return best if agreeing[best] > len(plain) / 3 else " "


def _split(lines: Lines, dialect: Dialect) -> list[Row]:
    rows = (Row(number, names.as_names(dialect.cells(number, line, lines))) for number, line in lines)
    return [row for row in rows if any(row.cells)]
