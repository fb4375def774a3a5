"""A network, and what is counted on it: degrees, components and the order of its edges."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.pairs import component_roots

# An edge that the refit lacks still joins its ends.
_SMALLEST_SHARE = 1e-3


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


@dataclass(frozen=True)
class Graph:
    """The edges at one λ."""

    penalty: float | None  # None for the empty graph of a run that selected nothing
    sources: Ints  # positions among the variables; ascending by source, then target, and source < target
    targets: Ints
    columns: dict[str, Floats]  # by the names in EDGE_COLUMNS; any but the weight may be absent
    subsamples: int  # how many the frequencies are of
    nodes: dict[str, Floats] = field(default_factory=dict)  # by the names in NODE_COLUMNS, once measured
    approximations: list[str] = field(default_factory=list)  # of those
    is_by_chances: bool = False  # if so, its frequencies are by that rule too, and not from fits at its λ
    module_scores: Floats = field(
        default_factory=lambda: np.empty((0, 0))
    )  # samples × modules, once measured

    def column(self, name: str) -> Floats:
        return self.columns[name] if name in self.columns else np.full(len(self.sources), np.nan)

    @property
    def weights(self) -> Floats:
        return self.columns["weight"]

    @property
    def frequencies(self) -> Floats:
        return self.column("frequency")

    @property
    def expected_real(self) -> float | None:
        """None where the chances are withheld, or not yet computed."""
        return float(self.columns["chance"].sum()) if "chance" in self.columns else None

    def false_shares(self) -> Floats:
        """For each edge, the expected false share of it and all likelier ones. Ties go to the stronger."""
        order = np.lexsort((-np.abs(self.weights), -self.column("chance")))
        shares = np.empty(len(order))
        shares[order] = np.cumsum(1 - self.column("chance")[order]) / np.arange(1, len(order) + 1)
        return shares

    def only(self, kept: Bools) -> "Graph":
        columns = {name: values[kept] for name, values in self.columns.items()}
        return replace(
            self, sources=self.sources[kept], targets=self.targets[kept], columns=columns, nodes={}
        )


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


def node_sums(graph: Graph, values: Floats, size: int) -> Floats:
    """Of a value for each edge."""
    ends = np.concatenate([graph.sources, graph.targets])
    return np.bincount(ends, np.tile(values, 2), minlength=size).astype(float)


def component_numbers(graph: Graph, size: int) -> Ints:
    """Numbered from 1, largest first."""
    roots = component_roots(graph.sources, graph.targets, size)
    by_size = np.argsort(-np.bincount(roots, minlength=size), kind="stable")
    return np.argsort(by_size)[roots] + 1


class Adjacency(NamedTuple):
    """Compressed sparse rows, with each edge under both of its ends."""

    starts: Ints
    neighbours: Ints
    weights: Floats

    @classmethod
    def of(cls, sources: Ints, targets: Ints, weights: Floats, size: int) -> "Adjacency":
        # In the narrowest type, which NumPy sorts by radix.
        ends = np.concatenate([targets, sources]).astype(np.min_scalar_type(size))
        order = np.argsort(ends, kind="stable")
        starts = np.append(0, np.cumsum(np.bincount(ends, minlength=size)))
        return cls(
            starts, np.concatenate([sources, targets]).astype(np.int32)[order], np.tile(weights, 2)[order]
        )

    @property
    def size(self) -> int:
        return len(self.starts) - 1


def weighted_adjacency(graph: Graph, size: int) -> Adjacency:
    """Negative edges count by their size, as a share of the largest."""
    sizes = np.abs(graph.weights).astype(float)
    sizes = np.maximum(sizes / (sizes.max(initial=0) or 1), _SMALLEST_SHARE)
    return Adjacency.of(graph.sources, graph.targets, sizes, size)


class EdgeColumn(NamedTuple):
    name: str  # in tables, GraphML, DataFrames and the report
    stored_as: str  # in result.h5
    meaning: str


# Every output takes its columns from here. A value that is not known is NaN.
EDGE_COLUMNS = (
    EdgeColumn("weight", "weights", "the signed strength of the association"),
    EdgeColumn("frequency", "frequencies", "the share of subsamples that have the edge"),
    EdgeColumn("chance", "chances", "the probability that the edge is real"),
    EdgeColumn("partial", "partials", "the partial correlation, without shrinkage"),
    EdgeColumn("lower", "lower", "the lower end of its 95% interval"),
    EdgeColumn("upper", "upper", "the upper end of its 95% interval"),
)


class NodeColumn(NamedTuple):
    name: str
    is_whole: bool


# After the annotations in every output. A value that is left out is NaN.
NODE_COLUMNS = (
    NodeColumn("module", True),
    NodeColumn("module_agreement", False),
    NodeColumn("betweenness", False),
    NodeColumn("eigenvector", False),
    NodeColumn("degree_min", True),
    NodeColumn("degree_max", True),
    NodeColumn("predictability", False),
    NodeColumn("expected_influence", False),
    NodeColumn("module_correlation", False),
)
