"""Samples that are extreme in many variables at once."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints, random_subset
from stars_cli.covariance.factors import leading_components

_ROWS_FOR_SPREAD = 1000
_FALSE_ALARMS = 0.002
_LEAST_SIZE = 3
_LEAST_GAP = 0.8  # about a factor of three in size
_FACTORS, _FEWEST_FOR_FACTORS = 3, 12


def find_outliers(values: Floats) -> Ints:
    """Rows beyond a wide gap or the reach of the others' tail, and large enough to make edges; worst first.

    Heavy tails alone give none: they lengthen the tail that is extrapolated.
    """
    scaled = _robustly_scaled(values)
    if scaled.shape[1] < 2:
        return np.zeros(0, int)
    rows = _far_rows(scaled)
    if len(rows) or min(scaled.shape) < _FEWEST_FOR_FACTORS:
        return rows
    # Common factors make some samples large in everything, among which a wild one can hide.
    some = scaled[random_subset(len(scaled), _ROWS_FOR_SPREAD)]
    loadings = leading_components(some / (np.abs(some).max(axis=1, keepdims=True) + 1), _FACTORS)[1]
    rest = _robustly_scaled(scaled - scaled @ loadings @ loadings.T)
    return _far_rows(rest) if rest.shape[1] > 1 else rows


def _robustly_scaled(values: Floats) -> Floats:
    """In single precision, with 0 for NaN, and without the columns that are mostly one value."""
    some = np.sort(values[random_subset(len(values), _ROWS_FOR_SPREAD)], axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(some), axis=0) - 1, 0)  # NaN sorts to the end
    low, middle, high = np.take_along_axis(some, np.array([last // 8, last // 2, last - last // 8]), axis=0)
    spread = (high - low) / 2.3  # 1 for a standard normal
    usable = spread > 1e-12 * np.abs(middle)
    scaled = values.compress(usable, axis=1)
    scaled -= middle[usable]
    scaled /= spread[usable]
    scaled[np.isnan(scaled)] = 0
    return np.clip(scaled, -1e12, 1e12, out=scaled).astype(np.float32)


def _far_rows(scaled: Floats) -> Ints:
    sizes, (n, p) = np.abs(scaled), scaled.shape
    # A mean of logarithms, which a few wild cells hardly move.
    scores = np.log(sizes + np.float32(0.5)).mean(axis=1)
    start, top = np.quantile(scores, [0.6, 0.9])
    # The tail's length is itself uncertain in a small table.
    tail = (top - start) / math.log(4) * (1 + 25 / n)
    reach = top + tail * math.log(0.1 * n / _FALSE_ALARMS)
    highest = np.sort(scores[scores >= top])
    gaps = np.flatnonzero(np.diff(highest) > max(_LEAST_GAP, 5 * tail))
    rows = np.flatnonzero(scores > min([reach, *highest[gaps]]))
    # It takes two large values to make an edge.
    large = np.sort(sizes[rows], axis=1)[:, min(int(0.85 * p), p - 2)] / 1.44
    rows, large = rows[large > _LEAST_SIZE], large[large > _LEAST_SIZE]
    shifts_correlations = np.square(large).sum() > math.sqrt(n) / 2
    return rows[np.argsort(-scores[rows], kind="stable")] if shifts_correlations else rows[:0]
