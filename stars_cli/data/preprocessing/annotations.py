"""What is known of each variable: taxonomy by rank, columns from a file, and sums over `data.rank`."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.layout.lineages import _RANK_OF_PREFIX, RANKS, own_ranks
from stars_cli.data.readers.text.delimited import decoded, top_lines
from stars_cli.data.readers.text.dialect import Lines, find_dialect
from stars_cli.data.readers.unpacking import opened
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, Table, is_sparse
from stars_cli.phrases import counted, listed
from stars_cli.spec.data import DataSpec

# Greengenes and MetaPhlAn write `p__Name`, SILVA `D_1__Name`, mothur `Name(100)`.
_LEVEL = re.compile(r"(?:([a-z]{1,2})__|D_\d+__)?(.*?)(?:\([\d.]+\))?", re.S)
_NO_NAME = re.compile(r"|_+|NA|nan|None|(.*_)?(unclassified|unassigned|unidentified|unknown)(_.*)?", re.I)


def finish_annotations(table: Table, source: Source) -> Annotations:
    # `data.rank` needed them earlier, and may have renamed the variables since.
    return table.annotations if source.settings.rank else all_annotations(table, source)


def all_annotations(table: Table, source: Source) -> Annotations:
    """The table's own annotations and those of `data.annotations`, with any taxonomy split by rank."""
    columns = table.annotations | (_from_file(table, source) if source.settings.annotations else {})
    lineages = next((columns.pop(key) for key in reversed(list(columns)) if names.heads_taxonomy(key)), None)
    if lineages is None and any(names.LINEAGE.match(name) for name in table.variables):
        lineages = table.variables
    columns = {key.lower() if key.lower() in RANKS else key: cells for key, cells in columns.items()}
    if lineages is not None:
        levels = [_by_rank(lineage) for lineage in lineages]
        ranks = {rank: [level.get(rank, "") for level in levels] for rank in RANKS}
        columns = {"taxonomy": list(lineages)} | ranks | columns
    return {key or "annotation": cells for key, cells in columns.items() if any(cells)}


def _by_rank(lineage: str) -> dict[str, str]:
    parts = [
        part.strip(" '\"[]") if lineage[:2] in ("['", '["') else part.strip() for part in _parts(lineage)
    ]
    levels = [match.groups() for part in parts if part != "Root" and (match := _LEVEL.fullmatch(part))]
    if any(prefix for prefix, _ in levels):
        return {_RANK_OF_PREFIX[prefix]: name for prefix, name in levels if prefix in _RANK_OF_PREFIX}
    return dict(zip(RANKS[:-1], (name for _, name in levels), strict=False))


def _parts(lineage: str) -> list[str]:
    return lineage.split("," if lineage[:2] in ("['", '["') else ";" if ";" in lineage else "|")


def _from_file(table: Table, source: Source) -> Annotations:
    path = source.settings.annotations
    assert path is not None
    own = replace(source, settings=DataSpec(path=path))
    with opened(own) as file:
        header, *rows = decoded(file, own, lambda lines: _rows(lines, own))
    variables = set(table.variables)
    if rows and variables.isdisjoint(row[0] for row in rows):
        header, *rows = _names_first([header, *rows], variables)
    if header[0] in variables or names.LINEAGE.match(
        header[-1]
    ):  # no header, as in Greengenes' files of ids and lineages
        header, rows = ["", "taxonomy", *(f"annotation_{j}" for j in range(2, len(header)))], [header, *rows]
    elif rows and len(header) == len(rows[0]) - 1:  # R's write.table
        header = ["", *header]
    by_name = {row[0]: row + [""] * len(header) for row in rows}
    if absent := [name for name in table.variables if name not in by_name]:
        if len(absent) == len(variables):
            raise own.error(
                f"its first column ({listed(list(by_name))}) names none of the variables ({listed(absent)}). "
                "Put the variables' names first."
            )
        own.warn(f"it says nothing of {counted(len(absent), 'variable')}: {listed(absent)}.")
    blank = [""] * len(header)
    return {
        key: [by_name.get(name, blank)[j] for name in table.variables] for j, key in enumerate(header) if j
    }


def _is_title(line: str, row: str) -> bool:
    """Whether it has one cell, above rows of three or more."""
    mark = "\t" if "\t" in row else ","
    return row.count(mark) > 1 and mark not in line.rstrip(mark + "\r\n") and ";" not in line


def _names_first(rows: list[list[str]], variables: set[str]) -> list[list[str]]:
    found = Counter(j for row in rows for j, cell in enumerate(row) if cell in variables)
    at = max(found, key=found.__getitem__, default=0)
    if found[at] <= min(len(rows), len(variables)) / 2:
        return rows
    return [[*row[at : at + 1], *row[:at], *row[at + 1 :]] for row in rows]


def _rows(lines: Lines, source: Source) -> list[list[str]]:
    top = top_lines(lines, source)
    while len(top) > 1 and (top[0][1].startswith("# ") or _is_title(top[0][1], top[-1][1])):
        del top[0]
    # Only the first line is judged, because lineages are full of semicolons.
    dialect = find_dialect([top[0][1]], source)
    pending = chain(top, lines)
    rows = (
        [names.as_name(cell) for cell in dialect.cells(number, line, pending)] for number, line in pending
    )
    return [row for row in rows if any(row)] or [[""]]


def sum_by_rank(table: Table, source: Source) -> None:
    """Variables that are not named at `data.rank` are summed by the last rank that does name them."""
    if not (rank := source.settings.rank):
        return
    own, table.annotations = own_ranks(table.variables), all_annotations(table, source)
    found = [each for each in RANKS if each in table.annotations or each in own]
    if not found:
        raise source.error(
            "data.rank needs a taxonomy, and the table has none. Name a file of it in data.annotations, "
            "or remove data.rank."
        )
    if rank not in found:
        raise source.choice_error("rank", "ranks", found)
    if rank in own and (rank == found[-1] or all(each == rank for each in own)):
        table.keep_variables(np.flatnonzero([each == rank for each in own]))
        return
    kept = [each for each in RANKS[: RANKS.index(rank) + 1] if each in table.annotations]
    lineages = [
        tuple("" if _NO_NAME.fullmatch(name) else name for name in lineage)
        for lineage in zip(*(table.annotations[each] for each in kept), strict=True)
    ]
    places = {lineage: place for place, lineage in enumerate(dict.fromkeys(lineages))}
    source.note(f"rank {rank} summed {len(lineages):,} variables into {len(places):,}.")
    _sum_columns(table, [places[lineage] for lineage in lineages])
    table.variables = _names(list(places), rank)
    table.annotations = {"taxonomy": ["; ".join(filter(None, lineage)) for lineage in places]}
    table.annotations |= {each: [lineage[k] for lineage in places] for k, each in enumerate(kept)}


def _sum_columns(table: Table, groups: list[int]) -> None:
    from scipy import sparse

    members = sparse.csc_array((np.ones(len(groups)), (np.arange(len(groups)), groups)))
    sums = table.values @ members
    table.values = sums.tocsc() if is_sparse(sums) else sums


def _names(lineages: list[tuple[str, ...]], rank: str) -> list[str]:
    """The last name of each, with those above it where that alone is not unique."""
    short = [_short_name(lineage, rank) for lineage in lineages]
    uses = Counter(short)
    return [
        name if uses[name] == 1 else f"{name} ({'; '.join(filter(None, lineage[:-1]))})"
        for name, lineage in zip(short, lineages, strict=True)
    ]


def _short_name(lineage: tuple[str, ...], rank: str) -> str:
    *above, last = lineage
    parent = next(filter(None, reversed(above)), "")
    if not last:
        return f"unclassified {parent}".strip()
    # Greengenes names a species by its epithet alone.
    return f"{parent} {last}" if rank == "species" and parent and last[0].islower() else last
