"""AIC, BIC, EBIC and cross-validation."""

import math
from dataclasses import dataclass

import numpy as np

from stars_cli.criteria.choice import Choice
from stars_cli.criteria.walk import walk_down
from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.plan import Plan
from stars_cli.runs.spans import Span, cut, fold_count, task_for


@dataclass(frozen=True)
class Reach:
    """The levels to score, and the fits of all samples that were made to find them."""

    levels: range

    def planned(self, plan: Plan) -> list[Span]:
        if plan.spec.selection.criterion == "cv":
            return cut(plan, "fold", range(fold_count(plan)), self.levels)
        return cut(plan, "full", [0], self.levels)


def find_reach(fits: PathFits) -> Reach:
    """The whole grid, or down to where the mean degree passes the number of samples."""
    plan = fits.plan
    if plan.spec.selection.whole_path or plan.largest_block <= plan.samples + 1:
        return Reach(range(len(plan.lambdas)))

    def density_shares(levels: range) -> list[float]:
        fits.require("all samples", cut(plan, "full", [0], levels))
        return [2 * len(fit.gaps) / plan.variables / plan.samples for fit in fits.read("full", 0, levels)]

    return Reach(range(walk_down(plan.lambdas, 0, [], density_shares)))


def choose_by_likelihood(fits: PathFits, reach: Reach) -> Choice:
    plan, criterion = fits.plan, fits.plan.spec.selection.criterion
    fits.require("folds" if criterion == "cv" else "all samples", reach.planned(plan))
    scores = (_held_out_loss if criterion == "cv" else _information)(fits, reach.levels)
    best = int(np.argmin(np.nan_to_num(scores, nan=np.inf)))
    warnings = []
    if best == reach.levels[-1]:
        remedy = (
            "Extend the grid to smaller λ" if best + 1 == len(plan.lambdas) else "Set selection.whole_path"
        )
        warnings.append(
            f"{criterion} is best at the smallest λ fitted, {plan.lambdas[best]:.4g}, and may be better "
            f"still below it. {remedy}, or use a criterion that favours sparser graphs."
        )
    return Choice(selected=best, scores=dict(enumerate(scores)), warnings=warnings)


def _information(fits: PathFits, levels: range) -> list[float]:
    plan, selection = fits.plan, fits.plan.spec.selection
    cost_of_edge = {
        "aic": 2.0,
        "bic": math.log(plan.samples),
        "ebic": math.log(plan.samples) + 4 * selection.ebic_gamma * math.log(plan.variables),
    }[selection.criterion]
    return [
        -2 * plan.samples * float(fit.record["log_likelihood"]) + cost_of_edge * len(fit.gaps)
        for fit in fits.read("full", 0, levels)
    ]


def _held_out_loss(fits: PathFits, levels: range) -> list[float]:
    """Negative log-likelihood per sample."""
    plan = fits.plan
    losses = np.zeros(len(levels))
    for fold in range(fold_count(plan)):
        share = 1 - len(task_for(plan, Span("fold", fold, 0, 1)).rows) / plan.samples
        losses -= share * np.array([fit.record["log_likelihood"] for fit in fits.read("fold", fold, levels)])
    return [float(loss) for loss in losses]
