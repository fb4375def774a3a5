"""The result in a few lines, for a terminal."""

import textwrap

from stars_cli.report.escaping import printable
from stars_cli.report.measures import graph_figures
from stars_cli.report.wording import percent
from stars_cli.runs.result import Graph, Result
from stars_cli.units import counted


def summary_text(result: Result, requested: Graph | None = None) -> str:
    summary = result.summary
    remarks = [f"Note: {note}" for note in summary.notes] + [f"Warning: {text}" for text in summary.warnings]
    lines = [
        *(_requested_lines(requested, summary.p) if requested else []),
        *_selection_lines(result),
        *(textwrap.fill(printable(remark), 100, subsequent_indent="  ") for remark in remarks),
    ]
    return "\n".join(lines) + "\n"


def _requested_lines(graph: Graph, size: int) -> list[str]:
    figures = graph_figures(graph, size)
    return [
        f"At λ = {graph.penalty:.4g}, as requested: {counted(figures.edges, 'edge')}, "
        f"{percent(figures.negative_share)} negative.",
        f"  {counted(figures.components, 'component')} and {counted(figures.isolated, 'isolated variable')}; "
        f"mean degree {figures.mean_degree:.3g}, largest {figures.max_degree:,}",
    ]


def _selection_lines(result: Result) -> list[str]:
    summary = result.summary
    edges = counted(summary.edges, "edge")
    verdict = (
        "No network was selected."
        if summary.lambda_selected is None
        else f"Selected {edges} at λ = {summary.lambda_selected:.4g}, by {summary.criterion}."
    )
    lines = [
        verdict,
        f"  {summary.method} on {summary.n:,} samples × {summary.p:,} variables; {summary.fits:,} fits",
    ]
    instability = {row.penalty: row.instability for row in result.path}
    for label, name in (("λβ (StARS)  ", "beta"), ("λγ (G-StARS)", "gamma")):
        if (graph := result.graphs.get(name)) and graph.penalty:
            reached = instability[graph.penalty]
            found = counted(len(graph.sources), "edge")
            lines.append(f"  {label} {graph.penalty:<8.4g} {found}, instability {reached:.3g}")
    if summary.lambda_lb and summary.lambda_ub:
        lines.append(f"  bounds       λlb = {summary.lambda_lb:.4g}, λub = {summary.lambda_ub:.4g}")
    if summary.beta:
        lines.append(f"  β = {summary.beta:g}, on instability measured as the mean of 4θ(1−θ)")
    return lines
