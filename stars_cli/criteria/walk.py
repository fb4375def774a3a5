"""Walking down the grid until something reaches its limit, without fitting much beyond.

Each step is one round of tasks. Long steps keep the warm starts, and short ones avoid the slow,
dense fits past the limit, so a step goes as far as the trend says the limit is.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stars_cli.arrays import Floats

_LONGEST_STEP = 0.6  # as a ratio of λ
_TREND_BASE = 1.08


def walk_down(
    lambdas: Floats, start: int, shares: Sequence[float], fit: Callable[[range], Sequence[float]]
) -> int:
    """Returns the level after the last one fitted.

    `fit` gives, for each of some levels, the share of the limit reached there. `shares` are those
    already known, from `start` on.
    """
    shares = list(shares)
    while (end := start + len(shares)) < len(lambdas) and max(shares, default=0) <= 1:
        goal = _next_goal(lambdas[start:end], shares) if shares else lambdas[start] * _LONGEST_STEP
        shares += fit(range(end, max(end + 1, int(np.count_nonzero(lambdas >= goal)))))
    return end


def _next_goal(lambdas: Floats, shares: Sequence[float]) -> float:
    farthest = float(lambdas[-1]) * _LONGEST_STEP
    base = max(int(np.count_nonzero(lambdas >= lambdas[-1] * _TREND_BASE)) - 1, 0)
    if not 0 < shares[base] < shares[-1]:
        return farthest if shares[-1] < 0.5 else float(lambdas[-1]) * 0.85
    slope = math.log(shares[-1] / shares[base]) / math.log(lambdas[base] / lambdas[-1])
    crossing = float(lambdas[-1]) * math.exp(math.log(shares[-1]) / slope)
    # One grid step more, since the walk has to see the limit passed.
    return max(farthest, crossing * float(lambdas[-1] / lambdas[-2]))
