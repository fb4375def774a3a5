"""The header of a text table, which may have several rows."""

import re
from collections import Counter
from dataclasses import replace
from itertools import accumulate, combinations, zip_longest

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING, is_number, is_value
from stars_cli.data.layout.sheet import NO_RESULT, Setting, Sheet, at_ends, filled
from stars_cli.data.layout.titles import Record, count_titles, has_repeats, is_header, is_remark, usual_width
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted

_MOST_ROWS = 40
Row = list[str]


def read_top(records: list[Record], source: Source, is_fixed: bool, count: int | None) -> tuple[Sheet, int]:
    """A sheet that has only its header and its first rows, and the line at which those start.

    A format `is_fixed` if the header comes first in it, and may give the `count` of that one's further rows.
    """
    settings, width = source.settings, usual_width(records)
    start = 0 if is_fixed or settings.skip_rows is not None else count_titles(records, width)
    titles, (first, *below) = [record for record in records[:start] if not record.is_marked], records[start:]
    body = [record for record in below if not is_remark(record.cells, width, source)]
    has_header, warned = settings.header, len(source.warnings)
    if has_header == "auto":
        has_header = bool(is_fixed or settings.header_rows) or is_header(first, body, width, source)
        if titles and not has_header and titles[-1].filled > 1:  # a broken header, rather than a title
            raise _header_mismatch(titles[-1], titles[-1].extent, first, source)
    if titles:
        said = (
            f"skipped {counted(len(titles), 'line')} above the table, from {quoted(titles[0].line.strip())}."
        )
        source.assume(said) if has_header else source.warn(said)
    if has_header:
        sheet, start = _headed(first, body, count, source)
        marked = (record for record in records if record.has_hash and record.number < start)
        sheet.comment_rows = {record.cells[0]: _padded(record.cells, sheet.width) for record in marked}
    else:
        sheet, start = _sheet(None, [first, *body], source), first.number
        sheet.keys["header"] = Setting(False, "the first row is like the rest")
    if len(source.warnings) > warned:  # a key would silence the doubt
        sheet.keys = {}
    elif titles or sheet.parts:
        sheet.keys["skip_rows"] = Setting(first.number - 1, "lines above the table")
    return sheet, start


def _headed(first: Record, body: list[Record], told: int | None, source: Source) -> tuple[Sheet, int]:
    count = source.settings.header_rows - 1 if source.settings.header_rows else told
    if len(body) <= (count or 0):
        raise source.error("it has a header and no rows of data.")
    cells = [record.cells for record in body]
    while len(cells) > 1 and not any(cells[-1][1:]):  # footnotes
        cells.pop()
    width, numeric = len(cells[-1]), _numeric_columns(cells)
    is_guessed = source.settings.conventions and len(numeric) > 1
    if count is None:
        count = _count_header_rows(first.cells, cells, numeric, source) if is_guessed else 0
    header, parts, rows = first.cells, dict[int, tuple[str, str]](), cells[:count]
    # A lone header may be meant to repeat itself, as LEfSe's is.
    is_meant = (
        names.is_class(header[0])
        or names.is_one_of(header[0], "traits")
        or any("|" in row[0] for row in cells)
    )
    if not told and (count or (is_guessed and is_meant and _is_class_row(header, numeric))):
        rows = [["", *header] if count and len(header) == width - 1 else header, *rows]  # R's write.table
        header, parts, rows = _names_among([_padded(row, width) for row in rows], numeric)
    sheet = _sheet(replace(first, cells=header), body[count:], source)
    sheet.parts, sheet.keys["header_rows"] = parts, Setting(count + 1, "the names, and any rows about them")
    for i, row in enumerate(rows, 2):
        sheet.column_annotations[_label(row, numeric) or f"header row {i}"] = _padded(row, sheet.width)
    if rows:
        source.assume(f"read as further rows of the header: {listed(list(sheet.column_annotations), 6)}.")
    # Where several rows have their label in a later column, the block of numbers begins after that one.
    for edge, times in Counter(_start(row) for row in rows if _label(row, numeric)).items():
        if times > 1 and 0 < edge < max(numeric, default=0):
            sheet.beside = frozenset(range(edge + 1))
            sheet.ignored |= set() if any(sheet.top(edge)) else {edge}
    return sheet, body[count].number


def _padded(cells: Row, width: int) -> Row:
    return cells + [""] * (width - len(cells))


def _sheet(header: Record | None, body: list[Record], source: Source) -> Sheet:
    rows = [record for record in body if record.filled > 1] or body
    width = usual_width(body)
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
    judged = at_ends(range(1, len(body[-1])), 100)
    known = {j: [cell for row in rows for cell in _cells(row, [j]) if cell not in MISSING] for j in judged}
    return [j for j, cells in known.items() if sum(map(is_value, cells)) > len(cells) / 2]


def _cells(row: Row, columns: list[int]) -> Row:
    return [row[j] for j in columns if j < len(row) and row[j]]


def _start(row: Row) -> int:
    return next(j for j, cell in enumerate(row) if cell)


def _label(row: Row, numeric: list[int]) -> str:
    return "" if (at := _start(row)) in numeric or is_number(row[at]) else names.as_name(row[at])


def _count_header_rows(first: Row, body: list[Row], numeric: list[int], source: Source) -> int:
    """The header reaches to the last row that cannot be data, of those before the first that surely is."""
    count, later = 0, [row[0] for row in body[len(body) // 2 :]]
    stems, has_ids = Counter(map(names.stem, later)), all(later) and not all(map(is_value, later))
    is_series = len(later) > 3 and max(stems.values()) > 2 and has_ids
    for i, row in enumerate(body[:-1][:_MOST_ROWS]):
        label, own = _label(row, numeric), _cells(row, numeric)
        if row[0] != names.stem(row[0]) in stems and not is_number(row[0]):
            break  # it is named as the rows of data are
        is_id = names.heads_samples(label) or label.lower() == "id"
        is_class = names.is_class(label) and _is_class_row(row, numeric)
        # Below a plain header, numbers may as well be the sample `Donor` or the variable `treatment`.
        if not count and not _is_class_row(first, numeric):
            is_id = not i and is_id and label.lower().endswith("id") and len(label) > 2
            is_class = (
                not i and is_class and (names.is_class(label, "labels") or names.heads_samples(first[0]))
            )
        is_known = ((is_id or is_class) and source.settings.samples != "rows") or names.is_one_of(
            label, "limits"
        )
        # Without values: chromosomes above the genotypes, or the headings of the ids in a row of their own.
        is_bare = len(own) < len(numeric) / 2 and not any(map(is_value, own))
        is_bare = is_bare and (count == i > 0 or sum(map(is_number, row)) > 2 * bool(row[0]))
        if is_known or is_bare or (has_ids and not any(row[:2])) or _is_worded(row, label, numeric, source):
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


def _names_among(rows: list[Row], numeric: list[int]) -> tuple[Row, dict[int, tuple[str, str]], list[Row]]:
    """The headings, the parts of those that two rows make together, and the header's other rows."""

    def share(row: Row) -> float:
        return len(set(_cells(row, numeric))) / max(len(numeric), 1)

    # pandas and SomaScan give the headings of the ids a last row of their own.
    has_own = len(rows) > 1 and rows[-1][0] and len(_cells(rows[-1], numeric)) < len(numeric) / 2
    own = rows.pop() if has_own else [""] * len(rows[0])
    # A few names may repeat by mistake, which is reported later. Numbers that repeat are no names.
    fitting = [row for row in rows if share(row) >= (1 if all(map(is_value, _cells(row, numeric))) else 0.8)]
    best = max(fitting, key=lambda row: len(set(row[1:]) - {""}) + 2 * (row is rows[0]), default=None)
    best = rows[0] if fitting and fitting[0] is rows[0] and rows[0][0] else best
    if best is None or has_repeats(best):
        banners = [
            [row[j] for j in accumulate((j * bool(cell) for j, cell in enumerate(row)), max)] for row in rows
        ]
        for upper, lower in sorted(combinations(range(len(rows)), 2), key=lambda pair: -pair[1]):
            uses, pairs = Counter(rows[lower]), enumerate(zip(banners[upper], rows[lower], strict=False))
            parts = {j: pair for j, pair in pairs if j and all(pair) and uses[pair[1]] > 1}
            if share(header := [" ".join(parts.get(j, [cell])) for j, cell in enumerate(rows[lower])]) == 1:
                others = [row for i, row in enumerate(banners) if i not in (upper, lower)]
                return [header[0] or own[0], *header[1:]], parts, others
    # Where a name is missing, a row that starts at the margin may have one.
    layers = [
        own,
        best or ["", *map(str, range(1, len(own)))],
        *(["", *row[1:]] for row in rows[::-1] if row[0]),
    ]
    header = [next(filter(None, cells), "") for cells in zip_longest(*layers)]
    return header, {}, [row for row in rows if row is not best]
