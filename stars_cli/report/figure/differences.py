"""The edges that differ between groups, as the comparison's page and its figure draw them."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.errors import InputError
from stars_cli.network.graph import Graph
from stars_cli.report.escaping import exact_name
from stars_cli.report.figure.labels import shortened
from stars_cli.report.figure.layout import Layout, lay_out

# Okabe and Ito's, with first those that the signs of edges do not use.
_GROUP_COLOURS = ("#009e73", "#cc79a7", "#56b4e9", "#0072b2", "#d55e00", "#f0e442", "#777777")
_REVERSED_COLOUR = "#e69f00"
# A weight below this share of another group's has no sign to speak of.
_CLEAR_SHARE = 0.5


class Differences(NamedTuple):
    groups: list[str]
    sources: Ints
    targets: Ints
    weights: Floats  # groups × pairs

    @classmethod
    def read(cls, file: Path, groups: list[str], variables: list[str]) -> "Differences":
        """The rows of differences.tsv that are reported as differing."""
        places = {name: node for node, name in enumerate(variables)}
        try:
            with file.open(encoding="utf-8", newline="") as lines:
                rows = [
                    row
                    for row in csv.DictReader(lines, delimiter="\t")
                    if float(row["q_value"]) <= REPORTED_Q
                ]
            ends = [[places[exact_name(row[end])] for row in rows] for end in ("source", "target")]
            weights = [[float(row[f"weight_{group}"] or 0) for row in rows] for group in groups]
        except (OSError, KeyError, ValueError, TypeError, csv.Error) as error:
            raise InputError(f"{file} is missing or was changed. Run `gstars compare` again.") from error
        return cls(groups, np.array(ends[0], int), np.array(ends[1], int), np.array(weights))

    def graph(self) -> Graph:
        """An edge's weight is the range of its weights, and its `kind` is a place in `key`."""
        high, low = self.weights.max(axis=0), self.weights.min(axis=0)
        is_reversed = np.minimum(high, -low) > _CLEAR_SHARE * np.maximum(high, -low)
        kinds = np.where(is_reversed, len(self.groups), np.abs(self.weights).argmax(axis=0))
        order = np.lexsort((self.targets, self.sources))
        columns = {"weight": (high - low)[order], "kind": kinds[order]}
        return Graph(None, self.sources[order], self.targets[order], columns, 0)

    def key(self) -> list[tuple[str, str]]:
        word = "Stronger" if len(self.groups) == 2 else "Strongest"
        entries = [
            (f"{word} in {shortened(name, 200)}", _GROUP_COLOURS[at % len(_GROUP_COLOURS)])
            for at, name in enumerate(self.groups)
        ]
        return [*entries, ("Opposite signs", _REVERSED_COLOUR)]


def comparison_layout(graphs: list[Graph], differences: Differences, size: int) -> Layout:
    """No group's modules rule it. Nor do the sizes of the differences, which their table rounds."""
    pairs = Graph(
        None, differences.sources, differences.targets, {"weight": np.zeros(len(differences.sources))}, 0
    )
    return lay_out([*(replace(graph, nodes={}) for graph in graphs), pairs], size)
