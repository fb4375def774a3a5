"""The result in a few lines, for a terminal."""

import textwrap

from stars_cli.report.escaping import printable
from stars_cli.report.measures import graph_figures
from stars_cli.report.verdict import trust_in
from stars_cli.report.wording import percent
from stars_cli.runs.result import Graph, Result
from stars_cli.units import counted


def summary_text(result: Result, requested: Graph | None = None) -> str:
    summary = result.summary
    verdict, *figures = _selection_lines(result)
    warnings = [f"Warning: {text}" for text in summary.warnings]
    # A warning that the edges are not real belongs beside their number.
    leading = int(not {"mostly-false", "no-signal"}.isdisjoint(summary.flags))
    lines = [
        *(_requested_lines(requested, summary.p) if requested else []),
        f"{verdict} {trust_in(result.graphs['selected'])}".strip(),
        *map(_wrapped, warnings[:leading]),
        *figures,
        *map(_wrapped, [*(f"Note: {note}" for note in summary.notes), *warnings[leading:]]),
    ]
    return "\n".join(lines) + "\n"


def _wrapped(remark: str) -> str:
    return textwrap.fill(printable(remark), 100, subsequent_indent="  ", break_on_hyphens=False)


def _edges(graph: Graph) -> str:
    real = "" if graph.expected_real is None else f", about {graph.expected_real:,.0f} real"
    return f"{counted(len(graph.sources), 'edge')}{real}"


def _requested_lines(graph: Graph, size: int) -> list[str]:
    if graph.penalty is None:
        return ["The requested criterion selected no network."]
    figures = graph_figures(graph, size)
    return [
        f"At λ = {graph.penalty:.4g}, as requested: {counted(figures.edges, 'edge')}, "
        f"{percent(figures.negative_share)} negative. {trust_in(graph)}".strip(),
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
            lines.append(f"  {label} {graph.penalty:<8.4g} {_edges(graph)}, instability {reached:.3g}")
    for criterion, graph in result.compared:
        found = "no network" if graph.penalty is None else f"{graph.penalty:<8.4g} {_edges(graph)}"
        if criterion.selects is None or criterion.min_frequency or graph.penalty is None:
            lines.append(f"  {criterion.name:<12} {found}")
    if summary.lambda_lb and summary.lambda_ub:
        lines.append(f"  bounds       λlb = {summary.lambda_lb:.4g}, λub = {summary.lambda_ub:.4g}")
    if summary.beta:
        lines.append(f"  β = {summary.beta:g}, on instability measured as the mean of 4θ(1−θ)")
    return lines
