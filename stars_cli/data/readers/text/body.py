"""The rows of a text table, streamed into a sheet."""

import re
from array import array
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import NumberParser, Words, is_truth, not_a_number
from stars_cli.data.layout.sheet import Sheet
from stars_cli.data.layout.titles import is_remark
from stars_cli.data.readers.text.bulk import regular_block
from stars_cli.data.readers.text.dialect import Dialect, Lines
from stars_cli.data.readers.text.rows import Rows
from stars_cli.data.source import Source
from stars_cli.data.table import taken
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted

BLOCK_CHARACTERS = 2**18  # so that a block's working arrays stay in the cache
FIRST_LINES = 100
_MOST_LINES = 5000
_MOST_WORDS = 2_000_000  # among the numbers, which no layout would excuse


class Body:
    """Takes lines, and keeps of each the texts and the numbers that the sheet asks for."""

    def __init__(self, sheet: Sheet, dialect: Dialect, size: int, source: Source) -> None:
        self._sheet, self._dialect, self._size, self._source = sheet, dialect, size, source
        self._empty = [j for j in sheet.ignored if not sheet.heading(j)]
        self._lines = array("q")
        self._footnotes: list[tuple[int, list[str]]] = []
        self._marked: list[str] = []  # first cells that start with #
        self._pending: list[str] = []  # for each row not yet parsed, its values, one to a line
        self._characters = 0
        self._parser = NumberParser(source, dialect.delimiter)
        self._words: list[tuple[Ints, Ints]] = []  # positions in row order, and codes
        self._rows = Rows(len(sheet.numeric), source)
        first, last = sheet.numeric[0], sheet.numeric[-1] + 1
        self._adjacent = slice(first, last) if last - first == len(sheet.numeric) else None
        # Some programs leave out the empty cells at the end of a row.
        used = (j for j in reversed(sheet.numeric) if any(sheet.top(j)))
        self._least_width = 1 + next(used, 0)

    def read(self, lines: Lines) -> None:
        # The first block is long enough to show the decimal mark; the others are sized by the last.
        count = FIRST_LINES
        while block := list(islice(lines, count)):
            text = "".join(map(itemgetter(1), block))
            self._characters += len(text)
            if not self._take_block(block, text):
                rest = iter(block)
                for number, line in rest:
                    self._take(number, self._dialect.cells(number, line, chain(rest, lines)))
                self._parse_pending()
            count = min(_MOST_LINES, 1 + BLOCK_CHARACTERS * len(block) // len(text))
        self._finish()

    def _finish(self) -> None:
        sheet, source = self._sheet, self._source
        if not self._rows.count:
            raise source.error("it has no rows of data.")
        if len(self._footnotes) > (source.settings.footer_rows or 0):
            number, cells = self._footnotes[0]
            source.warn(f"the text below the table is skipped, from line {number}: {quoted(cells[0])}.")
        marked = [name for name in self._marked if not names.fits(name, source.settings.drop_rows)]
        if 0 < len(marked) < self._rows.count / 2:
            source.warn(f"read as data although marked with #: {listed(marked)}. See data.drop_rows.")
        sheet.values, sheet.lines, sheet.parser = self._rows.matrix(), self._lines, self._parser
        sheet.texts = {j: names.as_names(cells) for j, cells in sheet.texts.items()}
        sheet.footnotes = len(self._footnotes)
        if self._words:
            positions, codes = map(np.concatenate, zip(*self._words, strict=True))
            rows, columns = np.divmod(positions, len(sheet.numeric))
            sheet.words = Words(list(self._parser.words), rows, np.array(sheet.numeric)[columns], codes)

    def _take_block(self, lines: list[tuple[int, str]], text: str) -> bool:
        """Whether the lines were regular enough to be taken all at once."""
        block = None if self._footnotes else regular_block(text, len(lines), self._dialect.delimiter)
        if block is None or block.lengths.shape[1] < self._sheet.width:
            return False
        if block.lengths[:, self._sheet.width :].any() or block.lengths[:, self._empty].any():
            return False
        values = block.numbers(self._adjacent or np.array(self._sheet.numeric), self._parser.decimal)
        if values is None:
            return False
        for j, column in self._sheet.texts.items():
            column += block.texts(j)
        first, last = lines[0][0], lines[-1][0]
        numbers = (
            np.arange(first, last + 1) if last - first + 1 == len(lines) else [number for number, _ in lines]
        )
        self._lines.frombytes(np.asarray(numbers, np.int64).tobytes())
        self._add(values)
        return True

    def _add(self, values: Floats) -> None:
        self._rows.add(values, share_read=self._characters / self._size if self._size else 1)

    def _take(self, number: int, cells: list[str]) -> None:
        if not any(map(str.strip, cells)) or is_remark(cells, self._sheet.width, self._source):
            return
        if self._is_footnote(cells):
            self._footnotes.append((number, cells))
            return
        # What seemed a footnote was a row, since the table goes on.
        for earlier in (*self._footnotes, (number, cells)):
            self._keep(*earlier)
        self._footnotes.clear()

    def _is_footnote(self, cells: list[str]) -> bool:
        """A phrase and no values."""
        is_short = len(cells) < self._sheet.width
        is_prose = is_short and not any(re.match(r"\s*[-+.\d]*\s*$", cell) for cell in cells)
        is_alone = not any(map(str.strip, cells[1:]))
        return (is_alone or is_prose) and bool(
            re.search(r"[^\W\d]{2}\S* +\S*[^\W\d]{2}|:|^\W+$|\d rows", cells[0])
        )

    def _keep(self, number: int, cells: list[str]) -> None:
        sheet, settings = self._sheet, self._source.settings
        if fault := self._fault(number, cells):
            if not (settings.drop_rows or settings.footer_rows):
                raise fault
            sheet.faults[len(self._lines)] = fault
        cells += [""] * (sheet.width - len(cells))
        if cells[0].startswith("#"):
            self._marked.append(cells[0])
        for j, column in sheet.texts.items():
            column.append(cells[j])
        self._lines.append(number)
        self._pending.append(
            "\n".join(cells[self._adjacent] if self._adjacent else taken(cells, sheet.numeric))
        )

    def _fault(self, number: int, cells: list[str]) -> InputError | None:
        width = self._sheet.width
        if len(cells) >= self._least_width and not any(map(str.strip, cells[width:])):
            stray = next((j for j in self._empty if j < len(cells) and cells[j].strip()), None)
            place = "" if stray is None else f"line {number}, column {stray + 1}"
            return self._source.error("this value is in a column with no name.", place) if place else None
        remedy = (
            f"Put quotes around cells that hold a {self._dialect.name}, or remove the extra ones."
            if len(cells) > width
            else "Write NA for a missing value; if this is the last line, the file may be cut short."
        )
        problem = f"this row has {counted(len(cells), 'cell')}, and the table has {width:,} columns."
        return self._source.error(f"{problem} {remedy}", f"line {number}")

    def _parse_pending(self) -> None:
        if not self._pending:
            return
        offset = self._rows.count * len(self._sheet.numeric)
        values, codes = self._parser.parse(
            "\n".join([*self._pending, ""]), lambda at: self._place(offset + at)
        )
        if codes is not None:
            self._words.append(((found := np.flatnonzero(codes >= 0)) + offset, codes[found]))
            self._refuse_endless_words()
        self._add(values.reshape(len(self._pending), -1))
        self._pending.clear()

    def _refuse_endless_words(self) -> None:
        """So that a large file is not read to its end in vain."""
        if sum(len(codes) for _, codes in self._words) > _MOST_WORDS:
            words, (positions, codes) = list(self._parser.words), self._words[-1]
            is_coded = self._source.binary and len(words) < 10_000
            if not is_coded and not is_truth(word := words[code := np.bincount(codes).argmax()]):
                raise self._source.error(not_a_number(word), self._place(positions[np.argmax(codes == code)]))

    def _place(self, position: int) -> str:
        row, k = divmod(int(position), len(self._sheet.numeric))
        j = self._sheet.numeric[k]
        column = quoted(self._sheet.heading(j)) if self._sheet.columns else j + 1
        return f"line {self._lines[row]}, column {column}"
