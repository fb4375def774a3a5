"""Whether scores go with a trait, given covariates, where samples may depend on each other within clusters.

The errors are Bell and McCaffrey's: cluster-robust, less their bias, with Satterthwaite's degrees of freedom.
They hold with few clusters, rare levels and unequal variances. A sample by itself is a cluster of one.
"""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints

_ROUNDING = 1e-8


class Slopes(NamedTuple):
    """One for each score. NaN where the covariates leave nothing to test."""

    values: Floats
    p_values: Floats


def robust_slopes(scores: Floats, trait: Floats, covariates: Floats, clusters: Ints) -> Slopes:
    """Of each column of `scores` on the trait. The covariates must be of comparable scale."""
    from scipy.special import stdtr

    count = len(trait)
    basis, sizes, _ = np.linalg.svd(np.column_stack([np.full(count, count**-0.5), covariates]), False)
    basis = basis[:, sizes > _ROUNDING**0.5]
    own = trait - basis @ (basis.T @ trait)
    length = np.linalg.norm(own)
    if length**2 <= _ROUNDING * count * trait.var() or not np.ptp(trait) or count - basis.shape[1] < 3:
        return Slopes(*np.full((2, scores.shape[1]), np.nan))
    basis = np.column_stack([basis, own / length])
    coefficients = basis.T @ scores
    residuals = scores - basis @ coefficients
    variances, squares, leaks = np.zeros(scores.shape[1]), [], []
    for members in _by_size(clusters):
        weights = _less_bias(basis[members])
        variances += np.square(np.einsum("gi,gim->gm", weights, residuals[members])).sum(axis=0)
        squares.append(np.square(weights).sum(axis=1))
        leaks.append(np.einsum("gi,gik->gk", weights, basis[members]))
    dof = _satterthwaite(np.concatenate(squares), np.concatenate(leaks))
    statistics = coefficients[-1] / np.sqrt(variances + _ROUNDING**2)
    return Slopes(coefficients[-1] / length, 2 * stdtr(dof, -np.abs(statistics)))


def _by_size(clusters: Ints) -> list[Ints]:
    """For each size, the clusters of that size × their samples."""
    sizes = np.bincount(clusters)[clusters]
    order = np.lexsort((clusters, sizes))
    return [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]


def _less_bias(blocks: Floats) -> Floats:
    """(I − H)^−½ times the last column, where H is a cluster's block of the hat matrix."""
    vectors, roots, _ = np.linalg.svd(blocks, full_matrices=False)
    left = 1 - np.square(roots)
    gains = np.where(left > _ROUNDING, left, np.inf) ** -0.5
    own = blocks[:, :, -1]
    return own + np.einsum("gik,gk->gi", vectors, (gains - 1) * np.einsum("gik,gi->gk", vectors, own))


def _satterthwaite(squares: Floats, leaks: Floats) -> float:
    """(tr Γ)² / tr Γ², for Γ = diag(squares) − leaks leaksᵀ, which is not formed."""
    lost = np.square(leaks).sum(axis=1)
    spread = squares @ (squares - 2 * lost) + np.square(leaks.T @ leaks).sum()
    return float((squares - lost).sum() ** 2 / spread) if spread > _ROUNDING**2 else np.nan
