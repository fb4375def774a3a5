"""From the bytes of a text table to its values and names."""

import io
from collections.abc import Callable
from functools import partial
from itertools import chain, islice
from typing import IO, TypeVar

from stars_cli.data import limits
from stars_cli.data.layout.header import read_top
from stars_cli.data.layout.sheet import plan_reading
from stars_cli.data.layout.titles import Record
from stars_cli.data.readers.text.body import Body
from stars_cli.data.readers.text.conventions import unwrap
from stars_cli.data.readers.text.dialect import Dialect, Lines, find_dialect
from stars_cli.data.readers.unpacking import first_bytes, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable
from stars_cli.phrases import quoted
from stars_cli.spec.tree import marked_encoding

Result = TypeVar("Result")

_PREVIEW_ROWS = 100
_PREVIEW_ROWS_IF_WIDE = 20
_PREVIEW_CHARACTERS = 2**18
_MOST_COMMENTS = 10_000


def read_text(file: IO[bytes], source: Source) -> RawTable:
    return decoded(file, source, partial(raw_from_lines, size=size_of(file), source=source))


def decoded(file: IO[bytes], source: Source, read: Callable[[Lines], Result]) -> Result:
    """Give `read` the file's lines. Text that turns out not to be UTF-8 is read again as Windows-1252."""
    declared = source.settings.encoding or marked_encoding(first_bytes(file))
    said = source.notes, source.assumptions, source.warnings, source.flags
    lengths = list(map(len, said))
    try:
        return _read_as(declared or "utf-8", file, read)
    except UnicodeError as error:
        example = _text_around(error)
        if declared:
            raise source.error(
                f"it is not {declared} text, near {quoted(example)}. Save it as UTF-8, or set data.encoding."
            ) from None
    for texts, length in zip(said, lengths, strict=True):
        del texts[length:]
    source.warn(
        f"it is not UTF-8 and is read as Windows-1252, which gives {quoted(example)}. "
        "If that is wrong, set data.encoding."
    )
    return _read_as("cp1252", file, read, errors="replace")


def _read_as(
    encoding: str, file: IO[bytes], read: Callable[[Lines], Result], errors: str = "strict"
) -> Result:
    file.seek(0)
    text = io.TextIOWrapper(file, encoding=encoding, errors=errors)
    try:
        # Bounded at the top, where a file that is not a table may be one endless line.
        top = islice(iter(partial(text.readline, limits.MAX_LINE), ""), _PREVIEW_ROWS)
        return read(enumerate(chain((line.lstrip("\ufeff") for line in top), text), 1))
    finally:
        text.detach()


def _text_around(error: UnicodeError) -> str:
    if not isinstance(error, UnicodeDecodeError):
        return ""
    near = error.object[max(0, error.start - 12) : error.start + 12]
    return " ".join(near.decode("cp1252", errors="replace").replace("\0", "").split())


def raw_from_lines(lines: Lines, size: int, source: Source, form: str = "", delimiter: str = "") -> RawTable:
    """`size` is about the number of characters to come."""
    skipped = source.settings.skip_rows
    lines, convention = unwrap(islice(lines, skipped, None) if skipped else lines, source)
    top = top_lines(lines, source, max(convention.header_rows or 0, source.settings.header_rows or 0))
    dialect = Dialect(delimiter, source) if delimiter else find_dialect([line for _, line in top], source)
    records, top = _records(top, lines, dialect)
    if not records:
        raise source.error("it holds no table: every cell is empty.")
    sheet, start = read_top(records, source, bool(convention.form), convention.header_rows)
    if convention.form:
        sheet.orientation, sheet.id_column, sheet.keys = convention.orientation, convention.id_column, {}
        sheet.ignored |= convention.ignored
        sheet.beside |= convention.annotations
    sheet.form = convention.form or form or f"{dialect.name}-separated text"
    plan_reading(sheet, source)
    Body(sheet, dialect, size, source).read(chain((entry for entry in top if entry[0] >= start), lines))
    for key, by_sample in convention.sample_metadata.items():
        sheet.column_annotations[key] = [by_sample.get(sample, "") for sample in sheet.columns or []]
    return sheet


def top_lines(lines: Lines, source: Source, header_rows: int = 0) -> list[tuple[int, str]]:
    """Enough lines to judge the layout by, without the blank ones."""
    top: list[tuple[int, str]] = []
    rows, characters = -header_rows, 0
    for number, line in lines:
        if len(line) >= limits.MAX_LINE:
            problem = (
                f"it is past the limit of {limits.MAX_LINE:,} characters. A table has a row on each line."
            )
            raise source.error(problem, f"line {number}")
        if line.strip(" \t\n,;\x1a"):
            top.append((number, line))
            rows += not line.startswith("#") or len(top) > _MOST_COMMENTS
            characters += len(line)
        if rows >= (_PREVIEW_ROWS if characters < _PREVIEW_CHARACTERS else _PREVIEW_ROWS_IF_WIDE):
            break
    if not top:
        skipped = " below the lines that data.skip_rows skips" if source.settings.skip_rows else ""
        raise source.error(f"the file is empty{skipped}.")
    return top


def _records(
    top: list[tuple[int, str]], rest: Lines, dialect: Dialect
) -> tuple[list[Record], list[tuple[int, str]]]:
    """The cells of the top lines, and those lines with any more that a quoted line break drew in."""
    drawn: list[tuple[int, str]] = []

    def remembered() -> Lines:
        for entry in rest:
            drawn.append(entry)
            yield entry

    pending = iter(top)
    following, records = chain(pending, remembered()), []
    for number, line in pending:
        cells = list(map(str.strip, dialect.cells(number, line, following)))
        if any(cells):
            records.append(Record(number, line, cells))
    return records, top + drawn
