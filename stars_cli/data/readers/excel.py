"""Workbooks. A sheet is laid out as freely as a text table, and is read by the same rules."""

import datetime
import zipfile
from collections.abc import Sequence
from itertools import chain, dropwhile
from typing import IO, Any, NamedTuple

from python_calamine import CalamineWorkbook

from stars_cli.data import limits
from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.binary_sheets import check_xls, check_xlsb
from stars_cli.data.readers.sheet_gaps import closed_ods, closed_xlsx
from stars_cli.data.readers.text.delimited import raw_from_lines
from stars_cli.data.readers.text.dialect import Lines
from stars_cli.data.readers.unpacking import check_expansion, first_bytes, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable
from stars_cli.errors import InputError
from stars_cli.phrases import listed


class _Sheet(NamedTuple):
    cells: Any
    row_numbers: Sequence[int] = range(1, 2**31)
    corner: str = ""  # how far it reaches, if that is past a wide gap


class Workbook:
    def __init__(self, file: IO[bytes], source: Source) -> None:
        self._source, self._xlsx = source, None
        self._ods_rows: list[list[int]] = []
        if first_bytes(file, 2) == b"PK":
            archive = zipfile.ZipFile(file)
            expanded = sum(member.file_size for member in archive.infolist())
            check_expansion(expanded, size_of(file), source, limits.MAX_DOCUMENT_BYTES)
            if "xl/workbook.xml" in archive.namelist():
                self._xlsx = archive
            elif "content.xml" in archive.namelist():
                file, self._ods_rows, _ = closed_ods(archive, source)
            else:
                check_xlsb(archive, source)
        else:
            check_xls(file, source)
        file.seek(0)
        self._parsed = CalamineWorkbook.from_filelike(file)
        self.sheet_names = self._parsed.sheet_names

    def sheet(self, name: str) -> _Sheet:
        if self._xlsx and (closed := closed_xlsx(self._xlsx, name, self._source)):
            cells = CalamineWorkbook.from_filelike(closed.workbook).get_sheet_by_name(name)
            return _Sheet(cells, closed.row_numbers[0], closed.corner)
        cells = self._parsed.get_sheet_by_name(name)
        return (
            _Sheet(cells, self._ods_rows[self.sheet_names.index(name)]) if self._ods_rows else _Sheet(cells)
        )


def open_workbook(file: IO[bytes], source: Source) -> Workbook:
    return Workbook(file, source)


def read_workbook(file: IO[bytes], source: Source) -> RawTable:
    workbook = open_workbook(file, source)
    name = _sheet_name(workbook, source)
    sheet = workbook.sheet(name)
    try:
        return raw_from_lines(_lines(sheet, source), 0, source, f"sheet `{name}`", delimiter="\t")
    except InputError as error:
        if sheet.corner:
            error.args = (f"{error} The sheet reaches {sheet.corner}: delete any stray cells there.",)
        raise


def sheet_lines(workbook: Workbook, name: str, source: Source) -> Lines:
    return _lines(workbook.sheet(name), source)


def _lines(sheet: _Sheet, source: Source) -> Lines:
    """The rows as tab-separated text."""
    source.check_size(sheet.cells.total_height + 1, sheet.cells.total_width + 1)
    rows = sheet.cells.to_python(skip_empty_area=False)
    texts = ("\t".join(map(_as_text, row)) + "\n" if row.count("") < len(row) else "\n" for row in rows)
    lines = zip(sheet.row_numbers, texts, strict=False)
    # data.skip_rows counts the rows of gaps too.
    skipped = min(source.settings.skip_rows or 0, limits.MAX_NAMES)
    blank = ((number, "\n") for number in range(1, skipped + 1))
    return chain(blank, dropwhile(lambda line: line[0] <= skipped, lines))


def _sheet_name(workbook: Workbook, source: Source) -> str:
    names: list[str] = workbook.sheet_names
    if wanted := source.settings.sheet:
        by_position = {str(position): name for position, name in enumerate(names, 1)}
        known = by_position | {name.lower(): name for name in names}
        if wanted.lower() not in known:
            raise source.choice_error("sheet", "sheets", names)
        return known[wanted.lower()]
    if len(names) == 1:
        return names[0]
    numbers = {name: _count_numbers(workbook.sheet(name).cells) for name in names}
    # Notes and legends hold few numbers. Two sheets of data cannot be told apart.
    tables = [name for name in names if numbers[name] > min(15, max(numbers.values()) / 4)]
    if len(tables) != 1:
        raise source.choice_error("sheet", "sheets", tables or names)
    others = [name for name in names if name != tables[0]]
    source.assume(f"no table of numbers in {listed(others)}; data.sheet picks a sheet.")
    return tables[0]


def _count_numbers(sheet: Any) -> int:
    return sum(isinstance(cell, int | float) for row in sheet.to_python(nrows=200) for cell in row)


def _as_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime) and cell.time() == datetime.time():
        cell = cell.date()
    if isinstance(cell, int) or cell == "":
        return str(cell)
    # Quoted, as R would write it, so that numbers stored as text can still show themselves to be names.
    return '"' + as_name(cell).replace('"', '""') + '"'
