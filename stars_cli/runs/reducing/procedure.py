"""The whole selection, written once.

It always starts from the top and asks for the fits it needs, in an order that depends only on the
spec and the data. Fits that are present cost nothing, so a fresh run, a resumed one and a reduce
after a job array are the same thing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.criteria.contract import Choice, Criterion
from stars_cli.criteria.segments import Kind, Segment
from stars_cli.network.graph import Graph
from stars_cli.pairs import values_at
from stars_cli.runs.edge_counts import EdgeCounts
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.reducing.summary import Variability, path_rows, summarize, variability_at
from stars_cli.runs.result import Result

NO_GRAPH = Graph(None, np.empty(0, np.int64), np.empty(0, np.int64), {"weight": np.empty(0)}, 0)
# Frequencies are ratios of whole numbers, and 18/20 must count as 0.9.
_ROUNDING = 1e-9


def planned_fits(fits: PathFits) -> list[Segment]:
    """Make the few fits that decide which others are needed, and return those."""
    plan = fits.plan
    segments = [segment for criterion in _in_order(plan) for segment in criterion.planned_fits(fits)]
    if plan.spec.selection.whole_path and not plan.spec.selection.uses_beta:
        segments = (
            plan.segments("subsample", range(plan.subsample_count), range(len(plan.lambdas))) + segments
        )
    return _without_overlaps(segments)


def choose(fits: PathFits) -> dict[str, Choice]:
    """The choice of each criterion, by name."""
    plan, segments = fits.plan, planned_fits(fits)
    kinds = {segment.kind for segment in segments}
    fits.anticipate(_likely_refits(plan, segments))
    fits.require(
        "subsamples" if kinds & {"subsample", "auto"} else "folds" if "fold" in kinds else "all samples",
        segments,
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
    selected = fits.stability_of(choice)
    return Result(
        plan=plan,
        summary=summarize(fits, choice, graphs, unfiltered, variability),
        path=path_rows(fits, choice),
        graphs=graphs,
        variability=variability.rows,
        frequency_histogram=list(selected.edges.histogram) if selected else [],
        graphlet_vector=selected.graphlet_vectors.mean(axis=0).tolist() if selected else [],
    )


def graph_at(fits: PathFits, index: int) -> Graph:
    """The refit at any λ index, with frequencies from the subsamples that happen to be fitted there."""
    fits.require("refit", refit_segments([index]))
    return graph_of(fits, index, fits.counts(fits.store.leading_subsamples(index), [index])[index])


def _likely_refits(plan: Plan, planned: Sequence[Segment]) -> list[Segment]:
    """Where all subsamples are to be fitted, unless that is everywhere."""
    indices = {index for segment in planned if segment.kind == "subsample" for index in segment.indices}
    has_own_weights = all(criterion.goes_by_chances for criterion in plan.spec.selection.criteria)
    return [] if plan.spec.selection.whole_path or has_own_weights else refit_segments(indices)[::-1]


def _in_order(plan: Plan) -> list[Criterion]:
    """Stability first, so that its subsamples have the warm starts of a run by that criterion alone."""
    return sorted(plan.spec.selection.criteria, key=lambda criterion: not criterion.uses_beta)


def _without_overlaps(segments: Sequence[Segment]) -> list[Segment]:
    """A fit that two criteria want belongs to the first, whichever task would have ended first."""
    taken: dict[tuple[Kind, int], set[int]] = {}
    parts = []
    for segment in segments:
        held = taken.setdefault((segment.kind, segment.number), set())
        parts += segment.less(held)
        held.update(segment.indices)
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
    indices = {name: index for name, index in named.items() if index is not None and choice.beta is not None}
    chosen = sorted(
        {each.selected for each in choices.values() if each.selected is not None and each.kept is None}
    )
    # A likelihood criterion has fitted no subsample yet, and its edges need frequencies too.
    everyone = range(plan.subsample_count)
    subsamples = [
        segment for at in chosen for segment in plan.segments("subsample", everyone, range(at, at + 1))
    ]
    fits.anticipate([])
    fits.require("refit", refit_segments([*indices.values(), *chosen]) + subsamples)
    for index in chosen:
        fits.measure("subsamples", plan.subsample_count, range(index, index + 1))
    counts = fits.counts(plan.subsample_count, sorted({*indices.values(), *chosen}))

    def network(criterion: Criterion) -> Graph:
        index, kept = choices[criterion.name].selected, choices[criterion.name].kept
        if index is None:
            return NO_GRAPH
        if criterion.min_frequency is not None:
            least = criterion.min_frequency if selection.min_frequency is None else selection.min_frequency
            return frequent_edges(graph_of(fits, index, counts[index], counts[index].seen()[0]), least)
        if kept is not None:
            return _graph_by_chances(fits, index, kept)
        return graph_of(fits, index, counts[index])

    selected = unfiltered = frequent_edges(network(selection.record), selection.min_frequency or 0)
    if selection.max_false_share and "chance" in selected.columns:
        selected = selected.only(selected.false_shares() <= selection.max_false_share)
    graphs = {"selected": selected} | {name: graph_of(fits, at, counts[at]) for name, at in indices.items()}
    return graphs | {criterion.name: network(criterion) for criterion in selection.criteria[1:]}, unfiltered


def refit_segments(indices: Iterable[int]) -> list[Segment]:
    """Each starts cold, so that the graph at a λ is the same however that λ was reached."""
    return [Segment("refit", 0, index, index + 1) for index in sorted(set(indices), reverse=True)]


def graph_of(fits: PathFits, index: int, edge_counts: EdgeCounts, pairs: Ints | None = None) -> Graph:
    """Of the refit's edges, or of other ascending pairs. One that the refit lacks has weight 0."""
    (fit,) = fits.read("refit", 0, [index])
    fitted = fit.pairs
    pairs = fitted if pairs is None else pairs
    return _with_columns(fits, index, edge_counts, pairs, values_at(pairs, fitted, fit.weights))


def _graph_by_chances(fits: PathFits, index: int, pairs: Ints) -> Graph:
    weights = values_at(pairs, fits.chances.pairs, fits.chances.weights)
    return replace(_with_columns(fits, index, fits.counts_by_auto(), pairs, weights), is_by_chances=True)


def _with_columns(fits: PathFits, index: int, edge_counts: EdgeCounts, pairs: Ints, weights: Floats) -> Graph:
    columns = {
        "weight": weights,
        "frequency": values_at(pairs, *edge_counts.seen()) / (edge_counts.graphs or np.nan),
    }
    if not fits.chances.is_withheld:
        columns["chance"] = fits.chances.at(pairs)
    sources, targets = np.divmod(pairs, fits.plan.variables)
    return Graph(float(fits.plan.lambdas[index]), sources, targets, columns, edge_counts.graphs)


def frequent_edges(graph: Graph, min_frequency: float) -> Graph:
    return graph.only(graph.frequencies >= min_frequency - _ROUNDING)
