"""Where a choice by stability is not to be taken at its word, with the cause and a remedy."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.units import counted

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import Measure, PathFits
    from stars_cli.runs.plan import Plan

_FEW_VARIABLES = 30
_ALL_BUT_CERTAIN = 0.9
_COARSE_STEP, _FINE_STEP = 0.9, 0.96  # as ratios of λ
# At λlb, where λγ usually lies, all subsamples show about twice the pilot's β.
_FAR_ABOVE_BETA = 3
_REDRAWS, _MOST_SUBSAMPLES_JUDGED = 400, 200
_WIDE_RANGE = 2  # as a ratio of edge counts
_BY_STARS = "`gstars reduce DIR --set selection.criterion=bstars` gives the network at λβ"


def early_peak(fits: PathFits, unstable: Measure) -> str | None:
    """Whether the real edges alone took D̂ past β, as they entered. `unstable` is the first level past it."""
    plan = fits.plan
    if plan.variables > _FEW_VARIABLES or fits.chances.is_withheld:
        return None
    beta, pairs = plan.spec.selection.beta, unstable.edges.pair_count
    certain = int((fits.chances.chances >= _ALL_BUT_CERTAIN).sum())
    if certain <= max(beta * pairs, unstable.edges.mean_edges):
        return None
    return (
        f"{plan.variables} variables have so few pairs that instability passed β = {beta:g} while real edges "
        f"were still entering: the subsamples had {unstable.edges.mean_edges:.1f} there, and {certain} are "
        "all but certain. Use a criterion that goes past this early peak: `gstars reduce DIR --set "
        "selection.criterion=auto`."
    )


def coarse_grid(plan: Plan, measures: dict[int, Measure], level: int) -> Iterator[str]:
    beta, (above, below) = plan.spec.selection.beta, plan.lambdas[level : level + 2]
    reached, passed = (measures[at].edges.instability for at in (level, level + 1))
    if reached < beta / 2 and below / above < _COARSE_STEP:
        yield (
            f"The grid is too coarse to come near β = {beta:g}: instability leaps from {reached:.2g} at λβ = "
            f"{above:.4g} to {passed:.2g} at {below:.4g}, so the network at λβ is too sparse. "
            f"{finer_grid(plan)}."
        )


def finer_grid(plan: Plan) -> str:
    grid = plan.spec.lambda_
    if grid.values:
        return "Add lambda.values between the two, in a new output folder"
    steps = math.ceil(math.log(plan.lambdas[-1] / plan.lambdas[0], _FINE_STEP))
    spacing = " and lambda.spacing=log" if grid.spacing == "linear" else ""
    return f"Set lambda.count={min(max(steps + 1, 2 * grid.count), 1000)}{spacing}, in a new output folder"


def doubts_of_gamma(plan: Plan, candidates: dict[int, Measure], gamma: int) -> Iterator[str]:
    """`candidates` are the levels that λγ was chosen among."""
    beta, reached = plan.spec.selection.beta, candidates[gamma].edges.instability
    if reached > _FAR_ABOVE_BETA * beta:
        yield (
            f"At λγ the instability is {reached:.2g}, far above β = {beta:g}: the subsamples agree on local "
            f"structure there, but not on which edges make it. {_BY_STARS}."
        )
        return
    edges = np.array([measure.edges.mean_edges for measure in candidates.values()])
    fewest, most = np.quantile(edges[_redrawn_minima(list(candidates.values()))], [0.1, 0.9])
    if most > _WIDE_RANGE * max(fewest, 1):
        yield (
            "Another draw of subsamples could move λγ a long way: graphlet variability is as low, within its "
            f"noise, where they have {counted(round(fewest), 'edge')} as where they have {most:,.0f}. "
            f"{_BY_STARS}, which depends less on subsamples.seed."
        )


def empty_at_gamma(edges_at_beta: int) -> str:
    return (
        "The graph at λγ has no edges. Empty graphs all have the same graphlets, so they looked the "
        f"steadiest; it says nothing of the data. {_BY_STARS}, which has {edges_at_beta:,}."
    )


def _redrawn_minima(measures: list[Measure]) -> Ints:
    """Where d̂ would be lowest in other draws, from each subsample's influence on it at every level."""
    count = measures[0].edges.subsamples
    influences = np.array(
        [_mean_distances(each.graphlet_vectors[:_MOST_SUBSAMPLES_JUDGED]) for each in measures]
    )
    influences -= influences.mean(axis=1, keepdims=True)
    judged = influences.shape[1]
    noise = (
        2 * influences @ np.random.default_rng(0).normal(size=(judged, _REDRAWS)) / math.sqrt(judged * count)
    )
    # This draw is as far from the truth as the next will be.
    redrawn = np.array([[each.graphlet_variability] for each in measures]) + math.sqrt(2) * noise
    return redrawn.argmin(axis=0)


def _mean_distances(vectors: Floats) -> Floats:
    products = vectors @ vectors.T
    squares = np.add.outer(products.diagonal(), products.diagonal()) - 2 * products
    return np.sqrt(np.maximum(squares, 0)).sum(axis=1) / (len(vectors) - 1)
