"""Variables that are named by their lineage, perhaps at several ranks in one table."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import get_args

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.layout import names
from stars_cli.data.layout.sheet import dense, spread
from stars_cli.data.source import Source
from stars_cli.data.table import Table
from stars_cli.spec.data import Rank

RANKS: tuple[str, ...] = get_args(Rank)
_RANK_OF_PREFIX = dict(zip("kpcofgst", RANKS, strict=True)) | {"d": "kingdom", "sk": "kingdom"}
_RANK_OF_CODE = _RANK_OF_PREFIX | {str(level): rank for level, rank in enumerate(RANKS, 1)}
_RANK_OF_CODE |= {rank: rank for rank in RANKS} | dict.fromkeys(("domain", "superkingdom"), "kingdom")
_LAST_PREFIX = re.compile(r"(?:^|[|;] ?)([a-z])__[^|;]*$")
_PREFIX = re.compile(r"\s*([A-Za-z]+)(?:_+|:)")
_BARE_LINEAGE = re.compile(r"(Bacteria|Archaea|Eukaryota|Fungi|Viruses)\|")
_NO_NAME = re.compile(r"\s*(\w{0,4}__|NA|)\s*")
_ROUNDING = 0.98
Ranks = list[str | None]


def keep_one_rank(table: Table, source: Source) -> None:
    """Where taxa are listed at several ranks, as in MetaPhlAn, parents are sums of their children."""
    variables = table.variables
    present = set(variables) if any("|" in name for name in variables) else set()
    is_nested = bool(present) and any(name.rpartition("|")[0] in present for name in variables if "|" in name)
    ranks = own_ranks(variables) if is_nested else []
    if not any(ranks) and source.settings.conventions:
        ranks = next(filter(None, _nested_ranks(table)), [])
    if not (found := Counter(filter(None, ranks))):
        if is_nested:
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
    if rank not in own_ranks(table.variables) and rank not in map(str.lower, table.annotations):
        table.annotations[rank] = list(table.variables)


def _nested_ranks(table: Table) -> Iterator[Ranks]:
    """Each way to tell the ranks, which is empty unless the higher ones hold the sums of the lower."""
    for key, cells in table.annotations.items():
        ranks = [_RANK_OF_CODE.get(cell.lower()) for cell in cells] if len(set(cells[:1000])) < 50 else []
        if key.lower() in ("taxlevel", "lvl_type") and len(set(ranks) - {None}) > 1:
            yield ranks  # mothur and Kraken list every rank
        yield [] if cells[-1].isdigit() else _if_totals_fall(table, ranks)
    columns = [cells for key, cells in table.annotations.items() if names.is_one_of(key, "ranks")]
    lineages = [cells for key, cells in table.annotations.items() if names.heads_taxonomy(key)]
    lineages += [list(map(";".join, zip(*columns, strict=True)))] if len(columns) > 1 else []
    for labels in (table.variables, *lineages):
        some = spread(labels, 50)
        marks = [mark for mark in "|;>/,:._" if sum(mark in name for name in some) > len(some) / 2]
        yield from (_ranks_of_paths(table, labels, mark) for mark in marks)
        yield _if_totals_fall(
            table, [*map(_rank_by_prefix, labels)] if all(map(_rank_by_prefix, some)) else []
        )


def _some_samples(table: Table) -> Floats:
    return np.nan_to_num(dense(table.values[spread(range(len(table.samples)), 20)]))


def _rank_by_prefix(name: str) -> str | None:
    return _RANK_OF_CODE.get(found[1].lower()) if (found := _PREFIX.match(name)) else None


def _if_totals_fall(table: Table, ranks: Ranks) -> Ranks:
    """Every rank must hold most of the rank above it, and no more."""
    if len(present := [rank for rank in RANKS[:-1] if rank in ranks]) < 2:
        return []
    totals = _some_samples(table) @ np.array([[each == rank for rank in present] for each in ranks])
    least = 0.5 if len(present) > 2 else _ROUNDING
    do_fall = (totals[:, :-1] >= _ROUNDING * totals[:, 1:]).all()
    return ranks if do_fall and (totals[:, 1:].sum(axis=0) > least * totals[:, :-1].sum(axis=0)).all() else []


def _ranks_of_paths(table: Table, labels: list[str], mark: str) -> Ranks:
    """Empty unless most paths have their parent in the table, which is at least the sum of its children."""
    present = set(labels)
    if mark not in "|;" and not any(name.rpartition(mark)[0] in present for name in spread(labels, 50)):
        return []
    paths = [[part.strip() for part in label.split(mark)] for label in labels]
    for path in paths:
        while path and _NO_NAME.fullmatch(path[-1]):
            path.pop()
    places = {tuple(path): j for j, path in enumerate(paths)}
    parents = np.array([places.get(tuple(path[:-1]), -1) if path[1:] else -1 for path in paths])
    # A total beside its items is no lineage, so other marks need three levels.
    is_deep = len(set(map(len, paths)) - {0}) >= (2 if mark in "|;" else 3)
    if not is_deep or np.mean(parents >= 0) < 0.5 or len(places) < 0.9 * len(paths):
        return []
    part = _some_samples(table).T
    sums = np.zeros_like(part)
    np.add.at(sums, parents[parents >= 0], part[parents >= 0])
    holds = (part >= _ROUNDING * sums)[np.unique(parents[parents >= 0])]
    if part.min() < 0 or np.mean(holds.all(axis=1)) < 0.9:
        return []
    ranks = [_rank_by_prefix(path[-1]) if path else None for path in paths]
    root = paths[int(np.argmax(parents >= 0))][0].lower() == "root"
    return (
        ranks
        if len(set(ranks) - {None}) > 1
        else [dict(enumerate(RANKS, 1 + root)).get(len(path)) for path in paths]
    )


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
