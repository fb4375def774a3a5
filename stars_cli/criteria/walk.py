"""Walking down the grid until something reaches its limit, without fitting much beyond.

Each step is one round of tasks. Long steps keep the warm starts, and short ones avoid the slow,
dense fits past the limit, so a step goes as far as the trend says the limit is.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from stars_cli.arrays import Floats

_LONGEST_STEP, _SHORT_STEP = 0.6, 0.85  # as ratios of λ
_TREND_BASE = 1.08


def walk_down(
    lambdas: Floats,
    start: int,
    shares: Sequence[float],
    fit: Callable[[range], Sequence[float]],
    anticipate: Callable[[list[range]], None] = lambda steps: None,
    saturates: bool = False,
) -> int:
    """Returns the λ index after the last one fitted.

    `fit` gives, for each of some λ indices, the share of the limit reached there. `shares` are those
    already known, from `start` on. Before each step, `anticipate` is told of those that may follow it.
    The trend of shares that level off keeps falling short, so with `saturates` each miss doubles the step.
    """
    shares, least = list(shares), 1
    while (end := start + len(shares)) < len(lambdas) and max(shares, default=0) <= 1:
        goal = _next_goal(lambdas[start:end], shares) if shares else lambdas[start] * _LONGEST_STEP
        farthest = lambdas[end - 1 if shares else start] * _LONGEST_STEP
        step = range(
            end, max(_stop_at(lambdas, end, goal), min(end + least, _stop_at(lambdas, end, farthest)))
        )
        is_longest = goal <= farthest
        least = 2 * len(step) if saturates and not is_longest else 1
        anticipate(_possible_steps(lambdas, step.stop, is_longest))
        shares += fit(step)
    return end


def _stop_at(lambdas: Floats, start: int, goal: float) -> int:
    return max(start + 1, int(np.count_nonzero(lambdas >= goal)))


def _possible_steps(lambdas: Floats, start: int, is_limit_far: bool) -> list[range]:
    """The likeliest first. After a step that was to reach the limit, any further ones are short."""
    if start == len(lambdas):
        return []
    goal = lambdas[start - 1] * (_LONGEST_STEP if is_limit_far else _SHORT_STEP**2)
    steps = [range(start, stop) for stop in range(start + 1, _stop_at(lambdas, start, goal) + 1)]
    return steps[::-1] if is_limit_far else steps + [step[-1:] for step in steps[1:]]


def _next_goal(lambdas: Floats, shares: Sequence[float]) -> float:
    farthest = float(lambdas[-1]) * _LONGEST_STEP
    base = max(int(np.count_nonzero(lambdas >= lambdas[-1] * _TREND_BASE)) - 1, 0)
    if not 0 < shares[base] < shares[-1]:
        return farthest if shares[-1] < 0.5 else float(lambdas[-1]) * _SHORT_STEP
    slope = math.log(shares[-1] / shares[base]) / math.log(lambdas[base] / lambdas[-1])
    crossing = float(lambdas[-1]) * math.exp(math.log(shares[-1]) / slope)
    # One grid step more, since the walk has to see the limit passed.
    return max(farthest, crossing * float(lambdas[-1] / lambdas[-2]))
