"""One undirected graph from a regression of each node on the others."""

from collections.abc import Sequence

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel


def symmetrize(
    responses: Ints, predictors: Ints, values: Floats, size: int, rule: str
) -> tuple[Ints, Floats]:
    """Pairs and weights from non-zero coefficients.

    Of βij and βji, `or` takes the larger in size and `and` the smaller.
    """
    count = len(values)
    pairs, weights = np.empty(count + 1, np.int64), np.empty(count + 1)
    kept = _merge(
        np.asarray(responses, np.int64),
        np.asarray(predictors, np.int64),
        np.asarray(values, np.float64),
        size,
        rule == "or",
        np.zeros((2, size + 1), np.uint32),
        np.empty(count, np.uint32),
        pairs,
        weights,
    )
    return pairs[:kept], weights[:kept]


def sorted_edges(parts: Sequence[tuple[Ints, Ints, Floats]], size: int) -> tuple[Ints, Floats]:
    """Pairs and weights from the ends and weights of distinct edges, in any number of parts."""
    if not parts:
        return np.empty(0, np.int64), np.empty(0)
    ends, others, weights = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return symmetrize(ends, others, weights, size, "or")


@inner_kernel
def _merge(
    responses: Ints,
    predictors: Ints,
    values: Floats,
    size: int,
    takes_either: bool,
    places: Ints,
    order: Ints,
    pairs: Ints,
    weights: Floats,
) -> int:
    """Two counting sorts, by the larger node and then the smaller, bring βij and βji together."""
    count = len(values)
    by_larger, by_smaller = places[0], places[1]
    for k in range(count):
        by_larger[max(responses[k], predictors[k]) + 1] += 1
        by_smaller[min(responses[k], predictors[k]) + 1] += 1
    for node in range(size):
        by_larger[node + 1] += by_larger[node]
        by_smaller[node + 1] += by_smaller[node]
    for k in range(count):
        larger = max(responses[k], predictors[k])
        order[by_larger[larger]] = k
        by_larger[larger] += 1
    for entry in order:
        smaller = min(responses[entry], predictors[entry])
        pairs[by_smaller[smaller]] = smaller * size + max(responses[entry], predictors[entry])
        weights[by_smaller[smaller]] = values[entry]
        by_smaller[smaller] += 1
    pairs[count] = -1
    kept = at = 0
    while at < count:
        twins = pairs[at] == pairs[at + 1]
        low, high = min(weights[at], weights[at + twins]), max(weights[at], weights[at + twins])
        pairs[kept], weights[kept] = pairs[at], high if (abs(high) >= abs(low)) == takes_either else low
        kept += twins | takes_either
        at += 1 + twins
    return kept
