"""Each node's module and centralities, and how its degree and module vary over the subsamples."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.criteria.segments import Kind
from stars_cli.network.centrality import centralities, path_starts
from stars_cli.network.graph import NODE_COLUMNS, Adjacency, Graph, squared_correlations
from stars_cli.network.modules import find_modules, keeps_module
from stars_cli.phrases import counted
from stars_cli.runs.result import Result
from stars_cli.runs.store.fits import FitStore

# Past this many edges a graph gets no measures, and past this many a subsample's modules are not sought.
MOST_EDGES, MOST_EDGES_PARTITIONED = 2_000_000, 300_000
# Subsamples are partitioned until they have had this many edges for each that the run has.
_EDGES_PER_SUBSAMPLE = 2_500
_FEWEST_PARTITIONED, _MOST_PARTITIONED = 5, 100
_ROWS_FOR_WEIGHTS = 300
# An edge that the refit lacks still joins its ends.
_SMALLEST_SHARE = 1e-3


def with_measured_network(result: Result, store: FitStore) -> Result:
    graph = with_node_measures(result.graphs["selected"], store)
    summary = replace(result.summary, approximations=graph.approximations)
    return replace(result, summary=summary, graphs=result.graphs | {"selected": graph})


def with_node_measures(graph: Graph, store: FitStore) -> Graph:
    """Negative edges count by their size. What is left out is NaN, and `approximations` says why."""
    if graph.nodes:
        return graph
    size, seed = store.plan.variables, store.plan.spec.subsamples.seed
    nodes: dict[str, Floats] = {column.name: np.full(size, np.nan) for column in NODE_COLUMNS}
    if len(graph.sources) > MOST_EDGES:
        note = f"Modules, centralities and ranges of degree are left out above {MOST_EDGES:,} edges."
        return replace(graph, nodes=nodes, approximations=[note])
    sizes = np.abs(graph.weights).astype(float)
    sizes = np.maximum(sizes / (sizes.max(initial=0) or 1), _SMALLEST_SHARE)
    adjacency = Adjacency.of(graph.sources, graph.targets, sizes, size)
    with ThreadPoolExecutor(1) as thread:  # the partitions release the GIL
        central = thread.submit(centralities, adjacency, seed)
        modules = find_modules(adjacency, seed)
        recurring, partitioned, seen = _over_subsamples(graph, modules, store)
        nodes["betweenness"], nodes["eigenvector"] = central.result()
    nodes |= {"module": modules.astype(float), **recurring}
    return replace(graph, nodes=nodes, approximations=[*_notes(adjacency, partitioned, seen)])


def _over_subsamples(graph: Graph, modules: Ints, store: FitStore) -> tuple[dict[str, Floats], int, int]:
    """Three columns; how many subsamples were partitioned, and how many were seen."""
    size, seed = store.plan.variables, store.plan.spec.subsamples.seed
    (least, most), agreeing = np.full((2, size), np.nan), np.zeros(size)
    seen, partitioned, room = 0, 0, _EDGES_PER_SUBSAMPLE * graph.subsamples
    for number, (sources, targets) in enumerate(_subsample_edges(graph, store)):
        degrees = np.bincount(sources, minlength=size) + np.bincount(targets, minlength=size)
        least, most = np.fmin(least, degrees), np.fmax(most, degrees)
        seen, room = seen + 1, room - len(sources)
        is_wanted = partitioned < (_MOST_PARTITIONED if room >= 0 else _FEWEST_PARTITIONED)
        if is_wanted and len(sources) <= MOST_EDGES_PARTITIONED:
            # A subsample's fit keeps no weights, and without any its chance edges would drown its modules.
            rows = store.plan.subsample(number)
            values = store.plan.dataset.matrix[rows[:: -(-len(rows) // _ROWS_FOR_WEIGHTS)]]
            weights = squared_correlations(values, sources, targets) + _SMALLEST_SHARE
            other = Adjacency.of(sources, targets, weights, size)
            agreeing += keeps_module(modules, find_modules(other, seed, is_thorough=False))
            partitioned += 1
    agreement = agreeing / (partitioned or np.nan)
    return {"module_agreement": agreement, "degree_min": least, "degree_max": most}, partitioned, seen


def _subsample_edges(graph: Graph, store: FitStore) -> Iterator[tuple[Ints, Ints]]:
    kind: Kind = "auto" if graph.is_by_chances else "subsample"
    for index in (
        [0] if graph.is_by_chances else np.flatnonzero(store.plan.lambdas == graph.penalty).tolist()[:1]
    ):
        for number in range(min(graph.subsamples, store.leading_subsamples(index, kind))):
            (fit,) = store.read(kind, number, [index])
            sources = (pairs := fit.pairs) // store.plan.variables  # several times as fast as `divmod`
            yield sources, pairs - sources * store.plan.variables


def _notes(adjacency: Adjacency, partitioned: int, subsamples: int) -> Iterator[str]:
    degrees = np.diff(adjacency.starts)
    if (starts := path_starts(degrees)) < np.count_nonzero(degrees):
        yield f"For speed, betweenness is estimated from the paths that start at {starts:,} random nodes."
    if 0 < partitioned < subsamples:
        yield f"For speed, module agreement is of {partitioned} of the {counted(subsamples, 'subsample')}."
    elif partitioned < subsamples:
        yield f"Module agreement is left out, for subsamples of over {MOST_EDGES_PARTITIONED:,} edges."
