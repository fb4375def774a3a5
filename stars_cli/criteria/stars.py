"""StARS, B-StARS and G-StARS, and the pilot of two subsamples that bounds their search."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from stars_cli.citations import LIU, MUELLER
from stars_cli.criteria import cautions
from stars_cli.criteria.contract import Choice, Criterion, Fits, Problem, SubsampleStability, Summary
from stars_cli.criteria.segments import Segment
from stars_cli.criteria.walk import walk_down
from stars_cli.stability.edge_counts import PILOT

# With few variables the pilot can leap from no edges to a D̂ᵘᵇ far above β. That bound then says
# nothing about larger λ, where D̂ may have passed β and come back.
_BOUND_IN_DOUBT = 1.5


def _planned_fits(fits: Fits, bounded: bool) -> list[Segment]:
    return run_pilot(fits, bounded).planned(fits.problem)


def _choose(fits: Fits, bounded: bool, by_graphlets: bool) -> Choice:
    problem = fits.problem
    pilot = run_pilot(fits, bounded)
    measures = _measure_past_crossing(fits, pilot.window, bounded)
    beta, warnings = _crossing(fits, measures)
    choice = Choice(selected=beta, beta=beta, upper=pilot.upper, lower=pilot.lower, warnings=warnings)
    if beta is None or pilot.upper is None:
        return choice
    first, last = pilot.upper, max(pilot.upper, pilot.lower or 0)
    interval = min(first, beta), max(last, beta)
    candidates = {index: measures[index] for index in range(interval[0], interval[1] + 1)}
    gamma = min(candidates, key=lambda index: candidates[index].graphlet_variability)
    widened = not first <= beta < last
    if widened and not problem.whole_path:
        warnings.append(cautions.widened(problem, beta, first, last))
    if by_graphlets:
        warnings += cautions.unreliable_gamma(problem, candidates, gamma)
    return replace(
        choice,
        selected=gamma if by_graphlets else beta,
        gamma=gamma,
        interval=interval,
        widened=widened,
        warnings=warnings,
        notes=[cautions.gamma_at_end(gamma, interval)] if gamma in interval else [],
    )


def _measure_past_crossing(fits: Fits, window: range, bounded: bool) -> dict[int, SubsampleStability]:
    """All subsamples on the window, and beyond it on either side until the crossing of β is inside."""
    problem, beta = fits.problem, fits.problem.beta
    start, step = window.start, 1
    top = fits.measure("subsamples", problem.subsample_count, window)[0]
    while start > 0 and (top.edges.instability > beta or top.edges.upper_bound > _BOUND_IN_DOUBT * beta):
        indices = range(max(start - step, 0), start)
        top = fits.measure("above the bounds", problem.subsample_count, indices)[0]
        start, step = indices.start, 2 * step
    purpose = "below the bounds" if bounded else "subsamples"
    found = walk_until_unstable(fits, purpose, problem.subsample_count, beta, range(start, window.stop))
    return dict(enumerate(found, start))


def _crossing(fits: Fits, measures: dict[int, SubsampleStability]) -> tuple[int | None, list[str]]:
    """The λ index of λβ and any doubt of it, or the reason why there is none."""
    problem = fits.problem
    position = last_within(problem.beta, (found.edges.instability for found in measures.values()))
    index = min(measures) + (-1 if position is None else position)
    if index == max(measures):
        return None, [cautions.never_unstable(problem, measures)]
    peak = cautions.early_peak(fits, measures[index + 1])
    if position is not None and measures[index].edges.mean_edges:
        return index, [peak] if peak else [*cautions.coarse_grid(problem, measures, index)]
    if peak:
        return None, [f"No network was selected: {peak}"]
    if position is None:
        return None, [cautions.unstable_at_top(problem, measures[0])]
    return None, [cautions.crossing_below_empty(problem, index, measures[index + 1])]


def _describe(problem: Problem, summary: Summary, by_graphlets: bool) -> Iterator[str]:
    found = "no value of λ" if summary["lambda_beta"] is None else f"λβ = {summary['lambda_beta']:.4g}"
    yield (
        f"StARS ({LIU.short}) gave {found} at a threshold of β = {summary['beta']:g} on the instability, "
        "defined as the mean of 4θ(1−θ) over all pairs of variables."
    )
    if summary["lambda_lb"] and summary["lambda_ub"]:
        widened = "; λβ was not inside, so further values were fitted" if summary["bounds_widened"] else ""
        yield (
            f"Two pilot subsamples bounded the search to λ between {summary['lambda_lb']:.4g} and "
            f"{summary['lambda_ub']:.4g} (B-StARS; {MUELLER.short}){widened}."
        )
    if by_graphlets and summary["lambda_gamma"]:
        yield (
            "In that interval, the mean graphlet correlation distance between subsamples was smallest at "
            f"λγ = {summary['lambda_gamma']:.4g} (G-StARS; {MUELLER.short})."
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


class Pilot(NamedTuple):
    end: int  # the λ index after the last one it fitted
    window: range  # where every subsample is to be fitted
    upper: int | None = None
    lower: int | None = None

    def planned(self, problem: Problem) -> list[Segment]:
        beyond_pilot = range(max(self.end, self.window.start), self.window.stop)
        others = problem.segments("subsample", range(PILOT, problem.subsample_count), self.window)
        return problem.segments("subsample", range(PILOT), beyond_pilot) + others


def run_pilot(fits: Fits, bounded: bool) -> Pilot:
    problem = fits.problem
    # Two subsamples show half the instability of many, on average. That tells plain StARS how far
    # it is likely to go, so that most of its fits can be planned at once.
    limit = problem.beta if bounded else problem.beta / 2
    likely = partial(_likely_subsamples, fits) if bounded and not problem.whole_path else None
    measures = walk_until_unstable(fits, "pilot", PILOT, limit, range(0), likely)
    lower = last_within(limit, (measure.edges.instability for measure in measures))
    if lower is not None:
        lower = min(
            lower, next((at for at, found in enumerate(measures) if problem.density(found) > 1), lower)
        )
    whole_path = range(len(problem.lambdas)) if problem.whole_path else None
    if not bounded:
        return Pilot(
            len(measures), whole_path or range(min(len(measures), 1 if lower is None else lower + 2))
        )
    first_edge = next((at for at, found in enumerate(measures) if found.edges.mean_edges), len(measures) - 1)
    upper = max(first_edge, last_within(limit, (measure.edges.upper_bound for measure in measures)) or 0)
    window = range(min(upper, lower or 0), max(upper, lower or 0) + 1)
    return Pilot(len(measures), whole_path or window, upper, lower)


def _likely_subsamples(fits: Fits, stop: int) -> list[Segment]:
    """Should the pilot pass its limit just before `stop`. None until it has found the upper bound."""
    problem = fits.problem
    known = [fits.measures[PILOT, at].edges.upper_bound for at in range(stop) if (PILOT, at) in fits.measures]
    upper = last_within(problem.beta, known)
    if upper is None or upper == len(known) - 1:
        return []
    return problem.segments("subsample", range(PILOT, problem.subsample_count), range(upper, stop - 1))


def walk_until_unstable(
    fits: Fits,
    purpose: str,
    count: int,
    limit: float,
    known: range,
    likely: Callable[[int], list[Segment]] | None = None,
) -> list[SubsampleStability]:
    """Measures from `known` on down, until D̂ passes `limit`, the graphs get too dense, or the grid ends.

    `likely` names the segments that would follow, if the walk ended before a given λ index.
    """
    problem = fits.problem

    def shares(indices: range) -> list[float]:
        found = fits.measure(purpose, count, indices)
        return [max(measure.edges.instability / limit, problem.density(measure)) for measure in found]

    def anticipate(steps: list[range]) -> None:
        if count == PILOT:
            segments = [
                segment for step in steps for segment in problem.segments("subsample", range(count), step)
            ]
            fits.anticipate(segments + likely(steps[0].start) if likely and steps else segments)

    end = walk_down(problem.lambdas, known.start, shares(known), shares, anticipate)
    return fits.measure(purpose, count, range(known.start, end))


def last_within(limit: float, values: Iterable[float]) -> int | None:
    """The last position up to which no value passes the limit."""
    last = None
    for position, value in enumerate(values):
        if value > limit:
            break
        last = position
    return last
