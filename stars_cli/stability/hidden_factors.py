"""Variables as they would be without factors that they share, such as the mean that CLR subtracts."""

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.stability.stepwise import all_pools, regress

# With more variables than this, their edges hardly move the estimate of a factor that they share.
_MOST_REFINED = 100
_REFINEMENTS = 6
_LEAST_VARIANCE = 1e-3


def squared_lengths(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def normalise(rows: Floats) -> Floats:
    """In place, to unit length. Returns the lengths that the rows had."""
    lengths = np.sqrt(squared_lengths(rows))
    rows *= 1 / np.where(lengths > 0, lengths, np.inf)[:, None]
    return lengths


def leading_components(rows: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest eigenvalues of rows · rowsᵀ, ascending, and their vectors, by subspace iteration."""
    basis = np.random.default_rng(0).standard_normal((len(rows), min(count, *rows.shape)), np.float32)
    for _ in range(3):
        basis = np.linalg.qr(rows @ (basis.T @ rows).T)[0]
    scores = basis.T @ rows
    eigenvalues, vectors = np.linalg.eigh(scores @ scores.T)
    return eigenvalues, basis @ vectors


def without_factors(factor: Floats, loadings: Floats, freedom: float) -> Floats:
    """Unit rows, from unit rows and their loadings, by EM under a sparse precision matrix.

    Subtracting an estimate of the factors would leave the rows dependent, and every partial correlation
    negative. So the estimate's own variance is put back, as one more column for each factor.
    """
    size = len(factor)
    spreads: Floats = np.ones(size, np.float32)
    for _ in range(2 + 200 // size):
        restored = _less_factors(factor, loadings, loadings / spreads[:, None] ** 2)
        spreads = np.maximum(normalise(restored), _LEAST_VARIANCE**0.5)
    for _ in range(_REFINEMENTS if size <= _MOST_REFINED else 0):
        fits = regress(restored, restored @ restored.T, *all_pools(size), freedom)
        unexplained = np.maximum(squared_lengths(fits.residuals), _LEAST_VARIANCE)
        precision = (np.eye(size) - fits.slopes.reshape(size, size)) / unexplained[:, None]
        weights = (precision + precision.T) / np.outer(2 * spreads, spreads) @ loadings
        if np.linalg.eigvalsh(loadings.T @ weights)[0] <= 0:
            break
        restored = _less_factors(factor, loadings, weights.astype(np.float32))
        spreads = np.maximum(normalise(restored), _LEAST_VARIANCE**0.5)
    return restored


def _less_factors(factor: Floats, loadings: Floats, weights: Floats) -> Floats:
    """`weights` is the precision matrix times the loadings."""
    eigenvalues, vectors = np.linalg.eigh(loadings.T @ weights)
    is_known = eigenvalues > 1e-6 * eigenvalues[-1]
    root = vectors[:, is_known] / np.sqrt(eigenvalues[is_known])
    scores = np.column_stack([-(weights @ root).T @ factor, np.eye(root.shape[1], dtype=np.float32)])
    restored: Floats = np.dot(loadings @ root, scores)
    restored[:, : factor.shape[1]] += factor
    return restored
