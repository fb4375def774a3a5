"""The graph for Cytoscape, Gephi, igraph and networkx."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from stars_cli.data.dataset import Dataset
from stars_cli.report.escaping import xml_text
from stars_cli.report.measures import node_columns
from stars_cli.report.tables import edge_batches, number_text
from stars_cli.runs.result import EDGE_COLUMNS, Graph

# Layouts need a positive weight, and a consensus edge that the refit lacks has weight 0.
SMALLEST_WEIGHT = 1e-12
# The size of the weight, and then the columns.
EDGE_ATTRIBUTES = ("weight", *("signed_weight" if name == "weight" else name for name, *_ in EDGE_COLUMNS))
_TYPES = {str: "string", int: "int", float: "double"}
# Gephi would take these for a node's place, size and colour, and fail on text.
_VISUAL = {"size", "color", "x", "y", "z", "r", "g", "b"}
# The first that fits every cell. Leading zeros, and more digits than a number holds, mark codes.
_NUMERIC = {
    "int": re.compile(r"0|-?[1-9]\d{0,8}", re.ASCII),
    "long": re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII),
    "double": re.compile(r"-?((0|[1-9]\d{0,14})(\.\d+)?|\.\d+)([eE][-+]?\d{1,2}|[eE]-\d{3})?", re.ASCII),
}
_NO_NUMBER = ("", "NA", "NaN", "nan")


def graphml(graph: Graph, dataset: Dataset) -> Iterator[str]:
    # Cytoscape shows `name`, and Gephi `label`.
    columns: dict[str, list[Any]] = {"label": dataset.variables}
    kinds = {"label": "string"}
    for name, cells in node_columns(graph, dataset).items():
        while name.lower() in _VISUAL or name in columns:
            name = f"annotation_{name}"
        kinds[name], columns[name] = ("string", cells) if name == "name" else _typed(cells)
    keys = [name if name.isascii() and name.isalpha() else f"n{at}" for at, name in enumerate(columns)]
    keys = [f"node_{key}" if key in (*EDGE_ATTRIBUTES, "lambda") else key for key in keys]
    ids = [xml_text(name) for name in dataset.variables]
    yield '<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n'
    yield _key("lambda", "graph", "lambda", "double")
    for key, name in zip(keys, columns, strict=True):
        yield _key(key, "node", name, kinds[name])
    for name in EDGE_ATTRIBUTES:
        yield _key(name, "edge", name, "double")
    yield '<graph edgedefault="undirected">\n'
    if graph.penalty is not None:
        yield f'<data key="lambda">{graph.penalty!r}</data>\n'
    texts = map(_texts, columns.values())
    yield from map('<node id="{}">{}</node>\n'.format, ids, _data(keys, texts))
    yield from _edges(graph, ids)
    yield "</graph>\n</graphml>\n"


def _typed(cells: list[Any]) -> tuple[str, list[Any]]:
    """The type of a column, and its cells. Numbers that came as text keep their spelling."""
    if isinstance(cells[0], str) and (known := [cell for cell in cells if cell not in _NO_NUMBER]):
        for kind, pattern in _NUMERIC.items():
            if all(map(pattern.fullmatch, known)):
                return kind, ["" if cell in _NO_NUMBER else cell for cell in cells]
    return _TYPES[type(cells[0])], cells


def _edges(graph: Graph, ids: list[str]) -> Iterator[str]:
    smallest = str(SMALLEST_WEIGHT)
    for sources, targets, texts in edge_batches(graph):
        sizes = [text.lstrip("-") if float(text) else smallest for text in texts["weight"]]
        rows = zip(sources, targets, _data(EDGE_ATTRIBUTES, [sizes, *texts.values()]), strict=True)
        yield "".join([f'<edge source="{ids[a]}" target="{ids[b]}">{data}</edge>\n' for a, b, data in rows])


def _key(key: str, owner: str, name: str, kind: str) -> str:
    return f'<key id="{key}" for="{owner}" attr.name="{xml_text(name)}" attr.type="{kind}"/>\n'


def _texts(cells: list[Any]) -> list[str]:
    return [xml_text(cell) if isinstance(cell, str) else number_text(cell) for cell in cells]


def _data(keys: Iterable[str], columns: Iterable[list[str]]) -> Iterator[str]:
    """The elements of each row. An empty text has none."""
    elements = [
        [text and f'<data key="{key}">{text}</data>' for text in column]
        for key, column in zip(keys, columns, strict=True)
    ]
    return map("".join, zip(*elements, strict=True))
