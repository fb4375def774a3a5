"""The figures of path.tsv and summary.json."""

import math
from dataclasses import replace

from stars_cli.criteria.choice import Choice
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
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
                instability_monotone=None if choice.scores else monotone,
                instability_ub=measure.edges.upper_bound,
                within_variability=measure.edges.within_variability,
                graphlet_variability=measure.graphlet_variability,
                mean_edges=measure.edges.mean_edges,
            )
        rows.append(row)
    return rows


def summarize(fits: PathFits, choice: Choice, graph: Graph, variability: Variability) -> Summary:
    plan, selection = fits.plan, fits.plan.spec.selection
    selected, beta, gamma, lower, upper = (
        None if level is None else float(plan.lambdas[level])
        for level in (choice.selected, choice.beta, choice.gamma, choice.lower, choice.upper)
    )
    at_selected = None if choice.selected is None else fits.measures[plan.subsample_count, choice.selected]
    violations = [violation for violation, _ in fits.records.values() if math.isfinite(violation)]
    unconverged = sorted(fit for fit, (_, converged) in fits.records.items() if not converged)
    warnings = [*choice.warnings, *_warn_of_empty(plan, graph), *_warn_of_unconverged(plan, unconverged)]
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
        notes=choice.notes,
        flags=list(dict.fromkeys(plan.dataset.flags)),
    )


def _warn_of_empty(plan: Plan, graph: Graph) -> list[str]:
    if graph.penalty is None or len(graph.sources):
        return []
    remedy = (
        "lower selection.min_frequency"
        if plan.spec.selection.frequency_threshold
        else "try another criterion or a larger β"
    )
    return [
        f"The selected graph, at λ = {graph.penalty:.4g}, has no edges. The associations may be too weak for "
        f"this many samples; to see the strongest anyway, {remedy}."
    ]


def _warn_of_unconverged(plan: Plan, fits: list[tuple[Kind, int, int]]) -> list[str]:
    if not fits:
        return []
    kind, number, level = fits[0]
    return [
        f"{len(fits)} of the fits did not converge, even when tried again more carefully; the first is "
        f"{Span(kind, number, level, level + 1).subject} at λ = {plan.lambdas[level]:.4g}. They are counted "
        "as they stood. Standardising the data, or ending the grid at a larger λ, usually helps."
    ]
