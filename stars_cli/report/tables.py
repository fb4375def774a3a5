"""The result as tab-separated tables and JSON. Long tables come in pieces, to bound memory."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, astuple, fields
from itertools import pairwise
from typing import Any

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.dataset import Dataset
from stars_cli.report.escaping import table_cell
from stars_cli.report.measures import graph_figures, node_columns, strongest_first
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import EDGE_COLUMNS, Graph, PathRow, Result

PATH_COLUMNS = ["lambda", *(field.name for field in fields(PathRow)[1:])]
_EDGES_AT_ONCE = 50_000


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
    from stars_cli.estimators.gaussian.factors import factor_scores

    scores = factor_scores(plan.dataset.matrix, plan.spec.model.options)
    return {"sample": plan.dataset.samples} | {
        f"factor_{k}": row for k, row in enumerate(scores.T.tolist(), 1)
    }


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
