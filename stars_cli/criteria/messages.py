"""What the user is told when stability selection does not go as hoped."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from stars_cli.criteria.doubts import finer_grid
from stars_cli.criteria.pilot import is_too_dense

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import Measure
    from stars_cli.runs.plan import Plan
    from stars_cli.spec.run import LambdaSpec


def unstable_at_top(plan: Plan, top: Measure) -> str:
    grid = plan.spec.lambda_
    remedy = "Give larger lambda.values" if grid.values else "Remove lambda.range"
    if not grid.values and grid.range == "ratio":
        remedy = "The subsamples disagree even on the strongest correlation. Use selection.criterion auto"
    return (
        f"No network was selected: instability is already {top.edges.instability:.3g}, above β = "
        f"{plan.spec.selection.beta:g}, at the top of the grid (λ = {plan.lambdas[0]:.4g}). {remedy}, or "
        "raise selection.beta."
    )


def crossing_below_empty(plan: Plan, level: int, below: Measure) -> str:
    return (
        f"No network was selected: the graphs are empty at λ = {plan.lambdas[level]:.4g}, and at the next "
        f"value, {plan.lambdas[level + 1]:.4g}, instability is already {below.edges.instability:.3g}, above "
        f"β = {plan.spec.selection.beta:g}. {finer_grid(plan)}; or raise selection.beta."
    )


def never_unstable(plan: Plan, measures: dict[int, Measure]) -> str:
    # A step of the walk may have gone further, but one for another β need not.
    last = next((level for level, measure in measures.items() if is_too_dense(plan, measure)), max(measures))
    reached = max(measure.edges.instability for level, measure in measures.items() if level <= last)
    if is_too_dense(plan, measures[last]):
        end = f"where the mean degree passes the subsample size of {plan.subsample_size}"
        remedies = []
    elif plan.ends_at_max_block:
        end, remedies = "where lambda.max_block ends the grid", ["raise lambda.max_block"]
    else:
        end = "where the grid ends"
        remedies = [_longer_grid(plan.spec.lambda_)]
    if reached > 0:
        remedies.append(
            f"choose a β below {reached:.3g}, which this data can reach: `gstars reduce DIR --set "
            f"selection.beta={_round_down(reached):g}` reuses the fits"
        )
    return (
        f"No network was selected: instability never reaches β = {plan.spec.selection.beta:g}. It stays "
        f"below, at {reached:.3g} or less, down to λ = {plan.lambdas[last]:.4g}, {end}. To get one, "
        f"{', or '.join(remedies) or 'use more samples'}."
    )


def widened(plan: Plan, beta: int, upper: int, lower: int) -> str:
    side, bound = ("above λub", upper) if beta < upper else ("below λlb", lower)
    return (
        f"The pilot's bounds did not hold the crossing of β, so they were widened: every subsample was also "
        f"fitted {side} = {plan.lambdas[bound]:.4g}, until λβ = {plan.lambdas[beta]:.4g} was certain."
    )


def gamma_at_end(gamma: int, interval: tuple[int, int]) -> str:
    end = "lower" if gamma == interval[1] else "upper"
    return (
        f"λγ is at the {end} end of its interval, so graphlet variability has no minimum inside it and the "
        "bound decided. Compare the network at λβ."
    )


def _longer_grid(grid: LambdaSpec) -> str:
    if grid.values:
        return "add smaller lambda.values"
    change = "lower lambda.min_ratio" if grid.range == "ratio" else "remove lambda.range"
    return f"{change} (in a new output folder)"


def _round_down(value: float) -> float:
    """To two significant digits, and strictly below."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return (math.ceil(value / unit) - 1) * unit
