"""The fits of a task, from the matrix. `fit_tasks` puts them in the run folder."""

import time
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast
from weakref import WeakValueDictionary

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import LARGEST_WHOLE
from stars_cli.criteria.segments import Segment
from stars_cli.estimators.contract import BlockEstimator, Estimator, Fit
from stars_cli.inference.chances import EdgeChances, SamplingDesign
from stars_cli.runs.plan import Task
from stars_cli.runs.store.task_file import RECORD, StoredFit, pair_steps_of
from stars_cli.spec.run import ModelSpec
from stars_cli.stability.edge_counts import PILOT
from stars_cli.stability.graphlets import VECTOR_LENGTH, graphlet_vector
from stars_cli.threads import cpu_time

# A refit is the graph that users take away, and there are few of them.
_REFIT_TOLERANCE = 1e-5
_CELLS_REMEMBERED = 2_000_000
# By fingerprint, for as long as the plan that was made of one lasts.
matrices: WeakValueDictionary[str, Floats] = WeakValueDictionary()


def compile_kernels(model: ModelSpec) -> None:
    """Fit a toy problem, so that other processes find the kernels in the cache instead of each compiling."""
    random = np.random.default_rng(0)
    matrix = np.sign(random.normal(size=(60, 6)) + random.normal(size=(60, 1)))
    if model.is_custom:
        graphlet_vector(np.array([1, 2, 8]), 6)
    else:
        task = Task(Segment("subsample", 0, 0, 3), "", model, np.array([0.4, 0.2, 0.1]), np.arange(50), None)
        list(stored_fits(task, matrix))


def stored_fits(
    task: Task, matrix: Floats, of_all: Callable[[], EdgeChances | None] = lambda: None
) -> Iterator[StoredFit]:
    """The task's fits, each made when it is asked for. `of_all` gives the stored chances of all samples."""
    if task.sampling:
        return _likeliest_edges(task, task.sampling, matrix, of_all)
    if task.node_blocks:
        return joined_fits(task, matrix.shape[1], (block_fits(task, matrix, at) for at in task.node_blocks))
    return _fits(task, matrix, task.model.record.load(), with_graphlets=task.scored_rows is None)


def _likeliest_edges(
    task: Task, sampling: SamplingDesign, matrix: Floats, of_all: Callable[[], EdgeChances | None]
) -> Iterator[StoredFit]:
    from stars_cli.inference.edge_model import edge_chances

    started, size, whole = cpu_time(), matrix.shape[1], of_all() or edge_chances(matrix, sampling)
    among = whole.pairs if size > LARGEST_WHOLE else None  # a search of all pairs would be most of the work
    found = edge_chances(matrix[task.rows], sampling.of_rows(task.rows, len(matrix)), among)
    # Fewer rows show fewer edges. Frequencies and degrees describe the network only if the sizes match.
    pairs = found.likeliest(len(whole.best_cut().pairs))
    stored = _stored(task, np.nan, Fit(pairs, np.empty(0), np.nan, True), size, True)
    stored.record["seconds"] = cpu_time() - started
    yield stored


def block_fits(task: Task, matrix: Floats, block: range) -> Iterator[StoredFit]:
    """The regressions of some nodes. Their pairs are directed."""
    regress = cast(Callable[[], BlockEstimator], task.model.record.load_block)()
    return _fits(
        task,
        matrix,
        lambda data, lambdas, options: regress(data, lambdas, options, block),
        with_graphlets=False,
    )


def joined_fits(task: Task, size: int, blocks: Iterable[Iterable[StoredFit]]) -> Iterator[StoredFit]:
    """One graph at each penalty, from the fits of every block in order."""
    from stars_cli.estimators.symmetrize import symmetrize

    for parts in zip(*map(list, blocks), strict=True):
        started = cpu_time()
        directed = np.concatenate([part.pairs for part in parts])
        values = np.concatenate([part.weights for part in parts]) if _keeps_weights(task) else None
        pairs, weights = symmetrize(
            *np.divmod(directed, size),
            np.ones(len(directed)) if values is None else values,
            size,
            task.model.symmetrize,
        )
        records = np.array([part.record for part in parts])
        fit = Fit(
            pairs,
            weights,
            records["violation"].max(),
            bool(records["converged"].all()),
            coefficients=len(directed),
        )
        stored = _stored(task, records["lambda"][0], fit, size, with_graphlets=task.scored_rows is None)
        stored.record["log_likelihood"] = records["log_likelihood"].sum()
        stored.record["seconds"] = records["seconds"].sum() + cpu_time() - started
        yield stored


def _fits(task: Task, matrix: Floats, estimator: Estimator, with_graphlets: bool) -> Iterator[StoredFit]:
    # Processor time, which a busy login node does not inflate. A user's estimator may work elsewhere.
    clock = time.perf_counter if task.model.is_custom else cpu_time
    started, memo = clock(), _memo_of(task, matrix)
    options = replace(task.model.options, memo=memo, penalty_factors=task.penalty_factors, levels=task.levels)
    if task.segment.kind == "refit":
        options = replace(options, tolerance=_REFIT_TOLERANCE)
    elif task.scored_rows is None:
        options = replace(options, edges_only=True)
    data = memo["data"] if "data" in memo else memo.setdefault("data", _rows_of(matrix, task.rows))
    scored = None
    if task.scored_rows is not None:
        scored = data if np.array_equal(task.scored_rows, task.rows) else _rows_of(matrix, task.scored_rows)
    for penalty, fit in zip(task.lambdas, estimator(data, task.lambdas, options), strict=True):
        stored = _stored(task, penalty, fit, matrix.shape[1], with_graphlets)
        if scored is not None and fit.log_likelihood is not None:
            stored.record["log_likelihood"] = fit.log_likelihood(scored)
        stored.record["seconds"] = clock() - started
        yield stored
        started = clock()


def _memo_of(task: Task, matrix: Floats) -> dict[Hashable, Any]:
    recurs = task.segment.kind != "fold" and task.segment.number < PILOT and bool(task.fingerprint)
    return (
        memo_of(task.fingerprint, task.rows, matrix.shape[1]) if recurs and not task.model.is_custom else {}
    )


def _rows_of(matrix: Floats, rows: Ints) -> Floats:
    return matrix if len(rows) == len(matrix) else matrix[rows]


def _keeps_weights(task: Task) -> bool:
    return task.segment.kind == "refit"


def _stored(task: Task, penalty: float, fit: Fit, size: int, with_graphlets: bool) -> StoredFit:
    vector = graphlet_vector(fit.pairs, size) if with_graphlets else np.full(VECTOR_LENGTH, np.nan)
    coefficients = len(fit.pairs) if fit.coefficients is None else fit.coefficients
    figures = penalty, len(fit.pairs), fit.violation, fit.converged, np.nan, 0, vector, coefficients
    weights = fit.weights if _keeps_weights(task) else np.empty(0)
    return StoredFit(np.array(figures, RECORD), pair_steps_of(fit.pairs), weights)


def is_small(samples: int, variables: int) -> bool:
    return variables * max(variables, samples) <= _CELLS_REMEMBERED


def memo_of(fingerprint: str, rows: Ints, variables: int) -> dict[Hashable, Any]:
    """Several tasks fit the pilot's rows, and all rows. Where S is small, the later ones find it ready."""
    if not is_small(len(rows), variables):
        return {}
    return _memo(fingerprint, rows.astype("<i8").tobytes())


@lru_cache(PILOT + 1)
def _memo(fingerprint: str, rows: bytes) -> dict[Hashable, Any]:
    return {}
