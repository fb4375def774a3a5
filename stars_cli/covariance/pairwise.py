"""Correlations of data with gaps, each from the samples that have both values."""

import numpy as np

from stars_cli.arrays import Floats

# From fewer samples than this, a correlation near ±1 is no surprise, and would set the top of the grid.
FEWEST_SHARED = 8
_ROUNDING = 1e-12


def pairwise_correlations(values: Floats) -> Floats:
    """Pearson's, with NaN for a gap. They are 0 where a variable is constant or too few samples tell."""
    seen = (~np.isnan(values)).astype(float)
    centred = centred_with_zeros(values)
    counts = np.maximum(seen.T @ seen, 1)
    # Entry (i, j) is of variable i, in the samples that have j too.
    sums, raw_squares = centred.T @ seen, np.square(centred).T @ seen
    squares = raw_squares - sums**2 / counts
    varies = squares > _ROUNDING * raw_squares
    is_known = varies & varies.T & (counts >= min(FEWEST_SHARED, len(values) // 2))
    np.fill_diagonal(is_known, varies.diagonal())
    spreads = np.sqrt(np.where(is_known, squares, 1))
    return np.where(is_known, (centred.T @ centred - sums * sums.T / counts) / (spreads * spreads.T), 0.0)


def missing_as_zero(values: Floats) -> Floats:
    """With 0 for NaN, and not copied if there is none."""
    return np.nan_to_num(values) if np.isnan(values.sum()) else values


def centred_with_zeros(values: Floats) -> Floats:
    """Each variable less its mean, with 0 in the gaps."""
    seen = ~np.isnan(values)
    # From its largest value first, so that a constant becomes exactly zero.
    shifted = np.where(seen, values - np.fmax.reduce(values, axis=0), 0.0)
    return (shifted - shifted.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)) * seen
