"""StARS, B-StARS and G-StARS."""

from dataclasses import replace

from stars_cli.criteria import messages
from stars_cli.criteria.choice import Choice
from stars_cli.criteria.pilot import Pilot, last_within, walk_until_unstable
from stars_cli.runs.path_fits import Measure, PathFits

# With few variables the pilot can leap from no edges to a D̂ᵘᵇ far above β. That bound then says
# nothing about larger λ, where D̂ may have passed β and come back.
_BOUND_IN_DOUBT = 1.5


def choose_by_stability(fits: PathFits, pilot: Pilot) -> Choice:
    plan, selection = fits.plan, fits.plan.spec.selection
    measures = _measure_past_crossing(fits, pilot.window)
    beta, refusal = _crossing(fits, measures)
    choice = Choice(selected=beta, beta=beta, upper=pilot.upper, lower=pilot.lower, warnings=refusal)
    if beta is None or pilot.upper is None:
        return choice
    first, last = pilot.upper, max(pilot.upper, pilot.lower or 0)
    interval = min(first, beta), max(last, beta)
    gamma = min(range(interval[0], interval[1] + 1), key=lambda level: measures[level].graphlet_variability)
    widened = not first <= beta < last
    return replace(
        choice,
        selected=gamma if selection.criterion == "gstars" else beta,
        gamma=gamma,
        interval=interval,
        widened=widened,
        warnings=[messages.widened(plan, beta, first, last)] if widened and not selection.whole_path else [],
        notes=[messages.gamma_at_end(gamma, interval)] if gamma in interval else [],
    )


def _measure_past_crossing(fits: PathFits, window: range) -> dict[int, Measure]:
    """All subsamples on the window, and beyond it on either side until the crossing of β is inside."""
    plan, beta = fits.plan, fits.plan.spec.selection.beta
    start, step = window.start, 1
    top = fits.measure("subsamples", plan.subsample_count, window)[0]
    while start > 0 and (top.edges.instability > beta or top.edges.upper_bound > _BOUND_IN_DOUBT * beta):
        levels = range(max(start - step, 0), start)
        top = fits.measure("above the bounds", plan.subsample_count, levels)[0]
        start, step = levels.start, 2 * step
    purpose = "subsamples" if plan.spec.selection.criterion == "stars" else "below the bounds"
    found = walk_until_unstable(fits, purpose, plan.subsample_count, beta, range(start, window.stop))
    return dict(enumerate(found, start))


def _crossing(fits: PathFits, measures: dict[int, Measure]) -> tuple[int | None, list[str]]:
    """The level of λβ, or the reason why there is none."""
    plan = fits.plan
    position = last_within(plan.spec.selection.beta, (found.edges.instability for found in measures.values()))
    if position is None:
        return None, [messages.unstable_at_top(plan, measures[0])]
    level = min(measures) + position
    if level == max(measures):
        return None, [messages.never_unstable(plan, measures)]
    if measures[level].edges.mean_edges == 0:
        return None, [messages.crossing_below_empty(plan, level, measures[level + 1])]
    return level, []
