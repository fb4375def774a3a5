"""`data.rank`: variables summed over their taxonomy."""

import re
from collections import Counter

import numpy as np

from stars_cli.data.annotations import RANKS, all_annotations, own_ranks
from stars_cli.data.source import Source
from stars_cli.data.table import Table, is_sparse

_NO_NAME = re.compile(r"|_+|NA|nan|None|(.*_)?(unclassified|unassigned|unidentified|unknown)(_.*)?", re.I)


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
