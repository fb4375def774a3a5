"""What is known of each variable: taxonomy by rank, and columns from a file of annotations."""

import re
from collections import Counter
from dataclasses import replace
from itertools import chain
from typing import get_args

import numpy as np

from stars_cli.data import names
from stars_cli.data.readers.text.delimited import decoded, top_lines
from stars_cli.data.readers.text.dialect import Lines, find_dialect
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Annotations, Table
from stars_cli.data.unpacking import opened
from stars_cli.spec.data import DataSpec, Rank
from stars_cli.units import counted

RANKS: tuple[str, ...] = get_args(Rank)
_RANK_OF_PREFIX = dict(zip("kpcofgst", RANKS, strict=True)) | {"d": "kingdom", "sk": "kingdom"}
_RANK_OF_CODE = _RANK_OF_PREFIX | {str(level): rank for level, rank in enumerate(RANKS, 1)}
_RANK_COLUMNS = ("taxlevel", "lvl_type")
# Greengenes and MetaPhlAn write `p__Name`, SILVA `D_1__Name`, mothur `Name(100)`.
_LEVEL = re.compile(r"(?:([a-z]{1,2})__|D_\d+__)?(.*?)(?:\([\d.]+\))?", re.S)
_LAST_PREFIX = re.compile(r"(?:^|[|;] ?)([a-z])__[^|;]*$")
_BARE_LINEAGE = re.compile(r"(Bacteria|Archaea|Eukaryota|Fungi|Viruses)\|")


def keep_one_rank(table: Table, source: Source) -> None:
    """Where variables are lineages at every rank, as in MetaPhlAn, parents are sums of their children."""
    present = set(table.variables)
    listed_ranks = _listed_ranks(table) if source.settings.conventions else []
    if not listed_ranks and not any(
        name.rpartition("|")[0] in present for name in table.variables if "|" in name
    ):
        return
    ranks = listed_ranks or own_ranks(table.variables)
    if not (found := Counter(rank for rank in ranks if rank)):
        source.warn(
            "some variables are parts of others (`total|part`). Leave one kind out with data.drop_rows."
        )
        return
    deepest = max(found, key=lambda rank: -1 if rank == "strain" else RANKS.index(rank))
    rank = source.settings.rank or deepest
    if rank not in found:
        raise source.choice_error("rank", "ranks", list(found))
    (source.note if source.settings.rank else source.assume)(
        f"it lists several ranks, so only the {found[rank]:,} of {len(ranks):,} variables at the rank of "
        f"{rank} are used; data.rank picks another."
    )
    table.keep_variables(np.flatnonzero([each == rank for each in ranks]))
    if listed_ranks:
        table.annotations[rank] = list(table.variables)


def _listed_ranks(table: Table) -> list[str | None]:
    """From mothur's levels or Kraken's letters, if a column of them shows several ranks."""
    cells = next((cells for key, cells in table.annotations.items() if key.lower() in _RANK_COLUMNS), [])
    ranks = [_RANK_OF_CODE.get(re.sub(r"([.,]0+)?(e\+00)?$", "", cell.lower())) for cell in cells]
    return ranks if len(set(ranks) - {None}) > 1 else []


def own_ranks(variables: list[str]) -> list[str | None]:
    """The rank at which each name ends, if the names are lineages."""
    if any(names.LINEAGE.match(name) for name in variables):
        return [
            _RANK_OF_PREFIX.get(last[1]) if (last := _LAST_PREFIX.search(name)) else None
            for name in variables
        ]
    if any(_BARE_LINEAGE.match(name) for name in variables):  # as LEfSe has them
        return [dict(enumerate(RANKS)).get(name.count("|")) for name in variables]
    return [None] * len(variables)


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
