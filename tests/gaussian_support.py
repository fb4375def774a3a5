"""Data and textbook formulas for testing the Gaussian estimators."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from stars_cli.estimators.contract import Options
from stars_cli.estimators.gaussian.neighbourhood import regress_block


def factor_data(seed, n, p, factors=3, share=0.4):
    """Variables that load on a few shared factors."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal(size=(factors, p)) * (rng.random((factors, p)) < share)
    return rng.normal(size=(n, factors)) @ loadings + rng.normal(size=(n, p))


def block_data(seed, n, sizes):
    """Independent groups of correlated variables, in shuffled order."""
    rng = np.random.default_rng(seed)
    parts = [
        rng.normal(size=(n, 1)) * rng.uniform(0.4, 1.5, size) + rng.normal(size=(n, size)) for size in sizes
    ]
    return np.hstack(parts)[:, rng.permutation(sum(sizes))]


def covariance_of(data, standardize=True):
    return np.corrcoef(data.T) if standardize else np.cov(data.T, bias=True)


def weight_matrix(fit, size):
    matrix = np.zeros((size, size))
    matrix[np.divmod(fit.pairs, size)] = fit.weights
    return matrix + matrix.T


def precision_of(fit, covariance, penalty, penalize_diagonal=True):
    """Θ from the partial correlations alone, by the condition on the diagonal of its inverse."""
    unit = np.eye(len(covariance)) - weight_matrix(fit, len(covariance))
    roots = np.sqrt(np.diag(np.linalg.inv(unit)) / (np.diag(covariance) + penalty * penalize_diagonal))
    return unit * np.outer(roots, roots)


def glasso_violation(precision, covariance, penalty):
    """Of the conditions off the diagonal, on the scale of correlations."""
    assert np.linalg.eigvalsh(precision / np.sqrt(np.outer(*[np.diag(precision)] * 2)))[0] > 0
    gap = np.linalg.inv(precision) - covariance
    violation = np.where(precision != 0, np.abs(gap - penalty * np.sign(precision)), np.abs(gap) - penalty)
    np.fill_diagonal(violation, 0)
    return (violation / np.sqrt(np.outer(*[np.diag(covariance)] * 2))).max()


def partition(adjacency):
    labels = connected_components(adjacency, directed=False)[1]
    return {frozenset(np.flatnonzero(labels == label).tolist()) for label in set(labels)}


def regressions(data, lambdas, responses=None, **options):
    size = data.shape[1]
    for fit in regress_block(data, np.array(lambdas, float), Options(**options), responses or range(size)):
        assert fit.converged
        assert (np.diff(fit.pairs) > 0).all()
        beta = np.zeros((size, size))
        beta.flat[fit.pairs] = fit.weights
        assert not beta.diagonal().any()
        yield beta


def lasso_violation(beta, covariance, penalty):
    """On the scale of correlations."""
    slope, spreads = covariance - beta @ covariance, np.sqrt(covariance.diagonal())
    violation = np.where(beta != 0, np.abs(slope - penalty * np.sign(beta)), np.abs(slope) - penalty)
    return (violation / spreads / spreads[:, None])[~np.eye(len(beta), dtype=bool)].max()
