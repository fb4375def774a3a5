"""How a line divides into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from stars_cli.data.layout.cell_values import is_number, is_truth
from stars_cli.data.source import Source
from stars_cli.spec.data import DELIMITERS

Lines: TypeAlias = Iterator[tuple[int, str]]  # numbered from 1, each with its line break

_MARKS = "\t;,|"
_MOST_LINES_IN_A_CELL = 50
_END = "\uffff"  # not a character: a cell holds it only if its quote was never closed


class Dialect(NamedTuple):
    delimiter: str  # a space stands for any run of spaces and tabs
    source: Source

    @property
    def name(self) -> str:
        return next(name for name, mark in DELIMITERS.items() if mark == self.delimiter)

    def cells(self, number: int, line: str, following: Lines) -> list[str]:
        """The unstripped cells of a line. A quoted line break draws on the following lines."""
        if '"' not in line:
            return line.split() if self.delimiter == " " else line.rstrip("\n").split(self.delimiter)
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip(" \n") + "\n"
        # R's write.table escapes a quote with a backslash; everyone else doubles it.
        for reading in (line.replace('\\"', '""'), line) if '\\"' in line else (line,):
            try:
                return next(self._reader([reading], strict=True))
            except csv.Error:
                continue
        return self._loose_cells(number, line, following)

    def _loose_cells(self, number: int, line: str, following: Lines) -> list[str]:
        more = (text for _, text in islice(following, _MOST_LINES_IN_A_CELL))
        with suppress(csv.Error):
            cells = next(self._reader(chain([line], more, [_END]), strict=False))
            if _END not in cells[-1]:
                return [cell.replace("\n", " ") for cell in cells]
        raise self.source.error(
            "a quote opens a cell and never closes. Close or remove it.", f"line {number}"
        )

    def _reader(self, lines: Iterable[str], strict: bool) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=strict)


def find_dialect(lines: list[str], source: Source) -> Dialect:
    """The delimiter that cuts the last of these lines into the most numbers, or else the most evenly."""
    if source.settings.delimiter != "auto":
        return Dialect(DELIMITERS[source.settings.delimiter], source)
    plain = [line for line in lines if not line.startswith("#")] or lines
    if evident := _evident_delimiter(plain):
        return Dialect(evident, source)
    # Quoted text is blanked so that the marks in it do not count; quoted numbers still do.
    sample = [re.sub(r'"[^"]*"', _stand_in, line[:600]).strip(" \n") for line in plain[-20:]]
    scores = {mark: _score([line.split(mark) for line in sample]) for mark in _MARKS}
    best = max(scores, key=scores.__getitem__)
    spaced = _score([line.split() for line in sample])
    # Names may hold spaces and numbers, so spaces must win by a clear margin.
    outdone = best != "\t" and spaced[0] > 1.5 * scores[best][0] and spaced[1] >= scores[best][1]
    return Dialect(" " if outdone or scores[best] == (0, 0) else best, source)


def _evident_delimiter(lines: list[str]) -> str | None:
    """The one mark that cuts a header and its rows alike, and leaves numbers in the rows.

    Counting numbers would not find it where lists within cells, as `11;1011;2011`, hold more of them.
    """
    lines = [re.sub(r'"[^"]*"', _stand_in, line) for line in (*lines[:5], *lines[5:][-15:])]
    fitting = []
    for mark in _MARKS:
        usual, times = Counter(line.count(mark) for line in lines).most_common(1)[0]
        if usual < 2 or times < max(3, 0.7 * len(lines)):
            continue
        alike = [line.split(mark) for line in lines if abs(line.count(mark) - usual) <= 1]
        has_numbers = [any(is_number(cell.strip()) for cell in cells) for cells in (alike[0], *alike[-2:])]
        if has_numbers == [False, True, True]:
            fitting.append(mark)
    return fitting[0] if len(fitting) == 1 else None


def _stand_in(quoted: re.Match[str]) -> str:
    return "0" if is_number(quoted[0][1:-1]) else "x"


def _score(rows: list[list[str]]) -> tuple[int, int]:
    """How many cells are values, and how many lines share one width."""
    divided = [cells for cells in rows if len(cells) > 1]
    if len(divided) < len(rows) / 3:
        return 0, 0
    tally = Counter(map(str.strip, chain.from_iterable(divided)))
    values = sum(count for cell, count in tally.items() if is_number(cell) or is_truth(cell))
    return values, Counter(map(len, divided)).most_common(1)[0][1]
