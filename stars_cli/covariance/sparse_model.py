"""The kernels of `missing`: a normal model in which each variable is regressed on a few earlier ones.

Arrays have a row for each variable, in single precision. Only the last so many variables are regressed.
With slopes B and errors of standard deviation D, the precision matrix is RᵀR for the root R = D⁻¹(I − B).
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.strongest import dot
from stars_cli.jit.kernels import inner_kernel

NUGGET = 1e-5  # a share of variance that single precision cannot tell from none
_SAMPLES_PER_PARENT = 4
_PREFERENCE = 1.5
_MOST_ITERATIONS, _SOLVED = 200, 1e-5  # the mean squared distance left, in conditional variances


class Root(NamedTuple):
    """R by columns: variable j has the entries from starts[j] up to starts[j + 1]."""

    starts: Ints
    rows: Ints
    values: Floats


def regress(rows: Floats, seen: Floats, candidates: Ints, preferred: int) -> tuple[Floats, Floats]:
    """Forward selection, on the samples in which each variable was seen. Gives slopes, and all residuals.

    The first so many candidates are preferred, since the best of the many others owes something to luck.
    """
    width = candidates.shape[1]
    slopes, residuals = np.zeros(candidates.shape, np.float32), np.empty_like(seen)
    work, factor = np.empty((width + 1, rows.shape[1]), np.float32), np.empty((width + 3, width + 1))
    lists = np.empty((2, width + 1), np.int64)
    _regress(rows, seen, candidates, preferred, slopes, residuals, work, factor, lists)
    return slopes, residuals


@inner_kernel
def _regress(
    rows: Floats,
    seen: Floats,
    candidates: Ints,
    preferred: int,
    slopes: Floats,
    residuals: Floats,
    work: Floats,
    factor: Floats,
    lists: Ints,
) -> None:
    """`work` has the response and then the candidates, centred. `factor` is their Cholesky factor."""
    first, places, chosen = len(rows) - len(seen), lists[0], lists[1]
    shrunk, covariances, variances = factor[len(factor) - 3], factor[len(factor) - 2], factor[len(factor) - 1]
    for i in range(len(seen)):
        mask, residual, width = seen[i], residuals[i], 1
        count = max(dot(mask, mask), np.float32(1))
        _centre(rows[first + i], mask, count, work[0])
        for place in range(candidates.shape[1]):
            if candidates[i, place] >= 0:
                _centre(rows[candidates[i, place]], mask, count, work[width])
                places[width] = place
                width += 1
        for k in range(width):
            covariances[k], variances[k] = dot(work[k], work[0]), dot(work[k], work[k])
        floor, parents = NUGGET * count, 0
        while _SAMPLES_PER_PARENT * (parents + 1) <= count and variances[0] > floor:
            # The k-th parent must beat the k-th best that chance would give (Foster and Stine).
            threshold = 2 * math.log(max(len(rows) / (parents + 1), 1))
            needed = variances[0] * (1 - math.exp(-threshold / (count - parents - 2)))
            best, gain = 0, needed
            for k in range(1, width):
                if k == preferred + 1 and best:
                    gain *= _PREFERENCE
                if variances[k] > 10 * floor and covariances[k] * covariances[k] > gain * variances[k]:
                    best, gain = k, covariances[k] * covariances[k] / variances[k]
            if best == 0:
                break
            row, length = factor[parents], math.sqrt(variances[best])
            for k in range(width):
                product = np.float64(dot(work[k], work[best]))
                for earlier in range(parents):
                    product -= factor[earlier, k] * factor[earlier, best]
                row[k] = product / length
                covariances[k] -= row[k] * row[0]
                variances[k] -= row[k] * row[k]
            # One that barely does counts for little, or the gaps that it fills would confirm it.
            shrunk[parents] = row[0] * (1 - min(needed / (row[0] * row[0]), 1) ** 4)
            chosen[parents], variances[best] = best, 0
            parents += 1
        for sample in range(len(residual)):
            residual[sample] = rows[first + i, sample]
        for at in range(parents - 1, -1, -1):
            solved = shrunk[at]
            for later in range(at + 1, parents):
                solved -= factor[at, chosen[later]] * slopes[i, places[chosen[later]]]
            slope, place = np.float32(solved / factor[at, chosen[at]]), places[chosen[at]]
            slopes[i, place], parent = slope, rows[candidates[i, place]]
            for sample in range(len(residual)):
                residual[sample] -= slope * parent[sample]
        mean = dot(residual, mask) / count
        for sample in range(len(residual)):
            residual[sample] -= mean


@inner_kernel
def _centre(row: Floats, mask: Floats, count: np.float32, centred: Floats) -> None:
    mean = dot(row, mask) / count
    for at in range(len(row)):
        centred[at] = (row[at] - mean) * mask[at]


def root_columns(candidates: Ints, slopes: Floats, deviations: Floats, size: int) -> Root:
    own = np.arange(len(slopes))
    children, places = np.nonzero(slopes)
    rows, columns = np.append(own, children), np.append(own + size - len(own), candidates[children, places])
    values = np.append(np.ones(len(own)), -slopes[children, places]) / deviations[rows]
    order = np.argsort(columns, kind="stable")
    return Root(columns[order].searchsorted(np.arange(size + 1)), rows[order], values[order])


def least_squares(root: Root, targets: Floats, starts: Ints, variables: Ints) -> Floats:
    """For each sample, the x on its missing variables that brings Rx nearest to its column of `targets`."""
    solution, work = np.zeros(len(variables)), np.empty((4, int(np.diff(starts).max())))
    _least_squares(
        root, np.ascontiguousarray(targets.T), starts, variables, solution, work, np.zeros(len(targets))
    )
    return solution


@inner_kernel
def _least_squares(
    root: Root, targets: Floats, starts: Ints, variables: Ints, solution: Floats, work: Floats, image: Floats
) -> None:
    """Conjugate gradients on the normal equations, scaled by their diagonal. `image` is left zero."""
    gradient, direction, product, diagonal = work[0], work[1], work[2], work[3]
    for sample in range(len(targets)):
        own, x = variables[starts[sample] : starts[sample + 1]], solution[starts[sample] : starts[sample + 1]]
        distance = 0.0
        for k, variable in enumerate(own):
            gradient[k], diagonal[k] = 0, 0
            for at in range(root.starts[variable], root.starts[variable + 1]):
                gradient[k] += root.values[at] * targets[sample, root.rows[at]]
                diagonal[k] += root.values[at] * root.values[at]
            direction[k] = gradient[k] / diagonal[k]
            distance += gradient[k] * direction[k]
        for _ in range(_MOST_ITERATIONS):
            if distance <= _SOLVED * len(own):
                break
            for k, variable in enumerate(own):
                for at in range(root.starts[variable], root.starts[variable + 1]):
                    image[root.rows[at]] += root.values[at] * direction[k]
            curvature = 0.0
            for k, variable in enumerate(own):
                product[k] = 0
                for at in range(root.starts[variable], root.starts[variable + 1]):
                    product[k] += root.values[at] * image[root.rows[at]]
                curvature += product[k] * direction[k]
            step, before, distance = distance / curvature, distance, 0.0
            for k, variable in enumerate(own):
                for at in range(root.starts[variable], root.starts[variable + 1]):
                    image[root.rows[at]] = 0
                x[k] += step * direction[k]
                gradient[k] -= step * product[k]
                distance += gradient[k] * gradient[k] / diagonal[k]
            for k in range(len(own)):
                direction[k] = gradient[k] / diagonal[k] + distance / before * direction[k]
