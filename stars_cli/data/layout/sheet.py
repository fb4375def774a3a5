"""What a layout is found from, and what is found: a `Sheet` of cells, and its `Layout`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING, NO_WORDS, NumberParser, Words, is_coding, is_number
from stars_cli.data.layout.vendors import Vendor
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, Matrix, RawTable, Side, is_sparse
from stars_cli.errors import InputError
from stars_cli.phrases import quoted
from stars_cli.spec.data import DataSpec

# What is not data stands among so many columns at either end.
END = 60
# Such as <0.01, 12% or `n.d.`: a measurement that needs mending, not a name.
NO_RESULT = re.compile(
    r"(?i)[<>≤≥].*|[-~$€£]+ ?[\d.,]+|-?[\d.,]+ ?[-%€]|\(\d+[.,]\d+\)|\W+|#.*"
    r"|n\W?[adq]\W?|b?(lo[dq]|dl)|fail.*|missing|error|undetermined"
)


class Setting(NamedTuple):
    """A value for a key of the spec, and the evidence for it."""

    value: Any
    reason: str


@dataclass
class Sheet(RawTable):
    """The cells below a header. `columns` heads them all; `values` holds those of `numeric`."""

    head: list[list[str]] = field(default_factory=list)  # the first rows as text; none in a bare matrix
    numeric: Sequence[int] = ()
    texts: dict[int, list[str]] = field(default_factory=dict)
    words: Words = NO_WORDS  # that stand among the numbers, where `values` has NaN
    parser: NumberParser | None = None
    faults: dict[int, InputError] = field(default_factory=dict)  # rows that are an error unless left out
    footnotes: int = 0
    # What the form or the header shows.
    id_column: int | None = None
    beside: frozenset[int] = frozenset()  # annotations
    ignored: frozenset[int] = frozenset()
    measured: frozenset[int] = frozenset()  # whose type rules out that they hold ids
    comment_rows: Annotations = field(default_factory=dict)  # `#` lines as wide as the header
    parts: dict[int, tuple[str, str]] = field(default_factory=dict)  # of headings that two rows make
    keys: dict[str, Setting] = field(default_factory=dict)

    @classmethod
    def of(cls, raw: RawTable, source: Source) -> "Sheet":
        if isinstance(raw, Sheet):
            return raw
        height, width = raw.values.shape
        for labels, size in ((raw.rows, height), (raw.columns, width)):
            if labels is not None and len(labels) != size:
                raise source.error(
                    f"it has {len(labels):,} names for {size:,} rows or columns. Export it again."
                )
        sheet = cls(**vars(raw), numeric=range(width))
        sheet.row_annotations = {key: c for key, c in raw.row_annotations.items() if len(c) == height}
        sheet.column_annotations = {key: c for key, c in raw.column_annotations.items() if len(c) == width}
        raw.values = None  # so that it is freed when it is replaced
        return sheet

    @cached_property
    def width(self) -> int:
        return len(self.head[0]) if self.head else len(self.numeric)

    @cached_property
    def places(self) -> Ints:
        """Of each column in `values`, or −1."""
        places = np.full(self.width, -1)
        places[as_array(self.numeric)] = np.arange(len(self.numeric))
        return places

    def heading(self, j: int) -> str:
        return self.columns[j] if self.columns else ""

    def top(self, j: int) -> list[str]:
        return [row[j] for row in self.head]

    def text(self, j: int) -> list[str]:
        if j in self.texts:
            return self.texts[j]
        column = dense(self.values[:, [self.places[j]]])[:, 0]
        return self.words.written(column, self.words.columns == j, self.words.rows)

    def row_text(self, i: int) -> list[str]:
        row = self.numbers([i], range(self.width))[0]
        return self.words.written(row, self.words.rows == i, self.words.columns)

    def numbers(self, rows: Any, columns: Any) -> Floats:
        """A part to judge by, with NaN for whatever is not a number."""
        rows, places = as_array(rows), self.places[as_array(columns)]
        part = dense(self.values[np.ix_(rows, np.maximum(places, 0))])
        for k in np.flatnonzero(places < 0):
            cells = self.texts.get(columns[int(k)])
            part[:, k] = [as_number(cells[i]) for i in rows.tolist()] if cells else np.nan
        return part

    def place(self, i: int, ids: list[str] | None) -> str:
        name = quoted(ids[i]) if ids else ""
        return f"line {self.lines[i]}{name and f' ({name})'}" if self.lines else f"row {name or i + 1}"


@dataclass
class Layout:
    """Positions count the sheet's rows and columns, whichever way the samples lie."""

    sheet: Sheet
    source: Source
    rows: Any  # of the block of numbers: a range, or an array that ascends
    columns: list[int]
    headings: list[str]  # made up where there is no header
    keys: dict[str, Setting]  # that say all this outright
    ids: list[str] | None = None
    id_column: int | None = None
    annotation_columns: list[int] = field(default_factory=list)
    annotation_rows: list[int] = field(default_factory=list)
    samples_in: Side = "rows"
    vendor: Vendor = field(default_factory=Vendor)
    long: tuple[list[int], int, int] | None = None  # the columns of the sample, the variable and the value
    # Changes that the evidence favours. `init` writes them into the spec, where they can be seen; a run
    # only warns, lest a spec that worked change its meaning.
    proposals: dict[str, Setting] = field(default_factory=dict)
    remarks: list[tuple[str, str]] = field(default_factory=list)

    @property
    def settings(self) -> DataSpec:
        return self.source.settings

    @property
    def is_open(self) -> bool:
        """Whether the form leaves anything to guess."""
        return bool(self.sheet.head or not self.sheet.orientation)

    def named(self, key: str) -> set[int]:
        return _named_columns(key, self.sheet, self.headings, self.source)

    def say(self, tone: Literal["note", "assume", "warn", "flag"], text: str) -> None:
        self.remarks.append((tone, text))


def dense(values: Matrix) -> Floats:
    return values.toarray() if is_sparse(values) else values


def as_number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def spread(items: Any, count: int) -> Any:
    """At most `count` of them, evenly spaced."""
    return [items[i] for i in np.linspace(0, len(items) - 1, min(len(items), count)).astype(int).tolist()]


def at_ends(items: Sequence[Any], count: int = END) -> list[Any]:
    return [*items[:count], *items[count:][-count:]]


def without(positions: Any, others: Iterable[int]) -> Any:
    """A range stays one if only its ends go, so that a large matrix need not be copied."""
    if not (others := set(others)):
        return positions
    if isinstance(positions, list):
        return [k for k in positions if k not in others]
    kept = np.setdiff1d(as_array(positions), list(others), assume_unique=True)
    return range(kept[0], kept[-1] + 1) if len(kept) and kept[-1] - kept[0] == len(kept) - 1 else kept


def as_array(positions: Any) -> Ints:
    if isinstance(positions, range):
        return np.arange(positions.start, positions.stop, positions.step)
    return np.asarray(positions, int)


def filled(cells: Sequence[str], source: Source) -> list[str]:
    return [cell for cell in cells if cell not in MISSING and cell not in source.settings.missing_values]


def _named_columns(key: str, sheet: Sheet, headings: list[str], source: Source) -> set[int]:
    """Those that a key names. Where two rows make a heading, either part will do."""
    if not (entries := getattr(source.settings, key)):
        return set()
    parts = [part for both in sheet.parts.values() for part in both]
    found = names.matches(entries, [*headings, *parts], key, source)
    return {j for j, name in enumerate(headings) if not found.isdisjoint((name, *sheet.parts.get(j, ())))}


def plan_reading(sheet: Sheet, source: Source) -> None:
    """Say which columns a reader is to keep as numbers and which as text. This decides nothing else."""
    settings, headings = source.settings, sheet.columns or []
    free = [j for j in range(sheet.width) if j not in sheet.ignored]
    named = {*source.sample_keys, *(settings.sample_column or ()), settings.variable_column}
    labels = {
        j for j, name in enumerate(headings) if name in named or name == settings.id_column
    } | sheet.beside
    labels |= {j for j in free if j == sheet.id_column or j + 1 == settings.id_column}
    is_wide = not (settings.value_column or settings.variable_column) and bool(headings)
    if is_wide and settings.drop_columns:
        free = [j for j in free if j in labels or not names.fits(headings[j], settings.drop_columns)]
    for j in set(free[:END]) - sheet.measured:
        top = sheet.top(j)
        is_serial = j in free[:2] and len(set(top)) == len(top) and all(map(str.isdecimal, top))
        if is_serial or (headings and (not headings[j] or names.heads_ids(headings[j]))):
            labels.add(j)
    ends = set(at_ends(free))
    has_numbers = any(is_number(row[j]) for row in sheet.head for j in ends - labels)
    for j in free:
        if j in ends or not is_number(sheet.head[-1][j]):
            cells = filled(sheet.top(j), source)
            words = [cell for cell in cells if not is_number(cell)]
            is_mixed = len({word for word in words if not NO_RESULT.fullmatch(word)}) > 1
            # Where all is words, a sample's column may hold the codings of several variables.
            is_coded = is_coding(words, source) or (source.binary and not has_numbers and len(set(words)) < 5)
            if (is_mixed or 2 * len(words) > len(cells)) and not is_coded:
                labels.add(j)
    sheet.texts = {j: [] for j in sorted(labels - sheet.ignored)}
    sheet.numeric = [j for j in free if j not in labels]
    if is_wide and settings.columns:  # of the rest, only those that may be annotations
        picked = _named_columns("columns", sheet, headings, source)
        picked |= _named_columns("annotation_columns", sheet, headings, source)
        picked |= {j for j in ends if names.is_one_of(headings[j], "annotations", "only_ids")}
        sheet.numeric = [j for j in sheet.numeric if j in picked or not is_number(sheet.head[0][j])]
    # A matrix needs a column.
    sheet.numeric = sheet.numeric or [j for j in free if any(map(is_number, sheet.top(j)))][-1:]
    if not sheet.numeric:
        raise no_numbers(headings, source)


def no_numbers(headings: list[str], source: Source) -> InputError:
    if any(map(names.heads_taxonomy, headings)):
        return source.error(
            "this is a taxonomy, with no counts. Name the table of counts in data.path, and this file in "
            "data.annotations."
        )
    return source.error(
        "it has no column of numbers. If the cells are split wrongly, set data.delimiter; "
        "ratings need numbers, and two-valued words an Ising method."
    )
