"""Long tables, which have a row for each value, with its sample and its variable."""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import product
from math import inf

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data import limits
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import is_value
from stars_cli.data.layout.ids import are_distinct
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


def _codes(layout: Layout, columns: Sequence[int]) -> Ints:
    """A number for each row, from 0, which is the same where these columns are."""
    sheet, rows, codes = layout.sheet, as_array(layout.rows), np.zeros(len(layout.rows), int)
    for j in columns:
        own = _coded(sheet.texts[j])[0][rows] if j in sheet.texts else sheet.numbers(rows, [j])[:, 0]
        joined = codes * len(rows) + np.unique(own, return_inverse=True)[1]
        codes = np.unique(joined, return_inverse=True)[1] if len(columns) > 1 else joined
    return codes


def _follows(codes: Ints, groups: Ints) -> bool:
    """Whether each group has one code."""
    last = np.empty(groups.max() + 1, codes.dtype)
    last[groups] = codes
    return bool((last[groups] == codes).all())


def find_long(layout: Layout) -> None:
    sheet, settings, headings, error = layout.sheet, layout.settings, layout.headings, layout.source.error
    given = [getattr(settings, key) for key in _KEYS]
    is_settled = settings.columns or settings.id_column != "auto" or settings.annotation_columns is not None
    is_open = settings.conventions and not (is_settled or sheet.orientation) and sheet.width <= 2 * END
    may_be_long = any(given) or (is_open and not all(are_distinct(sheet.top(j)) for j in sheet.texts))
    readings = _readings(layout) if may_be_long and sheet.head else iter(())
    grade, (sample, variable, value) = max(readings, key=lambda each: each[0], default=(0, ([], 0, 0)))
    found = [headings[j] for j in sample], headings[variable], headings[value]
    if grade == 1 and not layout.source.sample_keys:
        cause = f"each {listed(found[0])} and {quoted(found[1])} have one row, as in a long table."
        raise error(f"{cause} Set {_REMEDY}; or if its rows are samples, set data.id_column to none.")
    if grade < 2 and any(given):
        raise error(
            f"no long table, with a row for each value, is found in it. Set all of {_REMEDY}, or none."
        )
    if grade < 2:
        return
    layout.long = sample, variable, value
    reasons = "a long table: whose value each row holds", "and of which variable", "and the value"
    layout.keys |= dict(zip(_KEYS, map(Setting, found, reasons), strict=True))
    numbers = sheet.numbers(layout.rows, [value])
    if 1 <= numbers.min() < 10 < numbers.max() and (numbers == numbers.round()).all():
        pairs = len(set(zip(*map(sheet.text, sample), strict=True))) * len(set(sheet.text(variable)))
        if len(numbers) < 0.9 * pairs and "absent" not in settings.model_fields_set:
            layout.proposals["absent"] = Setting("zero", "counts, of which none is zero and many have no row")
    said = f"read as a long table, with samples in {listed(found[0])} and variables in {quoted(found[1])}"
    is_named = names.is_one_of(found[0][0], "long_samples") or names.is_one_of(found[1], "long_variables")
    if is_named or any(given[:2]):
        layout.say("note" if all(given) else "assume", f"{said}; the values are {quoted(found[2])}.")
    else:
        layout.say("flag", f"{said}, but it may be the other way round. Set {_REMEDY}.")


def _readings(layout: Layout) -> Iterator[tuple[int, _Long]]:
    """Two columns must cross, and together fix a third. If other numbers vary too, the headings must tell.

    Each reading has a grade: 3 if it fits, 2 if only its names do, and 1 if only its crossing does.
    """
    sheet, settings, headings = layout.sheet, layout.settings, layout.headings
    free = [j for j in layout.columns if headings[j] and not names.fits(headings[j], settings.drop_columns)]

    codes = cache(lambda *columns: _codes(layout, columns))

    def ranked(columns: list[int], key: str) -> list[int]:
        """By their headings, unless the spec says."""
        wanted = np.ravel(getattr(settings, f"{key}_column") or []).tolist()
        found = [min(names.matches([name], headings, f"{key}_column", layout.source)) for name in wanted]
        return [*map(headings.index, found)] or sorted(columns, key=lambda j: rank(j, key))

    def rank(j: int, key: str) -> float:
        return 0 if getattr(settings, f"{key}_column") else names.rank(headings[j], f"long_{key}s")

    worded = {j for j in free if j in sheet.texts and not all(map(is_value, sheet.top(j)))}
    labels = [j for j in free if j in sheet.texts or names.is_one_of(headings[j], "long_samples")]
    labels = [j for j in labels if 0 < codes(j).max() < len(layout.rows) / 2]
    variables = [
        j for j in labels if j in worded or (names.mentions_id(headings[j]) and rank(j, "variable") < inf)
    ]
    variables = [j for j in variables[::-1] if headings[j] not in layout.source.sample_keys]
    values = ranked([j for j in free if j not in worded and not names.heads_ids(headings[j])], "value")
    occasions = [j for j in free if names.mentions(headings[j], "occasions")]
    samples = [[j] for j in ranked(labels, "sample")[:4]]
    samples += [[*sample, j] for sample in samples[:2] for j in occasions if j not in sample]
    samples = [ranked([], "sample")] if settings.sample_column else samples
    is_given = all(getattr(settings, key) for key in _KEYS)
    for sample, variable in product(samples, ranked(variables, "variable")[:6]):
        down, across = codes(*sample), codes(variable)
        varying = [j for j in values if is_given or not any(_follows(codes(j), by) for by in (down, across))]
        if not varying or (not is_given and (_follows(down, across) or _follows(across, down))):
            continue
        pairs, reading = codes(*sample, variable), (sample, variable, varying[0])
        is_told = rank(variable, "variable") + rank(varying[0], "value") < inf
        is_unique = pairs.max() + 1 == len(layout.rows)
        if _follows(codes(varying[0]), pairs) and (is_told or (is_unique and len(varying) == 1)):
            yield 3, reading
            return
        if is_told and rank(sample[0], "sample") < inf:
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
    known_last = np.flatnonzero(~np.isnan(values))[::-1]
    matrix[cells[known_last]] = values[known_last]
    if uses.max() > 1 and settings.duplicates in ("sum", "mean"):
        known = np.bincount(cells, ~np.isnan(values), size)
        sums = np.bincount(cells, np.nan_to_num(values), size)
        matrix = np.where(known, sums / (known.clip(1) if settings.duplicates == "mean" else 1), np.nan)
    elif settings.duplicates != "first" and (clash := (matrix[cells] != values) & ~np.isnan(values)).any():
        at = int(np.argmax(clash))
        raise source.error(
            f"sample {quoted(ids[at])} has a second value of {quoted(variables[across[at]])}. Name more "
            "columns in data.sample_column or a finer one in data.variable_column, leave the sample out with "
            "data.drop_rows, or set data.duplicates to sum, mean or first.",
            sheet.place(rows[at], None),
        )
    if absent := size - int(np.count_nonzero(uses)):
        matrix[uses == 0] = 0 if settings.absent == "zero" else np.nan
        said = f"{counted(absent, 'value')} of {size:,} have no row, and are {settings.absent}"
        source.assume(f"{said}; data.absent (missing or zero) says which.")
    described: list[Annotations] = [{}, {}]
    firsts = [np.unique(groups, return_index=True)[1] for groups in (down, across)]
    for j in layout.columns:
        name = layout.headings[j]
        if name in source.sample_keys or (name and j not in (variable, value) and [j] != sample):
            own = _codes(layout, [j])
            for k in [k for k, groups in enumerate((down, across)) if _follows(own, groups)][:1]:
                described[k][name] = taken(text(j), firsts[k])
    return Table(matrix.reshape(len(samples), -1), samples, variables, described[1], True, described[0])
