"""The time, memory and disk to expect, from the fits made so far."""

import math
import shlex
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.runs.memory import Needs
from stars_cli.runs.plan import Plan
from stars_cli.runs.spans import Span
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.task_file import StoredFit
from stars_cli.runs.tallies import levels_tallied_together
from stars_cli.runs.tasks import block_fits, stored_fits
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


class _Costs(NamedTuple):
    of_span: Callable[[Span], float]  # in seconds
    of_refit: float
    edges: Floats  # of one fit at each level


def forecast(store: FitStore, planned: Sequence[Span], workers: int) -> Forecast:
    plan, cluster = store.plan, store.plan.spec.cluster
    pending = store.missing(planned)
    deepest = max(span.stop for span in [*planned, *store.spans]) - 1
    costs = (_costs_in_blocks if plan.node_blocks else _costs)(store, planned or store.spans, deepest)
    task_seconds, edges = [costs.of_span(span) + _SECONDS_PER_TASK for span in pending], costs.edges
    every_span = [*store.spans, *pending]
    stored_edges = sum(edges[span.start : span.stop].sum() for span in every_span)
    fits = sum(len(span.levels) for span in every_span)

    cores = workers * cluster.cores if cluster.is_batch else workers
    blocks, refits = max(len(plan.node_blocks), 1), _REFITS if plan.spec.selection.uses_beta else 1
    longest = max(task_seconds, default=0) / blocks
    refitting = costs.of_refit / blocks * math.ceil(refits * blocks / cores)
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
        seconds=float(max(sum(task_seconds) / cores, longest) + refitting + serial),
        core_hours=float(sum(task_seconds) + refits * costs.of_refit + serial) / 3600,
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


def _costs(store: FitStore, planned: Sequence[Span], deepest: int) -> _Costs:
    known = _recorded(store)
    unknown = sorted({level for span in planned for level in span.levels} - known.keys())
    if unknown:
        known |= _probed(store, planned[0], unknown)
    levels = sorted(known)
    seconds, edges = np.array([known[level] for level in levels]).T
    # Fits get slower as λ falls, so one far slower than a later one was held up by something else.
    seconds = np.minimum(seconds, 3 * np.minimum.accumulate(seconds[::-1])[::-1])
    by_level = _extended(store.plan.lambdas, levels, seconds)
    return _Costs(
        lambda span: float(by_level[span.start : span.stop].sum()),
        _REFIT_COST * float(by_level[deepest]),
        _edges_by_level(store.plan, levels, edges),
    )


def _costs_in_blocks(store: FitStore, planned: Sequence[Span], deepest: int) -> _Costs:
    """Passes over the data cost more here than further levels do, so one block of a span is timed whole."""
    plan, block = store.plan, store.plan.node_blocks[0]
    seconds: dict[int, float] = {}  # by the span's end
    edges = {level: float(cost[1]) for level, cost in _recorded(store).items()}
    deadline, scale = time.monotonic() + _PROBE_SECONDS, plan.variables / len(block)
    for span in sorted(planned, key=lambda span: span.stop):
        if span.stop not in seconds and (not seconds or time.monotonic() < deadline):
            fits = list(block_fits(plan.task(span), plan.dataset.with_gaps, block))
            seconds[span.stop] = scale * sum(float(fit.record["seconds"]) for fit in fits)
            edges = {
                level: scale * len(fit.gaps) for level, fit in zip(span.levels, fits, strict=True)
            } | edges
    by_end = _extended(plan.lambdas, [stop - 1 for stop in seconds], np.array([*seconds.values()]))
    levels = sorted(edges)
    return _Costs(
        lambda span: float(by_end[span.stop - 1]),
        float(by_end[deepest]) * plan.samples / len(plan.task(planned[0]).rows),
        _edges_by_level(plan, levels, np.array([edges[level] for level in levels])),
    )


def _edges_by_level(plan: Plan, levels: list[int], edges: Floats) -> Floats:
    return np.minimum(_extended(plan.lambdas, levels, edges + 1), plan.variables**2 / 2)


def _seconds_and_edges(plan: Plan, fits: Sequence[StoredFit]) -> Floats:
    """A row for each fit of one span."""
    costs = np.array([(float(fit.record["seconds"]), len(fit.gaps)) for fit in fits])
    if plan.spec.model.record.load_block:  # it fits all penalties at once, so the first has all the time
        weights = costs[:, 1] + plan.variables
        costs[:, 0] = costs[:, 0].sum() * weights / weights.sum()
    return costs


def _recorded(store: FitStore) -> dict[int, Floats]:
    found: dict[int, list[Floats]] = {}
    for span in store.spans:
        if span.kind not in ("refit", "recheck") and span.number < 2:
            fits = list(store.read(span.kind, span.number, span.levels))
            for level, cost in zip(span.levels, _seconds_and_edges(store.plan, fits), strict=True):
                found.setdefault(level, []).append(cost)
    return {level: np.mean(costs, axis=0) for level, costs in found.items()}


def _probed(store: FitStore, like: Span, levels: list[int]) -> dict[int, Floats]:
    """Times a few fits where the pilot made none, for as long as they are quick."""
    levels = sorted({*levels[::_PROBE_STRIDE], levels[-1]})
    task = replace(store.plan.task(like), lambdas=store.plan.lambdas[levels])
    fits, deadline = [], time.monotonic() + _PROBE_SECONDS
    for fit in stored_fits(task, store.plan.dataset.with_gaps):
        fits.append(fit)
        if time.monotonic() > deadline:
            break
    return dict(zip(levels, _seconds_and_edges(store.plan, fits), strict=False))


def _extended(lambdas: Floats, levels: list[int], values: Floats) -> Floats:
    """Interpolated between the levels, and continued below them as a power of 1/λ."""
    depth, logs = -np.log(lambdas), np.log(np.maximum(values, 1e-6))
    last, earlier = len(levels) - 1, max(len(levels) - 5, 0)
    slope = (logs[last] - logs[earlier]) / (depth[levels[last]] - depth[levels[earlier]] or 1)
    beyond = np.maximum(depth - depth[levels[last]], 0) * np.clip(slope, 0, _STEEPEST_GROWTH)
    return np.exp(np.interp(depth, depth[levels], logs) + beyond)
