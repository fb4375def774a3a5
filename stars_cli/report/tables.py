"""The result as tables, JSON and GraphML. Long ones come in pieces, to bound memory."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, astuple, fields
from itertools import pairwise
from typing import Any

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.dataset import Dataset
from stars_cli.network.graph import (
    EDGE_COLUMNS,
    NODE_COLUMNS,
    Graph,
    component_numbers,
    degrees,
    graph_figures,
    node_sums,
    strongest_first,
)
from stars_cli.report.escaping import table_cell, xml_text
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import PathRow, Result

PATH_COLUMNS = ["lambda", *(field.name for field in fields(PathRow)[1:])]
_EDGES_AT_ONCE = 50_000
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
# Graph programs give these a meaning of their own.
_RESERVED_COLUMNS = ("id", "label")


def summary_json(result: Result, requested: Graph | None = None) -> str:
    summary = asdict(result.summary)
    if requested:
        figures = asdict(graph_figures(requested, result.summary.p))
        summary["requested"] = {"lambda": requested.penalty, "subsamples": requested.subsamples, **figures}
    return json.dumps(summary, indent=2) + "\n"


def path_tsv(result: Result) -> str:
    rows = (["" if value is None else f"{value:.12g}" for value in astuple(row)] for row in result.path)
    return _lines([PATH_COLUMNS, *rows])


def edge_batches(graph: Graph) -> Iterator[tuple[list[int], list[int], dict[str, list[str]]]]:
    """Sources, targets and the text of each column, strongest first. What is not known is empty."""
    order = strongest_first(graph)
    for start in range(0, len(order), _EDGES_AT_ONCE):
        some = order[start : start + _EDGES_AT_ONCE]
        texts = {column.name: _texts(graph.column(column.name)[some]) for column in EDGE_COLUMNS}
        yield graph.sources[some].tolist(), graph.targets[some].tolist(), texts


def _texts(values: Floats) -> list[str]:
    """As `number_text`. Frequencies take few distinct values, so each is formatted once."""
    distinct, places = np.unique(values, return_inverse=True)
    texts = ("%.6g " * len(distinct) % tuple(distinct.tolist())).replace("nan", "").split(" ")
    return list(map(texts.__getitem__, places.tolist()))


def edges_tsv(graph: Graph, names: Sequence[str]) -> Iterator[str]:
    cell = [table_cell(name) for name in names].__getitem__
    yield _lines([["source", "target", *(column.name for column in EDGE_COLUMNS)]])
    for sources, targets, texts in edge_batches(graph):
        yield _lines(zip(map(cell, sources), map(cell, targets), *texts.values(), strict=True))


def nodes_tsv(graph: Graph, dataset: Dataset) -> str:
    return table_of(node_columns(graph, dataset))


def factors_tsv(plan: Plan) -> str:
    return table_of(factor_columns(plan))


def factor_columns(plan: Plan) -> dict[str, list[Any]]:
    """Each sample's scores on the hidden factors. They are the same at every λ."""
    from stars_cli.covariance.standardiser import factor_scores

    scores = factor_scores(plan.dataset.matrix, plan.spec.model.latent, plan.spec.model.correlation)
    return {"sample": plan.dataset.samples} | {
        f"factor_{k}": row for k, row in enumerate(scores.T.tolist(), 1)
    }


def scores_tsv(scores: Floats, samples: Sequence[str]) -> str:
    """To three decimals, so that few distinct values need formatting."""
    texts, count = _texts(scores.astype(float).round(3).ravel() + 0.0), scores.shape[1]
    rows = ([table_cell(name), *texts[at * count : (at + 1) * count]] for at, name in enumerate(samples))
    return _lines([["sample", *(f"module_{number}" for number in range(1, count + 1))], *rows])


def adjacency_tsv(graph: Graph, names: Sequence[str]) -> Iterator[str]:
    """The symmetric matrix of signed weights, a row at a time."""
    cells = [table_cell(name) for name in names]
    rows = np.concatenate([graph.sources, graph.targets])
    order = np.argsort(rows)
    columns, weights = np.concatenate([graph.targets, graph.sources])[order], np.tile(graph.weights, 2)[order]
    bounds = rows[order].searchsorted(np.arange(len(names) + 1))
    yield _lines([["name", *cells]])
    for cell, (start, stop) in zip(cells, pairwise(bounds), strict=True):
        row = ["0"] * len(names)
        for column, weight in zip(columns[start:stop].tolist(), weights[start:stop].tolist(), strict=True):
            row[column] = f"{weight:.6g}"
        yield _lines([[cell, *row]])


def table_of(columns: dict[str, list[Any]]) -> str:
    return _lines(map(_cell, row) for row in [columns, *zip(*columns.values(), strict=True)])


def number_text(value: float) -> str:
    """Empty for what is not known."""
    return str(value) if isinstance(value, int) else "" if math.isnan(value) else f"{value:.6g}"


def _cell(value: Any) -> str:
    return table_cell(value) if isinstance(value, str) else number_text(value)


def _lines(rows: Iterable[Iterable[str]]) -> str:
    return "\n".join([*map("\t".join, rows), ""])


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
    texts = map(_xml_texts, columns.values())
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


def _xml_texts(cells: list[Any]) -> list[str]:
    return [xml_text(cell) if isinstance(cell, str) else number_text(cell) for cell in cells]


def _data(keys: Iterable[str], columns: Iterable[list[str]]) -> Iterator[str]:
    """The elements of each row. An empty text has none."""
    elements = [
        [text and f'<data key="{key}">{text}</data>' for text in column]
        for key, column in zip(keys, columns, strict=True)
    ]
    return map("".join, zip(*elements, strict=True))


def node_columns(graph: Graph, dataset: Dataset) -> dict[str, list[Any]]:
    """The columns of nodes.tsv."""
    size = len(dataset.variables)
    columns: dict[str, list[Any]] = {
        "name": dataset.variables,
        "degree": degrees(graph, size).tolist(),
        "strength": node_sums(graph, np.abs(graph.weights), size).tolist(),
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
