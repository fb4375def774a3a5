"""The graph for Cytoscape, Gephi, igraph and networkx."""

from collections.abc import Iterator
from typing import Any

from stars_cli.data.dataset import Dataset
from stars_cli.report.escaping import xml_text
from stars_cli.report.measures import node_columns
from stars_cli.report.tables import edge_batches, frequency_texts
from stars_cli.runs.result import Graph

# Layouts need a positive weight, and a consensus edge that the refit lacks has weight 0.
SMALLEST_WEIGHT = 1e-12
_TYPES = {str: "string", int: "int", float: "double"}


def graphml(graph: Graph, dataset: Dataset) -> Iterator[str]:
    # Cytoscape shows `name`, and Gephi `label`.
    columns = {"label": dataset.variables} | node_columns(graph, dataset)
    keys = [name if name.isascii() and name.isalpha() else f"n{at}" for at, name in enumerate(columns)]
    keys = [f"node_{key}" if key in ("weight", "frequency", "lambda") else key for key in keys]
    ids = [xml_text(name) for name in dataset.variables]
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    yield _key("lambda", "graph", "lambda", float)
    for key, (name, cells) in zip(keys, columns.items(), strict=True):
        yield _key(key, "node", name, type(cells[0]))
    for name in ("weight", "signed_weight", "frequency"):
        yield _key(name, "edge", name, float)
    yield '<graph edgedefault="undirected">\n'
    if graph.penalty is not None:
        yield f'<data key="lambda">{graph.penalty!r}</data>\n'
    for node, *cells in zip(ids, *columns.values(), strict=True):
        yield f'<node id="{node}">{"".join(map(_data, keys, cells))}</node>\n'
    yield from _edges(graph, ids)
    yield "</graph>\n</graphml>\n"


def _edges(graph: Graph, ids: list[str]) -> Iterator[str]:
    shares = {share: _data("frequency", text) for share, text in frequency_texts(graph).items()}

    def edge(source: int, target: int, weight: float, frequency: float) -> str:
        signed = f"{weight:.6g}"
        return (
            f'<edge source="{ids[source]}" target="{ids[target]}">'
            f'<data key="weight">{signed.lstrip("-") if weight else SMALLEST_WEIGHT}</data>'
            f'<data key="signed_weight">{signed}</data>{shares.get(frequency, "")}</edge>\n'
        )

    for batch in edge_batches(graph):
        yield "".join(edge(*row) for row in batch)


def _key(key: str, owner: str, name: str, kind: type) -> str:
    return f'<key id="{key}" for="{owner}" attr.name="{xml_text(name)}" attr.type="{_TYPES[kind]}"/>\n'


def _data(key: str, value: Any) -> str:
    text = xml_text(value) if isinstance(value, str) else f"{value:.6g}"
    return f'<data key="{key}">{text}</data>' if text else ""
