"""Views of a comparison: its verdict, its methods and its table of differences."""

import json
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.data.table import taken
from stars_cli.differential.permutation import REPORTED_Q
from stars_cli.differential.procedure import SIGNIFICANT, ComparisonSummary, Outcome
from stars_cli.phrases import counted, quoted
from stars_cli.report.comparison_page import comparison_html
from stars_cli.report.escaping import printable
from stars_cli.report.tables import table_of
from stars_cli.runs.store.files import write_atomically
from stars_cli.runs.store.folder import RunFolder
from stars_cli.version import __version__

_HEADLINES = {
    "different": "The networks differ",
    "no-difference-found": "No difference was found",
    "too-small": "The groups are too small to show a difference",
}
_DIFFERENCES_PRINTED = 5


@dataclass(frozen=True)
class Verdict:
    headline: str
    lead: str
    findings: list[str]


def verdict_of(summary: ComparisonSummary) -> Verdict:
    groups = _against(
        f"{quoted(name)} ({counted(count, 'sample')})"
        for name, count in zip(summary.groups, summary.n, strict=True)
    )
    lead = f"{groups}: p = {summary.p_value:.2g}, from {summary.permutations:,} permutations."
    further = (text for tell in (_limits, _contrasts, _strength, _distances) for text in tell(summary))
    return Verdict(_HEADLINES[summary.verdict], lead, [_edges(summary), *further])


def comparison_text(outcome: Outcome) -> str:
    summary, names = outcome.summary, outcome.results[0].plan.dataset.variables
    verdict = verdict_of(summary)
    edges, *others = verdict.findings
    lines = [_wrapped(f"{verdict.headline}. {verdict.lead}"), _wrapped(edges)]
    for at in range(min(summary.differences, _DIFFERENCES_PRINTED)):
        source, target = (names[end] for end in np.divmod(outcome.pairs[at], summary.p))
        weights = _against(f"{weight:.2f}" for weight in outcome.weights[:, at])
        lines.append(printable(f"  {source} – {target}: {weights}, q = {outcome.q_values[at]:.2g}"))
    remarks = [
        *others,
        *(f"Note: {text}" for text in summary.notes),
        *(f"Warning: {text}" for text in summary.warnings),
    ]
    return "\n".join([*lines, *map(_wrapped, remarks)])


def _against(texts: Iterable[str]) -> str:
    return " against ".join(items) if len(items := list(texts)) == 2 else _in_words(items)


def _in_words(texts: Iterable[str]) -> str:
    *others, last = texts
    return f"{', '.join(others)} and {last}"


def _wrapped(text: str) -> str:
    return textwrap.fill(printable(text), 100, subsequent_indent="  ", break_on_hyphens=False)


def _edges(summary: ComparisonSummary) -> str:
    count, level = summary.differences, f"at q ≤ {REPORTED_Q:g}"
    if count and summary.verdict != "different":
        return f"{counted(count, 'edge')} may differ, {level}; beside this p-value, that is only a hint."
    if count:
        share = " At most about a tenth of such findings are expected to be false."
        return f"{counted(count, 'edge')} {'differs' if count == 1 else 'differ'} {level}.{share}"
    if summary.verdict == "different":
        return f"No single edge stands out {level}: the difference is spread over many."
    return f"No edge was shown to differ {level}."


def _limits(summary: ComparisonSummary) -> Iterator[str]:
    change = summary.detectable_change
    reach = (
        "even the largest change in one edge could be missed"
        if change is None or change > 1
        else f"an edge's partial correlation must change by about {change:.2f} to be found four times in five"
    )
    if summary.verdict == "different":
        yield f"Other edges may differ too: with these groups, {reach}."
    elif summary.verdict == "too-small":
        yield f"Nothing can be concluded either way: with these groups, {reach}. More samples are needed."
    else:
        yield f"Smaller differences remain possible: with these groups, {reach}."


def _contrasts(summary: ComparisonSummary) -> Iterator[str]:
    if not summary.contrasts or summary.verdict != "different":
        return
    found = [
        f"{' and '.join(map(quoted, row['groups']))} (p = {row['p_value']:.2g}, in {row['folder']})"
        for row in summary.contrasts
        if row["verdict"] == "different"
    ]
    if found:
        verb = "differs" if len(found) == 1 else "differ"
        yield f"Of the {len(summary.contrasts)} pairs of groups, {len(found)} {verb}: {'; '.join(found)}."
    else:
        yield "No one pair of groups was shown to differ."


def _strength(summary: ComparisonSummary) -> Iterator[str]:
    if not (strength := summary.strength):
        return
    values = _against(f"{value:,.2f}" for value in strength["values"])
    differs, nodes = strength["p_value"] < SIGNIFICANT, strength["nodes"]
    text = (
        f"The overall strength, which sums the sizes of the edges' weights, "
        f"{'differs' if differs else 'was not shown to differ'}: {values}, p = {strength['p_value']:.2g}."
    )
    if nodes:
        text += f" The strength of {counted(nodes, 'node')} differs at q ≤ {REPORTED_Q:g}."
    is_hint = (differs or nodes) and summary.verdict != "different"
    yield text + " Beside the first p-value, that is only a hint." * bool(is_hint)


def _distances(summary: ComparisonSummary) -> Iterator[str]:
    distance = summary.graphlet_distance
    if distance and max(distance["mean_edges"]) >= 1:
        within = _in_words(
            f"{each:.2f} within {quoted(name)}"
            for name, each in zip(summary.groups, distance["within"], strict=True)
        )
        yield (
            "The graphlet correlation distance, which tells how unlike two networks are in shape, is "
            f"{distance['between']:.2f} between the groups, against {within}."
        )


def difference_columns(outcome: Outcome) -> dict[str, list[Any]]:
    summary, names = outcome.summary, outcome.results[0].plan.dataset.variables
    sources, targets = np.divmod(outcome.pairs, summary.p)
    return {
        "source": taken(names, sources),
        "target": taken(names, targets),
        **{f"weight_{name}": row for name, row in zip(summary.groups, outcome.weights.tolist(), strict=True)},
        "q_value": outcome.q_values.tolist(),
    }


def strength_columns(outcome: Outcome) -> dict[str, list[Any]]:
    found, names = outcome.strengths, outcome.results[0].plan.dataset.variables
    return {
        "node": taken(names, found.nodes) if found else [],
        **{
            f"strength_{name}": found.values[at].tolist() if found else []
            for at, name in enumerate(outcome.summary.groups)
        },
        "q_value": found.q_values.tolist() if found else [],
    }


def publish_comparison(folder: Path, outcome: Outcome) -> None:
    for row, contrast in zip(outcome.summary.contrasts, outcome.contrasts, strict=True):
        publish_comparison(folder / row["folder"], contrast)
    texts = {
        "differences.tsv": table_of(difference_columns(outcome)),
        "strengths.tsv": table_of(strength_columns(outcome)),
        "report.html": comparison_html(outcome, verdict_of(outcome.summary), " ".join(_methods(outcome))),
        # Last, so that scripts may wait for it.
        "summary.json": json.dumps(asdict(outcome.summary), indent=2) + "\n",
    }
    with RunFolder(folder).exclusively():
        for name, text in texts.items():
            write_atomically(folder / name, text.encode(errors="backslashreplace"))


def _methods(outcome: Outcome) -> Iterator[str]:
    summary, result = outcome.summary, outcome.results[0]
    metadata, design = result.plan.spec.metadata, result.plan.dataset.design
    yield (
        f"The {summary.p:,} variables were filtered and transformed together, and each group's network was "
        f"estimated by {result.method.label} and selected by {result.criterion.label}."
    )
    adjusted = f", adjusted for {', '.join(metadata.adjust)}" if metadata.adjust else ""
    yield f"For the test, each group was centred{adjusted} and scaled by itself."
    if outcome.is_thinned and "reads" in result.plan.dataset.kinds:
        yield "Reads were first thinned to equal depths and levels."
    elif outcome.is_thinned:
        yield (
            "Since zeros depend on depth, each sample's smallest share above zero was taken for one read, "
            "and these reads were dropped at random until the groups had equal depths and levels."
        )
    if result.plan.dataset.observed is not None:
        filled = (
            "" if result.plan.spec.model.is_binary else ", and gaps were filled by EM in the groups together"
        )
        yield f"Values were hidden at random until the groups lacked equally many{filled}."
    units = "samples" if design.units is None else "subjects" if design.draws_subjects else "blocks of time"
    strata = ", within strata of the adjusted columns where they overlap" if metadata.adjust else ""
    yield (
        "Each variable was regressed on neighbours chosen stepwise from the groups together. The samples' "
        f"influences on each of {summary.pairs_tested:,} associations were compared between the groups by "
        f"Welch's t, under {summary.permutations:,} permutations of {units}{strata} "
        f"(seed {result.plan.spec.subsamples.seed})."
    )
    yield (
        "The p-value combines the largest t², the sum of t² over the pooled network's edges, and the sum of "
        "the large ones over all pairs. The q-values are by a weighted Benjamini–Hochberg procedure."
    )
    if summary.strength:
        yield (
            "Overall strength and each node's strength were tested in the same way, by the influences summed "
            "over the pooled network's edges."
        )
    if summary.contrasts or summary.overall:
        yield (
            "All groups were tested together, with Welch's statistic for several means in place of t², and "
            "then each pair by itself. The pairs' p-values were adjusted by the Benjamini–Hochberg "
            "procedure, and raised to at least the overall one."
        )
    yield f"The analysis used gstars {__version__}."
