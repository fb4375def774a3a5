"""AIC, BIC, EBIC and cross-validation."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from stars_cli.criteria.choice import Choice, Criterion
from stars_cli.criteria.walk import walk_down

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import PathFits
    from stars_cli.runs.plan import Plan
    from stars_cli.runs.result import Result
    from stars_cli.runs.spans import Span


def _scored_levels(fits: PathFits) -> range:
    """The whole grid, or down to where the mean degree passes the number of samples."""
    plan = fits.plan
    if plan.spec.selection.whole_path or plan.largest_block <= plan.samples + 1:
        return range(len(plan.lambdas))

    def density_shares(levels: range) -> list[float]:
        fits.require("all samples", plan.spans("full", [0], levels))
        return [2 * len(fit.gaps) / plan.variables / plan.samples for fit in fits.read("full", 0, levels)]

    return range(walk_down(plan.lambdas, 0, [], density_shares, fits.foresee_full_fits))


def _lowest(name: str, plan: Plan, scores: list[float], blocks_end_it: bool = False) -> Choice:
    best = int(np.argmin(np.nan_to_num(scores, nan=np.inf)))
    warnings = []
    if best + 1 == len(scores):
        remedy = "Set selection.whole_path"
        if blocks_end_it or len(scores) == len(plan.lambdas):
            is_limited = blocks_end_it or plan.ends_at_max_block
            remedy = (
                "Allow larger blocks (lambda.max_block)" if is_limited else "Extend the grid to smaller λ"
            )
        warnings.append(
            f"{name} is best at the smallest λ fitted, {plan.lambdas[best]:.4g}, and may be better "
            f"still below it. {remedy}, or use a criterion that favours sparser graphs."
        )
    return Choice(selected=best, scores=dict(enumerate(scores)), warnings=warnings)


def _information(name: str, cost: Callable[[Plan], float], setting: str = "") -> Criterion:
    """`cost` is that of a degree of freedom."""

    def choose(fits: PathFits) -> Choice:
        plan = fits.plan
        # An Ising likelihood already leaves out the gaps, and a Gaussian one is as if there were none.
        samples = plan.samples if plan.spec.model.is_binary else plan.dataset.samples_per_pair
        scores = [
            -2 * (samples - plan.dataset.design.degrees_lost) * likelihood + cost(plan) * coefficients
            for likelihood, coefficients in fits.likelihoods(_scored_levels(fits))
        ]
        return _lowest(name, plan, scores)

    def describe(result: Result) -> Iterator[str]:
        spec = result.plan.spec
        counted = "the regressions' non-zero coefficients" if spec.model.record.is_nodewise else "edges"
        yield (
            f"λ was chosen to minimise {name.upper()}{setting.format(spec.selection)} on all samples, with "
            f"the number of {counted} as the degrees of freedom."
        )

    return Criterion(
        name,
        name.upper(),
        lambda fits: fits.plan.spans("full", [0], _scored_levels(fits)),
        choose,
        describe,
        needs_likelihood=True,
        score_label=name.upper(),
    )


def _planned_folds(fits: PathFits) -> list[Span]:
    return fits.plan.spans("fold", fits.plan.folds, _scored_levels(fits)[: fits.levels_that_folds_allow])


def _choose_by_held_out_loss(fits: PathFits) -> Choice:
    """The loss is the negative log-likelihood per sample."""
    plan, wanted = fits.plan, _scored_levels(fits)
    levels = wanted[: fits.levels_that_folds_allow]
    losses = np.zeros(len(levels))
    for fold in plan.folds:
        share = len(plan.fold_rows(fold)[1]) / plan.samples
        losses -= share * np.array([fit.record["log_likelihood"] for fit in fits.read("fold", fold, levels)])
    return _lowest("cv", plan, losses.tolist(), len(levels) < len(wanted))


AIC = _information("aic", lambda plan: 2.0)
BIC = _information("bic", lambda plan: math.log(plan.samples))
EBIC = _information(
    "ebic",
    lambda plan: math.log(plan.samples) + 4 * plan.spec.selection.ebic_gamma * math.log(plan.variables),
    " (γ = {0.ebic_gamma:g})",
)
CROSS_VALIDATION = Criterion(
    "cv",
    "cross-validation",
    _planned_folds,
    _choose_by_held_out_loss,
    lambda result: [
        f"λ was chosen by held-out log-likelihood in {len(result.plan.folds)}-fold cross-validation."
    ],
    needs_likelihood=True,
    score_label="Held-out loss per sample",
)
