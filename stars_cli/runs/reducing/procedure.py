"""The whole selection, written once.

It always starts from the top and asks for the fits it needs, in an order that depends only on the
spec and the data. Fits that are present cost nothing, so a fresh run, a resumed one and a reduce
after a job array are the same thing.
"""

from stars_cli.criteria.auto import Decided, decide
from stars_cli.criteria.choice import Choice
from stars_cli.criteria.likelihood import Reach, choose_by_likelihood, find_reach
from stars_cli.criteria.pilot import Pilot, run_pilot
from stars_cli.criteria.stars import choose_by_stability
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.reducing.graphs import (
    NO_GRAPH,
    every_edge_seen,
    frequent_edges,
    only_pairs,
    refit_spans,
    refitted_graph,
)
from stars_cli.runs.reducing.summary import path_rows, summarize
from stars_cli.runs.reducing.variability import Variability, variability_at
from stars_cli.runs.result import Graph, Result
from stars_cli.runs.spans import cut
from stars_cli.spec.run import LIKELIHOOD_CRITERIA
from stars_cli.stability.max_entropy import import_solver_meanwhile
from stars_cli.stability.tally import EdgeTally


def scout(fits: PathFits) -> Pilot | Reach | Decided:
    """Make the few fits that decide which others are planned."""
    if fits.plan.spec.selection.criterion == "auto":
        return decide(fits)
    by_likelihood = fits.plan.spec.selection.criterion in LIKELIHOOD_CRITERIA
    return find_reach(fits) if by_likelihood else run_pilot(fits)


def choose(fits: PathFits) -> Choice:
    return _choose(fits, scout(fits))


def _choose(fits: PathFits, found: Pilot | Reach | Decided) -> Choice:
    if isinstance(found, Decided):
        return found.choice
    if isinstance(found, Reach):
        return choose_by_likelihood(fits, found)
    fits.require("subsamples", found.planned(fits.plan))
    return choose_by_stability(fits, found)


def select(fits: PathFits) -> Result:
    plan = fits.plan
    found = scout(fits)
    if isinstance(found, Pilot) and found.lower is not None:
        import_solver_meanwhile()
    choice = _choose(fits, found)
    graphs = _graphs(fits, choice)
    variability = Variability() if choice.lower is None else variability_at(fits, choice.lower)
    selected = None if choice.selected is None else fits.measures[plan.subsample_count, choice.selected]
    return Result(
        plan=plan,
        summary=summarize(fits, choice, graphs["selected"], variability),
        path=path_rows(fits, choice),
        graphs=graphs,
        variability=variability.rows,
        frequency_histogram=list(selected.edges.histogram) if selected else [],
        graphlet_vector=selected.mean_graphlet_vector.tolist() if selected else [],
    )


def graph_at(fits: PathFits, level: int) -> Graph:
    """The refit at any level, with frequencies from the subsamples that happen to be fitted there."""
    fits.require("refit", refit_spans([level]))
    tally = EdgeTally(fits.plan.variables)
    for number in range(fits.store.leading_subsamples(level)):
        fits.tally({level: tally}, number)
    return refitted_graph(fits, level, tally)


def _graphs(fits: PathFits, choice: Choice) -> dict[str, Graph]:
    if choice.selected is None:
        return {"selected": NO_GRAPH}
    plan, selected = fits.plan, range(choice.selected, choice.selected + 1)
    named = {"selected": choice.selected, "ub": choice.upper, "beta": choice.beta, "gamma": choice.gamma}
    levels = {name: level for name, level in named.items() if level is not None}
    # A likelihood criterion has fitted no subsample yet, and its edges need frequencies too.
    subsamples = cut(plan, "subsample", range(plan.subsample_count), selected)
    fits.require("refit", refit_spans(levels.values()) + subsamples)
    fits.measure("subsamples", plan.subsample_count, selected)
    tallies = {level: EdgeTally(plan.variables) for level in sorted(levels.values())}
    for number in range(plan.subsample_count):
        fits.tally(tallies, number)
    graphs = {name: refitted_graph(fits, level, tallies[level]) for name, level in levels.items()}
    if plan.spec.selection.criterion == "consensus":
        graphs["selected"] = every_edge_seen(graphs["selected"], tallies[choice.selected], plan.variables)
    if choice.kept is not None:
        graphs["selected"] = only_pairs(graphs["selected"], choice.kept, plan.variables)
    graphs["selected"] = frequent_edges(graphs["selected"], plan.spec.selection.frequency_threshold or 0)
    return graphs
