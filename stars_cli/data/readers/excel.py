"""Workbooks. A sheet is laid out as freely as a text table, and is read by the same rules."""

import datetime
import fnmatch
import re
from typing import IO, Any

from stars_cli.data import limits
from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.text.delimited import raw_from_lines
from stars_cli.data.readers.text.dialect import Lines
from stars_cli.data.readers.unpacking import check_expansion, first_bytes, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable
from stars_cli.phrases import listed

# A cell with content beyond column Z or row 999.
_FAR_CELL = re.compile(rb'<c r="(?=[A-Z]{2}|[A-Z]\d{4})([A-Z]+)(\d+)"[^>/]*><(?!/)')


def open_workbook(file: IO[bytes], source: Source) -> Any:
    from python_calamine import CalamineWorkbook

    if first_bytes(file, 2) == b"PK":
        _check_extent(file, source)
    return CalamineWorkbook.from_filelike(file)


def read_workbook(file: IO[bytes], source: Source) -> RawTable:
    workbook = open_workbook(file, source)
    name = _sheet_name(workbook, source)
    return raw_from_lines(sheet_lines(workbook, name, source), 0, source, f"sheet `{name}`", delimiter="\t")


def sheet_lines(workbook: Any, name: str, source: Source) -> Lines:
    """The rows of a sheet as tab-separated text."""
    sheet = workbook.get_sheet_by_name(name)
    source.check_size(sheet.total_height + 1, sheet.total_width + 1)
    lines = ("\t".join(map(_as_text, row)) + "\n" for row in sheet.to_python(skip_empty_area=False))
    return enumerate(lines, 1)


def _check_extent(file: IO[bytes], source: Source) -> None:
    """A sheet is held as a rectangle, so one stray cell in a far corner would take all memory."""
    import zipfile

    archive = zipfile.ZipFile(file)
    expanded = sum(member.file_size for member in archive.infolist())
    check_expansion(expanded, size_of(file), source, limits.MAX_DOCUMENT_BYTES)
    for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
        rows, columns = 0, set[bytes]()
        for cell in _FAR_CELL.finditer(archive.read(name)):
            columns.add(cell[1])
            rows = max(rows, int(cell[2]))
        width = max(map(_column_number, columns), default=0)
        if rows * width > limits.MAX_SHEET_CELLS:
            raise source.error(
                f"a sheet reaches row {rows:,} and column {width:,}, past the limit of "
                f"{limits.MAX_SHEET_CELLS:,} cells. Delete stray cells, or save the table as CSV."
            )
    file.seek(0)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet_name(workbook: Any, source: Source) -> str:
    names: list[str] = workbook.sheet_names
    if wanted := source.settings.sheet:
        by_position = {str(position): name for position, name in enumerate(names, 1)}
        known = by_position | {name.lower(): name for name in names}
        if wanted.lower() not in known:
            raise source.choice_error("sheet", "sheets", names)
        return known[wanted.lower()]
    if len(names) == 1:
        return names[0]
    numbers = {name: _count_numbers(workbook.get_sheet_by_name(name)) for name in names}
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
