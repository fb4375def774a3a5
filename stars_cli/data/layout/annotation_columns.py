"""Numbers that are not measurements: annotations, further columns of a sample, and summary rows.

A run keeps them and warns, so that a spec never loses a column unasked. `init` writes them into
`drop_columns`, where they can be seen.
"""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data import limits
from stars_cli.data.layout import names, vendors
from stars_cli.data.layout.name_evidence import unlike_at_ends
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, is_sparse, taken
from stars_cli.phrases import counted, listed

_VARIABLES_JUDGED = 500
_MOST_CLASSES = 10


def annotation_columns(headings: Sequence[str], columns: Sequence[int]) -> set[int]:
    """Those of `columns` whose headings describe variables, for a table with samples in columns."""
    ids = {j for j in columns if headings[j][-2:].lower() == "id" and names.heads_ids(headings[j])}
    named = {j for j in columns if names.heads_annotation(headings[j])}
    return named | ids if len(ids) < len(columns) / 4 else named


def first_column_group(
    column_groups: Sequence[list[int]], headings: Sequence[str], source: Source
) -> list[int]:
    """Of several columns for each sample, the best. Tells which they are."""
    best, *rest = column_groups
    others = (
        f", not those like {listed([headings[column_group[0]] for column_group in rest])}" if rest else ""
    )
    source.assume(
        f"the data are the {counted(len(best), 'column')} like {listed([headings[best[0]]])}{others}; "
        "data.columns picks others."
    )
    return best


def tell_of_annotations(headings: Sequence[str], source: Source) -> None:
    if headings:
        source.assume(f"kept as annotation, not as data: {listed(headings, 8)}.")


def set_annotations_aside(table: Table, source: Source) -> None:
    """For a table that was read before its samples were known to be in columns."""
    everything = range(len(table.samples))
    described = {
        i
        for i in annotation_columns(table.samples, everything)
        if not names.may_name_sample(table.samples[i])
    }
    column_groups = [] if source.settings.columns else vendors.measure_column_groups(table.samples)
    kept = (
        first_column_group(column_groups, table.samples, source)
        if column_groups
        else [i for i in everything if i not in described]
    )
    annotate_with(sorted(described), table, source)
    table.keep_samples(np.array(kept, int))


def annotate_with(columns: list[int], table: Table, source: Source) -> None:
    tell_of_annotations(taken(table.samples, columns), source)
    for i in columns:
        numbers = table.values[[i]].toarray()[0] if is_sparse(table.values) else table.values[i]
        table.annotations[table.samples[i]] = ["" if np.isnan(x) else f"{x:.15g}" for x in numbers.tolist()]


def drop_empty_samples(table: Table, source: Source) -> None:
    """Such a column is more often an annotation that was never filled in than a sample."""
    if is_sparse(table.values):
        return
    empty = [
        i for i in np.flatnonzero(np.isnan(table.values[:, 0])).tolist() if np.isnan(table.values[i]).all()
    ]
    if 0 < len(empty) < len(table.samples):
        source.assume(f"left out for holding no value at all: {listed(taken(table.samples, empty), 8)}.")
        table.keep_samples(np.delete(np.arange(len(table.samples)), empty))


def drop_summary_rows(table: Table, own_summary_rows: str, source: Source) -> None:
    """Leave out what tools list among the variables: reads not counted, decoys, and parts of totals."""
    variables = table.variables
    summary_rows = vendors.summary_rows_among(variables, own_summary_rows).difference(
        source.settings.columns or ()
    )
    dropped = np.array([name in summary_rows for name in variables])
    for heading, cells in table.annotations.items():
        if vendors.is_flag(heading):
            dropped |= np.array(cells) == "+"
    if dropped.any() and not dropped.all():
        gone = listed(taken(variables, np.flatnonzero(dropped)), 5)
        source.assume(
            f"left out as counters, decoys or contaminants: {gone}; data.conventions: false keeps them."
        )
    parts = [
        j for j, name in enumerate(variables) if "|" in name and not dropped[j] and vendors.is_stratum(name)
    ]
    present = set(variables) if parts else set()
    if parts := [j for j in parts if variables[j].partition("|")[0] in present]:
        source.assume(f"only totals are used, without their {counted(len(parts), 'part')} by taxon.")
        dropped[parts] = True
    if not dropped.all():
        table.keep_variables(np.flatnonzero(~dropped))


def settle_unlike_samples(table: Table, source: Source) -> None:
    """For a table with samples in columns, where annotations stand at either end."""
    samples, everything = table.samples, range(len(table.samples))
    stems = [re.sub(r"\d+", "0", name) for name in samples]
    uses = Counter(stems)
    ends = {
        i for end in (everything, everything[::-1]) for i in takewhile(lambda i: uses[stems[i]] == 1, end)
    }
    named = [i for i in sorted(ends) if names.may_name_sample(samples[i])]
    strays = [i for i in sorted(ends) if "0" not in stems[i] and not names.heads_lone_sample(samples[i])]
    if len(samples) - len(strays) < max(len(strays), limits.MIN_SAMPLES):  # the samples too are words
        strays = named
    if not 0 < len(strays) < len(samples) - 2:
        return
    unlike = _unlike_the_rest(table.values, strays)
    described = [i for i in named if i in unlike]
    annotate_with(described, table, source)
    doubted = [i for i in strays if i not in named and (i in unlike or names.mentions_summary(samples[i]))]
    dropped = doubted if _leaves_out(taken(samples, doubted), "samples, although unlike them", source) else []
    is_series = len(uses) - len(strays) <= 2 and ends.issubset(strays)
    if alike := [samples[i] for i in strays if i not in (*described, *doubted) and is_series]:
        _warn(alike, "samples, although named unlike the others", source)
    table.keep_samples(np.delete(everything, [*described, *dropped]))


def settle_unlike_variables(table: Table, source: Source) -> None:
    """For a table with samples in rows, where facts about them stand at either end."""
    variables = table.variables
    labels = [j for j in (0, len(variables) - 1) if names.is_label(variables[j]) and _holds_classes(table, j)]
    strays = sorted({*labels, *unlike_at_ends(variables)})
    if _leaves_out(taken(variables, strays), "variables, although they seem to describe the samples", source):
        table.keep_variables(np.delete(np.arange(len(variables)), strays))


def _leaves_out(columns: list[str], doubt: str, source: Source) -> bool:
    if source.is_advising:
        source.doubted += columns
    elif columns:
        _warn(columns, doubt, source)
    return source.is_advising and bool(columns)


def _warn(columns: list[str], doubt: str, source: Source) -> None:
    source.warn(
        f"read as {doubt}: {listed(columns, 8)}. If they are not data, list them in data.drop_columns; "
        "if they are, set data.conventions to false."
    )


def _dense(values: Matrix) -> Floats:
    return np.nan_to_num(values.toarray() if is_sparse(values) else values)


def _holds_classes(table: Table, j: int) -> bool:
    """Whether this variable has a few whole values, unlike most."""

    def is_coded(k: int) -> bool:
        levels = np.unique(_dense(table.values[:, [k]]))
        return len(levels) <= min(_MOST_CLASSES, len(table.samples) / 2) and not (levels % 1).any()

    others = range(0, len(table.variables), 1 + len(table.variables) // 20)
    return is_coded(j) and sum(map(is_coded, others)) < len(others) / 2


def _unlike_the_rest(values: Matrix, strays: list[int]) -> list[int]:
    """By level, by being whole numbers, and by correlation with the usual sample."""
    part = _dense(values[:, :: max(1, values.shape[1] // _VARIABLES_JUDGED)])
    usual, logs = np.delete(np.arange(len(part)), strays), np.arcsinh(part)
    centred = logs - logs.mean(axis=1, keepdims=True)
    scaled = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
    is_whole = (part % 1 == 0).all(axis=1)
    traits = np.column_stack([logs.mean(axis=1), is_whole, scaled @ scaled[usual].mean(axis=0)])
    low, high = traits[usual].min(axis=0), traits[usual].max(axis=0)
    margin = (high - low) / 2 + 0.2
    return [i for i in strays if ((traits[i] < low - margin) | (traits[i] > high + margin)).any()]
