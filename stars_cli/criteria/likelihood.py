"""AIC, BIC, EBIC and cross-validation."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from stars_cli.criteria.contract import Choice, Criterion, Fits, Problem, Summary
from stars_cli.criteria.segments import Segment
from stars_cli.criteria.walk import walk_down


def _scored_indices(fits: Fits) -> range:
    """The whole grid, or down to where the mean degree passes the number of samples."""
    problem = fits.problem
    if problem.whole_path or problem.largest_block <= problem.samples + 1:
        return range(len(problem.lambdas))

    def density_shares(indices: range) -> list[float]:
        return [2 * len(pairs) / problem.variables / problem.samples for pairs in fits.full_graphs(indices)]

    return range(walk_down(problem.lambdas, 0, [], density_shares, fits.anticipate_full_fits))


def _lowest(name: str, problem: Problem, scores: list[float], blocks_end_it: bool = False) -> Choice:
    best = int(np.argmin(np.nan_to_num(scores, nan=np.inf)))
    warnings = []
    if best + 1 == len(scores):
        remedy = "Set selection.whole_path"
        if blocks_end_it or len(scores) == len(problem.lambdas):
            is_limited = blocks_end_it or problem.ends_at_max_block
            remedy = (
                "Allow larger blocks (lambda.max_block)" if is_limited else "Extend the grid to smaller λ"
            )
        warnings.append(
            f"{name} is best at the smallest λ fitted, {problem.lambdas[best]:.4g}, and may be better "
            f"still below it. {remedy}, or use a criterion that favours sparser graphs."
        )
    return Choice(selected=best, scores=dict(enumerate(scores)), warnings=warnings)


def _information(name: str, cost: Callable[[Problem], float], setting: str = "") -> Criterion:
    """`cost` is that of a degree of freedom."""

    def choose(fits: Fits) -> Choice:
        problem = fits.problem
        scores = [
            -2 * problem.effective_samples * likelihood + cost(problem) * coefficients
            for likelihood, coefficients in fits.likelihoods(_scored_indices(fits))
        ]
        return _lowest(name, problem, scores)

    def describe(problem: Problem, summary: Summary) -> Iterator[str]:
        counted = "the regressions' non-zero coefficients" if problem.is_nodewise else "edges"
        yield (
            f"λ was chosen to minimise {name.upper()}{setting.format(problem)} on all samples, with "
            f"the number of {counted} as the degrees of freedom."
        )

    return Criterion(
        name,
        name.upper(),
        lambda fits: fits.problem.segments("full", [0], _scored_indices(fits)),
        choose,
        describe,
        needs_likelihood=True,
        score_label=name.upper(),
    )


def _planned_folds(fits: Fits) -> list[Segment]:
    return fits.problem.segments(
        "fold", fits.problem.folds, _scored_indices(fits)[: fits.lambdas_that_folds_allow]
    )


def _choose_by_held_out_loss(fits: Fits) -> Choice:
    problem, wanted = fits.problem, _scored_indices(fits)
    indices = wanted[: fits.lambdas_that_folds_allow]
    losses = fits.held_out_losses(indices)
    return _lowest("cv", problem, losses.tolist(), len(indices) < len(wanted))


AIC = _information("aic", lambda problem: 2.0)
BIC = _information("bic", lambda problem: math.log(problem.samples))
EBIC = _information(
    "ebic",
    lambda problem: math.log(problem.samples) + 4 * problem.ebic_gamma * math.log(problem.variables),
    " (γ = {0.ebic_gamma:g})",
)
CROSS_VALIDATION = Criterion(
    "cv",
    "cross-validation",
    _planned_folds,
    _choose_by_held_out_loss,
    lambda problem, summary: [
        f"λ was chosen by held-out log-likelihood in {len(problem.folds)}-fold cross-validation."
    ],
    needs_likelihood=True,
    uses_folds=True,
    score_label="Held-out loss per sample",
)
