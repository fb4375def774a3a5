"""How far the sheets of .xls and .xlsb workbooks reach, found before the parser holds them as rectangles.

Their gaps are not closed, so a sheet that is nearly all gap is refused.
"""

import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO

from stars_cli.data import limits
from stars_cli.data.readers.sheet_gaps import check_sheet_size
from stars_cli.data.readers.unpacking import size_of
from stars_cli.data.source import Source

# The types of records.
_XLSB_ROW, _XLSB_VALUES, _XLSB_EXTENT = 0, range(2, 12), 148
_XLS_VALUES, _XLS_RUN, _XLS_END, _XLS_ENCRYPTED = (0x6, 0xFD, 0x203, 0x204, 0x205, 0x27E), 0xBD, 0xA, 0x2F
# A larger .xls file has filled cells enough for all that its format can hold.
_LARGEST_XLS_CHECKED = 2**22


def _check(height: int, width: int, filled: int, source: Source) -> None:
    check_sheet_size(height * width, filled, f"row {height:,} and column {width:,}", source)


def check_xlsb(archive: zipfile.ZipFile, source: Source) -> None:
    for member in filter(re.compile(r"xl/worksheets/[^/]+\.bin").fullmatch, archive.namelist()):
        content, row, height, width, filled = archive.read(member), 0, 0, 0, 0
        for kind, start in _xlsb_records(content):
            if kind == _XLSB_EXTENT:  # which counts cells that only have a style
                _, last_row, _, last_column = struct.unpack_from("<4I", content, start)
                if (last_row + 1) * (last_column + 1) <= max(len(content), limits.MAX_EMPTY):
                    break
            elif kind == _XLSB_ROW:
                row = struct.unpack_from("<I", content, start)[0] + 1
            elif kind in _XLSB_VALUES:
                column = struct.unpack_from("<I", content, start)[0] + 1
                height, width, filled = max(height, row), max(width, column), filled + 1
        _check(height, width, filled, source)


def _xlsb_records(content: bytes) -> Iterator[tuple[int, int]]:
    """The type of each, and where its fields start. Its type and its length are written seven bits a byte."""
    at = 0
    while at < len(content):
        head = [0, 0]
        for part in range(2):
            for shift in range(0, 28, 7):
                head[part] |= (content[at] & 0x7F) << shift
                at += 1
                if content[at - 1] < 0x80:
                    break
        yield head[0], at
        at += head[1]


def check_xls(file: IO[bytes], source: Source) -> None:
    stream = b""
    if size_of(file) <= _LARGEST_XLS_CHECKED:
        with suppress(struct.error, IndexError, KeyError, ValueError):  # the parser will say what is wrong
            stream = _workbook_stream(file.read())
    at = height = width = filled = 0
    while at + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, at)
        if kind == _XLS_ENCRYPTED:
            return
        if kind == _XLS_END:
            _check(height, width, filled, source)
            height = width = filled = 0
        elif kind == _XLS_RUN or kind in _XLS_VALUES:
            row, column = struct.unpack_from("<HH", stream, at + 4)
            count = (length - 6) // 6 if kind == _XLS_RUN else 1
            height, width, filled = max(height, row + 1), max(width, column + count), filled + count
        at += 4 + length


def _workbook_stream(content: bytes) -> bytes:
    """Of a compound file, in which a stream is a chain of sectors. A short one has sectors of 64 bytes."""
    size = 1 << content[30]
    tables, directory, _, short, short_table = struct.unpack_from("<5I", content, 44)
    sectors = content[size:]
    table = _links(b"".join(sectors[at * size : (at + 1) * size] for at in _links(content[76:512])[:tables]))
    listing = _chain(sectors, size, table, directory)
    entries = {
        name.decode("utf-16-le").partition("\0")[0]: place
        for name, *place in struct.iter_unpack("<64s52xII4x", listing)
    }
    start, length = entries.get("Workbook") or entries["Book"]
    if length >= short:
        return _chain(sectors, size, table, start)[:length]
    container = _chain(sectors, size, table, entries["Root Entry"][0])
    return _chain(container, 64, _links(_chain(sectors, size, table, short_table)), start)[:length]


def _links(content: bytes) -> Sequence[int]:
    return struct.unpack(f"<{len(content) // 4}I", content)


def _chain(sectors: bytes, size: int, table: Sequence[int], at: int) -> bytes:
    parts: dict[int, bytes] = {}
    while at < len(table) and at not in parts:
        parts[at] = sectors[at * size : (at + 1) * size]
        at = table[at]
    return b"".join(parts.values())
