"""Whether centralities survive dropping samples: the stability coefficient of Epskamp et al. (2018)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.criteria.segments import Segment
from stars_cli.data.limits import MIN_SAMPLES
from stars_cli.errors import InputError
from stars_cli.jit.kernels import announcing_compilation
from stars_cli.machine import one_thread
from stars_cli.network.centrality import centralities
from stars_cli.network.graph import Graph, degrees, node_sums, weighted_adjacency
from stars_cli.progress import Progress
from stars_cli.runs.plan import Plan
from stars_cli.runs.tasks import stored_fits

CENTRALITIES = ("degree", "strength", "expected_influence", "betweenness", "eigenvector")
DROPPED = (0.1, 0.25, 0.4, 0.5, 0.6, 0.75)
_DRAWS, _FAILURES_ALLOWED = 40, 2  # 95% must pass
_LEAST_CORRELATION = 0.7


def centrality_stability(graph: Graph, plan: Plan, progress: Progress) -> dict[str, list[Any]]:
    """The largest share of samples that can be dropped, and the correlations behind it."""
    if not len(graph.sources):
        raise InputError("The network has no edges, so its centralities have no stability to measure.")
    values, units = plan.dataset.with_missing, plan.dataset.design.units
    units = np.arange(plan.samples) if units is None else units
    count, random = units.max() + 1, np.random.default_rng([plan.spec.subsamples.seed, 8])
    lowest = np.full((len(DROPPED), len(CENTRALITIES)), np.nan)
    with one_thread(), announcing_compilation(progress.note):
        refit = _by_chances(values, plan) if graph.is_by_chances else _at_penalty(values, plan, graph)
        whole = _standard_centralities(refit(np.arange(plan.samples)), plan)
        for row, share in zip(lowest, DROPPED, strict=True):
            kept = int(count * (1 - share))
            draws = [np.flatnonzero(random.permutation(count)[units] < kept) for _ in range(_DRAWS)]
            if min(map(len, draws)) < MIN_SAMPLES:
                break
            correlations = []
            with progress.stage(f"dropping {share:.0%} of the samples", _DRAWS) as advance:
                for rows in draws:
                    correlations.append((whole * _standard_centralities(refit(rows), plan)).sum(axis=1))
                    advance(1)
            row[:] = np.sort(correlations, axis=0)[_FAILURES_ALLOWED]
            if not (row >= _LEAST_CORRELATION).any():
                break
    survived = np.cumprod(lowest >= _LEAST_CORRELATION, axis=0).sum(axis=0)
    return {
        "centrality": list(CENTRALITIES),
        "stability": [(0.0, *DROPPED)[steps] for steps in survived],
        **{f"dropping_{100 * share:.0f}": row for share, row in zip(DROPPED, lowest.tolist(), strict=True)},
    }


def _by_chances(values: Floats, plan: Plan) -> Callable[[Ints], Graph]:
    from stars_cli.inference.edge_model import edge_chances

    def refit(rows: Ints) -> Graph:
        chances = edge_chances(values[rows], plan.sampling.of_rows(rows, len(values)))
        pairs = chances.best_cut().pairs
        return _graph(pairs, chances.weights[chances.pairs.searchsorted(pairs)], plan)

    return refit


def _at_penalty(values: Floats, plan: Plan, graph: Graph) -> Callable[[Ints], Graph]:
    index = plan.lambdas.tolist().index(graph.penalty)
    task = replace(plan.task(Segment("refit", 0, index, index + 1)), fingerprint="")  # so that none is cached

    def refit(rows: Ints) -> Graph:
        (fit,) = stored_fits(replace(task, rows=rows), values)
        return _graph(fit.pairs, fit.weights, plan)

    return refit


def _graph(pairs: Ints, weights: Floats, plan: Plan) -> Graph:
    sources, targets = np.divmod(pairs, plan.variables)
    return Graph(None, sources, targets, {"weight": weights}, 0)


def _standard_centralities(graph: Graph, plan: Plan) -> Floats:
    """A centred unit row for each, or zeros where all nodes are alike."""
    size = plan.variables
    sums = (node_sums(graph, each, size) for each in (np.abs(graph.weights), graph.weights))
    paths = centralities(weighted_adjacency(graph, size), plan.spec.subsamples.seed)
    rows = np.nan_to_num([degrees(graph, size), *sums, *paths])
    rows -= rows.mean(axis=1, keepdims=True)
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
