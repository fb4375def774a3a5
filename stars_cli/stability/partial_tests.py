"""A z-score for every pair of variables, from its partial correlation.

Either variable's neighbours separate it from a variable that it has no edge to. Each pair is tested
given those of the one that they explain less, which costs the least power: a leaf, not its hub.
That choice ignores the pair itself, so the score of an absent edge is close to standard normal.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints

_MOST_STEPS = 60
# A neighbour leaves a little below the score that let it in, so that it cannot come and go for ever.
_LEAVING_SHARE = 0.99
# Exact copies leave no variance to divide by.
_SMALLEST_VARIANCE = 1e-9


class _Regression(NamedTuple):
    """Of one variable on its neighbours. Entry j is as it would be without j among them."""

    scores: Floats  # |z|
    unexplained: Floats


def pair_scores(correlations: Floats, samples: int) -> Iterator[tuple[int, Ints, Floats]]:
    """Each variable, some others, and the |z| of those pairs. Every pair comes once."""
    size = len(correlations)
    neighbours = [_find_neighbours(correlations, samples, node) for node in range(size)]
    unexplained = np.empty(size)
    left_out: list[dict[int, float]] = [{} for _ in range(size)]
    for node, given in enumerate(neighbours):
        shares = _regress(correlations, samples, node, given).unexplained
        unexplained[node] = shares[node]
        for other in given:
            left_out[other][node] = shares[other]
    for node, given in enumerate(neighbours):
        scores, own = _regress(correlations, samples, node, given)
        theirs = unexplained.copy()
        theirs[list(left_out[node])] = list(left_out[node].values())
        others = np.flatnonzero((own > theirs) | ((own == theirs) & (np.arange(size) > node)))
        others = others[others != node]
        yield node, others, scores[others]


def _find_neighbours(correlations: Floats, samples: int, node: int) -> list[int]:
    """Stepwise regression, at a score that the best of p unrelated variables seldom reaches."""
    entry = math.sqrt(2 * math.log(len(correlations)))
    given: list[int] = []
    for _ in range(min(_MOST_STEPS, samples // 2)):
        scores = _regress(correlations, samples, node, given).scores
        if given and scores[given].min() < _LEAVING_SHARE * entry:
            given.pop(int(scores[given].argmin()))
            continue
        scores[given] = 0
        if scores.max() <= entry:
            break
        given.append(int(scores.argmax()))
    return given


def _regress(correlations: Floats, samples: int, node: int, given: list[int]) -> _Regression:
    rows = correlations[given]
    inverse = np.linalg.inv(rows[:, given])
    slopes = inverse @ rows
    variances = np.maximum(1 - np.einsum("ij,ij->j", slopes, rows), _SMALLEST_VARIANCE)
    partial = (correlations[node] - rows[:, node] @ slopes) / np.sqrt(variances[node] * variances)
    gains = slopes[:, node] ** 2 / np.diag(inverse)
    unexplained = np.full(len(variances), variances[node])
    unexplained[given] += gains
    partial[given] = np.sqrt(gains / unexplained[given])
    partial[node] = 0
    fisher = np.arctanh(np.minimum(np.abs(partial), 1 - _SMALLEST_VARIANCE))
    return _Regression(fisher * math.sqrt(max(samples - len(given) - 3, 1)), unexplained)
