"""StARS, B-StARS and G-StARS."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from stars_cli.citations import LIU, MUELLER
from stars_cli.criteria import doubts, messages
from stars_cli.criteria.choice import Choice, Criterion
from stars_cli.criteria.pilot import last_within, run_pilot, walk_until_unstable

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import Measure, PathFits
    from stars_cli.runs.result import Result
    from stars_cli.runs.spans import Span

# With few variables the pilot can leap from no edges to a D̂ᵘᵇ far above β. That bound then says
# nothing about larger λ, where D̂ may have passed β and come back.
_BOUND_IN_DOUBT = 1.5


def _planned_fits(fits: PathFits, bounded: bool) -> list[Span]:
    return run_pilot(fits, bounded).planned(fits.plan)


def _choose(fits: PathFits, bounded: bool, by_graphlets: bool) -> Choice:
    plan, selection = fits.plan, fits.plan.spec.selection
    pilot = run_pilot(fits, bounded)
    measures = _measure_past_crossing(fits, pilot.window, bounded)
    beta, warnings = _crossing(fits, measures)
    choice = Choice(selected=beta, beta=beta, upper=pilot.upper, lower=pilot.lower, warnings=warnings)
    if beta is None or pilot.upper is None:
        return choice
    first, last = pilot.upper, max(pilot.upper, pilot.lower or 0)
    interval = min(first, beta), max(last, beta)
    candidates = {level: measures[level] for level in range(interval[0], interval[1] + 1)}
    gamma = min(candidates, key=lambda level: candidates[level].graphlet_variability)
    widened = not first <= beta < last
    if widened and not selection.whole_path:
        warnings.append(messages.widened(plan, beta, first, last))
    if by_graphlets:
        warnings += doubts.doubts_of_gamma(plan, candidates, gamma)
    return replace(
        choice,
        selected=gamma if by_graphlets else beta,
        gamma=gamma,
        interval=interval,
        widened=widened,
        warnings=warnings,
        notes=[messages.gamma_at_end(gamma, interval)] if gamma in interval else [],
    )


def _measure_past_crossing(fits: PathFits, window: range, bounded: bool) -> dict[int, Measure]:
    """All subsamples on the window, and beyond it on either side until the crossing of β is inside."""
    plan, beta = fits.plan, fits.plan.spec.selection.beta
    start, step = window.start, 1
    top = fits.measure("subsamples", plan.subsample_count, window)[0]
    while start > 0 and (top.edges.instability > beta or top.edges.upper_bound > _BOUND_IN_DOUBT * beta):
        levels = range(max(start - step, 0), start)
        top = fits.measure("above the bounds", plan.subsample_count, levels)[0]
        start, step = levels.start, 2 * step
    purpose = "below the bounds" if bounded else "subsamples"
    found = walk_until_unstable(fits, purpose, plan.subsample_count, beta, range(start, window.stop))
    return dict(enumerate(found, start))


def _crossing(fits: PathFits, measures: dict[int, Measure]) -> tuple[int | None, list[str]]:
    """The level of λβ and any doubt of it, or the reason why there is none."""
    plan = fits.plan
    position = last_within(plan.spec.selection.beta, (found.edges.instability for found in measures.values()))
    level = min(measures) + (-1 if position is None else position)
    if level == max(measures):
        return None, [messages.never_unstable(plan, measures)]
    peak = doubts.early_peak(fits, measures[level + 1])
    if position is not None and measures[level].edges.mean_edges:
        return level, [peak] if peak else [*doubts.coarse_grid(plan, measures, level)]
    if peak:
        return None, [f"No network was selected: {peak}"]
    if position is None:
        return None, [messages.unstable_at_top(plan, measures[0])]
    return None, [messages.crossing_below_empty(plan, level, measures[level + 1])]


def _describe(result: Result, by_graphlets: bool) -> Iterator[str]:
    summary = result.summary
    found = "no value of λ" if summary.lambda_beta is None else f"λβ = {summary.lambda_beta:.4g}"
    yield (
        f"StARS ({LIU.short}) gave {found} at a threshold of β = {summary.beta:g} on the instability, "
        "defined as the mean of 4θ(1−θ) over all pairs of variables."
    )
    if summary.lambda_lb and summary.lambda_ub:
        widened = "; λβ was not inside, so further values were fitted" if summary.bounds_widened else ""
        yield (
            f"Two pilot subsamples bounded the search to λ between {summary.lambda_lb:.4g} and "
            f"{summary.lambda_ub:.4g} (B-StARS; {MUELLER.short}){widened}."
        )
    if by_graphlets and summary.lambda_gamma:
        yield (
            "In that interval, the mean graphlet correlation distance between subsamples was smallest at "
            f"λγ = {summary.lambda_gamma:.4g} (G-StARS; {MUELLER.short})."
        )


def _by_stability(name: str, label: str, *, bounded: bool, by_graphlets: bool = False) -> Criterion:
    return Criterion(
        name,
        label,
        partial(_planned_fits, bounded=bounded),
        partial(_choose, bounded=bounded, by_graphlets=by_graphlets),
        partial(_describe, by_graphlets=by_graphlets),
        citations=(LIU, MUELLER),
        selects="gamma" if by_graphlets else "beta",
    )


GSTARS = _by_stability("gstars", "G-StARS", bounded=True, by_graphlets=True)
BSTARS = _by_stability("bstars", "B-StARS", bounded=True)
STARS = _by_stability("stars", "StARS", bounded=False)
CONSENSUS = replace(BSTARS, name="consensus", label="StARS consensus", min_frequency=0.9)
