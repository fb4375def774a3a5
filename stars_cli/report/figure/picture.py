"""What a figure shows, apart from how it is drawn."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.errors import InputError
from stars_cli.network.graph import Graph, degrees
from stars_cli.phrases import counted, listed, quoted
from stars_cli.report.figure import colours
from stars_cli.report.figure.colours import SIGNS, Colouring
from stars_cli.report.figure.differences import Differences, comparison_layout
from stars_cli.report.figure.filters import EdgeFilter
from stars_cli.report.figure.labels import Label, short_labels, shortened, weights_of, with_genera
from stars_cli.report.figure.layout import (
    ISOLATED_DRAWN_UP_TO,
    Layout,
    edges_that_fit,
    lay_out,
    lay_out_part,
    module_numbers,
    network_layout,
)
from stars_cli.report.tables import node_columns
from stars_cli.report.wording import capitalized
from stars_cli.runs.result import Result
from stars_cli.spec.messages import did_you_mean

_LONGEST_CHOSEN_LABEL = 60


class Style(NamedTuple):
    label: str | None = None  # a column of nodes.tsv, or "none"
    color: str | None = None
    max_labels: int | None = None
    compact: bool = False


class Panel(NamedTuple):
    title: str
    graph: Graph
    kinds: Ints  # each edge's place in the key
    key: list[tuple[str, str]]  # names and colours
    measure: str  # what an edge's width shows
    behind: Sequence[Graph] = ()  # drawn faintly, under a panel of differences


@dataclass(frozen=True)
class Picture:
    panels: list[Panel]
    layout: Layout
    nodes: Ints  # those that are drawn
    labels: list[Label]
    max_labels: int | None
    colouring: Colouring
    centres: Ints  # of `--around`
    note: str
    modules: Ints  # that the picture marks; 0 for a node in none


def network_picture(result: Result, graph: Graph, kept_by: EdgeFilter, style: Style) -> Picture:
    dataset = result.plan.dataset
    size, centres = len(dataset.variables), kept_by.centres(dataset)
    kept, modules = kept_by.apply(graph, dataset), module_numbers(graph, size)
    shown = _fitting(kept)
    layout = network_layout(result, graph)
    nodes = _nodes([shown], centres, size)
    if style.compact or len(centres) or np.isnan(layout.points[nodes]).any():
        layout = _own_layout([replace(shown, nodes=graph.nodes)], nodes, centres, kept_by, size)
    elif not len(nodes) or not kept_by:
        nodes = _with_isolated(nodes, layout, size)
    columns = node_columns(graph, replace(dataset, annotations=with_genera(dataset)))
    return Picture(
        [_signed_panel("", shown, weights_of(result, graph))],
        layout,
        nodes,
        _labels(dataset, columns, style.label),
        style.max_labels,
        _colouring(dataset, columns, modules, nodes, style.color),
        centres,
        _note(graph, kept, shown, kept_by, size),
        modules * (not len(centres) and kept_by.module is None),
    )


def comparison_picture(
    results: list[Result], differences: Differences, kept_by: EdgeFilter, style: Style
) -> Picture:
    if kept_by.module is not None:
        raise InputError(
            "--module: each group of a comparison has modules of its own. Plot a group's folder."
        )
    dataset, graphs = results[0].plan.dataset, [result.graphs["selected"] for result in results]
    size, centres = len(dataset.variables), kept_by.centres(dataset)
    shown = [_fitting(kept_by.apply(graph, dataset)) for graph in graphs]
    changed = _fitting(replace(kept_by, min_chance=None).apply(differences.graph(), dataset))
    layout = comparison_layout(graphs, differences, size)
    nodes = _nodes([*shown, changed], centres, size)
    if style.compact or len(centres) or np.isnan(layout.points[nodes]).any():
        layout = _own_layout([*shown, changed], nodes, centres, kept_by, size)
    elif not len(nodes) or not kept_by:
        nodes = _with_isolated(nodes, layout, size)
    panels = [
        _signed_panel(
            f"{name} (n = {result.summary.n:,}; {_share(part, graph)})", part, weights_of(result, graph)
        )
        for name, result, graph, part in zip(differences.groups, results, graphs, shown, strict=True)
    ]
    level = f"q ≤ {REPORTED_Q:g}"
    if len(changed.sources):
        title = f"Differences ({_share(changed, differences.graph())} at {level})"
        kinds = changed.columns["kind"].astype(int)
        panels.append(Panel(title, changed, kinds, differences.key(), "Change", shown))
    notes = [f"Of each group's edges, {kept_by.description(graphs[0])} are drawn."] if kept_by else []
    if not len(changed.sources):
        notes.append(f"No edge{' of these' * bool(kept_by)} differs at {level}.")
    columns: dict[str, list[Any]] = {"name": dataset.variables} | with_genera(dataset)
    return Picture(
        panels,
        layout,
        nodes,
        _labels(dataset, columns, style.label),
        style.max_labels,
        _colouring(dataset, columns, np.zeros(size, int), nodes, style.color),
        centres,
        " ".join(notes),
        np.zeros(size, int),
    )


def _fitting(graph: Graph) -> Graph:
    return graph.only(np.isin(np.arange(len(graph.sources)), edges_that_fit(graph)))


def _nodes(graphs: list[Graph], centres: Ints, size: int) -> Ints:
    return np.union1d(np.flatnonzero(sum(degrees(graph, size) for graph in graphs)), centres)


def _with_isolated(nodes: Ints, layout: Layout, size: int) -> Ints:
    """They would only be dust in a large network."""
    return np.flatnonzero(layout.clusters >= 0) if size <= ISOLATED_DRAWN_UP_TO else nodes


def _own_layout(graphs: list[Graph], nodes: Ints, centres: Ints, kept_by: EdgeFilter, size: int) -> Layout:
    if len(nodes) and (len(centres) or kept_by.module is not None):
        return lay_out_part(graphs, nodes, centres, size)
    return lay_out(graphs, size, with_isolated=False)


def _signed_panel(title: str, graph: Graph, weights: str) -> Panel:
    return Panel(title, graph, (graph.weights < 0).astype(int), SIGNS, capitalized(weights))


def _share(part: Graph, whole: Graph) -> str:
    some = f"{len(part.sources):,} of " if len(part.sources) < len(whole.sources) else ""
    return some + counted(len(whole.sources), "edge")


def _note(graph: Graph, kept: Graph, shown: Graph, kept_by: EdgeFilter, size: int) -> str:
    if not len(graph.sources):
        return "This network has no edges."
    note = _share(kept, graph) + (f": {kept_by.description(graph)}." if kept_by else ".")
    if len(shown.sources) < len(kept.sources):
        note += f" The strongest {len(shown.sources):,} are drawn."
    if len(shown.sources) and shown.expected_real is not None:
        note += f" Expected to be real: about {shown.expected_real:,.0f}."
    if not kept_by and size > ISOLATED_DRAWN_UP_TO and (absent := np.sum(degrees(graph, size) == 0)):
        note += f" Not drawn: {counted(int(absent), 'variable')} with no edge."
    return note


def _column(flag: str, name: str, columns: dict[str, list[Any]]) -> str:
    if name in columns:
        return name
    if found := next((key for key in columns if key.lower() == str(name).lower()), None):
        return found
    advice = did_you_mean(str(name), columns) or f" Give `none`, or one of {listed(list(columns), 30)}."
    raise InputError(f"{flag}: the nodes have no column {quoted(str(name))}.{advice}")


def _labels(dataset: Dataset, columns: dict[str, list[Any]], name: str | None) -> list[Label]:
    if name == "none" and name not in columns:
        return [Label("")] * len(dataset.variables)
    labels = short_labels(dataset)
    if name is not None:
        name = _column("--label", name, columns)
        for node, cell in enumerate(columns[name]):
            if cell != "" and cell == cell:
                text = f"{cell:.2g}" if isinstance(cell, float) else str(cell)
                labels[node] = Label(shortened(text, _LONGEST_CHOSEN_LABEL), name in ("genus", "species"))
    return labels


def _colouring(
    dataset: Dataset, columns: dict[str, list[Any]], modules: Ints, nodes: Ints, name: str | None
) -> Colouring:
    offered, plain = colours.offered(dataset, modules), colours.plain(len(modules))
    if name is None:
        telling = [each for each in offered if len(np.unique(each.codes[nodes])) > 1]
        return next(iter(telling + [each for each in offered if each.is_by_module]), plain)
    if name == "none" and name not in columns:
        return plain
    name = _column("--color", name, columns)
    if name == ("network_module" if "module" in dataset.annotations else "module"):
        return colours.by_module(modules)
    cells, numbers = columns[name], _as_numbers(columns[name])
    is_measure = name not in dataset.annotations and name != "component"
    if numbers is not None and name != "component" and (is_measure or len(set(cells)) > len(colours.PALETTE)):
        return colours.by_number(name, numbers, nodes)
    # As in the report, unless that leaves a level of these nodes without a colour.
    colouring = colours.by_text(name, cells := list(map(str, cells)))
    is_grey = colouring.codes[nodes] == len(colouring.levels) - 1
    return colours.by_text(name, cells, nodes) if any(cells[node] for node in nodes[is_grey]) else colouring


def _as_numbers(cells: list[Any]) -> Floats | None:
    try:
        return np.array([np.nan if cell in ("", "NA") else float(cell) for cell in cells])
    except ValueError:
        return None
