"""Closing the wide gaps in a sheet before it is parsed.

The parser holds a sheet as a full rectangle, so one stray cell in a far corner would cost gigabytes.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterable
from typing import NamedTuple
from xml.etree import ElementTree

from stars_cli.data import limits
from stars_cli.data.source import Source

_WIDEST_GAP = 26  # empty rows or columns that stay as they are
_CELL = rb"(<(?:\w+:)?c\s[^>]*?\br\s*=\s*[\"'])([A-Za-z]+)(\d+)"
_FILLED_CELL = re.compile(_CELL + rb"[^>]*(?<!/)>(?!</)")
_BARE_CELL = re.compile(rb"<(?:\w+:)?c(?![^>]*\sr\s*=)[\s>]")  # it follows the cell before it
_ROW = re.compile(rb"(<(?:\w+:)?row\s[^>]*?\br\s*=\s*[\"'])(\d+)")
_ODS_ROW = re.compile(rb"(?s)<table:table-row\b(?:[^>]*/>|.*?</table:table-row>)")
_ODS_ROW_COUNT = re.compile(rb'(?<=table:number-rows-repeated=")\d+')
_ODS_EMPTY_CELLS = re.compile(
    rb'(<table:(?:covered-)?table-cell\b(?![^>]*office:value-type)[^>]*number-columns-repeated=")(\d+)'
)


class Closed(NamedTuple):
    workbook: io.BytesIO
    row_numbers: list[list[int]]  # for each sheet that was changed, what the rows were numbered before
    corner: str = ""  # how far the sheet reached


def closed_xlsx(archive: zipfile.ZipFile, sheet: str, source: Source) -> Closed | None:
    """None if the sheet has no wide gap."""
    member = _sheet_member(archive, sheet)
    xml = archive.read(member)
    letters, digits, filled = set[bytes](), set[bytes](), 0
    for cell in _FILLED_CELL.finditer(xml):
        letters.add(cell[2])
        digits.add(cell[3])
        filled += 1
    if bare := sum(1 for _ in _BARE_CELL.finditer(xml)):
        digits.update(row[2] for row in _ROW.finditer(xml))
    rows, columns = _closed(map(int, digits)), _closed(map(_column_number, letters))
    if bare:
        columns = {column: column for column in columns}
    height, width = max(rows, default=0), max(columns, default=0)
    corner = f"row {height:,} and column {width:,}"
    check_sheet_size(rows.get(height, 0) * columns.get(width, 0), filled + bare, corner, source)
    if rows.get(height, 0) == height and columns.get(width, 0) == width:
        return None

    def moved(cell: re.Match[bytes]) -> bytes:
        column = _column_letters(columns.get(_column_number(cell[2]), 1))
        return b"%s%s%d" % (cell[1], column, rows.get(int(cell[3]), 1))

    xml = _ROW.sub(lambda row: b"%s%d" % (row[1], rows.get(int(row[2]), 1)), re.sub(_CELL, moved, xml))
    numbers, before = [0], {new: old for old, new in rows.items()}
    for row in range(1, rows.get(height, 0) + 1):
        numbers.append(before.get(row, numbers[-1] + 1))
    return Closed(_with_member(archive, member, xml), [numbers[1:]], corner)


def closed_ods(archive: zipfile.ZipFile, source: Source) -> Closed:
    """All sheets are in one member, which is parsed whole. It writes a gap as one repeated row or cell."""
    start, *sheets = re.split(rb"(?=<table:table[\s>])", archive.read("content.xml"))
    row_numbers: list[list[int]] = []
    last = 0

    def shortened(row: re.Match[bytes]) -> bytes:
        nonlocal last
        count = int(found[0]) if (found := _ODS_ROW_COUNT.search(row[0])) else 1
        kept = count if b"office:value-type" in row[0] else min(count, _WIDEST_GAP)
        source.check_size(last + kept, 1)
        row_numbers[-1].extend(range(last + 1, last + kept + 1))
        last += count
        cells = _ODS_EMPTY_CELLS.sub(lambda cell: b"%s%d" % (cell[1], min(int(cell[2]), _WIDEST_GAP)), row[0])
        return _ODS_ROW_COUNT.sub(b"%d" % kept, cells)

    for k, sheet in enumerate(sheets):
        last = 0
        row_numbers.append([])
        sheets[k] = _ODS_ROW.sub(shortened, sheet)
    return Closed(_with_member(archive, "content.xml", b"".join([start, *sheets])), row_numbers)


def check_sheet_size(cells: int, filled: int, corner: str, source: Source) -> None:
    most = min(limits.MAX_SHEET_CELLS, limits.MAX_EMPTY + limits.MAX_EMPTY_PER_VALUE * filled)
    if cells > most:
        raise source.error(
            f"a sheet reaches {corner}, past the limit of {most:,} cells for one with {filled:,} filled. "
            "Delete stray cells, or save the table as CSV."
        )


def _closed(filled: Iterable[int]) -> dict[int, int]:
    """The new number of each row, or column, that is filled."""
    numbers, last, new = {}, 0, 0
    for old in sorted(filled):
        new += min(old - last, _WIDEST_GAP + 1)
        numbers[old], last = new, old
    return numbers


def _sheet_member(archive: zipfile.ZipFile, name: str) -> str:
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == name)
    wanted = next(value for key, value in sheet.items() if key.endswith("}id"))
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in relations if each.get("Id") == wanted)
    members = {member.lower().replace("\\", "/"): member for member in archive.namelist()}
    paths = (posixpath.normpath(posixpath.join(folder, target)).lstrip("/").lower() for folder in ("xl", ""))
    return next(members[path] for path in paths if path in members)


def _with_member(archive: zipfile.ZipFile, member: str, content: bytes) -> io.BytesIO:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, content if name == member else archive.read(name))
    file.seek(0)
    return file


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def _column_letters(number: int) -> bytes:
    return _column_letters((number - 1) // 26) + bytes([ord("A") + (number - 1) % 26]) if number else b""
