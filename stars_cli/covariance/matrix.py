"""The matrix S of second moments, held as a factor so that it need never exist whole."""

from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.threads import even_parts, share, share_lazily

LARGEST_WHOLE = 4096
FINEST_IN_SINGLE_PRECISION = 3e-6
_TILE, _SHARED_TILE = 1024, 500
_MOST_ROUGH_SAMPLES = 8000  # with more, the bound on rounding nears the size of chance correlations


class Covariance:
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
            self._whole = products(self.columns.astype(self.precision, copy=False))
        return self._whole

    @cached_property
    def squared_row_lengths(self) -> Floats:
        """Zeros, unless S is held whole."""
        return np.einsum("ij,ij->i", self.whole, self.whole) if self.is_held_whole else np.zeros(self.size)

    def block(self, nodes: Ints) -> Floats:
        """S[nodes, nodes], in the order given."""
        if self.is_whole_exact:
            return self.whole[np.ix_(nodes, nodes)]
        rows = self.factor[nodes]
        return rows @ rows.T

    def tiles(self) -> Iterator[tuple[int, int, Floats]]:
        """The first row, first column and entries of tiles that cover the upper triangle."""
        if self.is_whole_exact:
            yield 0, 0, self.whole
            return
        yield from upper_tiles(self.columns.T)

    def rough_tiles(self) -> Iterator[tuple[int, int, Floats, float]]:
        """As `tiles`, but in single precision where that may do, and with a bound on the entries' error."""
        if (
            self.is_whole_exact
            or len(self.columns) > _MOST_ROUGH_SAMPLES
            or not 0.01 < self.diagonal.max() < 100
        ):
            yield from ((*tile, 0.0) for tile in self.tiles())
            return
        error = (len(self.columns) + 2) * float(np.finfo(np.float32).eps * self.diagonal.max())
        if self.is_held_whole:
            yield 0, 0, self.whole, error
            return
        yield from ((*tile, error) for tile in upper_tiles(np.ascontiguousarray(self.columns.T, np.float32)))

    @property
    def is_whole_exact(self) -> bool:
        return self.is_held_whole and self.precision is np.float64


class GivenCovariance(Covariance):
    """A positive semidefinite S that is not a product of samples. Its columns are a root, made if needed."""

    def __init__(self, whole: Floats) -> None:
        self.precision, self.size, self.is_held_whole, self._whole = np.float64, len(whole), True, whole
        self.diagonal = whole.diagonal()

    @cached_property
    def columns(self) -> Floats:  # type: ignore[override]
        return positive_root(self.whole)


def upper_tiles(rows: Floats) -> Iterator[tuple[int, int, Floats]]:
    """The first row, first column and entries of tiles that cover the upper triangle of rows · rowsᵀ."""

    def tile(corner: tuple[int, int]) -> tuple[int, int, Floats]:
        top, left = corner
        return top, left, rows[top : top + _TILE] @ rows[left : left + _TILE].T

    return share_lazily(tile, combinations_with_replacement(range(0, len(rows), _TILE), 2))


def products(columns: Floats) -> Floats:
    """columnsᵀ · columns, in tiles that threads can share."""
    size = columns.shape[1]
    whole = np.empty((size, size), columns.dtype)
    parts = [slice(part.start, part.stop) for part in even_parts(range(size), size // _SHARED_TILE)]

    def fill(corner: tuple[slice, slice]) -> None:
        rows, others = corner
        np.matmul(columns[:, rows].T, columns[:, others], out=whole[rows, others])
        if rows != others:
            whole[others, rows] = whole[rows, others].T

    share(fill, list(combinations_with_replacement(parts, 2)))
    return whole


def positive_root(matrix: Floats) -> Floats:
    """Rows F such that FᵀF is `matrix` without its negative eigenvalues, scaled back to its diagonal."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    kept = eigenvalues >= 1e-12 * eigenvalues[-1]
    root = (vectors[:, kept] * np.sqrt(np.maximum(eigenvalues[kept], 0))).T
    lengths = np.maximum(np.square(root).sum(axis=0), np.finfo(float).tiny)
    return np.ascontiguousarray(root * (np.sqrt(matrix.diagonal()) / np.sqrt(lengths)))
