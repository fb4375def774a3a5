"""Reading Θ off the regressions. Blocks lie between consecutive `bounds`."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.gaussian.state import Regressions
from stars_cli.simd import LANES, bits_greater, count_bits, load, lowest_bit, magnitude, splat, total


def read_solution(state: Regressions, bounds: Ints, names: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """The two ends and the partial correlation of each edge; and each 1/Θjj.

    An edge needs both of its coefficients, which are two estimates of one number.
    """
    size = len(names)
    variances, nonzero = np.empty(size), np.zeros((size, size // 64 + 1), np.int64)
    count = _scan(state.fitted, state.coefficients, bounds, variances, nonzero) // 2 + 1
    responses, predictors, values = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
    count = _list(state.coefficients, bounds, names, variances, nonzero, responses, predictors, values)
    return responses[:count], predictors[:count], values[:count], variances


@inner_kernel
def _list(
    coefficients: Floats,
    bounds: Ints,
    names: Ints,
    variances: Floats,
    nonzero: Ints,
    responses: Ints,
    predictors: Ints,
    values: Floats,
) -> int:
    count = 0
    for block in range(len(bounds) - 1):
        first, end = bounds[block], bounds[block + 1]
        for node in range(first, end):
            for word in range(first // 64, node // 64 + 1):
                bits = nonzero[node, word] & (-1 if word < node // 64 else (1 << (node & 63)) - 1)
                while bits:
                    other = 64 * word + lowest_bit(bits)
                    responses[count], predictors[count] = names[node], names[other]
                    ratio, twin = math.sqrt(variances[other] / variances[node]), coefficients[other, node]
                    values[count] = (coefficients[node, other] * ratio + twin / ratio) / 2
                    count += (other >= first) & nonzero[other, node >> 6] >> (node & 63)
                    bits &= bits - 1
    return count


@inner_kernel
def _scan(fitted: Floats, coefficients: Floats, bounds: Ints, variances: Floats, nonzero: Ints) -> int:
    """Fills in 1/Θjj = Wjj − Wj·βj and a bit for each non-zero coefficient. Returns their number."""
    zero, count, stride = splat(fitted, 0), 0, fitted.shape[1]
    for block in range(len(bounds) - 1):
        for node in range(bounds[block], bounds[block + 1]):
            sums = zero
            for at in range(bounds[block] // LANES * LANES, bounds[block + 1], LANES):
                beta = load(coefficients, node * stride + at)
                sums = sums + load(fitted, node * stride + at) * beta
                bits = bits_greater(magnitude(beta), zero)
                nonzero[node, at >> 6] |= bits << (at & 63)
                count += count_bits(bits)
            variances[node] = np.float64(fitted[node, node]) - total(sums)
    return count
