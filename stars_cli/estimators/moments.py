"""The matrix S of second moments, held as a factor so that it need never exist whole."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import kernel
from stars_cli.estimators import pairwise
from stars_cli.estimators.contract import Options

LARGEST_WHOLE = 4096
_TILE = 1024


class Moments:
    """S = columnsᵀ · columns. Its entries are computed in `precision`."""

    def __init__(self, columns: Floats, precision: type = np.float64) -> None:
        self._columns = columns
        self.precision = precision
        self.size = columns.shape[1]
        self.is_held_whole = self.size <= LARGEST_WHOLE

    @cached_property
    def factor(self) -> Floats:
        """A row for each variable, so that S = factor · factorᵀ."""
        return np.ascontiguousarray(self._columns.T, np.float64)

    @cached_property
    def diagonal(self) -> Floats:
        return np.einsum("ij,ij->j", self._columns, self._columns)

    @cached_property
    def whole(self) -> Floats:
        columns: Floats = self._columns.astype(self.precision, copy=False)
        return columns.T @ columns

    def block(self, nodes: Ints) -> Floats:
        """S[nodes, nodes], in the order given."""
        if self.is_held_whole:
            return self.whole[np.ix_(nodes, nodes)]
        rows = self.factor[nodes]
        return rows @ rows.T

    def tiles(self) -> Iterator[tuple[int, int, Floats]]:
        """The first row, first column and entries of tiles that cover the upper triangle."""
        if self.is_held_whole:
            yield 0, 0, self.whole
            return
        factor: Floats = self.factor.astype(self.precision, copy=False)
        for top in range(0, self.size, _TILE):
            for left in range(top, self.size, _TILE):
                yield top, left, factor[top : top + _TILE] @ factor[left : left + _TILE].T


class Scaling:
    """The ranking, centring and scaling learnt from some samples, to apply to them or to others.

    NaN marks a gap. The moments are then pairwise, and their factor has at most p rows, whatever n is.
    """

    def __init__(self, data: Floats, options: Options, precision: type = np.float64) -> None:
        self._sorted = np.sort(data, axis=0) if options.correlation == "spearman" else None
        values = np.ascontiguousarray(self._ranked(data), np.float64)
        mean, spread = _means_and_spreads(values)
        if has_gaps := np.isnan(mean).any():
            centred, counts = pairwise.centred_with_zeros(values), np.maximum(np.sum(values == values, 0), 1)
            mean, spread = np.nansum(values, 0) / counts, np.sqrt(np.square(centred).sum(0) / counts)
        self.varies = spread > 0
        unit = options.standardize or self._sorted is not None
        self._mean, self._gain = mean, self.varies / np.where(self.varies & unit, spread, 1.0)
        if has_gaps:
            columns = pairwise.positive_factor(pairwise.pairwise_correlations(values)) * (spread * self._gain)
        else:
            columns = _centred(values, mean, self._gain / np.sqrt(len(data)))
        self.moments = Moments(columns, precision)

    def apply(self, data: Floats) -> Floats:
        """Of data with gaps, only the sums of products in the result have a meaning."""
        scaled = (self._ranked(data) - self._mean) * self._gain
        return pairwise.complete_stand_in(scaled) if np.isnan(scaled.sum()) else scaled

    def _ranked(self, data: Floats) -> Floats:
        if self._sorted is None:
            return data
        ranks = np.empty(data.shape)
        for j, (known, values) in enumerate(zip(self._sorted.T, data.T, strict=True)):
            ranks[:, j] = known.searchsorted(values, "left") + known.searchsorted(values, "right")
        ranks[np.isnan(data)] = np.nan
        return ranks


@kernel
def _means_and_spreads(values: Floats) -> tuple[Floats, Floats]:
    count, size = values.shape
    means, spreads = np.zeros(size), np.zeros(size)
    # Compared exactly: about its rounded mean a constant has a tiny variance, which scaling would blow up.
    changes = np.zeros(size)
    for i in range(count):
        for j in range(size):
            means[j] += values[i, j]
            changes[j] += values[i, j] != values[0, j]
    for j in range(size):
        means[j] /= count
    for i in range(count):
        for j in range(size):
            spreads[j] += (values[i, j] - means[j]) ** 2
    for j in range(size):
        spreads[j] = math.sqrt(spreads[j] / count) if changes[j] else 0.0
    return means, spreads


@kernel
def _centred(values: Floats, means: Floats, gains: Floats) -> Floats:
    centred = np.empty(values.shape)
    for i in range(len(values)):
        for j in range(len(means)):
            centred[i, j] = (values[i, j] - means[j]) * gains[j]
    return centred


def gaussian_moments(data: Floats, options: Options) -> Moments:
    """The correlation matrix, or the covariance over the row count. A constant variable's row is zero."""
    return Scaling(data, options).moments


def ising_moments(spins: Floats, options: Options) -> Moments:
    """The covariance of ±1 variables, or their mean products in the model without fields."""
    spins = pairwise.without_gaps(spins)
    centred = spins - spins.mean(axis=0) if options.fields else spins
    return Moments(centred / np.sqrt(len(spins)))
