"""Which graph a user means by a λ or a criterion's name."""

import math

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.errors import InputError
from stars_cli.runs.result import Graph, Result

NAMED_PENALTIES = ("ub", "beta", "gamma")
# The ends of the grid are printed rounded, and must be accepted when typed back.
_END_SLACK = 1.01


def wanted_penalty(result: Result, at: float | str) -> float:
    if at in NAMED_PENALTIES:
        return _named(result, str(at))
    try:
        penalty = float(at)
    except (TypeError, ValueError):
        penalty = math.nan
    if not penalty > 0:
        raise InputError(
            f"{at!r} is not a λ. Give a positive number, or one of {', '.join(NAMED_PENALTIES)}."
        )
    lambdas = result.plan.lambdas
    if not lambdas[-1] / _END_SLACK <= penalty <= lambdas[0] * _END_SLACK:
        raise InputError(
            f"λ = {penalty:g} is outside this run's grid. Give a value {_extent(lambdas)}, or run again "
            "with other lambda settings."
        )
    return penalty


def network_of(result: Result, criterion: str) -> Graph:
    graph = result.graphs.get("selected" if criterion == result.summary.criterion else criterion)
    if graph is None:
        raise InputError(
            f"This run did not compare {criterion}. Add it with "
            f"`gstars reduce DIR --set selection.compare={','.join([*result.summary.compared, criterion])}`."
        )
    return graph


def nearest_level(lambdas: Floats, penalty: float) -> int:
    return int(np.argmin(np.abs(np.log(lambdas / penalty))))


def _named(result: Result, name: str) -> float:
    summary = result.summary
    penalty: float | None = getattr(summary, f"lambda_{name}")
    if penalty is None:
        reason = f"its criterion is {summary.criterion}" if summary.lambda_selected else "it selected nothing"
        raise InputError(
            f"This run has no lambda_{name}, since {reason}. Give a number {_extent(result.plan.lambdas)}."
        )
    return penalty


def _extent(lambdas: Floats) -> str:
    return f"from {lambdas[-1]:.4g} to {lambdas[0]:.4g}"
