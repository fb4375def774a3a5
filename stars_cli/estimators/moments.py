"""The matrix S of second moments, held as a factor so that it need never exist whole."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement
from typing import cast

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators import pairwise
from stars_cli.estimators.contract import Options

LARGEST_WHOLE = 4096
FINEST_IN_SINGLE_PRECISION = 3e-6
_TILE = 1024
_MOST_ROUGH_SAMPLES = 8000  # with more, the bound on rounding nears the size of chance correlations


class Moments:
    """S = columnsᵀ · columns. If it is held whole, that is in `precision`."""

    def __init__(self, columns: Floats, precision: type = np.float64) -> None:
        self.columns = columns
        self.precision = precision
        self.size = columns.shape[1]
        self.is_held_whole = self.size <= LARGEST_WHOLE
        self._whole: Floats | None = None

    @cached_property
    def factor(self) -> Floats:
        """A row for each variable, so that S = factor · factorᵀ."""
        return np.ascontiguousarray(self.columns.T, np.float64)

    @cached_property
    def diagonal(self) -> Floats:
        return np.einsum("ij,ij->j", self.columns, self.columns)

    @property
    def whole(self) -> Floats:
        if self._whole is None:  # `cached_property` would make all threads take turns
            columns: Floats = self.columns.astype(self.precision, copy=False)
            self._whole = columns.T @ columns
        return self._whole

    @cached_property
    def squared_row_lengths(self) -> Floats:
        """Zeros, unless S is held whole."""
        return np.einsum("ij,ij->i", self.whole, self.whole) if self.is_held_whole else np.zeros(self.size)

    def block(self, nodes: Ints) -> Floats:
        """S[nodes, nodes], in the order given."""
        if self._is_whole_exact:
            return self.whole[np.ix_(nodes, nodes)]
        rows = self.factor[nodes]
        return rows @ rows.T

    def tiles(self) -> Iterator[tuple[int, int, Floats]]:
        """The first row, first column and entries of tiles that cover the upper triangle."""
        if self._is_whole_exact:
            yield 0, 0, self.whole
            return
        for top, left in self._corners():
            yield top, left, self.columns[:, top : top + _TILE].T @ self.columns[:, left : left + _TILE]

    def rough_tiles(self) -> Iterator[tuple[int, int, Floats, float]]:
        """As `tiles`, but in single precision where that may do, and with a bound on the entries' error."""
        may_do = len(self.columns) <= _MOST_ROUGH_SAMPLES and 0.01 < self.diagonal.max() < 100
        if self._is_whole_exact or not may_do:
            yield from ((*tile, 0.0) for tile in self.tiles())
            return
        error = (len(self.columns) + 2) * float(np.finfo(np.float32).eps * self.diagonal.max())
        if self.is_held_whole:
            yield 0, 0, self.whole, error
            return
        rows = np.ascontiguousarray(self.columns.T, np.float32)
        for top, left in self._corners():
            yield top, left, rows[top : top + _TILE] @ rows[left : left + _TILE].T, error

    @property
    def _is_whole_exact(self) -> bool:
        return self.is_held_whole and self.precision is np.float64

    def _corners(self) -> Iterator[tuple[int, int]]:
        return combinations_with_replacement(range(0, self.size, _TILE), 2)


class Scaling:
    """The ranking, centring and scaling learnt from some samples, to apply to them or to others.

    NaN marks a gap. The moments are then pairwise, and their factor has at most p rows, whatever n is.
    """

    def __init__(self, data: Floats, options: Options, precision: type = np.float64) -> None:
        self._sorted = np.sort(data, axis=0) if options.correlation == "spearman" else None
        values = np.asarray(self._ranked(data), np.float64)
        columns, mean = _centred(values)
        if has_gaps := np.isnan(mean).any():
            counts = np.maximum(np.sum(values == values, 0), 1)
            mean, spread = (
                np.nansum(values, 0) / counts,
                _spreads(pairwise.centred_with_zeros(values), counts),
            )
        else:
            spread = _spreads(columns, len(values))
        self.varies = spread > 0
        unit = options.standardize or self._sorted is not None
        self._mean, self._gain = mean, self.varies / np.where(self.varies & unit, spread, 1.0)
        if has_gaps:
            columns = pairwise.positive_factor(pairwise.pairwise_correlations(values)) * (spread * self._gain)
        else:
            columns *= self._gain / np.sqrt(len(data))
        self.moments = Moments(columns, precision)
        self._complete_data = None if has_gaps else data

    @classmethod
    def of(cls, data: Floats, options: Options) -> "Scaling":
        """As the solvers take it. From the memo, if that has one of this very array."""
        # Covariances could overflow single precision.
        may_be_single = options.standardize and options.tolerance >= FINEST_IN_SINGLE_PRECISION
        precision = np.float32 if may_be_single else np.float64
        memo = {} if options.memo is None else options.memo
        key = precision, options.standardize, options.correlation
        known, scaling = memo.get(key, (None, None))
        if known is not data:
            memo[key] = data, (scaling := cls(data, options, precision))
        return cast(Scaling, scaling)

    def was_learnt_from(self, data: Floats) -> bool:
        """If so, `moments` are those of `apply(data)`."""
        return data is self._complete_data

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


def _centred(values: Floats) -> tuple[Floats, Floats]:
    """And the means. The first row is taken off first, so that a constant becomes exactly zero."""
    centred = np.subtract(values, values[0], order="C")
    shift = np.einsum("ij->j", centred) / len(values)
    centred -= shift
    return centred, values[0] + shift


def _spreads(centred: Floats, counts: Ints | int) -> Floats:
    with np.errstate(under="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    faint = lengths < 1e-150  # their squares are lost
    lengths[faint] = np.hypot.reduce(centred[:, faint], axis=0)
    return np.where(lengths > 1e-300, lengths / np.sqrt(counts), 0)


def gaussian_moments(data: Floats, options: Options) -> Moments:
    """The correlation matrix, or the covariance over the row count. A constant variable's row is zero."""
    return Scaling.of(data, options).moments


def ising_moments(spins: Floats, options: Options) -> Moments:
    """The covariance of ±1 variables, or their mean products in the model without fields."""
    spins = pairwise.without_gaps(spins)
    centred = spins - spins.mean(axis=0) if options.fields else spins
    return Moments(centred / np.sqrt(len(spins)))
