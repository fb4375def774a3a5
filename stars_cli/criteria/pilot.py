"""The first two subsamples, and the levels they say the others must be fitted at."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from stars_cli.criteria.walk import walk_down
from stars_cli.stability.tally import PILOT

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import Measure, PathFits
    from stars_cli.runs.plan import Plan
    from stars_cli.runs.spans import Span


class Pilot(NamedTuple):
    end: int  # the level after the last one it fitted
    window: range  # where every subsample is to be fitted
    upper: int | None = None
    lower: int | None = None

    def planned(self, plan: Plan) -> list[Span]:
        beyond_pilot = range(max(self.end, self.window.start), self.window.stop)
        others = plan.spans("subsample", range(PILOT, plan.subsample_count), self.window)
        return plan.spans("subsample", range(PILOT), beyond_pilot) + others


def run_pilot(fits: PathFits, bounded: bool) -> Pilot:
    plan, selection = fits.plan, fits.plan.spec.selection
    # Two subsamples show half the instability of many, on average. That tells plain StARS how far
    # it is likely to go, so that most of its fits can be planned at once.
    limit = selection.beta if bounded else selection.beta / 2
    likely = partial(_likely_subsamples, fits) if bounded and not selection.whole_path else None
    measures = walk_until_unstable(fits, "pilot", PILOT, limit, range(0), likely)
    lower = last_within(limit, (measure.edges.instability for measure in measures))
    if lower is not None:
        lower = min(
            lower, next((at for at, found in enumerate(measures) if is_too_dense(plan, found)), lower)
        )
    whole_path = range(len(plan.lambdas)) if selection.whole_path else None
    if not bounded:
        return Pilot(
            len(measures), whole_path or range(min(len(measures), 1 if lower is None else lower + 2))
        )
    first_edge = next((at for at, found in enumerate(measures) if found.edges.mean_edges), len(measures) - 1)
    upper = max(first_edge, last_within(limit, (measure.edges.upper_bound for measure in measures)) or 0)
    window = range(min(upper, lower or 0), max(upper, lower or 0) + 1)
    return Pilot(len(measures), whole_path or window, upper, lower)


def _likely_subsamples(fits: PathFits, stop: int) -> list[Span]:
    """Should the pilot pass its limit just before `stop`. None until it has found the upper bound."""
    plan = fits.plan
    known = [fits.measures[PILOT, at].edges.upper_bound for at in range(stop) if (PILOT, at) in fits.measures]
    upper = last_within(plan.spec.selection.beta, known)
    if upper is None or upper == len(known) - 1:
        return []
    return plan.spans("subsample", range(PILOT, plan.subsample_count), range(upper, stop - 1))


def walk_until_unstable(
    fits: PathFits,
    purpose: str,
    count: int,
    limit: float,
    known: range,
    likely: Callable[[int], list[Span]] | None = None,
) -> list[Measure]:
    """Measures from `known` on down, until D̂ passes `limit`, the graphs get too dense, or the grid ends.

    `likely` names the spans that would follow, if the walk ended before a given level.
    """
    plan = fits.plan

    def shares(levels: range) -> list[float]:
        found = fits.measure(purpose, count, levels)
        return [max(measure.edges.instability / limit, _density_share(plan, measure)) for measure in found]

    def foresee(steps: list[range]) -> None:
        if count == PILOT:
            spans = [span for step in steps for span in plan.spans("subsample", range(count), step)]
            fits.foresee(spans + likely(steps[0].start) if likely and steps else spans)

    end = walk_down(plan.lambdas, known.start, shares(known), shares, foresee)
    return fits.measure(purpose, count, range(known.start, end))


def last_within(limit: float, values: Iterable[float]) -> int | None:
    """The last position up to which no value passes the limit."""
    last = None
    for position, value in enumerate(values):
        if value > limit:
            break
        last = position
    return last


def is_too_dense(plan: Plan, measure: Measure) -> bool:
    return _density_share(plan, measure) > 1


def _density_share(plan: Plan, measure: Measure) -> float:
    """A subsample cannot support more neighbours than it has rows, and such fits are the slowest."""
    return 2 * measure.edges.mean_edges / plan.variables / plan.subsample_size
