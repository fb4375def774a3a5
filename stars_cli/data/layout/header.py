"""The lines above the numbers: titles, comments, and a header that may have several rows."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, combinations, pairwise

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING, is_number, is_value
from stars_cli.data.layout.ids import are_ascending, are_whole, is_counting
from stars_cli.data.layout.sheet import NO_RESULT, Setting, Sheet, at_ends, filled
from stars_cli.data.source import Source
from stars_cli.data.table import Evidence, SampleMetadata
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted

_COLUMNS_JUDGED = 200
_MOST_TITLES = 20
_MOST_ROWS = 40
Row = list[str]


@dataclass(frozen=True)
class Convention:
    """What a format says of its table. The default says nothing."""

    form: str = ""
    orientation: Evidence | None = None
    id_column: int | None = None
    annotations: frozenset[int] = frozenset()
    ignored: frozenset[int] = frozenset()
    header_rows: int | None = 0  # below the first
    sample_metadata: SampleMetadata = field(default_factory=dict)  # complete once the lines have been read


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


def read_top(records: list[Record], convention: Convention, source: Source) -> tuple[Sheet, int]:
    """A sheet that has only its header and its first rows, and the line at which those start."""
    settings, width, start = source.settings, _usual_width(records), 0
    if not convention.form and settings.skip_rows is None:
        start = _comments_above_header(records)
        while start < len(records) - 1 and _is_title(records[start], records[start + 1 : start + 40], width):
            start += 1
        while start and _is_banner(records[start - 1], records[start : start + 3]):
            start -= 1
    titles, (first, *below) = [record for record in records[:start] if not record.is_marked], records[start:]
    body = [record for record in below if not is_remark(record.cells, width, source)]
    has_header = settings.header
    if has_header == "auto":
        has_header = bool(convention.form or settings.header_rows) or _is_header(first, body, width, source)
        if titles and not has_header and titles[-1].filled > 1:  # a broken header, rather than a title
            raise _header_mismatch(titles[-1], titles[-1].extent, first, source)
    if titles:
        tell = source.assume if has_header else source.warn
        tell(
            f"skipped {counted(len(titles), 'line')} above the table, from {quoted(titles[0].line.strip())}."
        )
    if not has_header:
        sheet, body = _sheet(None, [first, *body], source), [first]
        sheet.keys["header"] = Setting(False, "the first row is like the rest")
    else:
        count = convention.header_rows if convention.form else None
        count = settings.header_rows - 1 if settings.header_rows else count
        if len(body) <= (count or 0):
            raise source.error("it has a header and no rows of data.")
        sheet, body = _headed(first, body, count, bool(convention.form and convention.header_rows), source)
        marked = (record for record in records if record.has_hash and record.number < body[0].number)
        sheet.comment_rows = {record.cells[0]: _padded(record.cells, sheet.width) for record in marked}
    if titles or sheet.parts:
        sheet.keys["skip_rows"] = Setting(first.number - 1, "lines above the table")
    if convention.form:
        sheet.orientation, sheet.id_column, sheet.keys = convention.orientation, convention.id_column, {}
        sheet.ignored, sheet.beside = (
            sheet.ignored | convention.ignored,
            sheet.beside | convention.annotations,
        )
    return sheet, body[0].number


def _headed(
    first: Record, body: list[Record], count: int | None, is_named_first: bool, source: Source
) -> tuple[Sheet, list[Record]]:
    """Under a header that has `count` further rows, if that is known. Also returns the records below it."""
    cells, width = [record.cells for record in body], len(body[-1].cells)
    numeric = _numeric_columns(cells)
    is_guessed = source.settings.conventions and len(numeric) > 1
    if count is None:
        count = _count_header_rows(first.cells, cells, numeric, source) if is_guessed else 0
    rows, header, parts = [first.cells, *cells[:count]], first.cells, dict[int, tuple[str, str]]()
    if (count and not is_named_first) or (is_guessed and _is_lone_class_row(header, cells, numeric)):
        rows[0] = ["", *header] if count and len(header) == width - 1 else header  # R's write.table
        header, parts, rows = _names_among([_padded(row, width) for row in rows], numeric)
    else:
        del rows[0]
    labels = {next(j for j, cell in enumerate(row) if cell) for row in rows}
    more = {_label(row, numeric) or f"header row {i}": row for i, row in enumerate(rows, 2)}
    if more:
        source.assume(f"read as further rows of the header, not as data: {listed(list(more), 6)}.")
    sheet = _sheet(replace(first, cells=header), body[count:], source)
    sheet.column_annotations = {name: _padded(row, sheet.width) for name, row in more.items()}
    sheet.parts = parts
    # Rows that all begin with their label in one column begin where the block of numbers does.
    if (
        len(labels) == 1
        and len(rows) > 1
        and 0 < (edge := min(labels)) < max(numeric, default=0)
        and edge not in numeric
    ):
        sheet.beside = frozenset(range(edge + 1))
        sheet.ignored |= {edge} if not any(sheet.top(edge)) else set()
    sheet.keys["header_rows"] = Setting(count + 1, "the names, and any rows that describe the columns")
    return sheet, body[count:]


def _padded(cells: Row, width: int) -> Row:
    return cells + [""] * (width - len(cells))


def _is_banner(record: Record, below: list[Record]) -> bool:
    """Whether it stands above columns of the same names, to tell them apart."""
    return record.extent > 2 and not record.is_marked and any(_repeats(other.cells) for other in below)


def _repeats(row: Row) -> bool:
    """Whether several names occur again."""
    return sum(times > 1 for cell, times in Counter(row).items() if cell and not is_value(cell)) > 1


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
    if len(top) >= 8 and are_ascending(top) and not any(map(are_ascending, rows)):
        return True
    if not are_whole(top) or len(rows) < 5:
        return False
    repeating = len(top) >= 8 and all(len(set(row)) < 0.9 * len(row) for row in rows)
    towering = all(len(cell) > len(row[j]) for row in rows for j, cell in enumerate(top))
    return repeating or towering or not any(are_whole([c for c in row if c not in MISSING]) for row in rows)


def _sheet(header: Record | None, body: list[Record], source: Source) -> Sheet:
    rows = [record for record in body if record.filled > 1] or body
    width = _usual_width(body)
    headings, id_column = _headings(header, rows, width, source) if header else (None, None)
    width = len(headings) if headings else width
    head = [_padded(record.cells, width)[:width] for record in rows]
    unnamed = [j for j in range(width) if not (headings and headings[j])]
    empty = frozenset(j for j in unnamed if not any(row[j] for row in head))
    is_quoted_alone = all(record.line.startswith('"') and record.line.count('"') == 2 for record in rows)
    if is_quoted_alone and len({row[0] for row in head}) == len(head):
        id_column = 0
    return Sheet(None, "", columns=headings, head=head, id_column=id_column, ignored=empty)


def _headings(header: Record, rows: list[Record], width: int, source: Source) -> tuple[list[str], int | None]:
    """A heading for every column, and the id column if the header shows it by leaving it out."""
    headings = names.as_names(header.cells[: header.extent])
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


def _numeric_columns(body: list[Row]) -> list[int]:
    """Judged by the last rows, which are past any header. The first column may hold ids."""
    rows = body[len(body) // 2 :][-10:]
    judged = at_ends(range(1, len(body[-1])), _COLUMNS_JUDGED // 2)
    known = {j: [cell for row in rows for cell in _cells(row, [j]) if cell not in MISSING] for j in judged}
    return [j for j, cells in known.items() if sum(map(is_value, cells)) > len(cells) / 2]


def _cells(row: Row, columns: list[int]) -> Row:
    return [row[j] for j in columns if j < len(row) and row[j]]


def _label(row: Row, numeric: list[int]) -> str:
    at = next(j for j, cell in enumerate(row) if cell)
    return "" if at in numeric or is_number(row[at]) else names.as_name(row[at])


def _count_header_rows(first: Row, body: list[Row], numeric: list[int], source: Source) -> int:
    """The header reaches to the last row that cannot be data, of those before the first that surely is."""
    count, later = 0, [row[0] for row in body[len(body) // 2 :]]
    stems = Counter(map(names.stem, later))
    is_series = len(later) > 3 and max(stems.values()) > 2 and not any(map(is_value, later))
    has_ids = all(later) and (len(set(later)) == len(later) or not any(map(is_value, later)))
    for i, row in enumerate(body[:-1][:_MOST_ROWS]):
        label, stem = _label(row, numeric), names.stem(row[0])
        if row[0] != stem != "0" and stem in stems and not is_number(row[0]):
            break  # it is named as the rows of data are
        labels_samples = names.heads_samples(label) or label.lower() == "id"
        is_class = names.is_class(label) and _is_class_row(row, numeric)
        # Below a plain header, numbers may as well be the sample `Donor` or the variable `treatment`.
        if not count and not _is_class_row(first, numeric):
            is_id = labels_samples and label.lower().endswith("id") and len(label) > 2
            is_label = is_class and (names.is_class(label, "labels") or names.heads_samples(first[0]))
            labels_samples, is_class = i == 0 and is_id, i == 0 and is_label
        # Without values: chromosomes above the genotypes, or the headings of the ids in a row of their own.
        is_bare = (
            not any(map(is_value, _cells(row, numeric))) and len(_cells(row, numeric)) < len(numeric) / 2
        )
        is_bare = is_bare and (count == i > 0 or (not row[0] and any(map(is_number, row[1:]))))
        if (
            _is_worded(row, label, numeric, source)
            or ((labels_samples or is_class) and source.settings.samples != "rows")
            or (has_ids and not any(row[:2]) and not all(is_value(cell) for cell in later))
            or is_bare
            or names.is_one_of(label, "limits")
        ):
            count = i + 1
        elif row[0] and not (is_series or names.is_one_of(label, "traits") or label in source.sample_keys):
            break
    return count


def _is_worded(row: Row, label: str, numeric: list[int], source: Source) -> bool:
    cells = filled(_cells(row, numeric), source)
    if all(map(is_value, cells)):
        return False
    words = [cell for cell in cells if not is_number(cell)]
    if source.binary and len({word.lower() for word in words}) == 2 and not names.is_class(label):
        return False  # a variable
    # A row of these is a measurement that failed, which must not pass for a header.
    words = [word for word in words if not (NO_RESULT.fullmatch(word) and (row[0] or word[-1].isdigit()))]
    return len(words) >= max(2, 0.6 * len(cells), len(numeric) / 5)


def _is_class_row(row: Row, numeric: list[int]) -> bool:
    cells = _cells(row, numeric)
    return len(cells) >= 4 and len(set(cells)) <= len(cells) / 2


def _is_lone_class_row(row: Row, body: list[Row], numeric: list[int]) -> bool:
    """Whether a header that repeats itself is meant to, as LEfSe's is."""
    is_meant = names.is_class(row[0]) or names.is_one_of(row[0], "traits") or any("|" in r[0] for r in body)
    return is_meant and _is_class_row(row, numeric)


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _names_among(rows: list[Row], numeric: list[int]) -> tuple[Row, dict[int, tuple[str, str]], list[Row]]:
    """The headings, the parts of those that two rows make together, and the header's other rows."""

    def share(row: Row) -> float:
        return len(set(_cells(row, numeric))) / max(len(numeric), 1)

    # pandas and SomaScan give the headings of the ids a last row of their own.
    own = (
        rows.pop()
        if len(rows) > 1 and rows[-1][0] and len(_cells(rows[-1], numeric)) < len(numeric) / 2
        else []
    )
    # A few names may repeat by mistake, which is reported later. Numbers that repeat are no names.
    fitting = [row for row in rows if share(row) >= (1 if all(map(is_value, _cells(row, numeric))) else 0.8)]
    best = max(fitting, key=lambda row: len(set(row[1:]) - {""}) + 2 * (row is rows[0]), default=None)
    best = rows[0] if fitting and fitting[0] is rows[0] and rows[0][0] else best
    if best is None or _repeats(best):
        banners = [[*accumulate(row, _or_left)] for row in rows]
        for upper, lower in sorted(combinations(range(len(rows)), 2), key=lambda pair: -pair[1]):
            uses = Counter(rows[lower])
            pairs = enumerate(zip(banners[upper], rows[lower], strict=False))
            parts = {j: pair for j, pair in pairs if j and all(pair) and uses[pair[1]] > 1}
            header = [" ".join(parts.get(j, [cell])) for j, cell in enumerate(rows[lower])]
            if share(header) == 1:
                header[0] = header[0] or "".join(own[:1])
                return header, parts, [row for i, row in enumerate(banners) if i not in (upper, lower)]
    header = list(best or ["", *map(str, range(1, len(rows[-1])))])
    for row in (own, *reversed(rows)):
        if row is own or row[0]:  # below a name that is missing, another row may have one
            for j, cell in enumerate(row[: len(header)]):
                header[j] = cell if cell and (row is own or (j and not header[j])) else header[j]
    return header, {}, [row for row in rows if row is not best]
