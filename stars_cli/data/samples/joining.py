"""Several tables as one, matched by sample id, which tools may have wrapped as in `out/K01.bam_num`."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from stars_cli.data.source import Source
from stars_cli.data.table import Table
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted

_MOST_CUTS = 12


def keep_shared_samples(tables: Sequence[Table], sources: Sequence[Source], *, tell: bool) -> None:
    """Samples end up sorted by id, so that the order in no file affects the subsamples."""
    for table, source in zip(tables, sources, strict=True):
        if not table.has_ids:
            raise source.error(
                "it has no sample ids, and tables are joined by id. Add them, or set data.id_column."
            )
    if not _shared_ids(tables):
        known = set.intersection(*(set[str]().union(*spellings(table.samples)) for table in tables))
        for table, source in zip(tables, sources, strict=True):
            respell(table, known, source)
    if not (shared := _shared_ids(tables)):
        raise InputError(_no_match_message(tables, sources))
    for table, source in zip(tables, sources, strict=True):
        position = {name: i for i, name in enumerate(table.samples)}
        kept = np.array([position.pop(name) for name in shared])
        if position and tell:
            source.warn(
                f"left out {len(position):,} of {counted(len(table.samples), 'sample')}, unmatched in "
                f"another table: {listed(list(position))}."
            )
        elif tell:
            source.note(f"all {len(shared):,} samples are matched by id, and sorted by it.")
        table.keep_samples(kept)


def _shared_ids(tables: Sequence[Table]) -> list[str]:
    return sorted(set.intersection(*(set(table.samples) for table in tables)))


def _no_match_message(tables: Sequence[Table], sources: Sequence[Source]) -> str:
    found = "; ".join(
        f"{source.label} has {listed(table.samples)}" for table, source in zip(tables, sources, strict=True)
    )
    advice = "Check each table's data.samples and data.id_column, and that ids are spelled alike."
    if set.intersection(*(set(table.variables) for table in tables)):
        advice = (
            "They share the names read as variables: if those are the samples, set data.samples to columns."
        )
    return f"The tables have no sample id in common: {found}. {advice}"


def side_by_side(tables: Sequence[Table], sources: Sequence[Source]) -> Table:
    labels = _table_names(sources)
    uses = Counter(name for table in tables for name in table.variables)
    variables, origins = [], []
    for table, label, source in zip(tables, labels, sources, strict=True):
        variables += [f"{label}:{name}" if uses[name] > 1 else name for name in table.variables]
        origins += [label] * len(table.variables)
        if repeated := [name for name in table.variables if uses[name] > 1]:
            source.note(f"names that another table has too get the prefix `{label}:` ({listed(repeated)}).")
    annotations = {"table": origins}
    for key in dict.fromkeys(key for table in tables for key in table.annotations if key != "table"):
        columns = (table.annotations.get(key, [""] * len(table.variables)) for table in tables)
        annotations[key] = [cell for column in columns for cell in column]
    sources[0].check_size(len(tables[0].samples), len(variables))
    return Table(
        np.hstack([table.values for table in tables]), tables[0].samples, variables, annotations, True
    )


def _table_names(sources: Sequence[Source]) -> list[str]:
    labels = [
        source.settings.name
        or source.settings.sheet
        or re.sub(r"(?<=.)(\.\w+)?(\.(gz|bz2|xz|zst|zip))?$", "", source.label, count=1)
        for source in sources
    ]
    return [f"{label}-{i + 1}" if labels.count(label) > 1 else label for i, label in enumerate(labels)]


def spellings(ids: Sequence[str]) -> list[list[str]]:
    """The ids as they are, and then with more and more of the words cut off that all of them share."""
    prefix, suffix = _shared_start(ids), _shared_start([name[::-1] for name in ids])
    starts, stops = (
        [0, *[mark.end() for mark in re.finditer(r"[\W_]+", shared)][-_MOST_CUTS:]]
        for shared in (prefix, suffix)
    )
    cuts = sorted(((start, stop) for start in starts for stop in stops), key=sum)
    found = ((start, [name[start : len(name) - stop] for name in ids]) for start, stop in cuts)
    # `mouse_1` is not the `1` that numbers another table's rows.
    return [cut for start, cut in found if all(cut) and not (start and "".join(cut).isdecimal())]


def _shared_start(texts: Sequence[str]) -> str:
    pairs = zip(min(texts), max(texts), strict=False)
    return "".join(letter for letter, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def respell(table: Table, known: set[str], source: Source) -> None:
    """Shorten the ids if that makes most of them known. For ids that match nothing as they are."""
    best = max(spellings(table.samples), key=lambda ids: len(known.intersection(ids)), default=table.samples)
    if best != table.samples and len(known.intersection(best)) > min(len(best), len(known)) / 2:
        source.assume(f"ids are shortened to match, such as {quoted(table.samples[0])} to {quoted(best[0])}.")
        table.samples = best
