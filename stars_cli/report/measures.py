"""What is counted on a graph: degrees, components and the order of its edges."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.data.dataset import Dataset
from stars_cli.pairs import component_roots
from stars_cli.runs.result import NODE_COLUMNS, Graph

# Graph programs give these a meaning of their own.
_RESERVED_COLUMNS = ("id", "label")


@dataclass(frozen=True)
class GraphFigures:
    edges: int
    negative_edges: int
    components: int  # of two variables or more
    largest_component: int
    isolated: int
    mean_degree: float
    max_degree: int
    expected_real: float | None

    @property
    def negative_share(self) -> float:
        return self.negative_edges / max(self.edges, 1)


def graph_figures(graph: Graph, size: int) -> GraphFigures:
    sizes = np.bincount(component_numbers(graph, size))
    return GraphFigures(
        edges=len(graph.sources),
        negative_edges=int((graph.weights < 0).sum()),
        components=int((sizes > 1).sum()),
        largest_component=int(sizes.max()),
        isolated=int((sizes == 1).sum()),
        mean_degree=2 * len(graph.sources) / size,
        max_degree=int(degrees(graph, size).max()),
        expected_real=graph.expected_real,
    )


def strongest_first(graph: Graph) -> Ints:
    return np.argsort(-np.abs(graph.weights), kind="stable")


def degrees(graph: Graph, size: int) -> Ints:
    return np.bincount(graph.sources, minlength=size) + np.bincount(graph.targets, minlength=size)


def component_numbers(graph: Graph, size: int) -> Ints:
    """Numbered from 1, largest first."""
    roots = component_roots(graph.sources, graph.targets, size)
    by_size = np.argsort(-np.bincount(roots, minlength=size), kind="stable")
    return np.argsort(by_size)[roots] + 1


def node_columns(graph: Graph, dataset: Dataset) -> dict[str, list[Any]]:
    """The columns of nodes.tsv."""
    size = len(dataset.variables)
    ends = np.concatenate([graph.sources, graph.targets])
    strengths = np.bincount(ends, np.tile(np.abs(graph.weights), 2), minlength=size).astype(float)
    columns: dict[str, list[Any]] = {
        "name": dataset.variables,
        "degree": degrees(graph, size).tolist(),
        "strength": strengths.tolist(),
        "component": component_numbers(graph, size).tolist(),
    }
    for key, cells in dataset.annotations.items():
        while key.lower() in (*map(str.lower, columns), *_RESERVED_COLUMNS):
            key = f"annotation_{key}"
        columns[key] = cells
    # Annotations had their names first.
    for key, is_whole in NODE_COLUMNS if graph.nodes else ():
        values = graph.nodes[key].tolist()
        while key in map(str.lower, columns):
            key = f"network_{key}"
        columns[key] = [int(value) if is_whole and value == value else value for value in values]
    return columns
