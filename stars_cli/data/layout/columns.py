"""Which columns are data and which are annotations, and of several columns for each sample, which to use."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import is_coding, is_number, is_truth
from stars_cli.data.layout.margins import Axis, columns_of
from stars_cli.data.layout.sheet import NO_RESULT, Layout, Setting, as_array, at_ends, filled, spread, without
from stars_cli.data.layout.vendors import Vendor, matching, of_any_vendor
from stars_cli.data.table import taken
from stars_cli.phrases import counted, listed, quoted

_MOST_FAMILIES = 200


class Division(NamedTuple):
    """Of the columns beside the ids."""

    values: list[int]
    annotations: set[int]
    text: set[int]  # the annotations that nothing but their words set aside
    mixed: set[int]  # the values that have a few words, which may be mistakes
    families: Sequence[list[int]] = ()  # such as `K01_reads`… and `K01_share`…, best first
    is_sure: bool = True  # of those


def as_variables(layout: Layout) -> Division:
    """If the samples are in rows. Variables may be of any kind, so no numbers are set aside by guessing."""
    sheet, settings, vendor, headings = layout.sheet, layout.settings, layout.vendor, layout.headings
    free = without(layout.columns, layout.named("drop_columns"))
    picked = layout.named("columns").intersection(free) if settings.columns else set(free)
    keys = layout.source.sample_keys
    named = layout.named("annotation_columns") | {
        j for j in layout.columns if keys and sheet.heading(j) in keys
    }
    known = set(sheet.beside) if settings.annotation_columns is None else set()
    # What `data.columns` picks is data, whatever a tool made it for.
    if vendor.name and settings.annotation_columns is None and not settings.columns:
        known |= vendor.other_columns(headings, sheet.comment_rows | sheet.column_annotations)
        data = {j for pattern in vendor.data for j in matching(pattern, headings)}
        known |= picked - data if data and vendor.samples_in == "rows" else set()
    late: Any = (
        sheet.words.columns[np.isin(sheet.words.rows, as_array(layout.rows))] if len(sheet.words.rows) else []
    )
    worded = set(free).intersection([*sheet.texts, *np.unique([] if layout.source.binary else late).tolist()])
    kinds = {j: _kind_of_words(layout, j) for j in worded}
    text, mixed = ({j for j in kinds if kinds[j] == kind} for kind in ("text", "mixed"))
    aside = named.intersection(layout.columns) | text | known.intersection(free)
    return Division(sorted(picked - aside), aside, (text & picked) - named, mixed)


def _kind_of_words(layout: Layout, j: int) -> str:
    column, source = layout.sheet.text(j), layout.source
    rows = spread(layout.rows, 1000) if j in layout.sheet.texts else layout.rows
    cells = filled([column[i] for i in rows], source) or filled(column, source)
    numbers = set(filter(is_number, set(cells)))
    words = [cell for cell in cells if cell not in numbers]
    if not words or is_coding(words, source):
        return "mixed" if words and numbers else "values"
    # Signs of a failed measurement need mending, as does a mistyped cell, or one marker among many numbers.
    real = [word for word in words if not NO_RESULT.fullmatch(word)]
    if not numbers:
        return "text" if real or not re.search(r"(?i)\d|lo[dq]", "".join(words)) else "mixed"
    is_free_text = len(real) > len(cells) / (10 if len(set(real)) > 2 else 2) and len(set(real)) > 1
    return "text" if is_free_text or (real and len(numbers) == 1) else "mixed"


def as_samples(layout: Layout, start: Division) -> Division:
    """If the samples are in columns. Samples are alike, so other numbers may be told from them."""
    sheet, settings, vendor, headings = layout.sheet, layout.settings, layout.vendor, layout.headings
    told = sheet.orientation.samples_in if sheet.orientation else vendor.name and vendor.samples_in
    side = told if settings.samples == "auto" else settings.samples
    if side == "rows" or not (settings.conventions and layout.is_open and start.values):
        return start
    aside = start.annotations | set(matching(of_any_vendor("flags"), headings) if vendor.flags else ())
    if settings.annotation_columns is None:
        free = without(layout.columns, layout.named("drop_columns"))

        def is_named(j: int) -> bool:
            return names.is_one_of(headings[j], "annotations") or names.mentions_id(headings[j])

        named = list(filter(is_named, free)) if any(map(is_named, at_ends(free))) else []
        if len(named) > 0.75 * len(free):  # the samples' own names may end in `id`
            named = [j for j in named if names.is_one_of(headings[j], "annotations")]
        axis = columns_of(layout, without(start.values, named))
        strays = [j for end in axis.strays() or [at_ends(axis.lines, len(axis.lines) // 4)] for j in end]
        # A name that a sample may have needs numbers to bear it out, and so does a column with a few words.
        unsure = [j for j in named if not vendor.name and names.is_one_of(headings[j], "maybe_sample")]
        unlike = axis.unlike([*unsure, *start.mixed.intersection(strays)], without(axis.lines, strays))
        worded = [] if layout.source.binary else np.unique(sheet.words.columns).tolist()
        flags = [j for j in worded if all(map(is_truth, filled(sheet.top(j), layout.source) or "-"))]
        aside |= {
            *without(named, unsure),
            *unlike,
            *axis.empty(),
            *flags[: len(flags) * (2 * len(flags) < len(free))],
        }
    values = without(start.values, aside)
    has_families = sheet.columns and values and not settings.columns
    families, is_sure = _families(columns_of(layout, values), vendor) if has_families else ([], True)
    return Division(values, aside, start.text, start.mixed, families, is_sure)


def _families(axis: Axis, vendor: Vendor) -> tuple[list[list[int]], bool]:
    """Groups of samples are named in the same way, so the numbers or the words must show other measures."""
    headings = list(map(axis.name, axis.lines))
    if vendor.data:
        found = [[axis.lines[k] for k in matching(pattern, headings)] for pattern in vendor.data]
        if not any(found):  # without the banner above them, the families have the same headings
            found = [[axis.lines[k] for k, name in enumerate(headings) if name in headings[k + 1 :]]]
        # A tool may write the columns of a measure that it was not asked to compute.
        if found := [family for family in found if np.nansum(abs(axis.numbers(spread(family, 50))))]:
            return found, True
    best: list[list[int]] = []
    for crossing in _crossings(headings):
        order = sorted(crossing, key=lambda affixes: names.rank(affixes, "measures"))
        first, *rest = found = [[axis.lines[k] for k in crossing[affixes]] for affixes in order]
        known = sum(names.is_one_of(affixes, "measures") for affixes in order)
        differ = len(first) > len(found) and all(axis.is_other_measure(family, first) for family in rest[:3])
        if known > 1 or (known and (differ or names.is_one_of(order[0], "plain_measures"))):
            return found, True
        if differ and len(first) > max(map(len, best), default=0):
            best = found
    return best, False


def _crossings(headings: list[str]) -> Iterator[dict[str, list[int]]]:
    """Ways to read most headings as a sample's name between the affixes of a measure."""
    places, together = {heading: k for k, heading in enumerate(headings)}, "\n".join(headings)
    for probe in spread(headings[len(headings) // 4 :], 4):
        words = list(re.finditer(r"[^\W\d_]+|\d+", probe))[:20]
        spans = [span for w in words for span in ((words[0].start(), w.end()), (w.start(), words[-1].end()))]
        for start, stop in dict.fromkeys(spans):
            sample, before, after = probe[start:stop], probe[:start], probe[stop:]
            if together.count(sample) < 2:
                continue
            own = re.findall(f"(?m)^{re.escape(before)}(.+){re.escape(after)}$", together)
            some, others = spread(own, 10), (heading for heading in headings if sample in heading)
            affixes = [other.partition(sample)[::2] for other in islice(others, _MOST_FAMILIES)]
            affixes = [
                (a, b) for a, b in affixes if sum(a + name + b in places for name in some) >= 0.4 * len(some)
            ]
            # Affixes that differ only in a number are replicates.
            if len({re.sub(r"\d", "", a + b) for a, b in affixes}) < max(2, len({*affixes})):
                continue
            found = {(a, b): {name for name in own if a + name + b in places} for a, b in affixes}
            samples = sorted(found.values(), key=len)[-2]
            whole = [pair for pair in found if samples <= found[pair]]
            if len(samples) > 2 and len(samples) * len(whole) > len(headings) / 2:
                yield {f"{a} {b}": sorted(places[a + name + b] for name in samples) for a, b in whole}


def take_columns(layout: Layout, division: Division) -> None:
    settings, headings, aside = layout.settings, layout.headings, division.annotations
    layout.columns, is_lean = (
        division.values,
        settings.annotation_columns is not None and bool(settings.columns),
    )
    if division.families and division.families[0] != division.values:
        best, *rest = division.families
        others = f", not those like {listed([headings[family[0]] for family in rest])}" if rest else ""
        said = f"the {counted(len(best), 'column')} like {quoted(headings[best[0]])}{others}"
        setting = Setting(_pattern(taken(headings, best), headings), f"one measure of several{others}")
        if division.is_sure:
            layout.keys |= {} if layout.vendor.percent_of else {"columns": setting}
            layout.say("assume", f"the data are {said}; data.columns picks others.")
            layout.columns, is_lean = best, True
        else:
            layout.proposals["columns"] = setting
            layout.say("warn", f"every column is read, but the data may be {said}. See data.columns.")
    if is_lean:  # beside a family stand hundreds of other columns, few of which say what a variable is
        wanted = layout.named("annotation_columns").union(matching(of_any_vendor("flags"), headings))
        guess = settings.annotation_columns is None
        wanted |= {j for j in aside if guess and names.is_one_of(headings[j], "annotations", "only_ids")}
        aside = {j for j in aside if j in wanted or headings[j] in layout.source.sample_keys}
    layout.annotation_columns = sorted(aside.union(layout.annotation_columns))
    shown = [
        name for name in taken(headings, layout.annotation_columns) if name not in layout.source.sample_keys
    ]
    if shown and layout.samples_in == "columns":
        layout.say("assume", f"kept as annotation, not as data: {listed(shown, 8)}.")
    elif shown:
        layout.say("assume", f"kept as facts about the samples, not as variables: {listed(shown, 8)}.")
        if (
            division.text
            and settings.annotation_columns is None
            and not (layout.vendor.name or layout.sheet.beside)
        ):
            text = listed(taken(headings, sorted(division.text)), 8)
            remedy = (
                "A category cannot be a node: name it in metadata.adjust or metadata.group, or list it in "
                "data.annotation_columns. Ratings need numbers, and two-valued words an Ising method."
            )
            layout.proposals["annotation_columns"] = Setting([], "text")
            layout.say("warn", f"not in the network, being text: {text}. {remedy}")


def _pattern(chosen: list[str], headings: list[str]) -> list[str]:
    """For `data.columns`: one pattern that gives just these, or else themselves."""
    for start, stop in ((word.start(), word.end()) for word in re.finditer(r"[^\W_]+|\d+", chosen[0])):
        for pattern in (f"{chosen[0][:start]}*", f"*{chosen[0][stop:]}"):
            if len(pattern) > 1 and [name for name in headings if names.fits(name, [pattern])] == chosen:
                return [pattern]
    return chosen
