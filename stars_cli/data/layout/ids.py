"""Finding the column of ids, which may well be numbers."""

import re
from itertools import pairwise

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import MISSING, are_two_valued, is_coding, is_number, is_value
from stars_cli.data.layout.preview import Preview
from stars_cli.data.source import Source
from stars_cli.phrases import listed, quoted

# Such as <0.01, 12% or (3.5): a measurement that needs mending, not a name.
DECORATED_NUMBER = re.compile(r"[-<>≤≥~$€£]+ ?[\d.,]+|-?[\d.,]+ ?[-%€]|\(\d+[.,]\d+\)")


def find_id_column(
    preview: Preview, free: list[int], usual: int | None, source: Source
) -> tuple[int | None, int | None]:
    """The column of ids, and a column of row numbers that stands before it.

    `usual` is where the tool that wrote the table keeps its ids.
    """
    setting = source.settings.id_column
    if setting == "none" or (setting == "auto" and preview.id_column == -1) or not free:
        return None, None
    if setting != "auto":
        chosen = _named_column(setting, preview, source)
        return chosen, free[0] if chosen != free[0] and preview.header and not preview.heading(
            free[0]
        ) else None
    if usual is not None:
        return usual, free[0] if usual != free[0] and not preview.heading(free[0]) else None
    dropped = source.settings.drop_columns
    first, *others = [j for j in free if j == preview.id_column or preview.heading(j) not in dropped] or free
    if preview.id_column is not None and preview.id_column != first:
        return preview.id_column, None
    if first in preview.measured:
        return _ids_beside_measurements(preview, first, others, source), None
    reason = (
        "it holds the row names" if preview.id_column == first else _why_ids(preview, first, others, source)
    )
    is_numbering = bool(reason and others) and is_counting(preview.column(first))
    if is_numbering and others[0] not in preview.measured and _holds_names(preview, others[0]):
        source.assume(
            f"the first column only numbers the rows; the ids are in {quoted(preview.heading(others[0]))}."
        )
        return others[0], first
    if reason is None or not _are_distinct(preview.column(first)):
        later = [j for j in others if j not in preview.measured and _is_later_id(preview, j)]
        if names.heads_ids(preview.heading(first)):  # of plates or subjects, say, with several samples each
            later = [j for j in later if reason and names.heads_samples(preview.heading(j))]
        if later:
            source.assume(f"the ids are taken from {quoted(preview.heading(later[0]))} (data.id_column).")
            return later[0], None
    _tell_of_first_column(preview, first, others, reason, source)
    return first if reason else None, None


def _ids_beside_measurements(preview: Preview, first: int, others: list[int], source: Source) -> int | None:
    later = next((j for j in others if j not in preview.measured and _is_later_id(preview, j)), None)
    if later is not None:
        source.assume(f"the ids are taken from {quoted(preview.heading(later))} (data.id_column).")
    if names.heads_ids(preview.heading(first)) or is_counting(preview.column(first)):
        source.assume(
            f"the first column ({quoted(preview.heading(first))}) holds numbers, so it is a variable. "
            "If it holds ids, make it the index, or set data.id_column to 1."
        )
    return later


def _named_column(setting: int | str, preview: Preview, source: Source) -> int:
    header, width = preview.header or [], len(preview.rows[0])
    if isinstance(setting, int) and setting <= width:
        return setting - 1
    if str(setting) in header:
        return header.index(str(setting))
    raise source.error(
        f"data.id_column is `{setting}`, which is not a column. Give a position from 1 to {width}"
        + (f", or one of {listed([name for name in header if name], 6)}." if header else ".")
    )


def _holds_names(preview: Preview, j: int) -> bool:
    cells = preview.column(j)
    return _are_distinct(cells) and (names.heads_ids(preview.heading(j)) or not any(map(is_value, cells)))


def _is_later_id(preview: Preview, j: int) -> bool:
    heading, top = preview.heading(j), preview.rows[0][j]
    if is_value(top) and not (heading[-2:].lower() == "id" or heading[:1] in ("s", "S")):
        return False  # spares a wide table the patterns
    return (
        _holds_names(preview, j) and not names.cannot_head_ids(heading) and not _have_sign(preview.column(j))
    )


def _why_ids(preview: Preview, j: int, others: list[int], source: Source) -> str | None:
    cells, heading = preview.column(j), preview.heading(j)
    if preview.header and not heading:
        return "it has no heading"
    words = [cell for cell in cells if cell not in MISSING and not is_number(cell)]
    words = [word for word in words if word not in source.settings.missing_values]
    words = [word for word in words if not DECORATED_NUMBER.fullmatch(word)]
    if len(words) > len(cells) / 2 or (
        len(set(words)) > 1 and _are_distinct(cells) and not _have_fractions(cells)
    ):
        is_variable = is_coding(words, source) or (source.binary and len(set(words)) < len(words) / 4)
        return None if is_variable and not names.heads_ids(heading) else "it is text"
    is_gene = heading == "IDS" and (_have_fractions(cells) or not _are_distinct(cells))
    if names.heads_ids(heading) and not _have_sign(cells) and not is_gene:
        return "of its heading"
    if not _are_distinct(cells):
        return None
    if any(re.match(r"0\d", cell) for cell in cells):
        return "its numbers have leading zeros"
    if is_counting(cells):
        return "it counts up"
    return (
        "its whole numbers are all different, unlike the data"
        if _are_serials(preview, j, others, source)
        else None
    )


def _are_serials(preview: Preview, j: int, others: list[int], source: Source) -> bool:
    """Whether distinct whole numbers are too orderly, or too unlike the rest, to be a measurement."""
    cells = preview.column(j)
    if not are_whole(cells) or len(cells) < 8:
        return False
    if all(int(a) < int(b) for a, b in pairwise(cells)):
        return True
    rest = [preview.column(k) for k in others[:20]]
    if all(map(are_two_valued, rest)):
        return True
    unlike = not any(_are_distinct(column) and are_whole(column) for column in rest)
    return unlike and (
        source.settings.samples == "columns" or min(map(len, cells)) == max(map(len, cells)) > 3
    )


def _tell_of_first_column(
    preview: Preview, first: int, others: list[int], reason: str | None, source: Source
) -> None:
    heading, cells = preview.heading(first), preview.column(first)
    column = f"the first column ({quoted(heading)})" if heading else "the first column"
    if reason is not None:
        doubtful = reason.startswith("its whole numbers")
        is_plain = not any(map(is_number, cells)) or not heading
        tell = source.warn if doubtful else source.note if is_plain else source.assume
        tell(f"{column} is taken as ids because {reason}; data.id_column overrides this.")
    elif (
        _may_be_ids(cells)
        and sum(_may_be_ids(preview.column(j)) for j in others[:20]) <= len(others[:20]) / 2
    ):
        source.warn(
            f"{column} is read as data, but its values ({listed(cells)}) are all different and may be ids. "
            "Set data.id_column to 1 if they are, or to none."
        )
    else:
        source.assume(f"no column of ids was found, so {column} is data; data.id_column overrides this.")


def _may_be_ids(cells: list[str]) -> bool:
    """Whole numbers, or ids of the form study.sample."""
    return _are_distinct(cells) and all(re.fullmatch(r"\d+|\d{3,}\.\d{4,}", cell) for cell in cells)


def _are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def _have_sign(cells: list[str]) -> bool:
    return all(map(is_value, cells)) and any(re.match(r"-\d*[.,]\d", cell) for cell in cells)


def _have_fractions(cells: list[str]) -> bool:
    return any(is_number(cell) and re.search(r"[.,]", cell) for cell in cells)


def are_whole(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 100 for cell in cells)


def is_counting(cells: list[str]) -> bool:
    try:
        numbers = [float(cell) for cell in cells]
    except ValueError:
        return False
    return len(cells) > 2 and numbers[0].is_integer() and all(b - a == 1 for a, b in pairwise(numbers))
