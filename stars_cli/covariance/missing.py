"""Missing values, by stochastic EM. They may depend on variables with fewer gaps, but not on their own value.

The variables are put in order of their number of gaps, and each is regressed on a few earlier ones and on any
strong principal components. Together these regressions are a normal model with a sparse precision matrix
(Vecchia's approximation). Each sample's errors have a scale of their own, so that a gap in a turbulent period
is filled as turbulently as the rest.

EM replaces each gap by its conditional mean, and adds its conditional covariance to S. Here one random draw
stands for that covariance, so that S stays a product of rows and no p × p matrix is needed.
"""

import hashlib
import math
from functools import lru_cache
from threading import Lock

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.factors import leading_components
from stars_cli.covariance.sparse_model import NUGGET, least_squares, regress, root_columns
from stars_cli.covariance.strongest import strongest_predecessors

# A step leaves about the missing share of the error before it. The steps end when this much is left.
_ERROR_LEFT, _MOST_STEPS = 0.03, 20
_CANDIDATES = 16  # by their correlation with a variable, and as many again with its residual
_GAUGES = 64  # complete variables that are regressed too, since their errors show the samples' scales
_SCALING_PASSES = 4
_MOST_COMPONENTS = 8
# A component's variance must be well above chance's, and so large that no one variable makes much of it.
_ABOVE_CHANCE, _LEAST_VARIANCE = 1.3, 4


def impute(values: Floats) -> tuple[Floats, Floats]:
    """The values with a conditional mean for each NaN; and a draw of the errors, zero where it was seen."""
    values = np.ascontiguousarray(values, np.float64)
    is_missing = np.isnan(values)
    lock, known = _remembered(values.shape, hashlib.sha256(values.data).digest())
    with lock:
        if not known:
            known.extend(_estimates(values, is_missing))
    means, errors = values.copy(), np.zeros(values.shape)
    means[is_missing], errors[is_missing] = known
    return means, errors


def error_rows(errors: Floats) -> Floats:
    """Fewer rows, with about the same products. Where gaps are rare, several samples can share a row."""
    errors = errors[errors.any(axis=1)]
    if not len(errors):
        return errors
    together = int((len(errors) / np.count_nonzero(errors, axis=0).max()) ** 0.5)
    return np.add.reduceat(errors, np.arange(0, len(errors), together))


@lru_cache(4)
def _remembered(shape: tuple[int, ...], digest: bytes) -> tuple[Lock, list[Floats]]:
    """The plan, the chances and every block of nodes ask for the same rows, perhaps in several threads."""
    return Lock(), []


def _estimates(values: Floats, is_missing: Bools) -> tuple[Floats, Floats]:
    """The conditional mean and an error for each missing cell, row by row."""
    count, gaps = len(values), is_missing.sum(axis=0)
    order = np.argsort(gaps, kind="stable")
    first = max(int(np.count_nonzero(gaps == 0)) - _GAUGES, 0)
    rows, origins, spreads = _standardised(values, is_missing)
    rows, seen = rows[order], np.ascontiguousarray(~is_missing.T[order[first:]], np.float32)
    weights = _component_weights(rows)
    components = len(weights)
    rows = np.vstack([weights @ rows, rows])
    samples, variables = np.nonzero(is_missing)
    cells = components + np.argsort(order)[variables], samples
    starts = samples.searchsorted(np.arange(count + 1))

    share = min(max(gaps @ gaps / max(gaps.sum(), 1) / count, 1e-3), 0.99)
    steps = min(max(math.ceil(math.log(_ERROR_LEFT, share * (2 - share))), 1), _MOST_STEPS)
    random, scales = np.random.default_rng(0), np.ones(count, np.float32)
    candidates, residuals = np.tile(np.arange(components), (len(seen), 1)), rows[components + first :]
    for step in range(steps):
        if step in (0, steps // 2):
            found = strongest_predecessors(residuals * seen / scales, rows / scales, _CANDIDATES)
            candidates = np.hstack([candidates, found])
        slopes, residuals = regress(rows, seen, candidates, components)
        deviations, scales = _scales(residuals, seen, np.count_nonzero(slopes, axis=1), scales)
        root = root_columns(candidates, slopes, deviations, len(rows))
        # Least squares on perturbed errors is an exact draw from the conditional distribution.
        targets = random.standard_normal(residuals.shape, np.float32) * scales
        if step < steps - 1:
            rows[cells] += least_squares(root, targets - residuals / deviations[:, None], starts, cells[0])
            rows[:components] = weights @ rows[components:]
    means = rows[cells] - least_squares(root, residuals / deviations[:, None], starts, cells[0])
    errors = least_squares(root, targets, starts, cells[0])
    return origins[variables] + spreads[variables] * means, spreads[variables] * errors


def _standardised(values: Floats, is_missing: Bools) -> tuple[Floats, Floats, Floats]:
    """A row for each variable, with zero in its gaps; and the means and standard deviations."""
    seen = np.maximum(len(values) - is_missing.sum(axis=0), 1)
    # From the largest value first, so that a constant becomes exactly zero.
    origins = np.nan_to_num(np.fmax.reduce(values, axis=0))
    centred = values - origins
    centred[is_missing] = 0
    ranges = np.maximum(-centred.min(axis=0), np.finfo(float).tiny)  # squares could overflow or vanish
    centred /= ranges
    centred -= (shifts := centred.sum(axis=0) / seen)
    centred[is_missing] = 0
    spreads = np.sqrt(np.einsum("ij,ij->j", centred, centred) / seen)
    centred /= np.where(spreads > 0, spreads, 1)
    return centred.astype(np.float32).T, origins + shifts * ranges, spreads * ranges


def _component_weights(rows: Floats) -> Floats:
    """Components × variables, giving scores of unit variance. A few parents could not stand for these."""
    size, count = rows.shape
    weights = leading_components(rows, _MOST_COMPONENTS)[0].T
    squares = np.einsum("ij,ij->i", weights, weights)
    by_chance = (1 + math.sqrt(size / count)) ** 2  # Marchenko and Pastur
    is_strong = squares > count * max(_ABOVE_CHANCE * by_chance, _LEAST_VARIANCE)
    return weights[is_strong] * (math.sqrt(count) / squares[is_strong, None])


def _scales(residuals: Floats, seen: Floats, parents: Ints, scales: Floats) -> tuple[Floats, Floats]:
    """The standard deviation of an error is a variable's times a sample's. Returns both, from a start."""
    squares, counts = np.square(residuals) * seen, seen.sum(axis=1)
    sums = squares.sum(axis=1) * counts / np.maximum(counts - 1 - parents, 1)
    is_gauge = (sums > 10 * NUGGET * counts).astype(np.float32)  # not a constant or a copy
    gauges = is_gauge @ seen

    def variances() -> Floats:
        return (sums / np.maximum(seen @ np.square(scales), 1e-9) + NUGGET).astype(np.float32)

    for _ in range(_SCALING_PASSES if gauges.any() else 0):
        scales = _shrunk_scales(is_gauge / variances() @ squares, gauges)
    return np.sqrt(variances()), scales


def _shrunk_scales(sums: Floats, counts: Floats) -> Floats:
    """From each sample's sum of so many squares. Where they differ only by chance, the scales are all 1."""
    is_known, inverse = counts > 0, 1 / np.maximum(counts, 1)
    # The mean and the variance of the log of a χ² over its degrees of freedom, by their series.
    logs = np.log(np.maximum(sums * inverse, 1e-3)) + inverse + inverse**2 / 3
    noise = 2 * inverse + 2 * inverse**2 + inverse**3
    weights = is_known / (1 + noise)
    logs -= np.average(logs, weights=weights)
    between = max(float(np.average(logs**2 - noise, weights=weights)), 0)
    kept = is_known * between / (between + noise)
    variances = np.exp(kept * logs + (1 - kept) * between / 2)
    return np.sqrt(variances / variances.mean()).astype(np.float32)
