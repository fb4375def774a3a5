"""The networks that the report lets one switch between, and the data its script draws them from."""

from typing import Any, NamedTuple, get_args

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.dataset import Dataset
from stars_cli.network.graph import (
    EDGE_COLUMNS,
    NODE_COLUMNS,
    Graph,
    GraphFigures,
    degrees,
    graph_figures,
)
from stars_cli.report.figure.layout import MOST_NODES, edges_that_fit
from stars_cli.report.wording import capitalized, percent
from stars_cli.runs.result import Result
from stars_cli.spec.data import Rank

_MOST_LEVELS = 50
_LABELS = {"ub": "λub, upper bound", "beta": "λβ, StARS", "gamma": "λγ, G-StARS"}


class Option(NamedTuple):
    key: str
    label: str
    graph: Graph
    figures: GraphFigures
    instability: float | None  # of all subsamples
    is_selected: bool


def network_options(result: Result, requested: Graph | None) -> list[Option]:
    summary, selected = result.summary, result.graphs["selected"]
    graphs = {key: result.graphs[key] for key in _LABELS if key in result.graphs}
    labels = _LABELS | {"requested": "As requested", "selected": f"By {result.criterion.label}"}
    filters = [f"frequency ≥ {summary.min_frequency:g}"] if summary.min_frequency is not None else []
    filters += [f"at most {percent(summary.max_false_share)} false"] if summary.max_false_share else []
    chosen = result.criterion.selects
    if selected.penalty and (chosen not in graphs or filters):
        chosen, graphs["selected"] = "selected", selected
        labels["selected"] = capitalized(", ".join(filters)) or labels["selected"]
    for criterion, graph in result.compared:
        is_shown = criterion.selects in graphs and criterion.min_frequency is None
        if graph.penalty and not (is_shown and graphs[str(criterion.selects)].penalty == graph.penalty):
            graphs[criterion.name], labels[criterion.name] = graph, f"By {criterion.label}"
    if requested and requested.penalty:
        graphs["requested"] = requested
    reached: dict[float | None, float | None] = {
        row.penalty: row.instability for row in result.path if row.subsamples == summary.subsamples
    }
    return [
        Option(
            key,
            labels[key],
            graph,
            graph_figures(graph, summary.p),
            (summary.instability if key == chosen else None)
            if graph.is_by_chances
            else reached.get(graph.penalty),
            key == chosen,
        )
        for key, graph in graphs.items()
    ]


def script_data(options: list[Option], dataset: Dataset, measured: Graph) -> dict[str, Any]:
    """The modules and the table of nodes are those of `measured`, whichever network is shown."""
    return {
        "names": dataset.variables,
        "groupings": [*_groupings(dataset), *_modules(measured, dataset)],
        "nodes": _node_data(measured),
        "graphs": {option.key: _graph_data(option.graph, len(dataset.variables)) for option in options},
    }


def _graph_data(graph: Graph, size: int) -> dict[str, Any]:
    kept = edges_that_fit(graph)
    return {
        "total": len(graph.sources),
        "subsamples": graph.subsamples,
        "degrees": degrees(graph, size).tolist(),
        "sources": graph.sources[kept].tolist(),
        "targets": graph.targets[kept].tolist(),
        "columns": {name: rounded(graph.column(name)[kept]) for name, *_ in EDGE_COLUMNS},
        # In whole percent, for the slider. They are of all edges, also where the report holds only some.
        "falseShares": None
        if graph.expected_real is None
        else np.ceil(100 * graph.false_shares()[kept]).astype(int).tolist(),
    }


def _node_data(graph: Graph) -> dict[str, Any]:
    """Of the most connected nodes."""
    if not graph.nodes:
        return {"node": []}
    counts = degrees(graph, len(graph.nodes["module"]))
    kept = np.argsort(-counts, kind="stable")[: min(MOST_NODES, np.count_nonzero(counts))]
    columns = {
        name: rounded(graph.nodes[name][kept], 9 if is_whole else 3) for name, is_whole in NODE_COLUMNS
    }
    return {"node": kept.tolist(), "degree": counts[kept].tolist(), **columns}


def _modules(graph: Graph, dataset: Dataset) -> list[dict[str, Any]]:
    """As a grouping, in which a node by itself has no level."""
    numbers = np.nan_to_num(graph.nodes.get("module", np.zeros(1))).astype(int)
    if not (count := int(np.count_nonzero(np.bincount(numbers)[1:] > 1))):
        return []
    return [
        {
            "name": "network module" if "module" in dataset.annotations else "module",
            "isModule": True,
            "levels": ["", *(f"Module {number}" for number in range(1, count + 1))],
            "codes": np.where(numbers > count, 0, numbers).tolist(),
        }
    ]


def rounded(values: Floats, digits: int = 4) -> list[float | None]:
    sizes = np.log10(np.abs(values), out=np.zeros(len(values)), where=np.isfinite(values) & (values != 0))
    places = np.minimum(digits - 1 - np.floor(sizes), 300)
    # Only positive powers of ten are exact, and so give numbers that print as short as they are.
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    numbers: list[float | None] = (np.round(values * up / down) * down / up).tolist()
    for at in np.flatnonzero(np.isnan(values)).tolist():
        numbers[at] = None
    return numbers


def _groupings(dataset: Dataset) -> list[dict[str, Any]]:
    """The annotations that nodes can be coloured by."""
    groupings = []
    for name, cells in dataset.annotations.items():
        levels = {level: code for code, level in enumerate(dict.fromkeys(cells))}
        is_rank = name in get_args(Rank)
        if len(levels) > 1 and (is_rank or (name != "taxonomy" and len(levels) <= _MOST_LEVELS)):
            codes = [levels[cell] for cell in cells]
            groupings.append({"name": name, "isRank": is_rank, "levels": list(levels), "codes": codes})
    return groupings
