"""Long tables, which have a row for each value, with its sample and its variable."""

from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data import limits
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import is_value
from stars_cli.data.layout.sheet import END, Layout, Setting, as_array
from stars_cli.data.table import Annotations, Table, taken
from stars_cli.phrases import counted, listed, quoted

_KEYS = ("sample_column", "variable_column", "value_column")
_REMEDY = "data.sample_column, data.variable_column and data.value_column"
_Long = tuple[list[int], int, int]


def _coded(cells: list[str]) -> tuple[Ints, list[str]]:
    """A number for each cell, and the distinct cells in the order of their first use."""
    levels = {cell: code for code, cell in enumerate(dict.fromkeys(cells))}
    return np.fromiter(map(levels.__getitem__, cells), np.int64, len(cells)), list(levels)


def _follows(codes: Ints, groups: Ints) -> bool:
    """Whether each group has one code."""
    last = np.empty(groups.max() + 1, codes.dtype)
    last[groups] = codes
    return bool((last[groups] == codes).all())


def find_long(layout: Layout) -> None:
    sheet, settings, headings = layout.sheet, layout.settings, layout.headings
    given = [getattr(settings, key) for key in _KEYS]
    if any(given) and not sheet.head:
        raise layout.source.error(
            f"{_REMEDY} apply to tables with a row for each value, not to {sheet.form}."
        )
    is_settled = settings.columns or settings.id_column != "auto" or settings.annotation_columns is not None
    is_possible = settings.conventions and not (is_settled or sheet.orientation) and sheet.width <= 2 * END
    if not any(given) and not (
        is_possible and any(len(set(top := sheet.top(j))) < len(top) for j in sheet.texts)
    ):
        return
    best, (sample, variable, value) = max(
        _readings(layout), key=lambda each: each[0], default=(0, ([], 0, 0))
    )
    found = [headings[j] for j in sample], headings[variable], headings[value]
    if best == 1 and not layout.source.sample_keys:
        raise layout.source.error(
            f"each {listed(found[0])} and {quoted(found[1])} have one row, as in a long table. "
            f"Set {_REMEDY}; or if its rows are samples, set data.id_column to none."
        )
    if best < 2:
        if any(given):
            raise layout.source.error(f"its other long columns cannot be told. Set {_REMEDY}.")
        return
    layout.long = sample, variable, value
    reasons = "a long table: whose value each row holds", "and of which variable", "and the value"
    layout.keys |= dict(zip(_KEYS, map(Setting, found, reasons), strict=True))
    numbers = sheet.numbers(layout.rows, [value])
    is_counted = 1 <= numbers.min() < 10 < numbers.max() and not (numbers % 1).any()
    pairs = len(set(zip(*map(sheet.text, sample), strict=True))) * len(set(sheet.text(variable))) * is_counted
    if len(numbers) < 0.9 * pairs and "absent" not in settings.model_fields_set:
        layout.proposals["absent"] = Setting("zero", "counts, of which none is zero and many have no row")
    said = f"read as a long table, with samples in {listed(found[0])} and variables in {quoted(found[1])}"
    if (
        any(given[:2])
        or names.is_one_of(found[0][0], "long_samples")
        or names.is_one_of(found[1], "long_variables")
    ):
        layout.say("note" if all(given) else "assume", f"{said}; the values are {quoted(found[2])}.")
    else:
        layout.say("flag", f"{said}, but it may be the other way round. Set {_REMEDY}.")


def _readings(layout: Layout) -> Iterator[tuple[int, _Long]]:
    """Two columns must cross, and together fix a third. If other numbers vary too, the headings must tell.

    Each reading has a grade: 3 if it fits, 2 if only its names do, and 1 if only its crossing does.
    """
    sheet, settings, headings, rows = layout.sheet, layout.settings, layout.headings, as_array(layout.rows)
    free = [j for j in layout.columns if headings[j] and not names.fits(headings[j], settings.drop_columns)]

    @cache
    def codes(*columns: int) -> Ints:
        if len(columns) > 1:
            return np.unique(codes(*columns[:-1]) * len(rows) + codes(columns[-1]), return_inverse=True)[1]
        if columns[0] in sheet.texts:
            return _coded(sheet.texts[columns[0]][: len(rows)])[0]
        return np.unique(sheet.numbers(rows, columns).ravel(), return_inverse=True)[1]

    def ranked(columns: list[int], key: str) -> list[int]:
        """By their headings, unless the spec says."""
        wanted = getattr(settings, f"{key}_column") or []
        wanted = [wanted] if isinstance(wanted, str) else wanted
        given = [
            headings.index(min(names.matches([name], headings, f"{key}_column", layout.source)))
            for name in wanted
        ]
        return given or sorted(columns, key=lambda j: names.rank(headings[j], f"long_{key}s"))

    def is_named(j: int, key: str) -> bool:
        return bool(getattr(settings, f"{key}_column")) or names.is_one_of(headings[j], f"long_{key}s")

    worded = [j for j in free if j in sheet.texts and not all(map(is_value, sheet.top(j)))]
    labels = [
        j
        for j in free
        if (j in sheet.texts or names.is_one_of(headings[j], "long_samples"))
        and 0 < codes(j).max() < len(rows) / 2
    ]
    variables = [
        j for j in labels if j in worded or (names.mentions_id(headings[j]) and is_named(j, "variable"))
    ]
    variables = ranked(
        [j for j in variables[::-1] if headings[j] not in layout.source.sample_keys], "variable"
    )
    values = ranked([j for j in free if j not in worded and not names.heads_ids(headings[j])], "value")
    occasions = [j for j in free if names.mentions(headings[j], "occasions")]
    samples = (
        [ranked(labels, "sample")] if settings.sample_column else [[j] for j in ranked(labels, "sample")[:4]]
    )
    if not settings.sample_column:
        samples += [[*sample, j] for sample in samples[:2] for j in occasions if j not in sample]
    is_given = all(getattr(settings, key) for key in _KEYS)
    for sample, variable in product(samples, variables[:6]):
        down, across = codes(*sample), codes(variable)
        if not is_given and (variable in sample or _follows(down, across) or _follows(across, down)):
            continue
        varying = [
            j for j in values if is_given or not (_follows(codes(j), down) or _follows(codes(j), across))
        ]
        if not varying:
            continue
        pairs, reading = codes(*sample, variable), (sample, variable, varying[0])
        is_told = is_named(variable, "variable") and is_named(varying[0], "value")
        is_unique = pairs.max() + 1 == len(rows)
        if _follows(codes(varying[0]), pairs) and (
            is_told or (is_unique and (len(varying) == 1 or settings.value_column))
        ):
            yield 3, reading
            return
        if is_told and is_named(sample[0], "sample"):
            yield 2, reading
        elif is_unique and min(down.max(), across.max()) >= max(len(varying), limits.MIN_SAMPLES):
            yield int(not {variable, *sample}.intersection(occasions)), reading


def pivoted(layout: Layout, values: Floats) -> Table:
    """`values` are those of the layout's rows. Other columns may describe the samples or the variables."""
    assert layout.long
    sheet, source, settings, rows = layout.sheet, layout.source, layout.settings, layout.rows
    sample, variable, value = layout.long

    def text(j: int) -> list[str]:
        cells = sheet.text(j)
        return cells if len(cells) == len(rows) else [cells[i] for i in rows]

    ids = text(sample[0]) if len(sample) == 1 else list(map(" ".join, zip(*map(text, sample), strict=True)))
    (down, samples), (across, variables) = _coded(ids), _coded(text(variable))
    for codes, levels, kind in ((down, samples, "sample id"), (across, variables, "variable name")):
        if "" in levels:
            place = sheet.place(rows[np.argmax(codes == levels.index(""))], None)
            raise source.error(f"the {kind} is empty. Fill it in, or remove the row.", place)
    source.check_size(len(samples), len(variables))
    cells, size = down * len(variables) + across, len(samples) * len(variables)
    matrix, uses = np.full(size, np.nan), np.bincount(cells, minlength=size)
    matrix[cells[::-1]] = values[::-1]
    if uses.max() > 1 and settings.duplicates in ("sum", "mean"):
        known = np.bincount(cells, ~np.isnan(values), size)
        sums = np.bincount(cells, np.nan_to_num(values), size)
        matrix = np.where(
            known, sums / (np.maximum(known, 1) if settings.duplicates == "mean" else 1), np.nan
        )
    elif (
        settings.duplicates != "first"
        and (clash := np.nan_to_num(matrix[cells]) != np.nan_to_num(values)).any()
    ):
        at = int(np.argmax(clash))
        raise source.error(
            f"sample {quoted(ids[at])} has a second value of {quoted(variables[across[at]])}. Name more "
            "columns in data.sample_column or a finer one in data.variable_column, leave the sample out with "
            "data.drop_rows, or set data.duplicates to sum, mean or first.",
            sheet.place(rows[at], None),
        )
    if absent := size - int(np.count_nonzero(uses)):
        is_zero = settings.absent == "zero"
        matrix[uses == 0] = 0 if is_zero else np.nan
        said = (
            f"{counted(absent, 'value')} of {size:,} have no row, and are {'zero' if is_zero else 'missing'}"
        )
        source.assume(f"{said}; data.absent (missing or zero) says which.")
    described: list[Annotations] = [{}, {}]
    firsts = [np.unique(groups, return_index=True)[1] for groups in (down, across)]
    for j in layout.columns:
        name = layout.headings[j]
        if name in source.sample_keys or (name and j not in (variable, value) and [j] != sample):
            own: Any = (
                _coded(sheet.texts[j])[0]
                if j in sheet.texts
                else sheet.numbers(range(sheet.values.shape[0]), [j])
            )
            own = np.nan_to_num(own.ravel()[as_array(rows)])
            for k in [k for k, groups in enumerate((down, across)) if _follows(own, groups)][:1]:
                described[k][name] = taken(text(j), firsts[k])
    return Table(matrix.reshape(len(samples), -1), samples, variables, described[1], True, described[0])
