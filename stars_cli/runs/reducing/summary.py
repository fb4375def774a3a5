"""The figures, warnings and flags of path.tsv and summary.json."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from stars_cli.criteria.cautions import empty_at_gamma
from stars_cli.criteria.contract import Choice
from stars_cli.criteria.segments import Kind, Segment
from stars_cli.inference.chances import EdgeChances
from stars_cli.network.graph import Graph
from stars_cli.phrases import counted
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import PathRow, Summary, VariabilityRow
from stars_cli.stability.edge_counts import PILOT
from stars_cli.stability.max_entropy import PredictionError, predict_variability


@dataclass(frozen=True)
class Variability:
    rows: list[VariabilityRow] = field(default_factory=list)
    c_max: float | None = None
    warnings: list[str] = field(default_factory=list)


def path_rows(fits: PathFits, choice: Choice) -> list[PathRow]:
    plan = fits.plan
    fullest = {index: measure for (_, index), measure in sorted(fits.measures.items())}
    rows, monotone = [], 0.0
    for index in sorted({*fullest, *choice.scores}):
        row = PathRow(float(plan.lambdas[index]), 0, score=choice.scores.get(index))
        if not plan.spec.model.is_custom:
            components, largest = plan.components[index].tolist()
            row = replace(row, components=components, largest_component=largest)
        if measure := fullest.get(index):
            monotone = max(monotone, measure.edges.instability)
            row = replace(
                row,
                subsamples=measure.edges.subsamples,
                instability=measure.edges.instability,
                instability_monotone=monotone
                if plan.spec.selection.uses_beta or plan.spec.selection.whole_path
                else None,
                instability_ub=measure.edges.upper_bound,
                within_variability=measure.edges.within_variability,
                graphlet_variability=measure.graphlet_variability,
                mean_edges=measure.edges.mean_edges,
            )
        rows.append(row)
    return rows


def summarize(
    fits: PathFits, choice: Choice, graphs: dict[str, Graph], unfiltered: Graph, variability: Variability
) -> Summary:
    plan, selection = fits.plan, fits.plan.spec.selection
    graph = graphs["selected"]
    trust = judge_network(plan, fits.chances, choice, graphs, unfiltered)
    selected, beta, gamma, lower, upper = (
        None if index is None else float(plan.lambdas[index])
        for index in (choice.selected, choice.beta, choice.gamma, choice.lower, choice.upper)
    )
    at_selected = fits.stability_of(choice)
    violations = [violation for violation, _ in fits.records.values() if math.isfinite(violation)]
    unconverged = sorted(fit for fit, (_, converged) in fits.records.items() if not converged)
    warnings = [*trust.warnings, *choice.warnings, *_warn_of_unconverged(plan, unconverged)]
    return Summary(
        n=plan.samples,
        p=plan.variables,
        method=plan.spec.model.method,
        criterion=selection.criterion,
        beta=selection.beta if selection.uses_beta else None,
        subsamples=plan.subsample_count,
        subsample_size=plan.subsample_size,
        lambda_selected=selected,
        lambda_beta=beta,
        lambda_gamma=gamma,
        lambda_lb=lower,
        lambda_ub=upper,
        gap_b=upper - lower if upper and lower else None,
        gap_beta=beta - lower if beta and lower else None,
        bounds_widened=choice.widened,
        instability=at_selected.edges.instability if at_selected else None,
        min_frequency=plan.spec.selection.frequency_threshold,
        edges=len(graph.sources),
        fits=len(fits.records),
        unconverged_fits=len(unconverged),
        largest_violation=max(violations, default=None),
        c_max=variability.c_max,
        warnings=[*warnings, *plan.dataset.warnings, *plan.warnings, *variability.warnings],
        notes=[*choice.notes, *plan.dataset.assumptions],
        flags=list(dict.fromkeys([*trust.flags, *plan.dataset.flags])),
        expected_real=graph.expected_real,
        max_false_share=selection.max_false_share,
        compared={
            name: {"lambda": other.penalty, "edges": len(other.sources), "expected_real": other.expected_real}
            for name, other in graphs.items()
            if name in selection.compare
        },
    )


def _warn_of_unconverged(plan: Plan, fits: list[tuple[Kind, int, int]]) -> list[str]:
    if not fits:
        return []
    kind, number, index = fits[0]
    return [
        f"{len(fits)} of the fits did not converge, even when tried again more carefully; the first is "
        f"{Segment(kind, number, index, index + 1).subject} at λ = {plan.lambdas[index]:.4g}. "
        "They are counted as they stood. Standardising the data, or ending the grid at a larger λ, "
        "usually helps."
    ]


class Judgement(NamedTuple):
    warnings: list[str]
    flags: list[str]


def judge_network(
    plan: Plan, chances: EdgeChances, choice: Choice, graphs: dict[str, Graph], unfiltered: Graph
) -> Judgement:
    """`unfiltered` is the selected graph before selection.max_false_share."""
    graph = graphs["selected"]
    edges, real = len(graph.sources), graph.expected_real
    is_mostly_false = real is not None and real < edges / 2
    warnings, flags = [], ["mostly-false"] * is_mostly_false
    if not chances.is_withheld and not len(chances.best_cut().pairs):
        warnings.append(_nothing_beyond_chance(edges))
        flags.append("no-signal")
    elif is_mostly_false:
        warnings.append(_mostly_false(plan, edges, real or 0))
    elif graph.penalty is not None and not edges:
        is_at_gamma = plan.spec.selection.record.selects == "gamma" and not len(graphs["gamma"].sources)
        if is_at_gamma and len(graphs["beta"].sources):
            warnings.append(empty_at_gamma(len(graphs["beta"].sources)))
        elif len(unfiltered.sources) or not (
            choice.warnings or chances.is_withheld
        ):  # else the cause is named
            warnings.append(_empty(plan, graph.penalty, len(unfiltered.sources)))
    warnings += chances.caveats
    if chances.is_withheld and plan.spec.selection.max_false_share:
        warnings.append("selection.max_false_share is not applied, since the chances are withheld.")
    return Judgement(warnings, flags)


def _nothing_beyond_chance(edges: int) -> str:
    selected = f" Do not interpret the {counted(edges, 'edge')} selected." if edges else ""
    return (
        "The data shows nothing beyond chance: no pair is more strongly associated than unrelated variables "
        f"would be.{selected} Any real associations are too weak for this many samples."
    )


def _mostly_false(plan: Plan, edges: int, real: float) -> str:
    other = "" if plan.spec.selection.criterion == "auto" else ", or --set selection.criterion=auto"
    return (
        f"Most of the selected edges are likely to be false: about {real:,.0f} of {edges:,} are expected to "
        f"be real. Keep the likeliest with `gstars reduce DIR --set selection.max_false_share=0.1`{other}."
    )


def _empty(plan: Plan, penalty: float, unfiltered: int) -> str:
    if unfiltered:
        cause = f"none of its {unfiltered:,} is likely enough. Raise selection.max_false_share"
    elif plan.spec.selection.frequency_threshold:
        cause = "none is frequent enough. To see the strongest anyway, lower selection.min_frequency"
    else:
        cause = "the criterion passed over the associations that the data shows. Try selection.criterion auto"
    return f"The selected graph, at λ = {penalty:.4g}, has no edges: {cause}."


def variability_at(fits: PathFits, index: int) -> Variability:
    count = fits.plan.subsample_count
    pilot = fits.measures[PILOT, index].edges
    if pilot.mean_edges == 0:
        return Variability()
    never, _, always = (pairs / pilot.pair_count for pairs in pilot.histogram)
    try:
        found = predict_variability(pilot.mean_frequency, never, always, pilot.pair_count, count)
    except PredictionError as error:
        warning = (
            f"The maximum-entropy prediction failed ({error}). It is a diagnostic; the selection stands."
        )
        bands = dict.fromkeys([*range(PILOT, count, max(count // 20, 1)), count], ())
        return Variability(_observed(fits, index, bands), warnings=[warning])
    limits = zip(
        found.within_low, found.within_high, found.instability_low, found.instability_high, strict=True
    )
    return Variability(_observed(fits, index, dict(zip(found.subsamples, limits, strict=True))), found.c_max)


def _observed(fits: PathFits, index: int, bands: Mapping[int, Sequence[float]]) -> list[VariabilityRow]:
    edge_counts = fits.counts(fits.plan.subsample_count, [index])[index]
    return [
        VariabilityRow(
            edges.subsamples, edges.within_variability, edges.instability, *bands[edges.subsamples]
        )
        for edges in map(edge_counts.of_first, sorted(bands))
    ]
