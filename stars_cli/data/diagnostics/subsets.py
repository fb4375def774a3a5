"""Small parts of a matrix, which keep the checks cheap at any size, and their leading components."""

import numpy as np

from stars_cli.arrays import Floats, Ints, random_subset
from stars_cli.covariance.factors import leading_components
from stars_cli.data.table import Matrix, is_sparse

_CELLS_AT_ONCE = 2**15
_SAMPLES_PICTURED, _CELLS_PICTURED = 3000, 4_000_000


def some_columns(values: Matrix, most: int) -> tuple[Floats, Ints]:
    """A dense copy of some columns, and their positions."""
    columns = random_subset(values.shape[1], most)
    part = values[:, columns].toarray() if is_sparse(values) else values.take(columns, axis=1)
    return part, columns


def standardised(values: Floats) -> Floats:
    """In single precision, without the constant columns."""
    scaled = _in_single_precision(values)
    scaled -= scaled.mean(axis=0, dtype=float).astype(np.float32)
    spreads = np.sqrt(np.einsum("ij,ij->j", scaled, scaled) / len(values))
    varying = scaled if spreads.all() else scaled.compress(spreads != 0, axis=1)
    varying /= spreads[spreads != 0]
    return varying


def _in_single_precision(values: Floats) -> Floats:
    """Less the first row, and scaled to at most 1, since the units may lie outside that type's range."""
    first, single = values[0], np.empty(values.shape, np.float32)
    sizes = np.maximum(
        np.maximum(values.max(axis=0) - first, first - values.min(axis=0)), np.finfo(float).tiny
    )
    step = _CELLS_AT_ONCE // max(len(first), 1) + 1
    for start in range(0, len(values), step):
        single[start : start + step] = (values[start : start + step] - first) / sizes
    return single


def normal_scores(values: Floats) -> Floats:
    """With ties broken at random, so that even a coarse variable is Gaussian. For under 2¹⁶ rows."""
    random, n = np.random.default_rng(0), len(values)
    quantiles = np.sort(random.standard_normal(16 * n, np.float32))[8::16]
    # One sort of integers that hold the value, a random number and the row is far quicker than argsort.
    bits = (np.ascontiguousarray(_in_single_precision(values).T) + 0).view(np.int32)
    keys = np.where(bits < 0, bits ^ 0x7FFFFFFF, bits).astype(np.int64) << 32
    keys |= random.integers(0, 2**16, keys.shape, np.uint32) << 16 | np.arange(n, dtype=np.uint32)
    keys.sort(axis=1)
    scores = np.empty(keys.shape, np.float32)
    np.put_along_axis(scores, keys & 0xFFFF, quantiles - quantiles.mean(), axis=1)
    return np.ascontiguousarray(scores.T)


def pictured_samples(samples: int) -> Ints:
    return random_subset(samples, _SAMPLES_PICTURED)


def first_components(values: Floats) -> Floats:
    """Two scores for each pictured sample, whose variances are the components' shares of the whole."""
    rows = pictured_samples(len(values))
    part = values if len(rows) == len(values) else values[rows]
    most = _CELLS_PICTURED // len(rows)
    scaled = standardised(part if part.shape[1] <= most else some_columns(part, most)[0])
    if scaled.shape[1] < 2:
        return np.zeros((len(rows), 2))
    return leading_components(scaled, 2)[0] / np.sqrt(scaled.shape[1])
