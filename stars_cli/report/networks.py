"""The networks that the report lets one switch between, and the data its script draws them from."""

from typing import Any, NamedTuple, get_args

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.inference.false_discoveries import REPORTED_Q
from stars_cli.network.graph import (
    EDGE_COLUMNS,
    NODE_COLUMNS,
    Graph,
    GraphFigures,
    degrees,
    graph_figures,
)
from stars_cli.report.figure.colours import PLAIN, SIGNS, offered
from stars_cli.report.figure.labels import short_labels, weights_of
from stars_cli.report.figure.layout import MOST_NODES, Layout, edges_that_fit, module_numbers, network_layout
from stars_cli.report.modules import module_columns, trait_columns
from stars_cli.report.verdict import RELIABLE_FREQUENCY
from stars_cli.report.wording import capitalized, percent
from stars_cli.runs.result import Result
from stars_cli.spec.data import Rank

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


def script_data(result: Result, options: list[Option], measured: Graph) -> dict[str, Any]:
    """The layout, the modules and the table of nodes are those of `measured`, whichever network is shown."""
    modules = module_numbers(measured, result.summary.p)
    return {
        **shared_data(result.plan.dataset, network_layout(result, measured), modules),
        "nodes": _node_data(measured, modules),
        "modules": _table_data(module_columns(measured, result.plan)),
        "traits": _table_data(trait_columns(measured, result.plan)),
        "reportedQ": REPORTED_Q,
        "graphs": {option.key: _graph_data(result, option.graph) for option in options},
        "reliableFrequency": RELIABLE_FREQUENCY,
    }


def shared_data(dataset: Dataset, layout: Layout, modules: Ints) -> dict[str, Any]:
    """What common.js takes."""
    nodes, names = np.flatnonzero(layout.clusters >= 0), dataset.variables
    points, colourings = layout.points[nodes].round(2), offered(dataset, modules)
    told = [dataset.annotations[each.name] for each in colourings if not each.is_by_module]
    texts = [" · ".join(filter(None, cells)) for cells in zip(*told, strict=True)] or [""] * len(names)
    places = {text: at for at, text in enumerate(dict.fromkeys(texts))}
    labels = (label.text for label in short_labels(dataset))
    return {
        "names": names,
        "labels": ["" if label == name else label for label, name in zip(labels, names, strict=True)],
        "annotations": {"texts": list(places), "codes": [places[text] for text in texts]},
        "hasTaxa": not set(get_args(Rank)).isdisjoint(dataset.annotations),
        "layout": {
            "node": nodes.tolist(),
            "x": points.real.tolist(),
            "y": points.imag.tolist(),
            "cluster": layout.clusters[nodes].tolist(),
        },
        "colourings": [
            each._asdict()
            | {"levels": [level._asdict() for level in each.levels], "codes": each.codes.tolist()}
            for each in colourings
        ],
        "plain": PLAIN,
        "signs": [{"name": name, "colour": colour} for name, colour in SIGNS],
    }


def _graph_data(result: Result, graph: Graph) -> dict[str, Any]:
    kept = edges_that_fit(graph)
    columns = {"source": graph.sources[kept].tolist(), "target": graph.targets[kept].tolist()}
    columns |= {
        name: rounded(graph.columns[name][kept]) for name, *_ in EDGE_COLUMNS if name in graph.columns
    }
    if graph.expected_real is not None:
        # In whole percent, for the slider. They are of all edges, also where the report holds only some.
        columns["falseShare"] = np.ceil(100 * graph.false_shares()[kept]).astype(int).tolist()
        # Rounded down, so that the slider keeps what --min-chance would.
        columns["chance"] = rounded(np.floor(1e4 * graph.column("chance")[kept].astype(float) + 0.005) / 1e4)
    return {
        "total": len(graph.sources),
        "subsamples": graph.subsamples,
        "weights": weights_of(result, graph) + ", shrunk by the penalty" * (not graph.is_by_chances),
        "degrees": degrees(graph, result.summary.p).tolist(),
        "columns": columns,
    }


def _node_data(graph: Graph, modules: Ints) -> dict[str, Any]:
    """Of the most connected nodes."""
    if not graph.nodes:
        return {"node": []}
    counts = degrees(graph, len(graph.nodes["module"]))
    kept = np.argsort(-counts, kind="stable")[: min(MOST_NODES, np.count_nonzero(counts))]
    columns = {
        name: rounded(graph.nodes[name][kept], 9 if is_whole else 3) for name, is_whole in NODE_COLUMNS
    }
    columns["module"] = [number or None for number in modules[kept].tolist()]
    return {"node": kept.tolist(), "degree": counts[kept].tolist(), **columns}


def _table_data(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    return {
        name: rounded(np.array(cells)) if cells and isinstance(cells[0], float) else cells
        for name, cells in ((name, cells[:MOST_NODES]) for name, cells in columns.items())
    }


def rounded(values: Floats, digits: int = 4) -> list[float | None]:
    sizes = np.log10(np.abs(values), out=np.zeros(len(values)), where=np.isfinite(values) & (values != 0))
    places = np.minimum(digits - 1 - np.floor(sizes), 300)
    # Only positive powers of ten are exact, and so give numbers that print as short as they are.
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    numbers: list[float | None] = (np.round(values * up / down) * down / up).tolist()
    for at in np.flatnonzero(np.isnan(values)).tolist():
        numbers[at] = None
    return numbers
