"""Samples that are extreme in many variables at once."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.diagnostics.probes import spread_out

_ROWS_FOR_SPREAD = 1000
_FALSE_ALARMS = 0.002
_LEAST_SIZE = 3
_LEAST_GAP = 0.8  # about a factor of three in size


def find_outliers(values: Floats) -> Ints:
    """Rows beyond a wide gap or the reach of the others' tail, and large enough to make edges; worst first.

    Heavy tails alone give none: they lengthen the tail that is extrapolated.
    """
    n = len(values)
    some = np.sort(values[spread_out(n, _ROWS_FOR_SPREAD)], axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(some), axis=0) - 1, 0)  # NaN sorts to the end
    low, middle, high = np.take_along_axis(some, np.array([last // 8, last // 2, last - last // 8]), axis=0)
    spread = (high - low) / 2.3
    usable = spread > 1e-12 * np.abs(middle)
    if usable.sum() < 2:
        return np.zeros(0, int)
    sizes = values.compress(usable, axis=1)
    sizes -= middle[usable]
    sizes /= spread[usable]
    sizes = np.fmax(np.minimum(np.abs(sizes, out=sizes), 1e15, out=sizes), 0).astype(np.float32)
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
    large = np.sort(sizes[rows], axis=1)[:, min(int(0.85 * sizes.shape[1]), sizes.shape[1] - 2)] / 1.44
    rows, large = rows[large > _LEAST_SIZE], large[large > _LEAST_SIZE]
    shifts_correlations = np.square(large).sum() > math.sqrt(n) / 2
    return rows[np.argsort(-scores[rows], kind="stable")] if shifts_correlations else rows[:0]
