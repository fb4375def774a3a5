"""Keeping some of a network's edges, for the figure and for the table of edges."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral, Real
from typing import get_args

import numpy as np

from stars_cli.arrays import Bools, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.errors import InputError
from stars_cli.network.graph import Graph
from stars_cli.phrases import counted, listed, quoted
from stars_cli.report.escaping import exact_name
from stars_cli.report.figure.labels import folded, short_labels, shortened, with_genera
from stars_cli.report.figure.layout import module_numbers
from stars_cli.spec.data import Rank
from stars_cli.spec.messages import nearest


@dataclass(frozen=True)
class EdgeFilter:
    """Its parts apply in this order, each to what the earlier ones left."""

    min_chance: float | None = None
    between_tables: bool = False
    module: int | None = None
    around: str | None = None
    top: int | None = None

    def __post_init__(self) -> None:
        chance = self.min_chance
        if chance is not None and not (isinstance(chance, Real) and 0 <= chance <= 1):
            raise InputError(
                f"--min-chance {chance} is not a probability. Give one from 0 to 1, such as 0.9."
            )
        for flag, number in (("--module", self.module), ("--top", self.top)):
            if number is not None and not (isinstance(number, Integral) and number >= 1):
                raise InputError(f"{flag} {number}: give a whole number from 1 up.")

    def __bool__(self) -> bool:
        return self != EdgeFilter()

    def apply(self, graph: Graph, dataset: Dataset) -> Graph:
        sources, targets = graph.sources, graph.targets
        kept, is_central = np.ones(len(sources), bool), np.zeros(len(sources), bool)
        if self.min_chance is not None:
            if len(sources) and graph.expected_real is None:
                raise InputError(
                    "--min-chance: this network's edges have no chances. `gstars reduce DIR` adds them, or "
                    "says why it cannot. --top N keeps the strongest edges."
                )
            # As edges.tsv prints them, so that a chance shown as 1 passes --min-chance 1.
            kept &= graph.column("chance").astype(float).round(6) >= self.min_chance
        if self.between_tables:
            tables = _tables(dataset)
            kept &= tables[sources] != tables[targets]
        if self.module is not None:
            is_member = _members(graph, len(dataset.variables), self.module)
            kept &= is_member[sources] & is_member[targets]
        if len(centres := self.centres(dataset)):
            is_central = kept & (np.isin(sources, centres) | np.isin(targets, centres))
            near = np.append(sources[is_central], targets[is_central])
            kept &= np.isin(sources, near) & np.isin(targets, near)
        if self.top is not None:
            order = np.lexsort((-np.abs(graph.weights), -np.nan_to_num(graph.column("chance")), ~is_central))
            kept[order[kept[order]][self.top :]] = False
        return graph.only(kept)

    def centres(self, dataset: Dataset) -> Ints:
        return np.zeros(0, int) if self.around is None else nodes_named(str(self.around), dataset)

    def description(self, graph: Graph) -> str:
        """Such as "the 20 likeliest of those within module 2"."""
        phrases = ", ".join(self._phrases())
        parts = [f"those {phrases}"] if phrases else []
        if self.top is not None:
            parts.insert(0, f"the {self.top:,} {'strongest' if graph.expected_real is None else 'likeliest'}")
        return " of ".join(parts)

    def _phrases(self) -> Iterator[str]:
        if self.min_chance is not None:
            yield f"with a chance of at least {self.min_chance:g}"
        if self.between_tables:
            yield "between tables"
        if self.module is not None:
            yield f"within module {self.module}"
        if self.around is not None:
            yield f"among {shortened(str(self.around), 60)} and its neighbours"


def nodes_named(name: str, dataset: Dataset) -> Ints:
    """The variable of this name, or else all that have it as their label or taxon."""
    if exact := [node for node, each in enumerate(dataset.variables) if each in (name, exact_name(name))]:
        return np.array(exact[:1])
    wanted, labels = folded(name), [label.text for label in short_labels(dataset)]
    taxa = [cells for rank, cells in with_genera(dataset).items() if rank in get_args(Rank)]
    for columns in ([dataset.variables], [labels, *taxa]):
        found = {node for cells in columns for node, cell in enumerate(cells) if folded(cell) == wanted}
        if found and wanted:
            return np.array(sorted(found))
    known = list(dict.fromkeys([*dataset.variables, *labels]))
    similar = [each for each in dataset.variables if wanted and wanted in folded(each)]
    similar = similar or [*filter(None, [nearest(name, known)])]
    advice = f"Did you mean {listed(similar)}?" if similar else "nodes.tsv lists the variables of this run."
    raise InputError(f"--around: no variable is called {quoted(name)}. {advice}")


def _tables(dataset: Dataset) -> Ints:
    names, codes = np.unique(dataset.annotations.get("table", []), return_inverse=True)
    if len(names) < 2:
        raise InputError("--between-tables: this run has one table. List several under `data` to join them.")
    return codes


def _members(graph: Graph, size: int, module: int) -> Bools:
    modules = module_numbers(graph, size)
    if module > (count := int(modules.max())):
        advice = f"Give a number from 1 to {count}." if count else "Leave --module out."
        raise InputError(f"--module {module}: this network has {counted(count, 'module')}. {advice}")
    return modules == module
