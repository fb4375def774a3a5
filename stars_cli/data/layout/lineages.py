"""Variables that are named by their lineage, perhaps at several ranks in one table."""

import re
from collections import Counter
from typing import get_args

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.source import Source
from stars_cli.data.table import Table
from stars_cli.spec.data import Rank

RANKS: tuple[str, ...] = get_args(Rank)
_RANK_OF_PREFIX = dict(zip("kpcofgst", RANKS, strict=True)) | {"d": "kingdom", "sk": "kingdom"}
_RANK_OF_CODE = _RANK_OF_PREFIX | {str(level): rank for level, rank in enumerate(RANKS, 1)}
_RANK_COLUMNS = ("taxlevel", "lvl_type")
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
