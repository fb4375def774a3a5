"""Rows and columns of numbers that lie at the edge of the block and do not belong to it.

Rows and columns are judged alike, as the lines of an `Axis`. Their numbers must set them apart; their
names say only where to look, and how sure to be.
"""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, takewhile
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data import limits
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import is_truth
from stars_cli.data.layout.orientation import outsiders
from stars_cli.data.layout.sheet import END, NO_RESULT, Layout, Setting, Sheet, at_ends, spread, without
from stars_cli.phrases import listed

_JUDGED = 200  # lines, and cells of each
_MOST_FOOTER_ROWS, _MOST_SUMMARIES, _MOST_CLASSES = 12, 6, 10
_SPREAD_AND_RANGE = (partial(np.nanstd, ddof=1), np.nanmedian, np.nanmin, np.nanmax)


class Axis(NamedTuple):
    """The rows or the columns of a block."""

    sheet: Sheet
    lines: Any  # positions in the sheet
    across: Any
    name: Callable[[int], str]
    are_rows: bool

    def numbers(self, lines: Any, most: int = _JUDGED) -> Floats:
        """One row for each of these lines."""
        across = spread(self.across, most)
        return self.sheet.numbers(lines, across) if self.are_rows else self.sheet.numbers(across, lines).T

    def unlike(self, lines: Sequence[int], usual: Sequence[int], margin: float = 1) -> list[int]:
        """Those well outside the range of `usual`: in level, in being whole, or in following its mean."""
        if not (count := len(lines)) or not len(usual):
            return []
        is_known = np.isfinite(part := self.numbers([*lines, *spread(usual, _JUDGED)]))
        logs = np.arcsinh(part := np.where(is_known, part, 0))
        levels = logs.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
        centred = (logs - levels[:, None]) * is_known
        scaled = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        own = np.r_[np.zeros(count), (scaled[count:] ** 2).sum(axis=1)]  # no line is compared with itself
        follows = (scaled @ scaled[count:].sum(axis=0) - own) / np.maximum(len(part) - count - own, 1)
        traits = np.c_[levels, (part % 1 == 0).all(axis=1), follows]
        low, high = traits[count:].min(axis=0), traits[count:].max(axis=0)
        is_outside = (abs(traits - (low + high) / 2) > margin * (high - low + 0.2)).any(axis=1)
        return [line for line, outside in zip(lines, is_outside, strict=False) if outside]

    def is_other_measure(self, family: list[int], first: list[int]) -> bool:
        """Whether they are numbers of another kind than `first`, or the same numbers scaled."""
        if len(self.unlike(some := spread(family, 10), first)) > 0.7 * len(some):
            return True
        with np.errstate(all="ignore"):
            both: Any = np.corrcoef(np.nan_to_num(self.numbers(some + spread(first, 10))))
        misfit = 1 - both[: len(some), len(some) :]
        return bool(np.median(misfit.diagonal()) < 1e-3 * np.median(misfit))

    def strays(self) -> list[list[int]]:
        """From each end inwards, the lines that are named outside a series, if the names form any."""
        stems = {
            line: names.stem(self.name(line)) for line in (*at_ends(self.lines), *spread(self.lines, _JUDGED))
        }
        uses = Counter(stems.values())
        if sum(times for times in uses.values() if times > 2) < max(
            3, min(len(stems) / 2, limits.MIN_SAMPLES)
        ):
            return []
        first, last = (
            takewhile(lambda k: uses[stems[k]] <= 2, end[:END]) for end in (self.lines, self.lines[::-1])
        )
        return [ahead := list(first), [line for line in last if line not in ahead]]

    def empty(self) -> list[int]:
        """The columns that hold nothing at all."""
        if not self.sheet.head:
            return []
        blank = np.array(self.lines, int)[np.isnan(self.numbers(self.lines, 3)).all(axis=1)]
        blank = np.setdiff1d(blank, self.sheet.words.columns).tolist()
        return [j for j in blank if np.isnan(self.sheet.numbers(self.across, [j])).all()]


def columns_of(layout: Layout, columns: list[int]) -> Axis:
    return Axis(layout.sheet, columns, layout.rows, layout.headings.__getitem__, are_rows=False)


def _rows_of(layout: Layout) -> Axis:
    labels = layout.ids or next(iter(layout.sheet.texts.values()), None)
    name = labels.__getitem__ if labels else lambda i: layout.sheet.place(i, None)
    return Axis(layout.sheet, layout.rows, layout.columns, name, are_rows=True)


def _set_aside(layout: Layout, axis: Axis, lines: list[int], why: str, is_sure: bool) -> None:
    """Where that is not sure, warn and propose the key that does it."""
    if not (labels := [axis.name(k) for k in sorted(lines)]):
        return
    is_foot = axis.are_rows and layout.sheet.lines and sorted(lines) == list(layout.rows[-len(lines) :])
    key = "footer_rows" if is_foot else "drop_rows" if axis.are_rows else "annotation_columns"
    if key == "drop_rows" and not layout.ids:
        return
    if is_sure and axis.are_rows:
        layout.rows = without(layout.rows, lines)
    elif is_sure:
        layout.columns = without(layout.columns, lines)
        layout.annotation_columns = sorted([*layout.annotation_columns, *lines])
    elif is_foot:
        count = int(layout.sheet.values.shape[0] - min(lines)) + layout.sheet.footnotes
        layout.proposals.setdefault("footer_rows", Setting(count, f"{listed(labels)}: {why}"))
    else:
        earlier = layout.proposals.get(key, Setting(getattr(layout.settings, key) or [], ""))
        reason = f"{earlier.reason}; {listed(labels)}: {why}".lstrip("; ")
        layout.proposals[key] = Setting([*earlier.value, *labels], reason)
    remedy = (
        f"If they are not data, leave them out with data.{key}; if they are, set data.conventions to false."
    )
    if is_sure:
        layout.say("assume", f"left out, being {why}: {listed(labels, 8)}.")
    else:
        layout.say("warn", f"read as data, although {why}: {listed(labels, 8)}. {remedy}")


def settle_footer(layout: Layout) -> None:
    """A footer is named outside the series of the ids, and holds words or limits, or follows a blank line."""
    sheet, ids, rows, lines = layout.sheet, layout.ids, layout.rows, layout.sheet.lines
    if not (lines and ids and layout.settings.conventions and layout.settings.footer_rows is None):
        return
    size = len(rows) - min(_MOST_FOOTER_ROWS, len(rows) // 2)
    stems = {names.stem(ids[i]) for i in spread(rows[:size], _JUDGED)}
    is_series = len(stems) <= max(2, min(size, _JUDGED) / 10)
    foot = list(takewhile(lambda i: names.stem(ids[i]) not in stems, rows[size:][::-1]))[::-1]
    for k, i in enumerate(foot):
        words = [sheet.words.vocabulary[code] for code in sheet.words.codes[sheet.words.rows == i]]
        words = (
            [] if layout.source.binary else [w for w in words if not (is_truth(w) or NO_RESULT.fullmatch(w))]
        )
        is_apart = lines[i] - lines[i - 1] > 1 == lines[i - 1] - lines[i - 2]
        is_sure = names.is_one_of(ids[i], "limits") or (is_apart and names.mentions(ids[i], "summaries"))
        is_sure = is_sure or (len(words) > len(sheet.numeric) / 2 and (is_series or is_apart))
        are_others = k + 1 < len(foot) and not any(names.mentions(ids[i], "lone_sample") for i in foot[k:])
        if is_sure or (is_apart and is_series and (are_others or _rows_of(layout).unlike([i], rows[:size]))):
            _set_aside(layout, _rows_of(layout), foot[k:], "set apart below the data", is_sure)
        if is_sure:
            return


def settle_margins(layout: Layout) -> None:
    """Summaries that are named as such go. Whatever else seems not to be data is doubted."""
    settings = layout.settings
    may_doubt = settings.conventions and layout.is_open and not layout.source.in_memory
    may_doubt_columns = layout.sheet.columns and not settings.columns and "columns" not in layout.proposals
    for axis in (_rows_of(layout), columns_of(layout, layout.columns)):
        if not (layout.ids or layout.sheet.lines if axis.are_rows else settings.annotation_columns is None):
            continue
        axis = axis._replace(across=layout.columns if axis.are_rows else layout.rows)
        is_open = may_doubt and (axis.are_rows or may_doubt_columns)
        is_fixed = axis.are_rows and settings.footer_rows is not None
        fixed = axis.lines[len(axis.lines) // 2 :] if is_fixed else ()
        for lines, why, is_sure in _oddities(layout, axis, bool(is_open)):
            _set_aside(layout, axis, [line for line in lines if line not in fixed], why, is_sure)


def _oddities(layout: Layout, axis: Axis, may_doubt: bool) -> Iterator[tuple[list[int], str, bool]]:
    """Lines, what is odd about them, and whether they are surely not data."""
    for lines, is_named in list(_summaries(axis)):
        if is_named or may_doubt:
            yield lines, "computed from the rest", is_named
            axis = axis._replace(lines=without(axis.lines, lines))
    odd: list[int] = []
    if may_doubt and axis.are_rows == (layout.samples_in == "rows"):
        odd, alike = odd_samples(axis, [] if axis.are_rows else layout.annotation_columns)
        yield odd, "unlike the samples", False
        if alike and not axis.are_rows:
            said = f"read as samples, although named unlike the others: {listed(alike, 8)}."
            layout.say("warn", f"{said} List any that are not in data.annotation_columns, or set that to [].")
    elif may_doubt:
        odd = _odd_variables(axis)
        sure = [line for line in odd if names.is_one_of(axis.name(line), "personal")]
        yield sure, "personal", True
        yield without(odd, sure), "they seem to describe the samples", False
    ends = without(at_ends(axis.lines), odd)
    suspects = [name for name in map(axis.name, at_ends(ends, 1)) if names.is_one_of(name, "totals")]
    suspects += [] if axis.are_rows else filter(names.mentions_id, map(axis.name, ends[1:]))
    if suspects and len(ends) > 2:
        remedy = f"See data.{'drop_rows' if axis.are_rows else 'annotation_columns'}."
        layout.say("warn", f"read as data, but named like totals or ids: {listed(suspects)}. {remedy}")


def odd_samples(axis: Axis, annotations: list[int]) -> tuple[list[int], list[str]]:
    """Lines that are unlike the samples, and the names of those that are only named unlike them."""
    is_series = bool(ends := axis.strays())
    if not (any(ends) if is_series else not axis.are_rows and len(axis.lines) >= limits.MIN_SAMPLES):
        return [], []
    inner = without(spread(axis.lines, 3 * _JUDGED), chain(*ends))
    stems = {names.stem(axis.name(line)) for line in inner}
    if not is_series:
        third = min(END, len(axis.lines) // 3)  # the numbers alone must tell where the block ends
        ends, inner = [axis.lines[:third], axis.lines[::-1][:third]], axis.lines[third:-third]
    odd, alike = [], []
    for end, edge in zip(ends, (inner[0], inner[-1]), strict=True):
        unlike = axis.unlike(end, inner, 1 if is_series else 4)
        for line in end if is_series else takewhile(unlike.__contains__, end):
            # Samples stand together, so whatever lies beyond an annotation is none.
            is_cut_off = any(min(line, edge) < other < max(line, edge) for other in annotations)
            is_sample = names.mentions(name := axis.name(line), "lone_sample")
            if is_cut_off or names.mentions(name, "summaries") or (line in unlike and not is_sample):
                odd.append(line)
            else:
                alike.append(name)
    is_usual = len(stems) > 2 or any("0" in names.stem(n) or names.mentions(n, "lone_sample") for n in alike)
    return odd, [] if is_usual else alike


def _odd_variables(axis: Axis) -> list[int]:
    """Classes, long serial numbers, lines without a number, and those outside a run of lineages."""

    def is_coded(line: Floats) -> bool:
        levels = np.unique(np.nan_to_num(line))
        return len(levels) <= min(_MOST_CLASSES, len(line) / 2) and not (levels % 1).any()

    ends = at_ends(axis.lines, 10 * END)
    odd = [ends[k] for k in outsiders(list(map(axis.name, ends)))] + ([] if axis.are_rows else axis.empty())
    ends, others = at_ends(axis.lines, 8), axis.numbers(spread(axis.lines, 20))
    sizes = np.median(abs(np.nan_to_num(others)), axis=1)
    is_small = not axis.are_rows and np.mean(sizes < 1e5) > 0.7 and not any((sizes > 1e5) & (sizes < 1e8))
    for line, numbers in zip(ends, axis.numbers(ends), strict=True):
        known = numbers[np.isfinite(numbers)]
        is_long = len(known) > 3 and known.min() >= 1e8 and is_small
        is_serial = is_long and not np.ptp(np.log10(known) // 1) and (known == known.round()).all()
        is_label = line in (ends[0], ends[-1]) and names.is_class(axis.name(line), "labels")
        if is_serial or (is_label and is_coded(numbers) and np.mean([*map(is_coded, others)]) < 0.5):
            odd.append(line)
    return sorted(set(odd))


def _summaries(axis: Axis) -> Iterator[tuple[list[int], bool]]:
    """The lines at either end that were computed from the others, and whether they are named so."""
    size = len(axis.lines)
    for lines, most in ((axis.lines, min(_MOST_SUMMARIES, size // 3)), (axis.lines[::-1], min(1, size // 3))):
        named = [names.is_one_of(axis.name(line), "summaries") for line in lines[size - most :]]
        # To sum a long table takes time, so a name must give cause.
        if not most or (size > 1000 and not any(named) and not any(axis.strays())):
            continue
        part = axis.numbers(lines, max(5, min(30, 200_000 // size)))
        whole = axis.numbers(lines) if axis.are_rows and lines is axis.lines and size < _JUDGED else part[:0]
        for count in range(most, 0, -1):
            foot, body, is_named = part[-count:], part[:-count], named[-count]
            is_all = _are_statistics(foot, body, is_named)
            # Rows below a total are no data either.
            is_below = not is_all and axis.are_rows and _are_statistics(foot[:1], body, False)
            if is_all or is_below or _are_subtotals(whole[-count:], whole[:-count]):
                yield list(lines[-count:]), is_all and is_named
                break


def _are_statistics(foot: Floats, body: Floats, is_named: bool) -> bool:
    """A minimum or a median may be matched by chance, so it needs a name or a total above it."""
    with warnings.catch_warnings(action="ignore"):  # of lines without values
        rounding = 0.05 * np.nanstd(body, axis=0)

        def fit(statistic: Any) -> Any:
            misfit = abs(foot - (value := statistic(body, axis=0))) - 0.02 * is_named * abs(value)
            return np.isfinite(foot).any(axis=1) & ~(misfit > rounding).any(axis=1)

        is_telling = (np.isfinite(foot).sum(axis=1) >= 5) & (np.nanstd(foot, axis=1) > 0)
        is_total = fit(np.nansum) | fit(np.nanmean)
        if not (is_total.any() if is_named else is_total[0] and is_telling[0]):
            return False
        return bool(is_total.all() or np.any([is_total, *map(fit, _SPREAD_AND_RANGE)], axis=0).all())


def _are_subtotals(foot: Floats, body: Floats) -> bool:
    """Whether each row of `foot` is a weighted sum of several above, and the row before them is not."""

    def is_sum(row: Floats, rows: Floats) -> bool:
        weights = np.linalg.lstsq(rows.T, row)[0]
        is_exact, largest = np.std(row - weights @ rows) < 0.005 * row.std(), weights.max()
        return bool(is_exact and weights.min() > -0.05 * largest and np.sum(weights > largest / 4) > 1)

    if not 2 < len(body) <= body.shape[1] - 2 or not np.isfinite(foot.sum() + body.sum()):
        return False
    sizes = abs(np.r_[foot, body]).max(axis=0).clip(1e-300)
    foot, body = foot / sizes, body / sizes
    return all(is_sum(row, body) for row in foot) and not is_sum(body[-1], body[:-1])
