"""Cells of text as numbers, and two-valued words as 0 and 1. Any other word is an error.

Cells come one to a line, whatever the table's shape. Arrow then parses a single column, which is as
fast for 25,000 variables as for ten, and yields the matrix already in row order.
"""

import math
import re
from collections.abc import Callable, Iterable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.data.source import SettingNeededError, Source
from stars_cli.data.table import taken
from stars_cli.errors import InputError
from stars_cli.phrases import listed, quoted

MISSING = frozenset(
    ["", ".", "?", "NA", "na", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NAN", "null", "NULL", "None"]
)
_GROUPS = r"[1-9]\d{0,2}(?:%s\d{3})+"
_SPACERS = " '’\u00a0\u202f\u2009"
_TRUE, _FALSE = {"true", "t", "yes", "y", "present"}, {"false", "f", "no", "n", "absent"}
# The words of a pair that alphabetical order would wrongly put first.
_HIGH = _TRUE | {"high", "right", "correct", "agree", "case", "+", "on", "positive", "pos", "1", "ja"}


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
        self._source, self._delimiter = source, delimiter
        self.decimal = {"point": ".", "comma": ","}.get(source.settings.decimal)
        # A listed 0 is taken from the variables later, and stays a value of the samples' own columns.
        self._missing = MISSING | set(source.settings.missing_values) - {"0"}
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
            self._source.warn(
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
            self._source.assume("numbers have a decimal comma.")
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
            self._source.warn(
                f"`{cell}` is read with a decimal point. If it is thousands, set data.decimal to comma."
            )
            return mark
        raise self._source.error(
            f"`{cell}` may have a decimal mark or a thousands separator. Set data.decimal to point or comma.",
            place(text.count("\n", 0, unclear.start())),
        )


def is_truth(cell: str) -> bool:
    return cell.lower() in _TRUE or cell.lower() in _FALSE


def is_value(cell: str) -> bool:
    """Whether any method could take the cell as data."""
    return cell in MISSING or is_number(cell) or is_truth(cell)


def are_two_valued(cells: Iterable[str]) -> bool:
    return len({cell.lower() for cell in cells if cell not in MISSING}) <= 2


def is_coding(words: list[str], source: Source) -> bool:
    """Whether these words are a variable. A stray third value is left for the cell's own error."""
    truths = [word.lower() in _TRUE for word in words if is_truth(word)]
    # Mostly `F` and never a word for true is as likely a column of sexes.
    if truths and (len(truths) == len(words) or (len(truths) > 0.8 * len(words) and len(set(truths)) > 1)):
        return True
    return source.binary and len(words) > 2 and are_two_valued(words)


class Words(NamedTuple):
    """The cells of a matrix that hold words, in row order."""

    vocabulary: list[str]
    rows: Ints
    columns: Ints
    codes: Ints

    def where(self, chosen: Any) -> "Words":
        return Words(self.vocabulary, self.rows[chosen], self.columns[chosen], self.codes[chosen])

    def written(self, numbers: Floats, chosen: Bools, places: Ints) -> list[str]:
        """A row or column of numbers as text, with the chosen words in their places."""
        cells = ["" if math.isnan(number) else f"{number:.15g}" for number in numbers.tolist()]
        for at, code in zip(places[chosen].tolist(), self.codes[chosen].tolist(), strict=True):
            cells[at] = self.vocabulary[code]
        return cells

    def code_into(self, values: Floats, side: str, place: Callable[[int, int], str], source: Source) -> None:
        """Write two-valued words as 0 and 1, variable by variable. `side` is where the samples are."""

        def refused(at: Any, problem: str = "") -> InputError:
            text = problem or not_a_number(self.vocabulary[self.codes[at]])
            return source.error(text, place(int(self.rows[at]), int(self.columns[at])))

        is_stray = ~np.array([source.binary or is_truth(word) for word in self.vocabulary])[self.codes]
        if is_stray.any():
            strays, error = (
                taken(self.vocabulary, np.unique(self.codes[is_stray])),
                refused(np.argmax(is_stray)),
            )
            if all(not word.strip("-–—") for word in strays):
                raise SettingNeededError(
                    str(error), "missing_values", strays, "a dash, where there is no value"
                )
            raise error
        variables = self.columns if side == "rows" else self.rows
        numbers = np.count_nonzero(~np.isnan(values), axis=0 if side == "rows" else 1)
        order, codings = np.argsort(variables, kind="stable"), set()
        for cells in np.split(order, np.flatnonzero(np.diff(variables[order])) + 1):
            if numbers[variables[cells[0]]]:
                raise refused(cells[0])
            used, which = np.unique(self.codes[cells], return_inverse=True)
            spellings = [self.vocabulary[code].lower() for code in used]
            levels = sorted(set(spellings), key=lambda word: (word in _HIGH, word))
            if all(map(is_truth, levels)):
                coded = [float(word in _TRUE) for word in spellings]
            elif len(levels) <= 2:
                coded = [float(levels.index(word)) for word in spellings]
            else:
                raise refused(
                    cells[np.argmax(which == np.argmin(np.bincount(which)))],
                    f"this variable has more than two values ({listed(levels, 5)}), and Ising models take "
                    "two. Recode or drop it, or list the words that mean no value in data.missing_values.",
                )
            values[self.rows[cells], self.columns[cells]] = np.array(coded)[which]
            codings.add(" < ".join(levels))
        source.assume(f"words are coded in the order {listed(sorted(codings), 5)}.")


NO_WORDS = Words([], *np.empty((3, 0), int))


def not_a_number(word: str) -> str:
    return (
        f"{quoted(word)} is not a number. Correct the cell, list it in data.missing_values if it means no "
        "value, or leave it out with data.annotation_columns or data.drop_rows."
    )
