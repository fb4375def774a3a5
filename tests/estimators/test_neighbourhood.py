import numpy as np
import pytest
from gaussian_support import covariance_of, factor_data, lasso_violation, regressions, weight_matrix
from scipy.stats import norm
from sklearn.linear_model import Lasso

from stars_cli.covariance import matrix as covariance_module
from stars_cli.estimators.contract import Options
from stars_cli.estimators.gaussian import neighbourhood, wide_paths
from stars_cli.estimators.gaussian.neighbourhood import neighbourhood_selection, regress_block


def give_up(state, size, nodes, *rest):
    rest[-1][nodes] = True
    return len(nodes)


@pytest.fixture(autouse=True, params=["by pivoting", "by gradients", "from data"])
def solver(request, monkeypatch):
    """Each test is of all, the last with few seats and with bounds that have to clear many suspects."""
    if request.param == "by gradients":
        monkeypatch.setattr(neighbourhood, "_pivot_paths", give_up)
    if request.param == "from data":
        monkeypatch.setattr(covariance_module, "LARGEST_WHOLE", 1)
        monkeypatch.setattr(wide_paths, "_SEATS", 8)
        monkeypatch.setattr(wide_paths, "_SUSPECT_RATIO", 3)


def path(data, lambdas, **options):
    return list(neighbourhood_selection(data, np.array(lambdas, float), Options(**options)))


def lasso_coefficients(data, penalty):
    size = data.shape[1]
    coefficients = np.zeros((size, size))
    for node in range(size):
        others = np.arange(size) != node
        lasso = Lasso(penalty, tol=1e-12, max_iter=100_000).fit(data[:, others], data[:, node])
        coefficients[node, others] = lasso.coef_
    return coefficients


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("rule", ["or", "and"])
def test_matches_scikit_learn(rule, standardize):
    data = factor_data(1, 80, 25) * np.linspace(0.5, 4, 25)
    for penalty, fit in zip(
        [0.3, 0.1], path(data, [0.3, 0.1], symmetrize=rule, standardize=standardize), strict=True
    ):
        beta = lasso_coefficients(data / data.std(axis=0) if standardize else data, penalty)
        expected = np.where((np.abs(beta) >= np.abs(beta.T)) == (rule == "or"), beta, beta.T)
        assert len(fit.pairs) > 10
        np.testing.assert_allclose(weight_matrix(fit, 25), expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_random_paths_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([8, 30, 200]), rng.integers(3, 300)
    data = factor_data(seed, n, p, factors=rng.integers(1, 6), share=rng.uniform(0.2, 1))
    covariance = covariance_of(data, standardize=seed % 4 > 0)
    top = np.abs(np.triu(covariance, 1)).max()
    lambdas = np.sort(top * np.exp(rng.uniform(np.log(0.02), -0.01, rng.integers(1, 12))))[::-1]
    for penalty, beta in zip(lambdas, regressions(data, lambdas, standardize=seed % 4 > 0), strict=True):
        assert beta.any()
        assert lasso_violation(beta, covariance, penalty) < 3e-5


def test_a_predictor_is_found_that_correlates_with_nothing():
    # The first variable is the small difference of the next two, so its coefficients are large, and its
    # residual correlates with the fourth although none of the three does by much.
    covariance = np.eye(4)
    covariance[np.triu_indices(4, 1)] = 0.3, -0.3, 0.09, 0.7, -0.09, 0.09
    covariance += np.triu(covariance, 1).T
    noise = np.linalg.qr(np.column_stack([np.ones(50), np.random.default_rng(2).normal(size=(50, 4))]))[0]
    (beta,) = regressions(noise[:, 1:] @ np.linalg.cholesky(covariance).T, [0.1])
    assert beta[0, 3] != 0
    assert lasso_violation(beta, covariance, 0.1) < 3e-5


def test_blocks_of_responses_add_up_to_the_whole():
    data, lambdas, blocks = factor_data(3, 40, 90), [0.4, 0.2], [range(1), range(1, 50), range(50, 90)]
    parts = [list(regressions(data, lambdas, block)) for block in blocks]
    assert not parts[1][1][50:].any()
    np.testing.assert_allclose(np.sum(parts, axis=0), list(regressions(data, lambdas)), atol=1e-4)
    fits = [next(regress_block(data, np.array([0.2]), Options(), block)) for block in blocks]
    whole = path(data, [0.2])[0].log_likelihood(data[:9])
    assert sum(fit.log_likelihood(data[:9]) for fit in fits) == pytest.approx(whole, rel=1e-5)


def test_a_tolerance_beyond_single_precision_is_met():
    data = factor_data(7, 60, 80)
    (beta,) = regressions(data, [0.1], tolerance=1e-10)
    assert lasso_violation(beta, covariance_of(data), 0.1) < 1e-9


@pytest.mark.parametrize("scale", [1e-140, 1e-40, 1e-18, 1e18, 1e40, 1e140])
def test_the_unit_of_the_data_changes_nothing(scale):
    data = factor_data(8, 60, 30)
    (scaled,) = regressions(data * scale, [0.3 * scale**2], standardize=False)
    assert lasso_violation(scaled, covariance_of(data, standardize=False), 0.3) < 3e-5
    (standardized,) = regressions(data * min(scale, scale**2), [0.3])
    assert lasso_violation(standardized, covariance_of(data), 0.3) < 3e-5


@pytest.mark.parametrize("scale", [1e-60, 1e-18, 1e-5])
def test_some_variables_in_a_far_smaller_unit(scale):
    data = factor_data(9, 60, 30) * np.where(np.arange(30) < 10, scale, 1)
    for penalty in (0.3, 0.3 * scale):
        (beta,) = regressions(data, [penalty], standardize=False)
        assert lasso_violation(beta, covariance_of(data, standardize=False), penalty) < 3e-5


def test_the_graph_is_empty_exactly_from_the_largest_correlation():
    data = factor_data(4, 50, 20)
    top = np.abs(covariance_of(data) - np.eye(20)).max()
    assert [len(fit.pairs) for fit in path(data, [2 * top, top, 0.999 * top])] == [0, 0, 1]


def test_few_samples_with_constant_and_duplicated_variables():
    data = np.random.default_rng(5).normal(size=(10, 120))
    data[:, 0], data[:, 1] = 3.3, data[:, 2]
    (fit,) = path(data, [0.01])
    assert fit.converged
    assert not weight_matrix(fit, 120)[0].any()
    assert weight_matrix(fit, 120)[1, 2] == pytest.approx(0.99, abs=1e-3)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 8])
def test_singular_and_nearly_singular_problems_converge(seed):
    rng = np.random.default_rng(seed)
    walks = np.cumsum(rng.normal(size=(4, 150)), axis=1)
    near_copies = np.repeat(rng.normal(size=(200, 8)), 4, axis=1) + 1e-3 * rng.normal(size=(200, 32))
    for data in (walks, near_copies):
        assert all(fit.converged and len(fit.pairs) for fit in path(data, np.geomspace(0.9, 0.005, 12)))


def test_log_likelihood_sums_the_regressions():
    data = factor_data(6, 90, 8, share=0.9)
    train, held_out = data[:60] - data[:60].mean(axis=0), data[60:] - data[:60].mean(axis=0)
    (fit,) = path(data[:60], [0.2], standardize=False, tolerance=1e-8)
    beta = lasso_coefficients(train, 0.2)
    expected = (
        norm.logpdf(held_out, held_out @ beta.T, (train - train @ beta.T).std(axis=0)).sum(axis=1).mean()
    )
    assert fit.log_likelihood(data[60:]) == pytest.approx(expected, rel=1e-6)
