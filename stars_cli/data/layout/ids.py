"""Finding the column of ids, which may well be numbers."""

import re
from collections import Counter
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import are_two_valued, is_coding, is_number, is_value
from stars_cli.data.layout.sheet import NO_RESULT, Layout, Setting, Sheet, as_number, filled, without
from stars_cli.data.layout.vendors import matching
from stars_cli.data.source import Source
from stars_cli.data.table import is_sparse
from stars_cli.phrases import listed, quoted

_SERIAL = "its whole numbers are all different, unlike the data"
_LIKE_DATA = "the first column is like the data"


def find_ids(layout: Layout) -> str:
    """Take the ids from the block. Returns why they are those, or why there are none."""
    sheet, free = layout.sheet, layout.columns
    at, reason = _id_column(layout) if sheet.head else _ids_of_array(sheet, layout.source)
    layout.id_column, layout.ids = at, sheet.rows if at is None else sheet.text(at)
    if at is None and layout.vendor.name_parts:
        parts = [sheet.text(j) for part in layout.vendor.name_parts for j in matching(part, layout.headings)]
        layout.ids = list(map(".".join, zip(*parts, strict=True))) or None
    layout.columns = without(free, [] if at is None else [at])
    if at not in (None, first := free[0]) and sheet.head and first not in sheet.measured:
        is_unnamed = sheet.columns and not sheet.heading(first)
        if is_unnamed or (reason and is_counting(sheet.top(first))):  # it only numbers the rows
            layout.columns = layout.columns[1:]
            layout.annotation_columns = [first] if sheet.heading(first) else []
    if not sheet.columns and at is not None:
        numbers = {j: f"V{number}" for number, j in enumerate(layout.columns, 1)}
        layout.headings = [numbers.get(j, "") for j in range(sheet.width)]
    return reason


def settle_ids(layout: Layout, reason: str) -> None:
    """Once the orientation is known. What would name the samples may repeat too often for a mistake."""
    sheet, at, settings = layout.sheet, layout.id_column, layout.settings
    first = min([*layout.columns[:1], *([] if at is None else [at])], default=0)
    j = first if at is None else at
    heading = sheet.heading(j)
    column = f"the first column ({quoted(heading)})" if heading else "the first column"
    may_group = (
        layout.samples_in == "rows"
        and j != sheet.id_column
        and not re.search("(?i)^$|sample|specimen", heading)
    )
    if may_group and j in sheet.texts and _repeat(sheet.texts[j][:10_000]):
        if at is not None and settings.id_column == "auto":
            layout.ids, layout.id_column, layout.annotation_columns = sheet.rows, None, [at]
            reason = f"{quoted(heading)} repeats"
        is_aside = j in layout.annotation_columns or j in layout.named("annotation_columns")
        if is_aside and names.heads_ids(heading) and not layout.source.sample_keys:
            doubt = f"{quoted(heading)} repeats, so the samples are numbered and taken as independent."
            layout.say("warn", f"{doubt} If it tells whose sample each is, name it in metadata.subject.")
    if not reason:
        return
    is_plain = not is_number(heading) and heading.lower() not in ("", "auto", "none", "false", "no")
    name = heading if is_plain and layout.headings.count(heading) == 1 else j + 1
    layout.keys["id_column"] = Setting("none" if layout.id_column is None else name, reason)
    top, rest = sheet.top(j), [*map(sheet.top, layout.columns[1:21])]
    if layout.id_column is not None:
        said = f"{column if j == first else quoted(heading or str(name))} is taken as ids because {reason}"
        is_clear = j == first and sheet.head and (not heading or not any(map(is_number, top)))
        tone: Any = "warn" if reason == _SERIAL else "note" if is_clear or layout.vendor.name else "assume"
        layout.say(tone, f"{said}; data.id_column overrides this.")
    elif j in sheet.measured:
        return
    elif reason == _LIKE_DATA and _may_be_ids(top) and _are_few_like_ids(rest):
        doubt = f"{column} is read as data, but its values ({listed(top)}) are all different and may be ids."
        layout.say("warn", f"{doubt} Set data.id_column to 1 if they are, or to none.")
        del layout.keys["id_column"]  # which would silence the doubt
    else:
        layout.say("assume", f"no column of ids was found, as {reason}; data.id_column overrides this.")


def _repeat(cells: list[str]) -> bool:
    return len(set(cells)) <= 0.8 * len(cells)


def _id_column(layout: Layout) -> tuple[int | None, str]:
    sheet, source, vendor, setting = layout.sheet, layout.source, layout.vendor, layout.settings.id_column
    if setting != "auto" or vendor.name_parts:
        return None if setting in ("none", "auto") else _named_column(setting, sheet, source), ""
    # A column that the metadata names, and that repeats, holds subjects or groups.
    keyed = {
        j for j in sheet.texts if sheet.heading(j) in source.sample_keys and not are_distinct(sheet.texts[j])
    }
    dropped = layout.named("drop_columns") - {sheet.id_column} if sheet.columns else set()
    free = without(layout.columns, keyed | dropped)
    for known in (j for pattern in vendor.ids for j in matching(pattern, layout.headings) if j in free):
        return known, f"{vendor.name} keeps them there"
    later = [j for j in sheet.texts if j in free and _holds_names(sheet, j)]
    if not free or (vendor.cells and matching(vendor.signs[0], layout.headings[:1]) and not later):
        return None, "no column names the rows"
    first, heading, top = free[0], sheet.heading(free[0]), sheet.top(free[0])
    if sheet.id_column not in (None, first):
        return sheet.id_column, f"{sheet.form} keeps them there"
    reason = _why_ids(sheet, first, [sheet.top(j) for j in free[1:21]], source)
    if first in sheet.measured and (names.heads_ids(heading) or is_counting(top)):
        said = f"the first column ({quoted(heading)}) holds numbers, so it is a variable."
        layout.say("assume", f"{said} If it holds ids, make it the index, or set data.id_column to 1.")
    if reason and is_counting(top):  # it may only number the rows
        later = [j for j in later if j in free[1:2]]
    elif reason and are_distinct(top) and not names.is_one_of(heading, "personal"):
        later = []
    else:
        later = [j for j in later if j != first and not names.is_one_of(sheet.heading(j), "not_ids")]
        if reason and names.heads_ids(heading):  # of plates or subjects, with several samples each
            later = [j for j in later if names.heads_samples(sheet.heading(j))]
    later.sort(key=lambda j: is_value(sheet.head[0][j]) or not names.heads_samples(sheet.heading(j)))
    return (later[0], "its cells all differ") if later else (first, reason) if reason else (None, _LIKE_DATA)


def _ids_of_array(sheet: Sheet, source: Source) -> tuple[int | None, str]:
    """A bare array may keep its ids in a column, as numbers."""
    setting, values = source.settings.id_column, sheet.values
    is_bare = sheet.rows is None and not is_sparse(values)
    if setting == "auto" and is_bare and len(values) > 3 and (np.diff(values[:, 0]) == 1).all():
        return 0, "it counts up"
    if setting in ("auto", "none"):
        return None, ""
    if not (is_bare and isinstance(setting, int) and setting <= sheet.width):
        raise source.error(f"data.id_column `{setting}` is not a column of ids in {sheet.form}. Remove it.")
    return setting - 1, ""


def _named_column(setting: int | str, sheet: Sheet, source: Source) -> int:
    header = sheet.columns or []
    at = setting - 1 if isinstance(setting, int) and setting <= sheet.width else None
    at = header.index(str(setting)) if at is None and str(setting) in header else at
    if at is None or at in sheet.ignored:
        raise source.error(
            f"data.id_column is `{setting}`, which is not a column. Give a position from 1 to {sheet.width}"
            + (f", or one of {listed([name for name in header if name], 6)}." if header else ".")
        )
    return at


def _holds_names(sheet: Sheet, j: int) -> bool:
    top, heading = sheet.top(j), sheet.heading(j)
    is_coded = are_whole(top) and names.heads_ids(heading) and not names.is_one_of(heading, "plural")
    is_coded = is_coded and j not in sheet.measured and names.is_one_of(heading, "only_ids", "samples")
    is_text = not any(map(is_value, top)) or (names.heads_ids(heading) and not all(map(is_value, top)))
    return are_distinct(top) and (is_coded or is_text) and not names.is_one_of(heading, "personal")


def _why_ids(sheet: Sheet, j: int, rest: list[list[str]], source: Source) -> str:
    top, heading = sheet.top(j), sheet.heading(j)
    if j == sheet.id_column or (sheet.columns and not heading and j not in sheet.measured):
        return "it holds the row names" if j == sheet.id_column else "it has no heading"
    cells = [] if j in sheet.measured else [cell.removesuffix(".0") for cell in filled(top, source)]
    words = [
        cell for cell in cells if not is_number(cell) and (cell[0] == "#" or not NO_RESULT.fullmatch(cell))
    ]
    has_fractions = any(is_number(cell) and re.search("[.,]", cell) for cell in cells)
    if len(words) > len(top) / 2 or (len(set(words)) > 1 and are_distinct(top) and not has_fractions):
        is_variable = is_coding(words, source) or (source.binary and len(set(words)) < len(words) / 4)
        return "" if is_variable and not names.heads_ids(heading) else "it is text"
    if cells and names.heads_ids(heading) and (words or _bear_out(heading, cells, rest, source)):
        return "of its heading"
    if not cells or not are_distinct(top):
        return ""
    if is_counting(top) or any(re.match(r"0\d", cell) for cell in top):
        return "it counts up" if is_counting(top) else "its numbers have leading zeros"
    is_marked = source.settings.samples == "columns" or min(map(len, top)) == max(map(len, top)) > 3
    is_unlike = (is_marked and not any(map(_may_be_ids, rest))) or all(map(are_two_valued, rest))
    return _SERIAL if are_whole(top) and len(top) >= 8 and (is_unlike or are_ascending(top)) else ""


def _bear_out(heading: str, cells: list[str], rest: list[list[str]], source: Source) -> bool:
    """Whether numbers under a heading of ids look the part. `Taxa` or `Individuals` may head counts."""
    is_plural, uses = names.is_one_of(heading, "plural"), Counter(cells)
    if not are_whole(cells):
        is_unlike = are_ascending(cells) or _decimals(cells) not in map(_decimals, rest)
        is_named = names.is_one_of(heading, "only_ids", "samples") and not is_plural
        return (
            is_named
            and is_unlike
            and are_distinct(cells)
            and not any(map(re.compile(r"-\d*[.,]").match, cells))
        )
    if source.settings.duplicates in ("sum", "mean", "first") or source.settings.samples == "columns":
        return True
    if _repeat(cells):  # subjects come in runs, or equally often
        return not is_plural and (len(list(groupby(cells))) == len(uses) or len(set(uses.values())) == 1)
    own, *levels = np.arcsinh(np.nan_to_num([np.median([*map(as_number, each)]) for each in (cells, *rest)]))
    is_apart = not min(levels, default=own) - 1 < own < max(levels, default=own) + 1
    if are_distinct(cells) and np.ptp([*map(float, cells)]) < 2 * len(cells):
        return True
    if is_plural:  # unless the rest are alike, as samples are, and it is not
        return bool(is_apart and np.ptp(levels or [0]) < 1.5 and names.heads_variables(heading))
    is_alone = are_distinct(cells) and _are_few_like_ids(rest)
    return is_apart or is_alone or names.is_one_of(heading, "only_ids")


def _decimals(cells: list[str]) -> int:
    return max(len(cell.replace(",", ".").partition(".")[2]) for cell in cells)


def _may_be_ids(cells: list[str]) -> bool:
    """Whole numbers, or ids of the form study.sample."""
    return are_distinct(cells) and all(re.fullmatch(r"\d+|\d{3,}\.\d{4,}", cell) for cell in cells)


def _are_few_like_ids(columns: list[list[str]]) -> bool:
    return 2 * sum(map(_may_be_ids, columns)) <= len(columns)


def are_distinct(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells)


def are_whole(cells: list[str]) -> bool:
    return all(cell.isdecimal() and len(cell) < 100 for cell in cells)


def are_ascending(cells: list[str]) -> bool:
    return all(a < b for a, b in pairwise(map(as_number, cells)))


def is_counting(cells: list[str]) -> bool:
    steps = (b - a for a, b in pairwise(map(as_number, cells)))
    return len(cells) > 2 and as_number(cells[0]) % 1 == 0 and all(step == 1 for step in steps)
