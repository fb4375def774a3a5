"""What was selected and how far to trust it, in plain words."""

from collections.abc import Iterator
from typing import NamedTuple

from stars_cli.report.wording import capitalized, percent, real_edges
from stars_cli.runs.result import Graph, Result
from stars_cli.units import counted

_RELIABLE_FREQUENCY = 0.8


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
        f"{criterion} chose λ = {summary.lambda_selected:.4g} for {method} on {summary.n:,} samples.",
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
            found = f"{counted(len(graph.sources), 'edge')} at λ = {graph.penalty:.4g}"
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
    if not least or least < _RELIABLE_FREQUENCY:
        reliable = int((graph.frequencies >= _RELIABLE_FREQUENCY).sum())
        share = reliable / len(graph.sources)
        yield Finding(
            f"{reliable:,} of these edges ({percent(share)}) {'recurs' if reliable == 1 else 'recur'} in at "
            f"least {_RELIABLE_FREQUENCY:.0%} of the {graph.subsamples} subsamples."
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
