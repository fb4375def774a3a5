"""Headers of several rows: the samples' classes, the variables' units, the wording of questions."""

import re
from itertools import zip_longest

from stars_cli.data import names
from stars_cli.data.readers.ids import DECORATED_NUMBER
from stars_cli.data.readers.numbers import MISSING, is_number
from stars_cli.data.readers.words import is_value
from stars_cli.data.source import Source, listed

_MOST_ROWS = 40
_COLUMNS_AT_EACH_END = 100
# A row of these is a measurement that failed, which must not pass for a header.
_NO_RESULT = re.compile(r"(?i)[<>].*|\W+|#.*|n\W?[adq]\W?|b?(lo[dq]|dl)|fail.*|missing|error|undetermined")

Row = list[str]


def split_header(first: Row, body: list[Row], source: Source) -> tuple[Row, dict[str, Row], int]:
    """The names of the columns, the header's other rows by name, and how many rows of `body` it takes."""
    numeric = _numeric_columns(body, source) if source.settings.conventions else []
    if len(numeric) < 2:
        return first, {}, 0
    count = _count_header_rows(first, body, numeric, source)
    if not count and not (_is_class_row(first, numeric) and _heads_classes(first, body)):
        return first, {}, 0
    rows = [first, *body[:count]]
    if count and len(first) == len(body[-1]) - 1:  # R's write.table
        rows[0] = ["", *first]
    header = _names_among(rows, numeric)
    more = {
        _name(row, numeric) or f"header row {i}": row for i, row in enumerate(rows, 1) if row is not header
    }
    source.assume(f"read as further rows of the header, not as data: {listed(list(more), 6)}.")
    header = first if header is rows[0] else header
    if count < len(body) - 1 and not any(body[count][1:]):  # pandas gives the ids' heading a row of its own
        return [body[count][0], *header[1:]], more, count + 1
    return header, more, count


def _numeric_columns(body: list[Row], source: Source) -> list[int]:
    """Judged by the last rows, which are past any header. The first column may hold ids."""
    rows, width = body[len(body) // 2 :][-10:], len(body[-1])
    judged = [j for j in range(1, width) if j <= _COLUMNS_AT_EACH_END or j >= width - _COLUMNS_AT_EACH_END]
    filled = {j: [cell for row in rows for cell in _cells(row, [j]) if cell not in MISSING] for j in judged}
    return [j for j, cells in filled.items() if sum(map(is_value, cells)) > len(cells) / 2]


def _cells(row: Row, columns: list[int]) -> Row:
    return [row[j] for j in columns if j < len(row) and row[j]]


def _name(row: Row, numeric: list[int]) -> str:
    at = next(j for j, cell in enumerate(row) if cell)
    return "" if at in numeric else names.as_name(row[at])


def _count_header_rows(first: Row, body: list[Row], numeric: list[int], source: Source) -> int:
    """Rows of words count, and so do the rows of numbers that describe samples and lie among them."""
    count, pattern = 0, re.sub(r"\d+", "", body[-1][0])
    for i, row in enumerate(body[:-1][:_MOST_ROWS]):
        name = _name(row, numeric)
        if pattern and row[0] != pattern == re.sub(r"\d+", "", row[0]):
            break  # it is named as the rows of data are
        is_class = names.is_class(name) and _is_class_row(row, numeric)
        labels_samples = is_class or names.heads_samples(name) or name.lower() == "id"
        # Below a plain header, numbers may as well be the sample `Donor` or the variable `treatment`.
        if not count and not _is_class_row(first, numeric):
            is_id = labels_samples and name.lower().endswith("id") and len(name) > 2
            is_label = is_class and (names.is_label(name) or names.heads_samples(first[0]))
            labels_samples = i == 0 and (is_id or is_label)
        if _is_worded(row, name, numeric, source) or (labels_samples and source.settings.samples != "rows"):
            count = i + 1
        elif row[0] and not names.is_trait(name) and name not in source.sample_keys:
            break
    return count


def _is_worded(row: Row, name: str, numeric: list[int], source: Source) -> bool:
    absent = source.settings.missing_values
    cells = [cell for cell in _cells(row, numeric) if cell not in MISSING and cell not in absent]
    if all(map(is_value, cells)):
        return False
    words = [cell for cell in cells if not (is_number(cell) or DECORATED_NUMBER.fullmatch(cell))]
    if source.binary and len({word.lower() for word in words}) == 2 and not names.is_class(name):
        return False  # a variable
    words = [word for word in words if not (row[0] and _NO_RESULT.fullmatch(word))]
    return len(words) >= max(2, 0.6 * len(cells), len(numeric) / 5)


def _is_class_row(row: Row, numeric: list[int]) -> bool:
    cells = _cells(row, numeric)
    return len(cells) >= 4 and len(set(cells)) <= len(cells) / 2


def _heads_classes(first: Row, body: list[Row]) -> bool:
    """Whether a lone header that repeats itself is meant to, as LEfSe's is."""
    return names.is_class(first[0]) or names.is_trait(first[0]) or any("|" in row[0] for row in body)


def _names_among(rows: list[Row], numeric: list[int]) -> Row:
    """The row that tells the columns apart; or else two that do so together; or else numbers."""

    def is_distinct(row: Row, share: float) -> bool:
        return len(set(_cells(row, numeric))) >= share * len(numeric)

    # A few names may repeat by mistake, which is reported later. Numbers that repeat are no names.
    fitting = [
        row for row in rows if is_distinct(row, 1 if all(map(is_value, _cells(row, numeric))) else 0.8)
    ]
    if fitting and fitting[0] is rows[0] and rows[0][0]:
        return rows[0]
    if fitting:
        return max(fitting, key=lambda row: len(set(row[1:]) - {""}) + 2 * (row is rows[0]))
    if len(rows) > 1:
        joined = [f"{top} {low}".strip() for top, low in zip_longest(rows[0], rows[1], fillvalue="")]
        if is_distinct(joined, 1):
            return [rows[1][0], *joined[1:]]
    return ["", *map(str, range(1, len(rows[-1])))]
