"""The charts of a result. Those that do not apply to its criterion are left out."""

import math
from collections.abc import Sequence

import numpy as np

from stars_cli.report.charts.description import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALE_BLUE,
    PURPLE,
    Axis,
    Chart,
    Heatmap,
    Mark,
    Series,
    linear_axis,
    log_axis,
    placed,
)
from stars_cli.report.wording import capitalized
from stars_cli.runs.result import PathRow, Result, Summary, VariabilityRow
from stars_cli.stability.graphlets import NON_REDUNDANT_ORBITS, correlation_matrix

_MOST_BARS = 50


def selection_charts(result: Result) -> list[Chart | Heatmap]:
    """The curves that decided λ."""
    return [chart for build in (_score, _instability, _graphlet_variability) if (chart := build(result))]


def diagnostic_charts(result: Result) -> list[Chart | Heatmap]:
    builders = (_frequencies, _components, _variability, _graphlet_correlation)
    return [chart for build in builders if (chart := build(result))]


def _instability(result: Result) -> Chart | None:
    summary, rows = result.summary, [row for row in result.path if row.subsamples]
    if (beta := summary.beta) is None:
        return None
    full = [row for row in rows if row.subsamples == summary.subsamples]
    pilot = [row for row in rows if row.subsamples < summary.subsamples]
    series = [
        Series("D̄, its running maximum", "line", BLUE, _points(rows, "instability_monotone")),
        Series("D̂ᵘᵇ, its upper bound", "dashed", ORANGE, _points(rows, "instability_ub")),
        Series("D̂, pilot only", "hollow", BLUE, _points(pilot, "instability")),
    ]
    series.insert(
        0, Series(f"D̂, {summary.subsamples} subsamples", "dots", BLUE, _points(full, "instability"))
    )
    marks = [*_choices(result), *_bound_marks(summary)]
    x = _penalty_axis(rows, marks)
    return Chart(
        "instability",
        "Edge instability",
        "How much the subsamples disagree about edges: the mean of 4θ(1−θ) over pairs, for edge frequency θ. "
        "λβ is the smallest λ at which D̄ is still within β."
        + (" The pilot, of two subsamples, reads low." if pilot else "")
        + (" Its bounds are shaded." if pilot and _bounds(summary) else ""),
        x,
        linear_axis("Instability", [0, 1.1 * beta, *_heights(series)]),
        series,
        placed(marks, x),
        Mark(f"β = {beta:g}", beta, GREEN),
        _bounds(summary),
    )


def _score(result: Result) -> Chart | None:
    if not (points := _points(result.path, "score")):
        return None
    x = _penalty_axis(result.path)
    series = [Series("", "line", BLUE, points), Series("", "dots", BLUE, points)]
    return Chart(
        "score",
        f"{capitalized(result.criterion.label)} along the path",
        result.criterion.score_caption,
        x,
        linear_axis(result.criterion.score_label, _heights(series)),
        series,
        placed(_choices(result), x),
    )


def _graphlet_variability(result: Result) -> Chart | None:
    summary = result.summary
    if summary.lambda_gamma is None:
        return None
    rows = [row for row in result.path if row.subsamples == summary.subsamples]
    points = _points(rows, "graphlet_variability")
    triples = zip(points, points[1:], points[2:], strict=False)
    minima = [point for before, point, after in triples if before[1] > point[1] <= after[1]]
    series = [
        Series("", "line", BLUE, points),
        Series(f"d̂, {summary.subsamples} subsamples", "dots", BLUE, points),
        Series("Local minimum", "rings", PURPLE, minima),
    ]
    marks = [*_choices(result), *_bound_marks(summary)]
    x = log_axis("Penalty λ (log scale)", [*(row.penalty for row in rows), *(mark.value for mark in marks)])
    return Chart(
        "graphlet-variability",
        "Graphlet variability",
        "How much the subsamples' networks differ in local structure: their mean graphlet correlation "
        "distance. λγ is the lowest point between the bounds.",
        x,
        linear_axis("Graphlet variability d̂", _heights(series)),
        series,
        placed(marks, x),
        shaded=_bounds(summary),
    )


def _frequencies(result: Result) -> Chart | None:
    if not any(result.frequency_histogram[1:]):
        return None
    graph, count = result.graphs["selected"], len(result.frequency_histogram) - 1
    kept = np.bincount(np.rint(graph.frequencies * count).astype(int), minlength=count + 1)
    # Pairs that no subsample joins would dwarf the rest, unless they are selected edges.
    seen = [kept[0], *result.frequency_histogram[1:]]
    series = [
        _bars("Pairs joined in any subsample", PALE_BLUE, seen),
        _bars("Edges of the selected network", BLUE, kept.tolist()),
    ]
    margin = max(series[0].bar_width, 0.03)
    return Chart(
        "frequencies",
        "Edge frequencies",
        f"In what share of the {count} subsamples each pair is joined, by the same rule. A frequent edge is "
        "stable, which need not mean real.",
        Axis("Frequency θ", -margin, 1 + margin, [step / 5 for step in range(6)]),
        linear_axis("Pairs", [0, *_heights(series)], whole=True),
        series,
    )


def _bars(label: str, colour: str, pairs: Sequence[int]) -> Series:
    count = len(pairs) - 1
    width = math.ceil(count / _MOST_BARS)
    heights = np.bincount((np.arange(count + 1) + width // 2) // width, pairs).tolist()
    points = [(at * width / count, height) for at, height in enumerate(heights) if height]
    return Series(label, "bars", colour, points, 0.84 * width / count)


def _components(result: Result) -> Chart | None:
    if not (largest := _points(result.path, "largest_component")):
        return None
    series = [
        Series("Variables in the largest component", "line", BLUE, largest),
        Series("Components, with isolated variables", "dashed", ORANGE, _points(result.path, "components")),
    ]
    is_exact = result.method.screens_exactly
    x = _penalty_axis(result.path)
    return Chart(
        "components",
        "Component sizes",
        "Components merge as λ falls. These join the variables whose association in all samples exceeds λ, "
        f"and are {'exactly' if is_exact else 'a guide to'} those of the fitted network.",
        x,
        linear_axis("Count", [0, *_heights(series)], whole=True),
        series,
        placed(_choices(result), x),
    )


def _variability(result: Result) -> Chart | None:
    if len(rows := result.variability) < 2:
        return None
    series = [
        Series("D̂, observed", "dots", BLUE, [(row.subsamples, row.instability) for row in rows]),
        Series("D̂, predicted", "band", BLUE, _outline(rows, "instability")),
        Series("Δ̂, observed", "dots", ORANGE, [(row.subsamples, row.within_variability) for row in rows]),
        Series("Δ̂, predicted", "band", ORANGE, _outline(rows, "within")),
    ]
    return Chart(
        "variability",
        "Variability by number of subsamples",
        "Instability D̂ and within-graph variability Δ̂ at λlb, beside the maximum-entropy bands that the "
        "pilot predicts. Level curves mean that more subsamples would change little.",
        linear_axis("Subsamples N", [row.subsamples for row in rows], whole=True),
        linear_axis("Variability", [0, *_heights(series)]),
        series,
    )


def _outline(rows: Sequence[VariabilityRow], band: str) -> list[tuple[float, float]]:
    there = [(row.subsamples, getattr(row, f"{band}_low")) for row in rows]
    back = [(row.subsamples, getattr(row, f"{band}_high")) for row in reversed(rows)]
    return [(count, value) for count, value in there + back if value is not None]


def _graphlet_correlation(result: Result) -> Heatmap | None:
    if result.summary.lambda_gamma is None or not any(result.graphlet_vector):
        return None
    return Heatmap(
        "graphlet-correlation",
        "Graphlet correlation matrix",
        "A signature of local structure: Spearman correlations between the nodes' counts of 11 graphlet "
        "orbits, averaged over subsamples at the selected λ. Orbit 0 is the degree.",
        "Orbit",
        [str(orbit) for orbit in NON_REDUNDANT_ORBITS],
        correlation_matrix(np.array(result.graphlet_vector)),
    )


def _points(rows: Sequence[PathRow], column: str) -> list[tuple[float, float]]:
    values = ((row.penalty, getattr(row, column)) for row in rows)
    return [(penalty, value) for penalty, value in values if value is not None and math.isfinite(value)]


def _heights(series: Sequence[Series]) -> list[float]:
    return [height for each in series for _, height in each.points]


def _penalty_axis(rows: Sequence[PathRow], marks: Sequence[Mark] = ()) -> Axis:
    penalties = [*(row.penalty for row in rows), *(mark.value for mark in marks)]
    return log_axis("Penalty λ (log scale; denser networks to the left)", penalties)


def _choices(result: Result) -> list[Mark]:
    summary, label = result.summary, "like auto" if result.criterion.goes_by_chances else "selected"
    named = ("λγ", summary.lambda_gamma, PURPLE), ("λβ", summary.lambda_beta, GREEN)
    is_named = summary.lambda_selected in (summary.lambda_gamma, summary.lambda_beta)
    return _marks(*named, (label, None if is_named else summary.lambda_selected, INK))


def _bound_marks(summary: Summary) -> list[Mark]:
    return _marks(("λlb", summary.lambda_lb, GREY), ("λub", summary.lambda_ub, GREY))


def _marks(*candidates: tuple[str, float | None, str]) -> list[Mark]:
    return [Mark(label, value, colour) for label, value, colour in candidates if value is not None]


def _bounds(summary: Summary) -> tuple[float, float] | None:
    lower, upper = summary.lambda_lb, summary.lambda_ub
    return (lower, upper) if lower and upper and lower < upper else None
