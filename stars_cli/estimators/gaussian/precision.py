"""Reading Θ off the regressions. Blocks lie between consecutive `bounds`."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.gaussian.state import Regressions
from stars_cli.simd import LANES, bits_greater, count_bits, load, lowest_bit, magnitude, splat, total


def read_solution(state: Regressions, bounds: Ints, names: Ints) -> tuple[Ints, Ints, Floats, Floats]:
    """Responses, predictors and partial correlations of the non-zero coefficients; and each 1/Θjj."""
    size = len(names)
    variances, nonzero = np.empty(size), np.zeros((size, size // 64 + 1), np.int64)
    count = _scan(state.fitted, state.coefficients, bounds, variances, nonzero)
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
            for word in range(first // 64, (end + 63) // 64):
                bits = nonzero[node, word]
                while bits:
                    other = 64 * word + lowest_bit(bits)
                    responses[count], predictors[count] = names[node], names[other]
                    values[count] = coefficients[node, other] * math.sqrt(variances[other] / variances[node])
                    count += first <= other < end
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
