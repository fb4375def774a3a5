"""Several entries of `data` for one file, each with some of its variables and settings of its own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

import numpy as np

from stars_cli.data.source import Source
from stars_cli.data.table import Table
from stars_cli.errors import InputError
from stars_cli.phrases import listed, quoted
from stars_cli.spec.data import STANDARD_INPUT, DataSpec
from stars_cli.spec.messages import did_you_mean

# The keys that act on a table once it is read.
OWN_KEYS = {
    *("name", "variables", "transform", "pseudocount", "missing", "constant_samples", "sample_factor"),
    *("min_depth", "min_prevalence", "min_variation", "top_variance", "annotations"),
}


def _file(settings: DataSpec) -> object:
    return settings.path, settings.sheet, settings.dataset, settings.layer


def read_once(sources: Sequence[Source], read: Callable[[Source], Table]) -> list[Table]:
    """A table for each source. Parts that read their file alike get the same object."""
    split = {_file(source.settings) for source in sources if source.settings.variables}
    for file in split:
        _share_drops([source for source in sources if _file(source.settings) == file])
    readings = [
        source.settings.model_dump_json(exclude=OWN_KEYS) if _file(source.settings) in split else str(k)
        for k, source in enumerate(sources)
    ]
    if (
        len(
            {
                each
                for each, source in zip(readings, sources, strict=True)
                if source.settings.path == STANDARD_INPUT
            }
        )
        > 1
    ):
        raise InputError("Only one table can come from standard input. Name files for the others.")
    tables: list[Table] = []
    for k, source in enumerate(sources):
        first = readings.index(readings[k])
        tables.append(read(source) if first == k else tables[first])
        source.forms = sources[first].forms
    # Parts that read their file differently are joined as tables are, for which row numbers will do.
    if len({_file(source.settings) for source in sources}) == len(split) == 1 < len(set(readings)):
        for table in tables:
            table.has_ids = table.has_ids or table.samples == tables[0].samples
    return tables


def _share_drops(parts: list[Source]) -> None:
    """What one part drops is dropped from the file."""
    drops = {
        key: list(dict.fromkeys(name for part in parts for name in getattr(part.settings, key)))
        for key in ("drop_columns", "drop_rows")
    }
    for part in parts:
        part.settings = part.settings.model_copy(update={key: names for key, names in drops.items() if names})


def pick_parts(tables: Sequence[Table], sources: Sequence[Source]) -> list[Table]:
    """An entry gets its `variables`, and one without that key gets those that no other entry names."""
    named = [_named(table, source) for table, source in zip(tables, sources, strict=True)]
    parts = []
    for table, source, own in zip(tables, sources, named, strict=True):
        others = set[str]().union(
            *(
                names
                for names, other in zip(named, sources, strict=True)
                if other is not source and _file(other.settings) == _file(source.settings)
            )
        )
        if twice := sorted(own & others):
            raise source.error(f"data.variables names {listed(twice)} in two entries. Keep each in one.")
        is_listed = bool(source.settings.variables)
        if not is_listed and not others:
            parts.append(table)
            continue
        kept = np.flatnonzero([name in own if is_listed else name not in others for name in table.variables])
        if not len(kept):
            raise source.error("data.variables leaves nothing for one entry. Remove that entry.")
        parts.append(replace(table))
        parts[-1].keep_variables(kept)
    return parts


def _named(table: Table, source: Source) -> set[str]:
    """Literally, or by `*` patterns."""
    found: set[str] = set()
    present = set(table.variables) if source.settings.variables else found
    for entry in source.settings.variables or ():
        hits = [entry] if entry in present else [name for name in table.variables if fnmatchcase(name, entry)]
        if not hits and entry not in (*source.settings.drop_columns, *source.settings.drop_rows):
            advice = did_you_mean(entry, table.variables[:50_000]) or f" It has {listed(table.variables, 6)}."
            raise source.error(f"data.variables names {quoted(entry)}, which is not a variable.{advice}")
        found.update(hits)
    return found


def key_to_drop_variables(table: Table) -> str | None:
    """None for rows that have no names in the file, but only the V1, V2… that they were given."""
    if table.samples_in == "rows":
        return "drop_columns"
    return None if all(re.fullmatch(r"V\d+", name) for name in table.variables) else "drop_rows"


def how_to_drop_variables(table: Table) -> str:
    """Completes "leave them out"."""
    return f"with data.{key}" if (key := key_to_drop_variables(table)) else "by deleting their rows"


def keep_common_samples(tables: Sequence[Table]) -> None:
    """A sample that was dropped from one table leaves them all. They list their samples in one order."""
    if len(tables) == 1:
        return
    common = set.intersection(*(set(table.samples) for table in tables))
    if not common:
        raise InputError(
            "The filters leave no sample that all tables have. Check data.min_depth and data.missing."
        )
    for table in tables:
        table.keep_samples(np.flatnonzero([name in common for name in table.samples]))
