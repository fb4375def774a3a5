"""What was selected and how far to trust it, in plain words."""

import textwrap
from collections.abc import Iterator
from typing import NamedTuple

from stars_cli.network.graph import Graph, graph_figures
from stars_cli.phrases import counted
from stars_cli.report.escaping import printable
from stars_cli.report.wording import capitalized, percent, real_edges
from stars_cli.runs.result import Result

RELIABLE_FREQUENCY = 0.8


class Finding(NamedTuple):
    text: str
    is_reassuring: bool


class Verdict(NamedTuple):
    headline: str
    trust: str  # how many edges are expected to be real
    lead: str
    warnings: list[str]
    findings: list[Finding]


def verdict_of(result: Result) -> Verdict:
    summary = result.summary
    criterion, method = capitalized(result.criterion.label), result.method.label
    if summary.lambda_selected is None:
        return Verdict(
            "No network was selected",
            "",
            f"{criterion} found no λ for {method} on {summary.n:,} samples of {summary.p:,} variables.",
            [capitalized(text.removeprefix("No network was selected: ")) for text in summary.warnings],
            [],
        )
    return Verdict(
        f"{counted(summary.edges, 'edge')} among {summary.p:,} variables",
        trust_in(result.graphs["selected"]),
        f"These are the likeliest edges in {summary.n:,} samples, kept by their chances (auto)."
        if result.criterion.goes_by_chances
        else f"{criterion} chose λ = {summary.lambda_selected:.4g} for {method} on {summary.n:,} samples.",
        summary.warnings,
        [
            *_stability(result),
            *_compared(result),
            *_support(result),
            *_soundness(result),
            *(Finding(note, False) for note in result.plan.dataset.assumptions),
        ],
    )


def trust_in(graph: Graph) -> str:
    real, edges = graph.expected_real, len(graph.sources)
    return real_edges(real, edges) if real is not None and edges else ""


def _stability(result: Result) -> Iterator[Finding]:
    summary = result.summary
    notes = [note for note in summary.notes if note not in result.plan.dataset.assumptions]
    if not result.criterion.uses_beta or summary.beta is None or summary.instability is None:
        yield from (Finding(note, not summary.warnings) for note in notes)
        return
    is_within = summary.instability <= summary.beta
    text = f"Edge instability is {summary.instability:.3g}, {'within' if is_within else 'above'} "
    text += f"β = {summary.beta:g}."
    if not is_within:
        text += " G-StARS accepts this where the network's local structure is steadier."
    yield Finding(f"{text}{_alternative(result)}", is_within)
    yield from (Finding(note, False) for note in notes)


def _alternative(result: Result) -> str:
    name, label = (
        ("beta", "StARS, at λβ") if result.criterion.selects == "gamma" else ("gamma", "G-StARS, at λγ")
    )
    if (other := result.graphs.get(name)) is None:
        return ""
    if other.penalty == result.summary.lambda_selected:
        return " StARS and G-StARS choose the same λ."
    return f" {label} = {other.penalty:.4g}, gives {counted(len(other.sources), 'edge')}."


def _compared(result: Result) -> Iterator[Finding]:
    for criterion, graph in result.compared:
        if graph.penalty is not None:
            found = counted(len(graph.sources), "edge") + f" at λ = {graph.penalty:.4g}" * (
                not criterion.goes_by_chances
            )
            yield Finding(
                f"For comparison, {criterion.label} gives {found}. {trust_in(graph)}".strip(), False
            )


def _support(result: Result) -> Iterator[Finding]:
    graph, least = result.graphs["selected"], result.summary.min_frequency
    if not len(graph.sources):
        return
    if least:
        yield Finding(
            f"Only edges found in at least {100 * least:g}% of the {graph.subsamples} subsamples are kept.",
            True,
        )
    if not least or least < RELIABLE_FREQUENCY:
        reliable = int((graph.frequencies >= RELIABLE_FREQUENCY).sum())
        share = reliable / len(graph.sources)
        yield Finding(
            f"{reliable:,} of the selected edges ({percent(share)}) {'recurs' if reliable == 1 else 'recur'} "
            f"in at least {RELIABLE_FREQUENCY:.0%} of the {graph.subsamples} subsamples."
            + (" Treat the others as tentative." if share < 1 and graph.expected_real is None else ""),
            share >= 0.5,
        )


def _soundness(result: Result) -> Iterator[Finding]:
    """A failure of either kind is among the warnings."""
    summary = result.summary
    parts = []
    if not summary.unconverged_fits and summary.largest_violation is not None:
        parts.append(f"All {summary.fits:,} fits converged.")
    if summary.lambda_lb is not None and not summary.bounds_widened:
        parts.append("The pilot's bounds held the crossing of β.")
    if parts:
        yield Finding(" ".join(parts), True)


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
    size = f"{summary.n:,} samples × {summary.p:,} variables"
    if result.criterion.goes_by_chances:
        beside = f"; beside it, {summary.method}" * bool(result.compared)
        lines = [f"Selected {edges} by auto, from their chances.", f"  {size}{beside}"]
    else:
        verdict = (
            "No network was selected."
            if summary.lambda_selected is None
            else f"Selected {edges} at λ = {summary.lambda_selected:.4g}, by {summary.criterion}."
        )
        lines = [verdict, f"  {summary.method} on {size}; {summary.fits:,} fits"]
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
