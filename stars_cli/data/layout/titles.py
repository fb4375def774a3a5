"""Where a text table starts, below any titles and comments, and whether its first row is names."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING, is_number, is_value
from stars_cli.data.layout.ids import are_ascending, are_distinct, are_whole, is_counting
from stars_cli.data.source import Source
from stars_cli.phrases import listed

_COLUMNS_JUDGED = 200


@dataclass(frozen=True)
class Record:
    number: int
    line: str
    cells: list[str]

    @cached_property
    def filled(self) -> int:
        return len(self.cells) - self.cells.count("")

    @cached_property
    def extent(self) -> int:
        """The width without empty cells at the end."""
        return next((j + 1 for j in reversed(range(len(self.cells))) if self.cells[j]), 0)

    @property
    def has_hash(self) -> bool:
        """Also in quotes, as a spreadsheet gives it."""
        return self.cells[0].startswith("#")

    @property
    def is_marked(self) -> bool:
        return self.line.lstrip().startswith("#") and self.cells[0] not in MISSING


def is_remark(cells: list[str], width: int, source: Source) -> bool:
    """A `#` line below the header, as opposed to a row whose id starts with `#`."""
    if not cells[0].lstrip().startswith("#") or cells[0] in MISSING:
        return False
    rest = {cell.strip() for cell in cells[1:]} - {""}
    is_coded = source.binary and len(rest) > 0 and len(cells) == width
    return not (is_coded or (any(map(is_value, rest)) and len(cells) > width / 2))


def usual_width(records: list[Record]) -> int:
    """How far the rows of data reach, without the empty columns that spreadsheets append."""
    rows = [record for record in records if record.filled > 1 and not record.is_marked] or records
    rows = rows[len(rows) // 3 :]
    length = Counter(len(record.cells) for record in reversed(rows)).most_common(1)[0][0]
    return max(record.extent for record in rows if len(record.cells) == length)


def count_titles(records: list[Record], width: int) -> int:
    # However much the `#` lines look like a header, they are none if one follows, as in cBioPortal.
    pairs = enumerate(pairwise(records[:20]), 1)
    start = next((i for i, (above, record) in pairs if above.has_hash and not record.has_hash), 0)
    if not names.heads_ids(records[start].cells[0]) or any(map(is_number, records[start].cells)):
        start = 0
    while start < len(records) - 1 and _is_title(records[start], records[start + 1 : start + 40], width):
        start += 1
    # A banner above columns of the same names tells them apart, and is part of the header.
    while start and any(has_repeats(record.cells) for record in records[start : start + 3]):
        above = records[start - 1]
        if above.is_marked or above.extent <= max(2, width / 3):
            break
        start -= 1
    return start


def has_repeats(row: list[str]) -> bool:
    """Whether several names occur again."""
    return sum(times > 1 for cell, times in Counter(row).items() if cell and not is_value(cell)) > 1


def _is_title(record: Record, below: list[Record], width: int) -> bool:
    if record.is_marked:
        following, is_full = below[0], record.extent >= width
        has_types = following.is_marked and _heads_any(record) and not _heads_any(following)
        if is_full and (has_types or names.heads_variables(record.cells[0])):
            return False
        heads = following.is_marked and not is_number(following.cells[-1]) and not below[-1].is_marked
        heads = heads or not following.cells[0] or names.heads_ids(following.cells[0])
        too_narrow = record.filled < max(2, 0.75 * below[-1].filled)
        return too_narrow or heads or _is_all_names(following, below[1:]) or len(record.cells) < width - 1
    if is_number(next(cell for cell in record.cells if cell)) and record.filled > 1:
        return False
    if record.filled < max(other.filled for other in below) / 2 and record.extent < width - 1:
        return not any(map(is_number, record.cells[2:]))
    # Any other line is a title only if a fuller line of names follows.
    for i, other in enumerate(below[:10]):
        if _is_all_names(other, below[i + 1 :]) and other.extent >= width - 1:
            return other.extent > record.extent
        if other.extent >= width:
            break
    return record.filled == 1 and width > 2


def _heads_any(record: Record) -> bool:
    heading = record.cells[0]
    return heading != "#" and (names.heads_ids(heading) or names.heads_variables(heading))


def _is_all_names(record: Record, below: list[Record]) -> bool:
    """No cell is a value, nor a word that the rows below repeat as a coding would."""
    cells = [cell for cell in record.cells[:_COLUMNS_JUDGED] if cell]
    repeated = {cell for other in below for cell in other.cells[:_COLUMNS_JUDGED]}
    return len(cells) > 1 and not any(is_number(cell) or cell in repeated for cell in cells)


def is_header(first: Record, body: list[Record], width: int, source: Source) -> bool:
    rows = [record.cells for record in body if record.extent <= width <= len(record.cells)]
    if not rows or (len(first.cells) != len(rows[0]) and first.extent != width):
        return True
    if _has_names(first, rows, source) or _is_set_apart(first, body):
        return True
    numbers = [
        j for j in range(min(width, _COLUMNS_JUDGED)) if is_number(first.cells[j]) and is_number(rows[0][j])
    ]
    top, *rest = ([row[j] for j in numbers] for row in (first.cells, *rows))
    row = f"the first row ({listed([cell for cell in first.cells if cell])})"
    may_be_names = len(top) > 1 and are_distinct(top)
    if may_be_names and _are_labels(top, rest):
        source.warn(f"{row} is taken as names, being unlike the rest. Set data.header to settle it.")
        return True
    tell = source.warn if may_be_names and are_whole(top) else source.assume
    tell(f"no header was found, so {row} is data. If it is names, set data.header to true.")
    return False


def _has_names(first: Record, rows: list[list[str]], source: Source) -> bool:
    """Whether the first row has words where the rows below have values."""
    named = 0
    for cell, *column in zip(first.cells[:_COLUMNS_JUDGED], *rows[:30], strict=False):
        known = [other.lower() for other in column if other not in MISSING]
        is_word = not (is_number(cell) or cell in MISSING or cell in source.settings.missing_values)
        is_coded = (len(known) > 4 and len(set(known)) == 2) or sum(map(is_value, column)) > len(column) / 2
        named += is_word and is_coded and cell.lower() not in known
    fractions = sum(bool(re.match(r"-?0?[.,]\d", cell)) for cell in first.cells)
    if named == 1 and not first.is_marked and fractions > 1:
        return False  # one stray word in a row of measurements
    return bool(named) or (len(rows) <= 4 and not any(map(is_value, first.cells)))


def _is_set_apart(first: Record, body: list[Record]) -> bool:
    """Whether the corner cell or the quoting marks a row of numbers as names."""
    corner = min(next(j for j, cell in enumerate(record.cells) if cell) for record in (first, *body))
    ids = [cell for record in body for cell in record.cells[corner : corner + 1]]
    if not (heading := first.cells[corner]):  # unless it is a missing value in a column of measurements
        is_measured = all(map(is_value, ids)) and any(re.match(r"-|0[.,]", cell) for cell in ids)
        return all(ids) and len(set(ids)) > len(ids) / 2 and not is_measured
    if names.heads_ids(heading) or names.heads_variables(heading):
        return True
    is_quoted = first.line.count('"') >= 2 * first.filled - 2 > max(row.line.count('"') for row in body)
    return is_quoted or (first.is_marked and not body[0].is_marked)


def _are_labels(top: list[str], rows: list[list[str]]) -> bool:
    """Whether a first row of numbers is too unlike the rows below to be one of them."""
    if any(re.match(r"0\d", cell) for cell in top) or (is_counting(top) and not any(map(is_counting, rows))):
        return True
    if len(top) >= 8 and are_ascending(top) and not any(map(are_ascending, rows)):
        return True
    if not are_whole(top) or len(rows) < 5:
        return False
    repeating = len(top) >= 8 and all(len(set(row)) < 0.9 * len(row) for row in rows)
    towering = all(len(cell) > len(row[j]) for row in rows for j, cell in enumerate(top))
    return repeating or towering or not any(are_whole([c for c in row if c not in MISSING]) for row in rows)
