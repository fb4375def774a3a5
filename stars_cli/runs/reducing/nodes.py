"""What is measured on a selected graph: partial correlations, modules and centralities."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.criteria.segments import Kind
from stars_cli.inference.chances import NEAREST, EdgeChances
from stars_cli.machine import one_thread
from stars_cli.network.centrality import centralities, path_starts
from stars_cli.network.graph import NODE_COLUMNS, Graph, degrees, node_sums, weighted_adjacency
from stars_cli.network.modules import Links, Modules, module_scores, recurring_modules, standardised_rows
from stars_cli.runs.fitting import computed_chances
from stars_cli.runs.plan import Plan
from stars_cli.runs.result import Result
from stars_cli.runs.store.chances_file import stored_chances
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder
from stars_cli.threads import share

if TYPE_CHECKING:
    from stars_cli.inference.partials import Conditioning

MOST_EDGES = 2_000_000


def with_measured_network(result: Result, store: FitStore) -> Result:
    graph = with_node_measures(result.graphs["selected"], store)
    summary = replace(result.summary, approximations=graph.approximations)
    return replace(result, summary=summary, graphs=result.graphs | {"selected": graph})


def with_node_measures(graph: Graph, store: FitStore) -> Graph:
    """And those of the edges. What is left out is NaN, and `approximations` says why.

    Those that an earlier gstars stored stay as they are, and the rest are added.
    """
    if all(column.name in graph.nodes for column in NODE_COLUMNS):
        return graph
    stored = {name: values for name, values in graph.nodes.items() if np.isfinite(values).any()}
    size, seed = store.plan.variables, store.plan.spec.subsamples.seed
    nodes: dict[str, Floats] = {column.name: np.full(size, np.nan) for column in NODE_COLUMNS} | stored
    if len(graph.sources) > MOST_EDGES:
        note = f"Partial correlations, modules and node measures are left out above {MOST_EDGES:,} edges."
        return replace(graph, nodes=nodes, approximations=[note])
    steps: list[Callable[[], Any]] = [
        lambda: measured(replace(graph, nodes=nodes), store.plan, chances_in(store.folder, store.plan)),
        lambda: centralities(weighted_adjacency(graph, size), seed),
        lambda: _degree_range(graph, store),
    ]
    with one_thread():
        found, central, extremes = share(lambda step: step(), steps)
    found.nodes["betweenness"], found.nodes["eigenvector"] = central
    found.nodes["degree_min"], found.nodes["degree_max"] = extremes
    found.nodes.update(stored)
    return cast(Graph, replace(found, approximations=[*_notes(degrees(found, size))]))


def _degree_range(graph: Graph, store: FitStore) -> tuple[Floats, Floats]:
    """Over the subsamples."""
    size = store.plan.variables
    least, most = np.full((2, size), np.nan)
    for sources, targets in _subsample_edges(graph, store):
        found = np.bincount(sources, minlength=size) + np.bincount(targets, minlength=size)
        least, most = np.fmin(least, found), np.fmax(most, found)
    return least, most


def chances_in(folder: RunFolder, plan: Plan) -> EdgeChances:
    """The folder may be of an earlier gstars, and need not be writable."""
    return stored_chances(folder, plan.chances_key) or computed_chances(plan)


def measured(graph: Graph, plan: Plan, chances: EdgeChances) -> Graph:
    """With all that needs the data besides the graph."""
    from stars_cli.inference.partials import conditioning_of, intervals, selection_threshold

    size, ends = plan.variables, (graph.sources, graph.targets)
    conditioning = conditioning_of(plan.dataset.with_missing, plan.sampling, chances)
    partials = conditioning.partials(*ends)
    lower, upper = intervals(partials, selection_threshold(len(graph.sources), size))
    edge_chances = chances.at(graph.sources * size + graph.targets)
    if np.isfinite(graph.nodes.get("module", np.nan)).all():
        modules = Modules(graph.nodes["module"].astype(int), graph.nodes["module_agreement"])
    else:
        modules = _modules(conditioning, chances, degrees(graph, size), plan.spec.subsamples.seed)
    model = plan.spec.model
    rows = standardised_rows(plan.dataset.matrix, plan.sampling.correlation, model.latent)
    scores, correlations = module_scores(rows, modules.numbers)
    nodes = {
        "module": modules.numbers.astype(float),
        "module_agreement": modules.agreement,
        "predictability": conditioning.predictability(*ends, edge_chances, partials.samples),
        "expected_influence": node_sums(graph, partials.values, size),
        "module_correlation": correlations,
    }
    columns = graph.columns | {"partial": partials.values, "lower": lower, "upper": upper}
    return replace(graph, columns=columns, nodes=graph.nodes | nodes, module_scores=scores)


def _modules(conditioning: "Conditioning", chances: EdgeChances, edge_counts: Ints, seed: int) -> Modules:
    from stars_cli.inference.candidates import most_correlated, union
    from stars_cli.inference.halves import correlations_in_halves

    size, rows = len(edge_counts), conditioning.sample_rows()
    count, nearest = min(NEAREST, size // 4 + 1), chances.nearest
    if count < NEAREST or not len(nearest):
        nearest = most_correlated(rows, count)
    pairs = union(chances.best_cut().pairs, nearest)
    first, second = np.divmod(pairs, size)
    correlations = correlations_in_halves(rows, first, second, seed)
    links = Links(first, second, chances.at(pairs), conditioning.samples(first, second), correlations)
    return recurring_modules(rows, links, edge_counts > 0, seed)


def _subsample_edges(graph: Graph, store: FitStore) -> Iterator[tuple[Ints, Ints]]:
    kind: Kind = "auto" if graph.is_by_chances else "subsample"
    for index in (
        [0] if graph.is_by_chances else np.flatnonzero(store.plan.lambdas == graph.penalty).tolist()[:1]
    ):
        for number in range(min(graph.subsamples, store.leading_subsamples(index, kind))):
            (fit,) = store.read(kind, number, [index])
            sources = (pairs := fit.pairs) // store.plan.variables  # several times as fast as `divmod`
            yield sources, pairs - sources * store.plan.variables


def _notes(edge_counts: Ints) -> Iterator[str]:
    if (starts := path_starts(edge_counts)) < np.count_nonzero(edge_counts):
        yield f"For speed, betweenness is estimated from the paths that start at {starts:,} random nodes."
