"""The figures of path.tsv and summary.json."""

import math
from dataclasses import replace

from stars_cli.criteria.choice import Choice
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.reducing.trust import judge_network
from stars_cli.runs.reducing.variability import Variability
from stars_cli.runs.result import Graph, PathRow, Summary
from stars_cli.runs.spans import Kind, Span


def path_rows(fits: PathFits, choice: Choice) -> list[PathRow]:
    plan = fits.plan
    fullest = {level: measure for (_, level), measure in sorted(fits.measures.items())}
    rows, monotone = [], 0.0
    for level in sorted({*fullest, *choice.scores}):
        row = PathRow(float(plan.lambdas[level]), 0, score=choice.scores.get(level))
        if not plan.spec.model.is_custom:
            components, largest = plan.components[level].tolist()
            row = replace(row, components=components, largest_component=largest)
        if measure := fullest.get(level):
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
        None if level is None else float(plan.lambdas[level])
        for level in (choice.selected, choice.beta, choice.gamma, choice.lower, choice.upper)
    )
    at_selected = None if choice.selected is None else fits.measures[plan.subsample_count, choice.selected]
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
    kind, number, level = fits[0]
    return [
        f"{len(fits)} of the fits did not converge, even when tried again more carefully; the first is "
        f"{Span(kind, number, level, level + 1).subject} at λ = {plan.lambdas[level]:.4g}. They are counted "
        "as they stood. Standardising the data, or ending the grid at a larger λ, usually helps."
    ]
