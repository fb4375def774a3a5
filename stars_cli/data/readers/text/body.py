"""The rows of a text table, streamed into one matrix."""

import re
from array import array
from fnmatch import fnmatchcase
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import NumberParser, Words
from stars_cli.data.layout.header import is_remark
from stars_cli.data.layout.preview import Preview
from stars_cli.data.layout.roles import Roles
from stars_cli.data.readers.text.bulk import regular_block
from stars_cli.data.readers.text.dialect import Dialect, Lines
from stars_cli.data.readers.text.rows import Rows
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, RawTable, taken
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted

BLOCK_CHARACTERS = 2**18  # so that a block's working arrays stay in the cache
FIRST_LINES = 100
_MOST_LINES = 5000


class Body:
    """Takes lines, and keeps of each its labels and its values."""

    def __init__(self, preview: Preview, roles: Roles, dialect: Dialect, size: int, source: Source) -> None:
        self._roles, self._dialect, self._size, self._request = roles, dialect, size, source
        self._width, self._has_header = len(roles.headings), preview.header is not None
        self._empty = [j for j in preview.ignored if not roles.headings[j]]
        self._ids: list[str] = []
        self._annotations: dict[int, list[str]] = {j: [] for j in roles.annotations}
        self._lines = array("q")
        self._footnotes: list[tuple[int, list[str]]] = []
        self._dropped: list[str] = []
        self._keyed: Annotations = {}  # rows that the metadata section names
        self._header_ids = [
            *preview.header_rows,
            *(row[roles.id_column or 0] for row in preview.header_rows.values()),
        ]
        self._marked: list[str] = []  # ids that start with #
        self._pending: list[str] = []  # for each row not yet parsed, its values, one to a line
        self._characters = 0
        self._parser = NumberParser(source, dialect.delimiter)
        self._words = Words(self._parser.words, self._place, source)
        self._rows = Rows(len(roles.values), source)
        first, last = roles.values[0], roles.values[-1] + 1
        self._adjacent = slice(first, last) if last - first == len(roles.values) else None
        self._least_width = max(last, (roles.id_column or 0) + 1)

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

    def raw(self, form: str) -> RawTable:
        roles, source = self._roles, self._request
        if not self._rows.count:
            raise source.error("it has no rows of data.")
        self._tell_of_rows()
        values = self._rows.matrix(dense=bool(self._words))
        if self._words:
            self._words.write_into(values, roles.samples_in)
        ids = None if roles.id_column is None else names.as_names(self._ids)
        raw = roles.raw(values, form, ids, self._annotations)
        raw.lines, raw.columns = self._lines, raw.columns if self._has_header else None
        raw.column_annotations |= self._keyed
        return raw

    def _tell_of_rows(self) -> None:
        source = self._request
        if source.settings.drop_rows:
            present = [*self._dropped, *self._ids, *self._header_ids, *self._keyed]
            names.matches(source.settings.drop_rows, present, "drop_rows", source)
            source.note(f"data.drop_rows leaves out {counted(len(self._dropped), 'row')}.")
        if self._footnotes:
            number, cells = self._footnotes[0]
            source.warn(f"the text below the table is skipped, from line {number}: {quoted(cells[0])}.")
        if 0 < len(self._marked) < len(self._ids) / 2:
            source.warn(f"read as data although marked with #: {listed(self._marked)}. See data.drop_rows.")

    def _take_block(self, lines: list[tuple[int, str]], text: str) -> bool:
        """Whether the lines were regular enough to be taken all at once."""
        if self._footnotes or self._request.settings.drop_rows or self._has_keyed_row(text):
            return False
        block = regular_block(text, len(lines), self._dialect.delimiter)
        if block is None or block.lengths.shape[1] < self._width:
            return False
        if block.lengths[:, self._width :].any() or block.lengths[:, self._empty].any():
            return False
        values = block.numbers(self._adjacent or np.array(self._roles.values), self._parser.decimal)
        if values is None:
            return False
        if self._roles.id_column is not None:
            self._ids += block.texts(self._roles.id_column)
        for j, column in self._annotations.items():
            column += names.as_names(block.texts(j))
        first, last = lines[0][0], lines[-1][0]
        numbers = (
            np.arange(first, last + 1) if last - first + 1 == len(lines) else [number for number, _ in lines]
        )
        self._lines.frombytes(np.asarray(numbers, np.int64).tobytes())
        self._add(values)
        return True

    def _has_keyed_row(self, text: str) -> bool:
        return any(key in text for key in self._request.sample_keys)

    def _add(self, values: Floats) -> None:
        self._rows.add(values, share_read=self._characters / self._size if self._size else 1)

    def _take(self, number: int, cells: list[str]) -> None:
        if not any(map(str.strip, cells)) or is_remark(cells, self._width, self._request):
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
        is_prose = len(cells) < self._width and not any(re.match(r"\s*[-+.\d]*\s*$", cell) for cell in cells)
        is_alone = not any(map(str.strip, cells[1:]))
        return bool(re.search(r"[^\W\d]{2}\S* +\S*[^\W\d]{2}|:|^\W+$|\d rows", cells[0])) and (
            is_alone or is_prose
        )

    def _keep(self, number: int, cells: list[str]) -> None:
        roles = self._roles
        name = "".join(cells[roles.id_column : roles.id_column + 1]) if roles.id_column is not None else ""
        if any(
            entry == name.strip() or fnmatchcase(name.strip(), entry)
            for entry in self._request.settings.drop_rows
        ):
            self._dropped.append(name.strip())
            return
        if len(cells) < self._least_width or any(map(str.strip, cells[self._width :])):
            raise self._ragged(number, cells)
        cells += [""] * (self._width - len(cells))
        if name.strip() in self._request.sample_keys:
            self._keyed[name.strip()] = names.as_names(taken(cells, roles.values))
            return
        for j in self._empty:
            if cells[j].strip():
                raise self._request.error(
                    "this value is in a column with no name.", f"line {number}, column {j + 1}"
                )
        if roles.id_column is not None:
            self._ids.append(name)
            if name.startswith("#"):
                self._marked.append(name)
        for j, column in self._annotations.items():
            column.append(names.as_name(cells[j]))
        self._lines.append(number)
        self._pending.append(
            "\n".join(cells[self._adjacent] if self._adjacent else taken(cells, roles.values))
        )

    def _ragged(self, number: int, cells: list[str]) -> InputError:
        remedy = (
            f"Put quotes around cells that hold a {self._dialect.name}, or remove the extra ones."
            if len(cells) > self._width
            else "Write NA for a missing value; if this is the last line, the file may be cut short."
        )
        problem = f"this row has {counted(len(cells), 'cell')}, and the table has {self._width:,} columns."
        return self._request.error(f"{problem} {remedy}", f"line {number}")

    def _parse_pending(self) -> None:
        if not self._pending:
            return
        offset = self._rows.count * len(self._roles.values)
        values, codes = self._parser.parse(
            "\n".join([*self._pending, ""]), lambda at: self._place(offset + at)
        )
        if codes is not None:
            self._words.add(codes, offset)
        self._add(values.reshape(len(self._pending), -1))
        self._pending.clear()

    def _place(self, position: int) -> str:
        row, column = divmod(position, len(self._roles.values))
        name = f" ({quoted(self._ids[row].strip())})" if self._ids else ""
        heading = self._roles.headings[self._roles.values[column]]
        return f"line {self._lines[row]}{name}, column {quoted(heading)}"
