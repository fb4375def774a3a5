"""Numbers that are not data: annotations, a sample's further columns, and the counters of tools."""

from collections.abc import Sequence

import numpy as np

from stars_cli.data import names, tools
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Table, is_sparse, taken
from stars_cli.units import counted


def annotation_columns(headings: Sequence[str], columns: Sequence[int]) -> set[int]:
    """Those of `columns` whose headings describe variables, for a table with samples in columns."""
    ids = {j for j in columns if headings[j][-2:].lower() == "id" and names.heads_ids(headings[j])}
    named = {j for j in columns if names.heads_annotation(headings[j])}
    return named | ids if len(ids) < len(columns) / 4 else named


def first_family(families: Sequence[list[int]], headings: Sequence[str], source: Source) -> list[int]:
    """Of several columns for each sample, the best. Tells which they are."""
    best, *rest = families
    others = f", not those like {listed([headings[family[0]] for family in rest])}" if rest else ""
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
    families = [] if source.settings.columns else tools.measure_families(table.samples)
    kept = (
        first_family(families, table.samples, source)
        if families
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


def drop_counters(table: Table, own_counters: str, source: Source) -> None:
    """Leave out what tools list among the variables: reads not counted, decoys, and parts of totals."""
    variables = table.variables
    counters = tools.counters_among(variables, own_counters).difference(source.settings.columns or ())
    dropped = np.array([name in counters for name in variables])
    for heading, cells in table.annotations.items():
        if tools.is_flag(heading):
            dropped |= np.array(cells) == "+"
    if dropped.any() and not dropped.all():
        gone = listed(taken(variables, np.flatnonzero(dropped)), 5)
        source.assume(
            f"left out as counters, decoys or contaminants: {gone}; data.conventions: false keeps them."
        )
    parts = [
        j for j, name in enumerate(variables) if "|" in name and not dropped[j] and tools.is_stratum(name)
    ]
    present = set(variables) if parts else set()
    if parts := [j for j in parts if variables[j].partition("|")[0] in present]:
        source.assume(f"only totals are used, without their {counted(len(parts), 'part')} by taxon.")
        dropped[parts] = True
    if not dropped.all():
        table.keep_variables(np.flatnonzero(~dropped))
