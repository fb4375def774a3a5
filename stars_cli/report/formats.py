"""Every view of a result, by name. Imports nothing heavy, since the command line lists the names."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Literal, get_args

from stars_cli.errors import InputError

if TYPE_CHECKING:
    from stars_cli.network.graph import Graph
    from stars_cli.report.charts.description import Chart, Heatmap
    from stars_cli.runs.result import Result
    from stars_cli.runs.store.folder import RunFolder

Format = Literal[
    "text",
    "json",
    "edges",
    "path",
    "nodes",
    "graphml",
    "adjacency",
    "html",
    "png",
    "svg",
    "pdf",
    "modules",
    "scores",
    "traits",
    "centrality",
]
FORMATS: tuple[Format, ...] = get_args(Format)
PLOT_FORMATS = ("png", "svg", "pdf")
# A word of the first kind decides, as in nodes_with_modules.tsv.
_TABLES = ("edges", "path", "nodes", "adjacency"), ("modules", "scores", "traits", "centrality")


def format_of_file(file: Path) -> Format:
    """By the ending, or for a table by a word in the name. Text where there is no ending."""
    ending = file.suffix.lower().removeprefix(".")
    ending = {"": "text", "txt": "text", "htm": "html"}.get(ending, ending)
    fitting = [name for name in FORMATS if name == ending]
    if ending == "tsv":
        first, second = (
            [name for name in FORMATS if name in kind and name in file.stem.lower()] for kind in _TABLES
        )
        fitting = first or second
    if len(fitting) != 1:
        raise InputError(f"{file}: the name does not tell the format. Give one of {', '.join(FORMATS)}.")
    return fitting[0]


def render(
    name: str, folder: "RunFolder", result: "Result", requested: "Graph | None" = None
) -> Iterator[bytes]:
    """Of the requested graph, or else of the selected one."""
    if name in PLOT_FORMATS:
        from stars_cli.report.charts.figures import figure_bytes

        return iter([figure_bytes(all_charts(result), name)])
    return (text.encode(errors="backslashreplace") for text in _texts(name, folder, result, requested))


def all_charts(result: "Result") -> "list[Chart | Heatmap]":
    from stars_cli.report.charts.content import diagnostic_charts, selection_charts

    return [*selection_charts(result), *diagnostic_charts(result)]


def _texts(name: str, folder: "RunFolder", result: "Result", requested: "Graph | None") -> Iterable[str]:
    from stars_cli.report import modules, page, tables, verdict
    from stars_cli.runs.store.plan_file import read_versions

    graph, dataset = requested or result.graphs["selected"], result.plan.dataset
    writers = {
        "text": lambda: [verdict.summary_text(result, requested)],
        "json": lambda: [tables.summary_json(result, requested)],
        "path": lambda: [tables.path_tsv(result)],
        "edges": lambda: tables.edges_tsv(graph, dataset.variables),
        "nodes": lambda: [tables.nodes_tsv(graph, dataset)],
        "modules": lambda: [tables.table_of(modules.module_columns(graph, result.plan))],
        "scores": lambda: [tables.scores_tsv(graph.module_scores, dataset.samples)],
        "traits": lambda: [tables.table_of(modules.trait_columns(graph, result.plan))],
        "adjacency": lambda: tables.adjacency_tsv(graph, dataset.variables),
        "graphml": lambda: tables.graphml(graph, dataset),
        "html": lambda: [page.report_html(result, read_versions(folder.plan_file), requested)],
    }
    return writers[name]()
