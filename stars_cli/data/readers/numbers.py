"""Cells of text as numbers.

Cells come one to a line, whatever the table's shape. Arrow then parses a single column, which is as
fast for 25,000 variables as for ten, and yields the matrix already in row order.
"""

import math
import re
from collections.abc import Callable
from itertools import islice

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.source import Source

MISSING = frozenset(
    ["", ".", "?", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "null", "NULL", "None"]
)
_GROUPS = r"[1-9]\d{0,2}(?:%s\d{3})+"
_SPACERS = " '’\u00a0\u202f\u2009"


def _number_pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"\d+|{_GROUPS % f'[{grouping}{_SPACERS}]'}"
    return re.compile(rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+−]?\d+)?", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.I)
_CLEAR_POINT = re.compile(r"\d\.(\d{1,2}|\d{4,})$|^-?0\.\d", re.M)
_MARKED_CELL = re.compile(r"^.*[.,].*$", re.M)


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell) or _INFINITY.fullmatch(cell))


def parse_plain(lines: bytes, missing: frozenset[str] = frozenset(), decimal: str = ".") -> Floats | None:
    """A number for each line, NaN for the missing; None if any line is something else."""
    import pyarrow
    import pyarrow.csv as csv

    try:
        table = csv.read_csv(
            pyarrow.BufferReader(lines),
            csv.ReadOptions(use_threads=False, column_names=["cell"]),
            csv.ParseOptions(delimiter="\x01", quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={"cell": pyarrow.float64()}, null_values=list(missing), decimal_point=decimal
            ),
        )
    except pyarrow.ArrowInvalid:
        return None
    # Straight from the buffers, because Arrow's own conversion imports pandas.
    values, start = np.empty(table.num_rows), 0
    for chunk in table.column(0).chunks:
        validity, data = chunk.buffers()
        part = values[start : start + len(chunk)]
        part[:] = np.frombuffer(data, count=len(chunk))
        if chunk.null_count:
            part[
                np.unpackbits(np.frombuffer(validity, np.uint8), count=len(chunk), bitorder="little") == 0
            ] = np.nan
        start += len(chunk)
    return values


class NumberParser:
    """Parses one table, block by block. The first cells that show the decimal mark settle it."""

    def __init__(self, source: Source, delimiter: str = "") -> None:
        self._request, self._delimiter = source, delimiter
        self.decimal = {"point": ".", "comma": ","}.get(source.settings.decimal)
        self._missing = MISSING | set(source.settings.missing_values)
        self._told_of_grouping = self.decimal is not None
        self.words: dict[str, int] = {}  # each distinct cell that is neither a number nor missing

    def parse(self, text: str, place: Callable[[int], str]) -> tuple[Floats, Ints | None]:
        """The value on each line of `text`, and if any is a word, each line's code in `words` or −1."""
        self.decimal = self.decimal or self._find_decimal(text, place)
        values = parse_plain(text.encode(), self._missing, self.decimal or ".")
        if values is not None:
            return values, None
        cells = text.split("\n")[:-1]
        distinct = {cell: i for i, cell in enumerate(dict.fromkeys(cells))}
        which = np.fromiter(map(distinct.__getitem__, cells), np.intp, len(cells))
        numbers, codes = map(np.array, zip(*(self._read(cell.strip()) for cell in distinct), strict=True))
        return numbers[which], codes[which].astype(np.int32) if codes.max() >= 0 else None

    def _read(self, cell: str) -> tuple[float, int]:
        decimal = self.decimal or "."
        if cell in self._missing or cell.lower() in ("na", "n/a", "nan", "-nan", "null"):
            return math.nan, -1
        if _INFINITY.fullmatch(cell):
            return float(cell), -1
        if not _NUMBER[decimal].fullmatch(cell):
            return math.nan, self.words.setdefault(cell, len(self.words))
        grouping = "," if decimal == "." else "."
        number = float(re.sub(f"[{grouping}{_SPACERS}]", "", cell).replace(decimal, ".").replace("−", "-"))
        if grouping in cell and not self._told_of_grouping:
            self._told_of_grouping = True
            self._request.warn(
                f"`{cell}` is read as {number:.12g}, with a thousands separator. "
                "data.decimal (point or comma) settles it."
            )
        return number, -1

    def _find_decimal(self, text: str, place: Callable[[int], str]) -> str | None:
        if "," not in text and ("." not in text or _CLEAR_POINT.search(text)):
            return "." if "." in text else None
        votes, unclear = {".": 0, ",": 0}, None
        for match in islice(_MARKED_CELL.finditer(text), 5000):
            fitting = [mark for mark in votes if _NUMBER[mark].fullmatch(match[0].strip())]
            if len(fitting) == 1:
                votes[fitting[0]] += 1
            elif fitting:
                unclear = unclear or match
        decimal = max(votes, key=votes.__getitem__) if any(votes.values()) else None
        if decimal is None and unclear:
            decimal = self._settle(unclear, text, place)
        if decimal == ",":
            self._request.assume("numbers have a decimal comma.")
        return decimal

    def _settle(self, unclear: re.Match[str], text: str, place: Callable[[int], str]) -> str:
        """Every mark is followed by three digits, so it may separate thousands."""
        cell = unclear[0].strip()
        mark = "," if "," in cell else "."
        if self._delimiter == ",":
            return "."
        # Grouped counts would have some cells below a thousand, and no bare ones above.
        if re.search(r"^-?\d{4,}$", text, re.M) or not re.search(r"^ *-?\d+ *$", text, re.M):
            return mark
        if mark == "." and self._delimiter != ";":
            self._request.warn(
                f"`{cell}` is read with a decimal point. If it is thousands, set data.decimal to comma."
            )
            return mark
        raise self._request.error(
            f"`{cell}` may have a decimal mark or a thousands separator. Set data.decimal to point or comma.",
            place(text.count("\n", 0, unclear.start())),
        )
