"""The time, memory and disk to expect, from the fits made so far."""

import math
import shlex
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.criteria.segments import Segment
from stars_cli.phrases import counted, duration, size
from stars_cli.runs.edge_counts import lambdas_counted_together
from stars_cli.runs.plan import Plan
from stars_cli.runs.store.chances_file import stored_chances
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.task_file import StoredFit
from stars_cli.runs.tasks import block_fits, stored_fits
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.durations import Workload
from stars_cli.spec.needs import Needs

_PROBE_SECONDS = 10
_PROBE_STRIDE = 3
_STEEPEST_GROWTH = 2.0  # of cost, as a power of 1/λ
# Three refits, each from a cold start and to a tighter tolerance, but sparser than a subsample's fit.
_REFITS, _REFIT_COST = 3, 1.0
_SECONDS_PER_TASK = 0.004
_SECONDS_PER_EDGE_REDUCED = 3e-8
_BYTES_PER_TASK, _BYTES_PER_FIT, _BYTES_PER_EDGE = 8192, 500, 2
_BYTES_PER_REPORTED_EDGE, _REPORT_BYTES = 400, 500_000
_BYTES_PER_COUNTED_EDGE = 40


@dataclass(frozen=True)
class Forecast:
    """Time is for what is left to do; memory and disk are the peaks of the whole run."""

    tasks: int
    pending: int
    fits: int
    workers: int
    seconds: float
    core_hours: float
    longest_task_seconds: float
    memory_bytes: int  # of a local run in all, or of each batch job
    fit_memory_bytes: int
    disk_bytes: int
    text: str = field(default="", repr=False)

    def __str__(self) -> str:
        return self.text

    def figures(self) -> dict[str, float]:
        return {name: value for name, value in vars(self).items() if name != "text"}


class _Costs(NamedTuple):
    of_segment: Callable[[Segment], float]  # in seconds
    of_refit: float
    edges: Floats  # of one fit at each λ index


def forecast(store: FitStore, planned: Sequence[Segment], workers: int) -> Forecast:
    plan, cluster = store.plan, store.plan.spec.cluster
    pending = store.missing(planned)
    deepest = max(segment.stop for segment in [*planned, *store.segments]) - 1
    by_method = [segment for segment in planned if segment.kind != "auto"] or [Segment("full", 0, 0, 1)]
    costs = (_costs_in_blocks if plan.node_blocks else _costs)(store, by_method, deepest)
    of_auto, edges = _seconds_of_auto(store, pending), costs.edges
    task_seconds = [
        (of_auto if segment.kind == "auto" else costs.of_segment(segment)) + _SECONDS_PER_TASK
        for segment in pending
    ]
    every_segment = [*store.segments, *pending]
    stored_edges = sum(edges[segment.start : segment.stop].sum() for segment in every_segment)
    fits = sum(len(segment.indices) for segment in every_segment)

    cores = workers * cluster.cores if cluster.is_batch else workers
    blocks, refits = max(len(plan.node_blocks), 1), _REFITS if plan.spec.selection.uses_beta else 1
    refits *= not all(criterion.goes_by_chances for criterion in plan.spec.selection.criteria)
    longest = max(task_seconds, default=0) / blocks
    refitting = costs.of_refit / blocks * math.ceil(refits * blocks / cores)
    workload = Workload(plan.samples, plan.variables, plan.subsample_size, plan.dataset.missing_share)
    serial = workload.around_the_fits(plan.spec) + _SECONDS_PER_EDGE_REDUCED * stored_edges
    needs = Needs.of(plan.spec, plan.dataset.matrix.shape)
    counts = lambdas_counted_together(plan) * min(
        _BYTES_PER_COUNTED_EDGE * edges[deepest], 2 * plan.variables**2
    )
    task_bytes = _BYTES_PER_TASK * len(every_segment) + _BYTES_PER_FIT * fits + _BYTES_PER_EDGE * stored_edges
    report_bytes = _REPORT_BYTES + _BYTES_PER_REPORTED_EDGE * edges[deepest]
    expected = Forecast(
        tasks=len(every_segment),
        pending=len(pending),
        fits=fits,
        workers=workers,
        seconds=float(max(sum(task_seconds) / cores, longest) + refitting + serial),
        core_hours=float(sum(task_seconds) + refits * costs.of_refit + serial) / 3600,
        longest_task_seconds=float(longest),
        memory_bytes=int(needs.in_one_machine(cluster.cores if cluster.is_batch else workers) + counts),
        fit_memory_bytes=needs.fit,
        disk_bytes=int(store.folder.plan_file.stat().st_size + task_bytes + report_bytes),
    )
    folder = shlex.quote(str(store.folder.path))
    following = f"gstars run with the same spec, or gstars work {folder} --shard I/M and gstars reduce"
    return replace(expected, text=_text(expected, cluster, following))


def joined_forecast(
    runs: Sequence[Forecast], tasks: int, task_seconds: Sequence[float], cluster: ClusterSpec, following: str
) -> Forecast:
    """Of several runs in turn, and then of so many other tasks, of which those still to do take so long."""
    workers = runs[0].workers
    cores = workers * cluster.cores if cluster.is_batch else workers
    expected = Forecast(
        tasks=sum(run.tasks for run in runs) + tasks,
        pending=sum(run.pending for run in runs) + len(task_seconds),
        fits=sum(run.fits for run in runs),
        workers=workers,
        seconds=sum(run.seconds for run in runs) + sum(task_seconds) / cores,
        core_hours=sum(run.core_hours for run in runs) + sum(task_seconds) / 3600,
        longest_task_seconds=max([*task_seconds, *(run.longest_task_seconds for run in runs)]),
        memory_bytes=max(run.memory_bytes for run in runs),
        fit_memory_bytes=max(run.fit_memory_bytes for run in runs),
        disk_bytes=sum(run.disk_bytes for run in runs),
    )
    return replace(expected, text=_text(expected, cluster, following))


def _text(expected: Forecast, cluster: ClusterSpec, following: str) -> str:
    return "\n".join(
        [
            f"Tasks   {expected.pending:,} to do, of {expected.tasks:,} with {expected.fits:,} fits; "
            f"the longest takes about {duration(expected.longest_task_seconds)}",
            f"Time    about {duration(expected.seconds)} {_with_workers(cluster, expected.workers)}; "
            f"{expected.core_hours:.2g} core-hours",
            f"Memory  about {size(expected.memory_bytes)} {'a job' if cluster.is_batch else 'in all'}; "
            f"{size(expected.fit_memory_bytes)} for each fit at a time",
            f"Disk    about {size(expected.disk_bytes)}",
            f"Next    {following}",
        ]
    )


def _with_workers(cluster: ClusterSpec, workers: int) -> str:
    if cluster.is_batch:
        return f"with {counted(workers, 'job')} of {counted(cluster.cores, 'core')}, once they start"
    return f"with {counted(workers, 'worker')}"


def _seconds_of_auto(store: FitStore, pending: Sequence[Segment]) -> float:
    plan = store.plan
    if not (segment := next((each for each in pending if each.kind == "auto"), None)):
        return 0
    chances = stored_chances(store.folder, plan.chances_key)
    return float(
        next(stored_fits(plan.task(segment), plan.dataset.with_missing, lambda: chances)).record["seconds"]
    )


def _costs(store: FitStore, planned: Sequence[Segment], deepest: int) -> _Costs:
    known = _recorded(store)
    unknown = sorted({index for segment in planned for index in segment.indices} - known.keys())
    if unknown:
        known |= _probed(store, planned[0], unknown)
    indices = sorted(known)
    seconds, edges = np.array([known[index] for index in indices]).T
    # Fits get slower as λ falls, so one far slower than a later one was held up by something else.
    seconds = np.minimum(seconds, 3 * np.minimum.accumulate(seconds[::-1])[::-1])
    by_index = _extended(store.plan.lambdas, indices, seconds)
    return _Costs(
        lambda segment: float(by_index[segment.start : segment.stop].sum()),
        _REFIT_COST * float(by_index[deepest]),
        _edges_by_index(store.plan, indices, edges),
    )


def _costs_in_blocks(store: FitStore, planned: Sequence[Segment], deepest: int) -> _Costs:
    """Passes over the data cost more here than more values of λ, so one block of a segment is timed whole."""
    plan, block = store.plan, store.plan.node_blocks[0]
    seconds: dict[int, float] = {}  # by the segment's end
    edges = {index: float(cost[1]) for index, cost in _recorded(store).items()}
    deadline, scale = time.monotonic() + _PROBE_SECONDS, plan.variables / len(block)
    for segment in sorted(planned, key=lambda segment: segment.stop):
        if segment.stop not in seconds and (not seconds or time.monotonic() < deadline):
            fits = list(block_fits(plan.task(segment), plan.dataset.with_missing, block))
            seconds[segment.stop] = scale * sum(float(fit.record["seconds"]) for fit in fits)
            edges = {
                index: scale * len(fit.pair_steps) for index, fit in zip(segment.indices, fits, strict=True)
            } | edges
    by_end = _extended(plan.lambdas, [stop - 1 for stop in seconds], np.array([*seconds.values()]))
    indices = sorted(edges)
    return _Costs(
        lambda segment: float(by_end[segment.stop - 1]),
        float(by_end[deepest]) * plan.samples / len(plan.task(planned[0]).rows),
        _edges_by_index(plan, indices, np.array([edges[index] for index in indices])),
    )


def _edges_by_index(plan: Plan, indices: list[int], edges: Floats) -> Floats:
    return np.minimum(_extended(plan.lambdas, indices, edges + 1), plan.variables**2 / 2)


def _seconds_and_edges(plan: Plan, fits: Sequence[StoredFit]) -> Floats:
    """A row for each fit of one segment."""
    costs = np.array([(float(fit.record["seconds"]), len(fit.pair_steps)) for fit in fits])
    if plan.spec.model.record.load_block:  # it fits all penalties at once, so the first has all the time
        weights = costs[:, 1] + plan.variables
        costs[:, 0] = costs[:, 0].sum() * weights / weights.sum()
    return costs


def _recorded(store: FitStore) -> dict[int, Floats]:
    found: dict[int, list[Floats]] = {}
    for segment in store.segments:
        if segment.kind not in ("refit", "recheck", "auto") and segment.number < 2:
            fits = list(store.read(segment.kind, segment.number, segment.indices))
            for index, cost in zip(segment.indices, _seconds_and_edges(store.plan, fits), strict=True):
                found.setdefault(index, []).append(cost)
    return {index: np.mean(costs, axis=0) for index, costs in found.items()}


def _probed(store: FitStore, like: Segment, indices: list[int]) -> dict[int, Floats]:
    """Times a few fits where the pilot made none, for as long as they are quick."""
    indices = sorted({*indices[::_PROBE_STRIDE], indices[-1]})
    task = replace(store.plan.task(like), lambdas=store.plan.lambdas[indices])
    fits, deadline = [], time.monotonic() + _PROBE_SECONDS
    for fit in stored_fits(task, store.plan.dataset.with_missing):
        fits.append(fit)
        if time.monotonic() > deadline:
            break
    return dict(zip(indices, _seconds_and_edges(store.plan, fits), strict=False))


def _extended(lambdas: Floats, indices: list[int], values: Floats) -> Floats:
    """Interpolated between the λ indices, and continued below them as a power of 1/λ."""
    depth, logs = -np.log(lambdas), np.log(np.maximum(values, 1e-6))
    last, earlier = len(indices) - 1, max(len(indices) - 5, 0)
    slope = (logs[last] - logs[earlier]) / (depth[indices[last]] - depth[indices[earlier]] or 1)
    beyond = np.maximum(depth - depth[indices[last]], 0) * np.clip(slope, 0, _STEEPEST_GROWTH)
    return np.exp(np.interp(depth, depth[indices], logs) + beyond)
