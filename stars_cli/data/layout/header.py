"""Finding the header, which may have several rows, below any titles and comments."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, zip_longest

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING, is_number, is_value
from stars_cli.data.layout.ids import DECORATED_NUMBER, are_whole, is_counting
from stars_cli.data.layout.preview import Convention, Preview
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted

_COLUMNS_JUDGED = 200
_MOST_TITLES = 20
_MOST_ROWS = 40
_COLUMNS_AT_EACH_END = 100
# A row of these is a measurement that failed, which must not pass for a header.
_NO_RESULT = re.compile(r"(?i)[<>].*|\W+|#.*|n\W?[adq]\W?|b?(lo[dq]|dl)|fail.*|missing|error|undetermined")
Row = list[str]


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


def read_top(records: list[Record], convention: Convention, source: Source) -> tuple[Preview, list[Record]]:
    """The preview of the table, and those of the records that lie below the header."""
    width = _usual_width(records)
    start = 0
    if not convention.form and source.settings.skip_rows is None:
        start = _comments_above_header(records)
        while start < len(records) - 1 and _is_title(records[start], records[start + 1 : start + 40], width):
            start += 1
    titles, (first, *below) = [record for record in records[:start] if not record.is_marked], records[start:]
    body = [record for record in below if not is_remark(record.cells, width, source)]
    has_header = source.settings.header
    if has_header == "auto":
        has_header = bool(convention.form) or _is_header(first, body, width, source)
        if titles and not has_header and titles[-1].filled > 1:  # a broken header, rather than a title
            raise _header_mismatch(titles[-1], titles[-1].extent, first, source)
    if titles:
        tell = source.assume if has_header else source.warn
        tell(
            f"skipped {counted(len(titles), 'line')} above the table, from {quoted(titles[0].line.strip())}."
        )
    if has_header and not body:
        raise source.error("it has a header and no rows of data.")
    if has_header:
        preview, below = _headed(records[:start], first, below, body, convention, source)
    else:
        preview, below = _preview(None, [first, *body], source), records[start:]
    if convention.form:
        ignored = preview.ignored | convention.ignored
        known = {"orientation": convention.orientation, "annotations": convention.annotations}
        preview = replace(preview, id_column=convention.id_column, ignored=ignored, **known)  # type: ignore[arg-type]
    return preview, below


def _headed(
    above: list[Record],
    first: Record,
    below: list[Record],
    body: list[Record],
    convention: Convention,
    source: Source,
) -> tuple[Preview, list[Record]]:
    """The preview under a header of one or more rows, and the records below those."""
    if convention.form:
        header, count = first.cells, convention.header_rows
        more = {record.cells[0]: record.cells for record in body[:count]}
    else:
        header, more, count = split_header(first.cells, [record.cells for record in body], source)
    start = below.index(body[count])
    marked = {record.cells[0]: record.cells for record in (*above, *below[:start]) if record.has_hash}
    preview = _preview(replace(first, cells=header), body[count:], source)
    width = len(preview.rows[0])
    rows = {name: (cells + [""] * width)[:width] for name, cells in (marked | more).items()}
    return replace(preview, header_rows=rows), below[start if count else 0 :]


def _comments_above_header(records: list[Record]) -> int:
    """However much the `#` lines look like a header, they are none if one follows, as in cBioPortal."""
    for i, (above, record) in enumerate(pairwise(records[:_MOST_TITLES]), 1):
        if above.has_hash and not record.has_hash:
            first = record.cells[0]
            is_header = bool(first) and names.heads_ids(first) and not any(map(is_number, record.cells))
            return i if is_header else 0
    return 0


def _usual_width(records: list[Record]) -> int:
    """How far the rows of data reach, without the empty columns that spreadsheets append."""
    rows = [record for record in records if record.filled > 1 and not record.is_marked] or records
    rows = rows[len(rows) // 3 :]
    length = Counter(len(record.cells) for record in reversed(rows)).most_common(1)[0][0]
    return max(record.extent for record in rows if len(record.cells) == length)


def _is_title(record: Record, below: list[Record], width: int) -> bool:
    if record.is_marked:
        if record.extent >= width and names.heads_variables(record.cells[0]):
            return False
        following = below[0]
        if (
            record.extent >= width
            and following.is_marked
            and _heads_any(record)
            and not _heads_any(following)
        ):
            return False  # the lines that follow it are comments, or give each column's type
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


def _is_header(first: Record, body: list[Record], width: int, source: Source) -> bool:
    rows = [record.cells for record in body if record.extent <= width <= len(record.cells)]
    if not rows or (len(first.cells) != len(rows[0]) and first.extent != width):
        return True
    if _has_names(first, rows, source) or _is_set_apart(first, body):
        return True
    numbers = [j for j, cell in enumerate(first.cells[:width]) if is_number(cell) and is_number(rows[0][j])]
    numbers = numbers[:_COLUMNS_JUDGED]
    top = [first.cells[j] for j in numbers]
    shown = listed([cell for cell in first.cells if cell])
    if _are_labels(top, [[row[j] for j in numbers] for row in rows]):
        source.warn(
            f"the first row ({shown}) is taken as names, being unlike the rest. Set data.header to settle it."
        )
        return True
    doubtful = len(top) > 1 and len(set(top)) == len(top) and are_whole(top)
    tell = source.warn if doubtful else source.assume
    tell(f"no header was found, so the first row ({shown}) is data. If it is names, set data.header to true.")
    return False


def _has_names(first: Record, rows: list[list[str]], source: Source) -> bool:
    """Whether the first row has words where the rows below have values."""
    named = []
    for j, cell in enumerate(first.cells[: min(*map(len, rows), _COLUMNS_JUDGED)]):
        column = [row[j] for row in rows[:30]]
        if cell not in MISSING and not is_number(cell) and cell.lower() not in map(str.lower, column):
            filled = [other for other in column if other not in MISSING]
            is_coding = len(filled) > 4 and len({other.lower() for other in filled}) == 2
            if is_coding or sum(map(is_value, column)) > len(column) / 2:
                named.append(cell)
    named = [cell for cell in named if cell not in source.settings.missing_values]
    if (
        len(named) == 1
        and not first.is_marked
        and sum(bool(re.match(r"-?0?[.,]\d", c)) for c in first.cells) > 1
    ):
        return False  # one stray word in a row of measurements
    return bool(named) or (len(rows) <= 4 and not any(map(is_value, first.cells)))


def _is_set_apart(first: Record, body: list[Record]) -> bool:
    """Whether the corner cell or the quoting marks a row of numbers as names."""
    corner = min(next(j for j, cell in enumerate(record.cells) if cell) for record in (first, *body))
    heading, ids = (
        first.cells[corner],
        [cell for record in body for cell in record.cells[corner : corner + 1]],
    )
    if not heading:  # unless it is a missing value in a column of measurements
        is_measured = all(map(is_value, ids)) and any(re.match(r"-|0[.,]", cell) for cell in ids)
        return all(ids) and len(set(ids)) > len(ids) / 2 and not is_measured
    if names.heads_ids(heading) or names.heads_variables(heading):
        return True
    is_quoted = first.line.count('"') >= 2 * first.filled - 2 > max(row.line.count('"') for row in body)
    return is_quoted or (first.is_marked and not body[0].is_marked)


def _are_labels(top: list[str], rows: list[list[str]]) -> bool:
    """Whether a first row of numbers is too unlike the rows below to be one of them."""
    if len(top) < 2 or len(set(top)) < len(top):
        return False
    if any(re.match(r"0\d", cell) for cell in top) or (is_counting(top) and not any(map(is_counting, rows))):
        return True
    if len(top) >= 8 and _ascend(top) and not any(map(_ascend, rows)):
        return True
    if not are_whole(top) or len(rows) < 5:
        return False
    repeating = len(top) >= 8 and all(len(set(row)) < 0.9 * len(row) for row in rows)
    towering = all(len(cell) > len(row[j]) for row in rows for j, cell in enumerate(top))
    return repeating or towering or not any(are_whole([c for c in row if c not in MISSING]) for row in rows)


def _ascend(cells: list[str]) -> bool:
    try:
        return all(a < b for a, b in pairwise(float(cell.replace(",", ".")) for cell in cells))
    except ValueError:
        return False


def _preview(header: Record | None, body: list[Record], source: Source) -> Preview:
    rows = [record for record in body if record.filled > 1] or body
    width = _usual_width(body)
    headings, id_column = _headings(header, rows, width, source) if header else (None, None)
    width = len(headings) if headings else width
    cells = [(record.cells + [""] * (width - len(record.cells)))[:width] for record in rows]
    unnamed = [j for j in range(width) if not (headings and headings[j])]
    empty = frozenset(j for j in unnamed if not any(row[j] for row in cells))
    is_quoted_alone = all(record.line.startswith('"') and record.line.count('"') == 2 for record in rows)
    if is_quoted_alone and len({row[0] for row in cells}) == len(cells):
        id_column = 0
    return Preview(headings, cells, id_column, ignored=empty)


def _headings(header: Record, rows: list[Record], width: int, source: Source) -> tuple[list[str], int | None]:
    """A heading for every column, and the id column if the header shows it by leaving it out."""
    headings = [names.as_name(cell) for cell in header.cells[: header.extent]]
    # numpy.savetxt writes its header as a comment.
    if header.line.startswith("# ") and headings[0] != "#":
        headings[0] = headings[0].removeprefix("#").strip()
    elif headings[0] == "#" and len(headings) == width + 1:
        del headings[0]
    length = Counter(len(record.cells) for record in rows).most_common(1)[0][0]
    if len(headings) == width - 1 and len(header.cells) < length and _can_be_row_names(rows):
        return ["", *headings], 0
    if len(header.cells) < width or len(headings) > length + 1:
        raise _header_mismatch(header, len(headings), rows[-1], source)
    return headings + [""] * (width - len(headings)), None


def _header_mismatch(header: Record, count: int, row: Record, source: Source) -> InputError:
    return source.error(
        f"the header has {counted(count, 'name')}, but line {row.number} has {len(row.cells):,} cells. "
        "Give each column one name; data.delimiter and data.skip_rows say how the table is laid out.",
        f"line {header.number}",
    )


def _can_be_row_names(rows: list[Record]) -> bool:
    """R's write.table leaves its row names without a heading. Measurements there mean a lost name."""
    ids = [record.cells[0] for record in rows]
    if rows[0].line.startswith('"') or not all(map(is_value, ids)):
        return True
    return len(set(ids)) == len(ids) and not any(re.match(r"-|\d{1,2}[.,]\d", cell) for cell in ids)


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
