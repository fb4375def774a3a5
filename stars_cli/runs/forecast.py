"""The time, memory and disk to expect, from the fits made so far."""

import math
import shlex
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.runs.memory import Needs
from stars_cli.runs.spans import Span
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.tallies import levels_tallied_together
from stars_cli.runs.tasks import stored_fits
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.units import counted, duration, size

_PROBE_SECONDS = 10
_PROBE_STRIDE = 3
_STEEPEST_GROWTH = 2.0  # of cost, as a power of 1/λ
# Three refits, each from a cold start and to a tighter tolerance.
_REFITS, _REFIT_COST = 3, 3.0
_SECONDS_PER_TASK = 0.004
_SECONDS_PER_EDGE_REDUCED = 3e-8
_SECONDS_TO_START_AND_REPORT = 3.0
_BYTES_PER_TASK, _BYTES_PER_FIT, _BYTES_PER_EDGE = 8192, 500, 2
_BYTES_PER_REPORTED_EDGE, _REPORT_BYTES = 400, 500_000
_BYTES_PER_TALLIED_EDGE = 40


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


def forecast(store: FitStore, planned: Sequence[Span], workers: int) -> Forecast:
    plan, cluster = store.plan, store.plan.spec.cluster
    pending = store.missing(planned)
    seconds, edges = _cost_by_level(store, planned)
    task_seconds = [seconds[span.start : span.stop].sum() + _SECONDS_PER_TASK for span in pending]
    deepest = max(span.stop for span in [*planned, *store.spans]) - 1
    every_span = [*store.spans, *pending]
    stored_edges = sum(edges[span.start : span.stop].sum() for span in every_span)
    fits = sum(len(span.levels) for span in every_span)

    cores = workers * cluster.cores if cluster.is_batch else workers
    longest, refit = max(task_seconds, default=0), _REFIT_COST * seconds[deepest]
    serial = _SECONDS_TO_START_AND_REPORT + _SECONDS_PER_EDGE_REDUCED * stored_edges
    needs = Needs.of_plan(plan)
    tallies = levels_tallied_together(plan) * min(
        _BYTES_PER_TALLIED_EDGE * edges[deepest], 2 * plan.variables**2
    )
    task_bytes = _BYTES_PER_TASK * len(every_span) + _BYTES_PER_FIT * fits + _BYTES_PER_EDGE * stored_edges
    report_bytes = _REPORT_BYTES + _BYTES_PER_REPORTED_EDGE * edges[deepest]
    expected = Forecast(
        tasks=len(every_span),
        pending=len(pending),
        fits=fits,
        workers=workers,
        seconds=float(max(sum(task_seconds) / cores, longest) + refit * math.ceil(_REFITS / cores) + serial),
        core_hours=float(sum(task_seconds) + _REFITS * refit + serial) / 3600,
        longest_task_seconds=float(longest),
        memory_bytes=int(needs.in_one_machine(cluster.cores if cluster.is_batch else workers) + tallies),
        fit_memory_bytes=needs.fit,
        disk_bytes=int(store.folder.plan_file.stat().st_size + task_bytes + report_bytes),
    )
    return replace(expected, text=_text(store, expected))


def _text(store: FitStore, expected: Forecast) -> str:
    cluster = store.plan.spec.cluster
    folder = shlex.quote(str(store.folder.path))
    return "\n".join(
        [
            f"Tasks   {expected.pending:,} to do, of {expected.tasks:,} with {expected.fits:,} fits; "
            f"the longest takes about {duration(expected.longest_task_seconds)}",
            f"Time    about {duration(expected.seconds)} {_with_workers(cluster, expected.workers)}; "
            f"{expected.core_hours:.2g} core-hours",
            f"Memory  about {size(expected.memory_bytes)} {'a job' if cluster.is_batch else 'in all'}; "
            f"{size(expected.fit_memory_bytes)} for each fit at a time",
            f"Disk    about {size(expected.disk_bytes)}",
            f"Next    gstars run with the same spec, or gstars work {folder} --shard I/M and gstars reduce",
        ]
    )


def _with_workers(cluster: ClusterSpec, workers: int) -> str:
    if cluster.is_batch:
        return f"with {counted(workers, 'job')} of {counted(cluster.cores, 'core')}, once they start"
    return f"with {counted(workers, 'worker')}"


def _cost_by_level(store: FitStore, planned: Sequence[Span]) -> tuple[Floats, Floats]:
    """The seconds and the edges of one fit at each level."""
    known = _recorded(store)
    unknown = sorted({level for span in planned for level in span.levels} - known.keys())
    if unknown:
        known |= _probed(store, planned[0], unknown)
    levels = sorted(known)
    seconds, edges = np.array([known[level] for level in levels]).T
    # Fits get slower as λ falls, so one far slower than a later one was held up by something else.
    seconds = np.minimum(seconds, 3 * np.minimum.accumulate(seconds[::-1])[::-1])
    lambdas, pairs = store.plan.lambdas, store.plan.variables**2 / 2
    return _extended(lambdas, levels, seconds), np.minimum(_extended(lambdas, levels, edges + 1), pairs)


def _recorded(store: FitStore) -> dict[int, Floats]:
    found: dict[int, list[tuple[float, float]]] = {}
    for span in store.spans:
        if span.kind not in ("refit", "recheck") and span.number < 2:
            for level, fit in zip(span.levels, store.read(span.kind, span.number, span.levels), strict=True):
                found.setdefault(level, []).append((float(fit.record["seconds"]), len(fit.gaps)))
    return {level: np.mean(costs, axis=0) for level, costs in found.items()}


def _probed(store: FitStore, like: Span, levels: list[int]) -> dict[int, Floats]:
    """Times a few fits where the pilot made none, for as long as they are quick."""
    levels = sorted({*levels[::_PROBE_STRIDE], levels[-1]})
    task = replace(store.plan.task(like), lambdas=store.plan.lambdas[levels])
    costs, deadline = {}, time.monotonic() + _PROBE_SECONDS
    for level, fit in zip(levels, stored_fits(task, store.plan.dataset.with_gaps), strict=True):
        costs[level] = np.array([float(fit.record["seconds"]), len(fit.gaps)])
        if time.monotonic() > deadline:
            break
    return costs


def _extended(lambdas: Floats, levels: list[int], values: Floats) -> Floats:
    """Interpolated between the levels, and continued below them as a power of 1/λ."""
    depth, logs = -np.log(lambdas), np.log(np.maximum(values, 1e-6))
    last, earlier = len(levels) - 1, max(len(levels) - 5, 0)
    slope = (logs[last] - logs[earlier]) / (depth[levels[last]] - depth[levels[earlier]] or 1)
    beyond = np.maximum(depth - depth[levels[last]], 0) * np.clip(slope, 0, _STEEPEST_GROWTH)
    return np.exp(np.interp(depth, depth[levels], logs) + beyond)
