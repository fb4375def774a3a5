"""Where the samples are, by the weight of what the numbers, the margins and the names show."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.layout import names, vendors
from stars_cli.data.layout.cell_values import is_value
from stars_cli.data.layout.sheet import Layout, Setting, Sheet, at_ends, spread
from stars_cli.data.table import OTHER_SIDE, Basis, Evidence, Side
from stars_cli.phrases import quoted

# Leads of one side over the other: to cast doubt; to propose a side; to act on; to question a setting.
_SLIGHT, _STRONG, _CLEAR, _OVERWHELMING = 1.25, 3, 4, 5
_BY_VALUES = 1.5  # about a threefold variance of the levels
# Of a side's weight, the share that makes a conflict. Turning a table round needs more agreement.
_CONFLICTING_SHARE = {"rows": 0.7, "columns": 0.45}
_JUDGED = 200  # names, and rows and columns whose levels are compared
_LINES_SUMMED = 12
_WHOLES = (1, 100, 1e4, 1e6)
# Too little to turn a table round alone: a factor that all variables share makes the samples differ in level.
_LEVELS_AT_MOST, _LEVELS_AT_MOST_IF_WEAK = 2.9, 0.9
_FEW_VALUES = 10
_SURELY_VARIABLES = 4.5
_REMAINDER = (
    r"(?i:un(?:assigned|classified|known|grouped|mapped|integrated|identified)|others?|rest|remainder)"
)


def settle_orientation(layout: Layout, evidence: list[Evidence], has_margins: bool) -> None:
    """Rows, unless there is good reason. `has_margins` if text stands beside or above the block."""

    def weight(side: Side, *bases: Basis) -> float:
        return sum(e.weight for e in evidence if e.samples_in == side and (not bases or e.basis in bases))

    def lead(side: Side, *bases: Basis) -> float:
        return weight(side, *bases) - weight(OTHER_SIDE[side], *bases)

    def agrees_on(side: Side) -> bool:
        """Names or values alone may mislead: patients are coded `K00001`, and countries differ in level."""
        return lead(side, "names", "database") >= _CLEAR and lead(side, "values") >= _BY_VALUES

    def is_doubtful(side: Side) -> bool:
        against = weight(OTHER_SIDE[side])
        return (against >= 2 and against > _CONFLICTING_SHARE[side] * weight(side)) or -lead(side) >= _SLIGHT

    def reasons(side: Side) -> str:
        best = sorted((each for each in evidence if each.samples_in == side), key=lambda each: -each.weight)
        return ", and ".join(each.reason for each in best[:2] if each.weight > best[0].weight / 4)

    source, has_margins = layout.source, has_margins or layout.sheet.may_turn
    read, setting = f"read as {layout.sheet.form}", source.settings.samples
    if setting != "auto":
        layout.samples_in, other = setting, OTHER_SIDE[setting]
        layout.say("note", f"{read}, with samples in {setting} as data.samples says.")
        if lead(other) >= _OVERWHELMING:
            layout.say(
                "flag", f"data.samples is {setting}, but samples seem to be in {other}, as {reasons(other)}."
            )
        return
    is_told = lead("columns", "signature") > 0 and not (agrees_on("rows") and lead("rows") > 0)
    is_safe = has_margins or agrees_on("columns") or lead("columns", "database") > 0
    is_clear = max(lead("columns"), has_margins * (lead("columns", "names", "database") - 2)) >= _CLEAR
    side = layout.samples_in = (
        "columns" if is_told or (is_clear and is_safe and not source.in_memory) else "rows"
    )
    other = OTHER_SIDE[side]
    if is_doubtful(side):
        layout.say("assume", f"{read}; samples are assumed to be in {side}.")
        doubt = f"{side} are read as samples, but the samples may be in {other}, as {reasons(other)}."
        layout.say("flag", f"{doubt} Set data.samples to {other}, or to {side} if that is right.")
        if side == "rows" and lead(other) >= _STRONG and not is_doubtful(other):
            layout.proposals["samples"] = Setting(other, reasons(other))
    elif lead(side) >= _STRONG or side == "columns":
        layout.keys["samples"] = Setting(side, reasons(side))
        is_guess = side == "columns" and weight(side) < 100
        layout.say("assume" if is_guess else "note", f"{read}, with samples in {side}, as {reasons(side)}.")
    else:
        said = f"{read}; samples are assumed to be in rows. If not, set data.samples to columns."
        layout.say("note" if source.in_memory else "assume", said)


def value_evidence(sheet: Sheet, rows: Any, columns: Sequence[int]) -> Iterator[Evidence]:
    height, width = len(rows), len(columns)
    if min(height, width) < 3:
        return
    part = sheet.numbers(spread(rows, _JUDGED), spread(columns, _JUDGED))
    has_few_values = len(np.unique(part)) <= _FEW_VALUES
    with np.errstate(all="ignore"):  # infinities are refused later, by name
        yield from _sums(sheet.numbers(spread(rows, _LINES_SUMMED), columns), "rows")
        summed = spread(
            columns, max(4, min(_LINES_SUMMED, 10**6 // height))
        )  # fewer of them if they are long
        yield from _sums(sheet.numbers(rows, summed).T, "columns")
        yield from _levels(part, has_few_values)
    longer: Side = "rows" if height > width else "columns"
    shape = f"it has {height:,} rows and {width:,} columns"
    # Few studies measure a thousand samples, unless by questionnaire; many measure a thousand variables.
    if max(height, width) >= 10 * min(height, width):
        if has_few_values or width < height < 1000:
            yield Evidence(longer, shape, 1, "shape")
        elif min(height, width) < 200 and max(height, width) >= 1000:
            yield Evidence(OTHER_SIDE[longer], shape, 0.3, "shape")


def _sums(lines: Floats, side: Side) -> Iterator[Evidence]:
    """Samples are scaled to a whole, and variables to a mean of 0 and a variance of 1."""
    lines[np.isnan(lines)] = 0
    sums, length = lines.sum(axis=1), lines.shape[1]
    if lines.min() < 0:
        if abs(sums).max() < 0.01 * length and abs(lines.std(axis=1) - 1).max() < 0.01 + 1 / length:
            yield Evidence(OTHER_SIDE[side], f"its {side} are standardised", 2.5, "values")
    # Long lines have nearly equal sums by chance alone.
    elif np.ptp(sums) < 0.02 * sums.max() and np.ptp(sums) < 0.1 * math.sqrt(lines.var(axis=0).sum()):
        if any(abs(sums.mean() / whole - 1) < 0.01 for whole in _WHOLES):
            yield Evidence(side, f"its {side} each sum to {sums.mean():,.0f}", 5, "values")
        elif (lines % 1 == 0).all() and not lines.all() and lines.max() > _FEW_VALUES:
            yield Evidence(side, f"its {side} have equal totals, as rarefied samples do", 4, "values")


def _levels(part: Floats, has_few_values: bool) -> Iterator[Evidence]:
    """Variables differ in level far more than samples do."""
    is_known = np.isfinite(part)
    known = part[is_known]
    if not known.size or known.min() == known.max():
        return
    levels, counts = np.unique(known, return_counts=True)
    ranks = np.zeros(part.shape)
    ranks[is_known] = (np.cumsum(counts) - counts / 2)[levels.searchsorted(known)] / known.size - 0.5
    (height, width), of_rows, of_columns = part.shape, ranks.mean(axis=1), ranks.mean(axis=0)
    noise = (ranks - of_rows[:, None] - of_columns).var() * part.size / ((height - 1) * (width - 1))
    # Each variance less what noise gives it, and above a floor that noise alone hardly reaches.
    floor = 0.01 * ranks.var() + 3 * noise / math.sqrt(part.size * min(height, width))
    rows = max(0, of_rows.var(ddof=1) - noise / width) + floor
    columns = max(0, of_columns.var(ddof=1) - noise / height) + floor
    # Centring takes away the levels of variables, and the items of a questionnaire share one scale.
    is_centred = 0.2 < np.mean(known < 0) < 0.8
    most = _LEVELS_AT_MOST_IF_WEAK if is_centred or has_few_values else _LEVELS_AT_MOST
    if (weight := min(most, 2.4 * abs(math.log(rows / columns)) - 1)) > 0:
        side: Side = "columns" if rows > columns else "rows"
        yield Evidence(side, f"its {OTHER_SIDE[side]} differ in level more than its {side}", weight, "values")


def margin_evidence(layout: Layout, described: list[int]) -> Iterator[Evidence]:
    """From the heading of the ids, the header's further rows, and the columns that are not of the block."""
    sheet, source = layout.sheet, layout.source
    dropped = source.settings.drop_columns
    heading = "" if layout.id_column is None else sheet.heading(layout.id_column)
    reason, found = f"its rows are headed {quoted(heading)}", []
    for label, cells in sheet.column_annotations.items() if sheet.head else ():
        levels, row = len(set(cells[-20:])), f"its header has a row {quoted(label)}"
        is_varied = levels > len(cells[-20:]) / 2 + 1
        if names.is_one_of(label, "limits") or (is_varied and names.is_one_of(label, "of_variables")):
            found.append(Evidence("rows", row, 7))
        elif levels > 1 and not is_varied and not label.lower().startswith(("unit", "header row")):
            # A spec that drops such a row may be for a table whose variables have types.
            is_named = (names.is_class(label) or names.is_one_of(label, "traits")) and not sheet.beside
            basis: Basis = "signature" if is_named and label not in source.settings.drop_rows else "names"
            found.append(Evidence("columns", row, 6 if is_named else 3, basis))
    # The corner may as well name the header, as the first cells of its other rows name them.
    is_corner = bool(found) and not sheet.beside
    if names.heads_variables(heading) and not (is_corner and any(e.samples_in == "rows" for e in found)):
        yield Evidence("columns", reason, 6)
    elif names.mentions(heading, "sample_word"):
        yield from [] if is_corner else [Evidence("rows", reason, 6 if sheet.beside else 2, "names")]
    elif names.mentions(heading, "variable_word"):
        yield Evidence("columns", reason, 3.5, "names")
    yield from _strongest(found)
    if any(map(names.LINEAGE.match, (layout.ids or [])[:100])):
        yield Evidence("columns", "its rows are named by lineage", 1)
    found = []
    for j in at_ends(described):
        name, column = sheet.heading(j), f"it has a column {quoted(sheet.heading(j))}"
        is_text = not all(map(is_value, sheet.top(j)))
        if name in source.sample_keys:
            found.append(Evidence("rows", column, 6))
        elif names.heads_samples(heading) and (source.settings.columns or names.fits(name, dropped)):
            continue  # samples too have a `lineage`, which the spec must then leave out
        elif is_text and (names.heads_taxonomy(name) or name.lower() in ("kingdom", "phylum")):
            found.append(Evidence("columns", column, 6))
        elif layout.id_column is None:
            continue
        elif names.is_one_of(name, "of_variables") or (is_text and names.heads_variables(name)):
            found.append(Evidence("columns", column, 4, "names"))
        elif is_text and (names.mentions(name, "variable_word") or names.mentions(name, "molecules")):
            found.append(Evidence("columns", column, 2, "names"))
        elif is_text and names.is_class(name) and not names.is_one_of(name, "annotations"):
            found.append(Evidence("rows", column, 3, "names"))
    yield from _strongest(found)


def _strongest(evidence: list[Evidence]) -> list[Evidence]:
    """For each side."""
    sides = ([each for each in evidence if each.samples_in == side] for side in OTHER_SIDE)
    return [max(own, key=lambda each: each.weight) for own in sides if own]


class _Kind(NamedTuple):
    label: str
    weight: float  # for variables; negative for samples
    pattern: str = ""


def name_evidence(rows: Sequence[str] | None, columns: Sequence[str] | None) -> Iterator[Evidence]:
    # Variables go unnamed less often than samples do, and more programs number rows than columns.
    down, across = _kind(rows, -2), _kind(None if columns and columns[0] == "V1" else columns, -1)
    if down.label != across.label and abs(lead := down.weight - across.weight) >= 0.5:
        first, second = (
            f"{kind.label} ({quoted(own[len(own) // 2])})" if own and "only" not in kind.label else kind.label
            for kind, own in ((down, rows), (across, columns))
        )
        basis: Basis = "database" if across.weight < 0 and _are_from_database(rows or []) else "names"
        reason = f"its rows are {first} and its columns {second}"
        yield Evidence("columns" if lead > 0 else "rows", reason, abs(lead), basis)
    for labels, side in zip((columns, rows), OTHER_SIDE, strict=True):
        ends, has = at_ends(labels or []), f"it has a {OTHER_SIDE[side][:-1]}"
        if telling := sorted(vendors.summaries_among(ends)) or list(filter(vendors.is_stratum, ends)):
            yield Evidence(side, f"{has} {quoted(telling[0])}", 4)
        if telling := [name for name in ends if names.is_one_of(name, "traits")]:
            yield Evidence(side, f"{has} {quoted(telling[0])}", 2, "names")


def outsiders(labels: Sequence[str]) -> list[int]:
    """The names before and after an unbroken run of lineages or accessions that makes up most of them."""
    if (kind := _kind(labels, 0)).weight < _SURELY_VARIABLES:
        return []
    fits = re.compile(f"{kind.pattern}|.*;|{_REMAINDER}").match
    first, last = (len(list(takewhile(lambda name: not fits(name), end))) for end in (labels, labels[::-1]))
    if not first + last or not all(map(fits, labels[first : len(labels) - last])):
        return []
    ends = [*range(first), *range(len(labels) - last, len(labels))]
    # Beside numbered taxa or genes, one of special interest often goes by its name.
    return [k for k in ends if kind.label == "lineages" or names.mentions(labels[k], "of_samples")]


def _are_from_database(labels: Sequence[str]) -> bool:
    """A clinic's codes may look like KEGG's, but are not so widely scattered."""
    if len(some := spread(labels, _JUDGED)) < 20:
        return False
    numbers = [int(found[1]) for name in some if (found := re.match(r"K([0-2]\d{4})\b", name))]
    if len(numbers) > len(some) / 2:
        return max(numbers) - min(numbers) > min(20 * len(labels), 15_000)
    return any(
        _mostly(kind.get("database", "(?!)"), some) for kind in names.records("vocabulary")["kinds"].values()
    )


def _mostly(pattern: str, labels: Sequence[str]) -> bool:
    return sum(map(bool, map(re.compile(pattern).match, labels))) > len(labels) / 2


def _kind(labels: Sequence[str] | None, if_numbered: float) -> _Kind:
    if labels is None or list(labels[:9]) in ([str(i + k) for i in range(len(labels[:9]))] for k in (0, 1)):
        return _Kind("only numbered", if_numbered)
    some = labels[:: max(1, len(labels) // _JUDGED)]
    for label, kind in names.records("vocabulary")["kinds"].items():
        if _mostly(pattern := "|".join(kind["patterns"]), some):
            return _Kind(label, kind["weight"], pattern)
    if len(some) < 4:
        return _Kind("other names", 0)
    if _mostly(r"[\d.]+$", some):
        return _Kind("numbers", -0.5)
    # A study's samples are named after a few patterns, and things in nature each in its own way.
    if len({re.sub(r"\d+(?:[A-Za-z]\b)?", "0", name) for name in some}) <= len(some) / 2:
        return (
            _Kind("a series of codes", -0.75)
            if _mostly("(?![a-z]{4})", some)
            else _Kind("numbered words", 0.75)
        )
    if _mostly(r"[A-Z]{2}[A-Z\d-]{0,8}$|[A-Z][a-z]{1,5}\d+[a-z]?\d*$|[a-z]{3}[A-Z]$", some):
        return _Kind("symbols", 2.5)
    return _Kind("words", 1.25) if _mostly(r".*[A-Za-z][a-z]{2}", some) else _Kind("other names", 0)
