"""Benjamini and Hochberg's adjustment for many tests."""

import numpy as np

from stars_cli.arrays import Floats

REPORTED_Q = 0.05


def q_values(p_values: Floats, tests: int = 0) -> Floats:
    """NaN is no test, and stays NaN. Of more `tests`, those that are not given count as p = 1."""
    order = np.argsort(p_values, kind="stable")[: np.count_nonzero(p_values == p_values)]
    scaled = p_values[order] * max(tests, len(order)) / np.arange(1, len(order) + 1)
    found = np.full(len(p_values), np.nan)
    found[order] = np.minimum.accumulate(scaled[::-1])[::-1].clip(max=1)
    return found
