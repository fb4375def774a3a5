"""Samples that are extreme in many variables at once, or that have one value throughout."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints, random_subset
from stars_cli.covariance.factors import leading_components
from stars_cli.data.table import Matrix, is_sparse

_ROWS_FOR_SPREAD = 1000
_FALSE_ALARMS = 0.002
_LEAST_SIZE = 3
_LEAST_GAP = 0.8  # about a factor of three in size
_FACTORS, _FEWEST_FOR_FACTORS = 3, 12
_FEWEST_ALIKE, _MOST_LEVELS = 5, 11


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


def find_constant_samples(values: Matrix) -> Ints:
    """Rows with one value throughout, such as all zeros or one box of a questionnaire, beyond chance.

    Where such a row is an honest extreme, as with no symptom at all, many others differ from it in a cell.
    """
    if is_sparse(values):
        sizes = np.asarray((values != 0).sum(axis=1))
        rows = np.flatnonzero(sizes <= _most_differing(sizes, values.shape[1]))
    else:
        items = _comparable(values)
        lowest = np.fmin.reduce(items, axis=1)
        levels, counts = np.unique(lowest[lowest == np.fmax.reduce(items, axis=1)], return_counts=True)
        is_found = np.zeros(len(values), bool)
        for level in levels[np.argsort(-counts, kind="stable")[:_MOST_LEVELS]]:
            known = np.sum(items == items, axis=1)
            is_judged = known >= max(items.shape[1] / 2, _FEWEST_ALIKE)
            differing = known - np.sum(items == level, axis=1)
            is_found |= is_judged & (differing <= _most_differing(differing[is_judged], items.shape[1]))
        rows = np.flatnonzero(is_found)
    return rows if len(rows) < values.shape[0] / 2 else rows[:0]


def _most_differing(differing: Ints, size: int) -> int:
    """From how many cells of each row differ from a value: up to how many the rows are in excess, or −1."""
    rows = np.bincount(differing, minlength=size + 3)
    # A slip or two is allowed, if hardly any row lies between those and the honest ones.
    for slips in range(min(size // 8, 2), 0, -1):
        if rows[0] and rows[: slips + 1].sum() > 5 * rows[slips + 1 : slips + 1 + size // 8].sum() + 10:
            return slips
    by_chance = 5 * rows[1] + rows[1 : size // 4 + 1].sum() + 2 * rows[1 : size // 2 + 1].any()
    return 0 if rows[0] > by_chance else -1


def _comparable(values: Floats) -> Floats:
    """The items of a questionnaire, without the age and such beside them; else all columns."""
    lows, highs = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    low, high = (np.sort(ends)[len(ends) // 2] for ends in (lows, highs))
    is_item = (lows == low) & (highs == high) & (high > low)
    return values[:, is_item] if 0.5 <= is_item.mean() < 1 else values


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
