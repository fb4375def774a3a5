"""The correlations that are left once factors with known loadings are taken out.

A factor is a hidden one, or the mean that centring took from the parts of a composition. Subtracting an
estimate of it would leave the variables linearly dependent, and every partial correlation negative. So the
estimate's own variance is put back, as in the E-step of a factor analysis. With loadings Λ and the precision
matrix Θ of what is left, C = (ΛᵀΘΛ)⁻¹ and W = ΘΛC, and S becomes (I − ΛWᵀ) S (I − WΛᵀ) + ΛCΛᵀ.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import LARGEST_WHOLE, products
from stars_cli.covariance.strongest import dot
from stars_cli.inference.candidates import pair_products
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, load, splat, store

_LEAST_VARIANCE = 1e-3
_STEPS_WITHOUT_EDGES = 10


class Entries(NamedTuple):
    """Entry (i, j) is (rows[i] · rows[j] + left[i] · right[j]) × gains[i] × gains[j]."""

    rows: Floats
    whole: Floats  # rows · rowsᵀ, or empty if that is too large
    left: Floats
    right: Floats
    gains: Floats


class Deflation:
    def __init__(self, rows: Floats, loadings: Floats) -> None:
        """From a unit row for each variable, and variables × factors."""
        self._loadings, self._lengths = loadings, np.einsum("ij,ij->i", rows, rows)
        self._weights = self._spread = none = np.empty((len(rows), 0), np.float32)
        whole = products(rows.T) if len(rows) <= LARGEST_WHOLE else np.empty((0, 0), np.float32)
        self.entries = Entries(rows, whole, none, none, np.ones(len(rows), np.float32))
        for _ in range(_STEPS_WITHOUT_EDGES):
            self.update(lambda vector: vector)

    def update(self, times_precision: Callable[[Floats], Floats]) -> None:
        """`times_precision` is of the deflated variables, scaled to unit variance."""
        if not self._loadings.any():
            return
        rows, whole, _, _, gains = self.entries
        weighted = np.column_stack([gains * times_precision(gains * each) for each in self._loadings.T])
        information = self._loadings.T @ weighted
        eigenvalues, vectors = np.linalg.eigh((information + information.T) / 2)
        if eigenvalues[0] < -1e-6 * eigenvalues[-1] or eigenvalues[-1] <= 0:  # Θ is not yet a valid one
            return
        is_known = eigenvalues > 1e-6 * eigenvalues[-1]
        root = vectors[:, is_known] / np.sqrt(eigenvalues[is_known])
        self._weights, self._spread = (
            (each @ root).astype(np.float32) for each in (weighted, self._loadings)
        )
        moved = whole @ self._weights if len(whole) else rows @ (rows.T @ self._weights)
        shift = self._spread @ (self._weights.T @ moved + np.eye(root.shape[1], dtype=np.float32)) / 2 - moved
        left, right = np.hstack([self._spread, shift]), np.hstack([shift, self._spread])
        variances = np.maximum(self._lengths + np.einsum("ij,ij->i", left, right), _LEAST_VARIANCE)
        self.entries = Entries(rows, whole, left, right, variances**-0.5)

    def correlations(self, first: Ints, second: Ints) -> Floats:
        rows, whole, left, right, gains = self.entries
        plain = whole[first, second] if len(whole) else pair_products(rows, first, second)
        return (plain + np.einsum("ij,ij->i", left[first], right[second])) * gains[first] * gains[second]

    def rows(self) -> Floats:
        """Unit rows with these correlations. They have one more column for each factor."""
        rows = self.entries.rows
        if not self._spread.size:
            return rows
        scores = np.column_stack([-self._weights.T @ rows, np.eye(self._spread.shape[1], dtype=np.float32)])
        deflated = np.dot(self._spread, scores)
        deflated[:, : rows.shape[1]] += rows
        deflated *= self.entries.gains[:, None]
        return deflated


@inner_kernel
def gather_factors(entries: Entries, others: Ints, scale: float, factors: Floats) -> None:
    """What `gather` needs of some variables: their gains times `scale`, and their rows of `right`."""
    for j in range(len(others)):
        factors[0, j] = scale * entries.gains[others[j]]
        for k in range(entries.right.shape[1]):
            factors[1 + k, j] = entries.right[others[j], k]


@inner_kernel
def gather(entries: Entries, node: int, others: Ints, factors: Floats, out: Floats) -> None:
    """The correlations of one variable with those others. `factors` and `out` are padded to whole vectors."""
    rows, whole, left, _, gains = entries
    if len(whole):
        known = whole[node]
        for j in range(len(others)):
            out[j] = known[others[j]]
    else:
        for j in range(len(others)):
            out[j] = dot(rows[node], rows[others[j]])
    for j in range(len(others), (len(others) + LANES - 1) // LANES * LANES):
        out[j] = 0
    for at in range(0, len(others), LANES):
        part = load(out, at)
        for k in range(left.shape[1]):
            part = part + splat(out, left[node, k]) * load(factors[1 + k], at)
        store(out, at, part * splat(out, gains[node]) * load(factors[0], at))
