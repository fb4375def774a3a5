"""Penalties that differ from pair to pair, on every solver, against cvxpy and the optimality conditions."""

import cvxpy as cp
import numpy as np
import pytest
from gaussian_support import covariance_of, factor_data, partition
from scipy.sparse.csgraph import connected_components

import stars_cli
from stars_cli.covariance import matrix as covariance_module
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Options, gaussian_covariance, standardiser_of
from stars_cli.estimators.gaussian import wide_paths
from stars_cli.estimators.gaussian.glasso import glasso
from stars_cli.estimators.gaussian.latent import latent_glasso
from stars_cli.estimators.gaussian.neighbourhood import regress_block
from stars_cli.estimators.penalties import PenaltyFactors, over_factors
from stars_cli.estimators.screening import component_labels, largest_penalty


def random_factors(seed, size, share=0.3, choices=(0, 1e-4, 0.3, 3, np.inf, np.inf)):
    rng = np.random.default_rng(seed)
    upper = np.triu(np.where(rng.random((size, size)) < share, rng.choice(choices, (size, size)), 1), 1)
    return upper + upper.T + np.eye(size)


def listed(factors):
    pairs = np.flatnonzero(np.triu(factors != 1))
    return PenaltyFactors(pairs, factors.ravel()[pairs])


def dense(fit, size):
    matrix = np.zeros(size * size)
    matrix[fit.pairs] = fit.weights
    return matrix.reshape(size, size)


def precision_of(fit):
    scale = np.sqrt(fit.precision_diagonal)
    partial = dense(fit, len(scale))
    return (np.eye(len(scale)) - partial - partial.T) * np.outer(scale, scale)


def weighted_norm(variable, factors):
    """And the constraint that stands for infinite factors."""
    forbidden = np.isinf(factors)
    norm = cp.sum(cp.multiply(np.where(forbidden, 0, factors), cp.abs(variable)))
    return norm, [cp.multiply(forbidden, variable) == 0]


def violation(gradient, solution, penalties):
    """Of the conditions gradient = penalty · sign, or |gradient| ≤ penalty at a zero."""
    off = np.where(solution, np.abs(gradient - np.where(solution, penalties, 0) * np.sign(solution)), 0)
    return max(off.max(), (np.abs(gradient) - penalties).max())


@pytest.mark.parametrize(("diagonal", "standardize"), [(True, True), (False, False)])
def test_glasso_matches_cvxpy(diagonal, standardize):
    data, factors = factor_data(2, 60, 10, share=0.8) * np.linspace(0.5, 3, 10), random_factors(1, 10, 0.5)
    theta = cp.Variable((10, 10), symmetric=True)
    norm, zeros = weighted_norm(theta, factors - (not diagonal) * np.eye(10))
    objective = -cp.log_det(theta) + cp.trace(covariance_of(data, standardize) @ theta) + 0.2 * norm
    cp.Problem(cp.Minimize(objective), zeros).solve(solver=cp.SCS, eps=1e-10)
    settings = {"penalize_diagonal": diagonal, "standardize": standardize, "tolerance": 1e-6}
    plain, weighted = (
        stars_cli.glasso_path(data, [0.4, 0.2], penalty_factors=each, **settings)[1].precision.toarray()
        for each in (None, factors)
    )
    assert np.abs(plain - theta.value).max() > 0.1
    np.testing.assert_allclose(weighted, theta.value, atol=5e-5)


@pytest.mark.parametrize("seed", range(24))
def test_random_glasso_paths_meet_the_optimality_conditions(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n, p, diagonal = rng.choice([20, 200]), rng.integers(5, 100), bool(seed % 2)
    if seed % 3 == 0:
        monkeypatch.setattr(covariance_module, "LARGEST_WHOLE", 1)
    data, factors = factor_data(seed, n, p, share=rng.uniform(0.2, 1)), random_factors(seed, p, 4 / p)
    lambdas = np.sort(np.exp(rng.uniform(np.log(0.05), 0, rng.integers(1, 12))))[::-1]
    options = Options(penalize_diagonal=diagonal, penalty_factors=listed(factors), screen=seed % 4 < 3)
    for penalty, fit in zip(lambdas, glasso(data, lambdas, options), strict=True):
        theta, penalties = precision_of(fit), penalty * (factors - (not diagonal) * np.eye(p))
        assert fit.converged
        assert np.linalg.eigvalsh(theta)[0] > 0
        assert not theta[np.isinf(factors)].any()
        assert violation(np.linalg.inv(theta) - covariance_of(data), theta, penalties) < 2e-3


def test_a_known_chain_of_strong_correlations_is_fitted_exactly():
    """Cutting the other entries of S down to λ would leave a matrix that is not positive definite."""
    data = np.random.default_rng(0).normal(size=(500, 30)).cumsum(axis=1)
    factors = np.where(np.abs(np.subtract.outer(*[np.arange(30)] * 2)) == 1, 0, np.inf)
    (fit,) = stars_cli.glasso_path(data, 0.9, penalize_diagonal=False, penalty_factors=factors)
    links = np.diagonal(covariance_of(data), 1)
    np.testing.assert_allclose(fit.precision.diagonal(1), -links / (1 - links**2), rtol=0.01)
    assert fit.precision.nnz == 30 + 2 * 29


def test_latent_glasso_matches_cvxpy():
    data, factors = factor_data(3, 100, 10, share=0.9), random_factors(2, 10)
    options = Options(latent=1, penalty_factors=listed(factors), tolerance=1e-6)
    found = standardiser_of(data, options).factors
    residual, explained = found.residuals.T @ found.residuals, found.loadings
    residual = residual - explained / found.strengths @ explained.T
    covariance = residual + explained @ explained.T
    theta, low_rank = cp.Variable((10, 10), symmetric=True), cp.Variable((10, 10), PSD=True)
    norm, zeros = weighted_norm(theta, factors)
    objective = -cp.log_det(theta - low_rank) + cp.trace(covariance @ (theta - low_rank)) + 0.1 * norm
    problem = cp.Problem(cp.Minimize(objective + cp.trace(residual @ low_rank)), zeros)
    problem.solve(solver=cp.SCS, eps=1e-9)
    *_, fit = latent_glasso(data, np.array([0.3, 0.1]), options)
    assert len(fit.pairs) > 5
    np.testing.assert_allclose(precision_of(fit), theta.value, atol=1e-3)


@pytest.fixture(params=["from S", "from data"])
def mb(request, monkeypatch):
    if request.param == "from data":
        monkeypatch.setattr(covariance_module, "LARGEST_WHOLE", 1)
        monkeypatch.setattr(wide_paths, "_SEATS", 8)
        monkeypatch.setattr(wide_paths, "_SUSPECT_RATIO", 3)
    return regress_block


def test_mb_matches_cvxpy(mb):
    data, factors = factor_data(2, 60, 10, share=0.8) * np.linspace(0.5, 3, 10), random_factors(1, 10, 0.5)
    beta, centred = cp.Variable((10, 10)), data - data.mean(axis=0)
    norm, zeros = weighted_norm(beta, factors + np.diag(np.full(10, np.inf)))
    cp.Problem(cp.Minimize(cp.sum_squares(centred - centred @ beta.T) / 120 + 0.2 * norm), zeros).solve()
    options = Options(standardize=False, penalty_factors=listed(factors))
    *_, fit = mb(data, np.array([0.5, 0.2]), options, range(10))
    assert 20 < len(fit.pairs) < 80
    np.testing.assert_allclose(dense(fit, 10), beta.value, atol=5e-4)


@pytest.mark.parametrize("seed", range(10))
def test_random_mb_paths_meet_the_optimality_conditions(seed, mb):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([20, 200]), rng.integers(5, 150)
    data, factors = factor_data(seed, n, p), random_factors(seed, p, rng.choice([1, 6]) / p)
    lambdas, covariance = np.geomspace(1, 0.05, rng.integers(2, 12)), covariance_of(data)
    block = range(seed % 3, p)
    for penalty, fit in zip(
        lambdas, mb(data, lambdas, Options(penalty_factors=listed(factors)), block), strict=True
    ):
        beta, penalties = dense(fit, p), penalty * factors + np.diag(np.full(p, np.inf))
        assert fit.converged
        assert violation((covariance - beta @ covariance)[block], beta[block], penalties[block]) < 1e-4


@pytest.mark.parametrize("tile", [1024, 16])
def test_screening_gives_the_components_of_the_fits(tile, monkeypatch):
    monkeypatch.setattr(covariance_module, "_TILE", tile)
    data, factors = factor_data(0, 80, 50, share=0.4), random_factors(0, 50, 0.03)
    data[:, 7], factors[7, 8], factors[8, 7] = 1, 0, 0
    # One unpenalised pair has a correlation of 4e-5, which the usual tolerance takes for 0.
    options = Options(penalty_factors=listed(factors), screen=False, tolerance=1e-7)
    lambdas = np.array([0.9, 0.6, 0.5, 0.4])
    ratios = over_factors(gaussian_covariance(data, options), options.penalty_factors)
    found = []
    for labels, fit in zip(component_labels(ratios, lambdas), glasso(data, lambdas, options), strict=True):
        count, expected = connected_components(dense(fit, 50), directed=False)
        assert partition(labels[:, None] == labels) == partition(expected[:, None] == expected)
        found.append(count)
    assert 50 > found[0] > found[-1] > 1


def test_the_grid_starts_where_ordinary_pairs_enter():
    data = factor_data(0, 80, 12)
    covariance, strengths = gaussian_covariance(data, Options()), np.abs(np.triu(covariance_of(data), 1))
    second, first = np.sort(strengths.ravel())[-2:]
    strongest = (strengths == first) | (strengths == first).T

    def top(factors):
        return largest_penalty(
            over_factors(covariance, listed(factors + np.diag(1 - factors.diagonal())).without_favour(12))
        )

    assert top(np.where(strongest, 1e-6, 1)) == pytest.approx(first)
    assert top(np.where(strongest, np.inf, 1)) == pytest.approx(second)
    for factor in (0.25, 4):
        assert top(np.full((12, 12), factor)) == pytest.approx(first / factor)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        (np.ones((3, 3)), "4 × 4"),
        (-np.ones((4, 4)), r"\[0, 1\] is -1"),
        (np.full((4, 4), np.nan), "is nan"),
        (np.tri(4), "symmetric"),
    ],
)
def test_a_bad_matrix_of_factors_is_refused(factors, message):
    with pytest.raises(InputError, match=message):
        stars_cli.glasso_path(factor_data(0, 30, 4), 0.1, penalty_factors=factors)
