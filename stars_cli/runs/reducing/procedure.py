"""The whole selection, written once.

It always starts from the top and asks for the fits it needs, in an order that depends only on the
spec and the data. Fits that are present cost nothing, so a fresh run, a resumed one and a reduce
after a job array are the same thing.
"""

from collections.abc import Sequence
from dataclasses import replace

from stars_cli.criteria.choice import Choice, Criterion
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.reducing.graphs import (
    NO_GRAPH,
    frequent_edges,
    graph_of,
    refit_spans,
    tested_graph,
)
from stars_cli.runs.reducing.summary import path_rows, summarize
from stars_cli.runs.reducing.variability import Variability, variability_at
from stars_cli.runs.result import Graph, Result
from stars_cli.runs.spans import Kind, Span


def planned_fits(fits: PathFits) -> list[Span]:
    """Make the few fits that decide which others are needed, and return those."""
    plan = fits.plan
    spans = [span for criterion in _in_order(plan) for span in criterion.planned_fits(fits)]
    if plan.spec.selection.whole_path and not plan.spec.selection.uses_beta:
        spans = plan.spans("subsample", range(plan.subsample_count), range(len(plan.lambdas))) + spans
    return _without_overlaps(spans)


def choose(fits: PathFits) -> dict[str, Choice]:
    """The choice of each criterion, by name."""
    plan, spans = fits.plan, planned_fits(fits)
    kinds = {span.kind for span in spans}
    fits.foresee(_likely_refits(plan, spans))
    fits.require(
        "subsamples" if "subsample" in kinds else "folds" if "fold" in kinds else "all samples", spans
    )
    choices = {criterion.name: criterion.choose(fits) for criterion in _in_order(plan)}
    if plan.spec.selection.whole_path:
        fits.measure("subsamples", plan.subsample_count, range(len(plan.lambdas)))
    return choices


def select(fits: PathFits) -> Result:
    plan, choices = fits.plan, choose(fits)
    choice = _with_stability(plan, choices)
    graphs, unfiltered = _graphs(fits, choice, choices)
    variability = Variability() if choice.lower is None else variability_at(fits, choice.lower)
    selected = None if choice.selected is None else fits.measures[plan.subsample_count, choice.selected]
    return Result(
        plan=plan,
        summary=summarize(fits, choice, graphs, unfiltered, variability),
        path=path_rows(fits, choice),
        graphs=graphs,
        variability=variability.rows,
        frequency_histogram=list(selected.edges.histogram) if selected else [],
        graphlet_vector=selected.graphlet_vectors.mean(axis=0).tolist() if selected else [],
    )


def graph_at(fits: PathFits, level: int) -> Graph:
    """The refit at any level, with frequencies from the subsamples that happen to be fitted there."""
    fits.require("refit", refit_spans([level]))
    return graph_of(fits, level, fits.tallies(fits.store.leading_subsamples(level), [level])[level])


def _likely_refits(plan: Plan, planned: Sequence[Span]) -> list[Span]:
    """Where all subsamples are to be fitted, unless that is everywhere."""
    levels = {level for span in planned if span.kind == "subsample" for level in span.levels}
    has_own_weights = all(criterion.weights for criterion in plan.spec.selection.criteria)
    return [] if plan.spec.selection.whole_path or has_own_weights else refit_spans(levels)[::-1]


def _in_order(plan: Plan) -> list[Criterion]:
    """Stability first, so that its subsamples have the warm starts of a run by that criterion alone."""
    return sorted(plan.spec.selection.criteria, key=lambda criterion: not criterion.uses_beta)


def _without_overlaps(spans: Sequence[Span]) -> list[Span]:
    """A fit that two criteria want belongs to the first, whichever task would have ended first."""
    taken: dict[tuple[Kind, int], set[int]] = {}
    parts = []
    for span in spans:
        held = taken.setdefault((span.kind, span.number), set())
        parts += span.less(held)
        held.update(span.levels)
    return parts


def _with_stability(plan: Plan, choices: dict[str, Choice]) -> Choice:
    """The selecting criterion's choice, with λβ, λγ and the bounds of a compared one where it has none."""
    own, *others = (choices[criterion.name] for criterion in plan.spec.selection.criteria)
    found = max([own, *others], key=lambda choice: (choice.upper is not None, choice.beta is not None))
    remarks = [
        f"For {criterion.name}, which is compared, {text[:1].lower()}{text[1:]}"
        for criterion, choice in zip(plan.spec.selection.criteria[1:], others, strict=True)
        for text in (choice.warnings if choice.selected is None else ())
    ]
    return replace(
        found,
        selected=own.selected,
        kept=own.kept,
        scores=own.scores,
        warnings=own.warnings,
        notes=[*own.notes, *remarks],
    )


def _graphs(fits: PathFits, choice: Choice, choices: dict[str, Choice]) -> tuple[dict[str, Graph], Graph]:
    """The graphs by name, and the selected one as it was before selection.max_false_share."""
    plan, selection = fits.plan, fits.plan.spec.selection
    named = {"ub": choice.upper, "beta": choice.beta, "gamma": choice.gamma}
    levels = {name: level for name, level in named.items() if level is not None and choice.beta is not None}
    chosen = sorted({each.selected for each in choices.values() if each.selected is not None})
    # A likelihood criterion has fitted no subsample yet, and its edges need frequencies too.
    everyone = range(plan.subsample_count)
    subsamples = [span for at in chosen for span in plan.spans("subsample", everyone, range(at, at + 1))]
    fits.foresee([])
    refitted = [each.selected for each in choices.values() if each.selected is not None and each.kept is None]
    refits = refit_spans([*levels.values(), *refitted])
    fits.require("refit" if refits else "subsamples", refits + subsamples)
    for level in chosen:
        fits.measure("subsamples", plan.subsample_count, range(level, level + 1))
    tallies = fits.tallies(plan.subsample_count, sorted({*levels.values(), *chosen}))

    def network(criterion: Criterion) -> Graph:
        level, kept = choices[criterion.name].selected, choices[criterion.name].kept
        if level is None:
            return NO_GRAPH
        if criterion.min_frequency is not None:
            least = criterion.min_frequency if selection.min_frequency is None else selection.min_frequency
            return frequent_edges(graph_of(fits, level, tallies[level], tallies[level].seen()[0]), least)
        if kept is not None:
            return tested_graph(fits, level, tallies[level], kept)
        return graph_of(fits, level, tallies[level])

    selected = unfiltered = frequent_edges(network(selection.record), selection.min_frequency or 0)
    if selection.max_false_share and "chance" in selected.columns:
        selected = selected.only(selected.false_shares() <= selection.max_false_share)
    graphs = {"selected": selected} | {name: graph_of(fits, at, tallies[at]) for name, at in levels.items()}
    return graphs | {criterion.name: network(criterion) for criterion in selection.criteria[1:]}, unfiltered
