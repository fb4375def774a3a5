from itertools import pairwise

import cvxpy as cp
import numpy as np
import pytest
from gaussian_support import (
    block_data,
    covariance_of,
    factor_data,
    glasso_violation,
    partition,
    precision_of,
    weight_matrix,
)
from scipy.stats import multivariate_normal, rankdata
from sklearn.covariance import graphical_lasso

from stars_cli.covariance import matrix as covariance_module
from stars_cli.estimators.contract import Options
from stars_cli.estimators.gaussian import glasso as glasso_module
from stars_cli.estimators.gaussian import strip_sweeps
from stars_cli.estimators.gaussian.glasso import glasso
from stars_cli.threads import using_cores


def path(data, lambdas, **options):
    return list(glasso(data, np.array(lambdas, float), Options(**options)))


@pytest.mark.parametrize("seed", range(40))
def test_random_paths_meet_the_optimality_conditions(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.choice([8, 30, 200]), rng.integers(3, 140)
    data = factor_data(seed, n, p, factors=rng.integers(1, 6), share=rng.uniform(0.2, 1))
    diagonal, covariance = bool(seed % 2), covariance_of(data)
    top = np.abs(covariance - np.eye(p)).max()
    lambdas = np.sort(top * np.exp(rng.uniform(np.log(0.05), -0.01, rng.integers(1, 12))))[::-1]
    for penalty, fit in zip(lambdas, path(data, lambdas, penalize_diagonal=diagonal), strict=True):
        assert len(fit.pairs) > 0
        assert fit.converged
        assert fit.violation <= 1e-4
        assert glasso_violation(precision_of(fit, covariance, penalty, diagonal), covariance, penalty) < 2e-3


@pytest.mark.parametrize("diagonal", [True, False])
def test_matches_scikit_learn(diagonal):
    data = factor_data(1, 150, 40)
    covariance = covariance_of(data)
    for penalty, fit in zip(
        [0.3, 0.2, 0.1], path(data, [0.3, 0.2, 0.1], penalize_diagonal=diagonal), strict=True
    ):
        # scikit-learn leaves the diagonal alone, and a penalty there is the same as adding it to S.
        shifted = covariance + diagonal * penalty * np.eye(40)
        _, expected = graphical_lasso(shifted, penalty, tol=1e-9, enet_tol=1e-11, max_iter=1000)
        assert len(fit.pairs) > 40
        np.testing.assert_allclose(precision_of(fit, covariance, penalty, diagonal), expected, atol=1e-3)


@pytest.mark.parametrize("diagonal", [True, False])
def test_matches_cvxpy_on_a_covariance(diagonal):
    data = factor_data(2, 60, 10, share=0.8) * np.linspace(0.5, 3, 10)
    covariance, theta = covariance_of(data, standardize=False), cp.Variable((10, 10), symmetric=True)
    penalties = 0.4 * (1 - (not diagonal) * np.eye(10))
    objective = (
        -cp.log_det(theta) + cp.trace(covariance @ theta) + cp.sum(cp.multiply(penalties, cp.abs(theta)))
    )
    # At its default tolerances cvxpy is itself off by up to 5e-4, depending on the processor.
    cp.Problem(cp.Minimize(objective)).solve(solver=cp.SCS, eps=1e-10)
    (fit,) = path(data, [0.4], penalize_diagonal=diagonal, standardize=False)
    assert 5 < len(fit.pairs) < 45
    np.testing.assert_allclose(precision_of(fit, covariance, 0.4, diagonal), theta.value, atol=5e-5)


def test_the_tolerance_bounds_the_true_violation_ever_more_tightly():
    data = factor_data(3, 80, 60)
    (fit,) = path(data, [0.15], tolerance=1e-9)
    assert glasso_violation(precision_of(fit, covariance_of(data), 0.15), covariance_of(data), 0.15) < 1e-7


def test_fits_for_the_edges_alone_have_the_edges_of_exact_ones():
    differing = edges = 0
    for seed, share in enumerate([0.3, 0.6, 0.9]):
        data, lambdas = factor_data(seed, 150, 200, factors=4, share=share), np.geomspace(0.25, 0.12, 12)
        exact = path(data, lambdas, tolerance=1e-8)
        for fit, other in zip(path(data, lambdas, edges_only=True), exact, strict=True):
            differing, edges = differing + len(np.setxor1d(fit.pairs, other.pairs)), edges + len(other.pairs)
    assert differing < 0.0005 * edges


def test_screened_equals_unscreened():
    data, lambdas = block_data(4, 150, [30, 17, 9, 2, 1, 1, 40, 120, 90]), [0.6, 0.5, 0.42, 0.36, 0.3]
    screened, unscreened = (path(data, lambdas, screen=screen, tolerance=1e-8) for screen in (True, False))
    assert 3 < len(partition(weight_matrix(screened[-1], 310))) < 100
    for first, second in zip(screened, unscreened, strict=True):
        np.testing.assert_array_equal(first.pairs, second.pairs)
        np.testing.assert_allclose(first.weights, second.weights, atol=1e-6)


@pytest.mark.parametrize("screen", [True, False])
def test_components_are_those_of_the_thresholded_matrix_and_nest(screen):
    data, lambdas = block_data(5, 100, [12, 12, 7, 5, 20, 1]), np.linspace(0.65, 0.2, 10)
    found = [partition(weight_matrix(fit, 57)) for fit in path(data, lambdas, screen=screen, tolerance=1e-7)]
    assert len(found[0]) > 10 > len(found[-1])
    assert found == [partition(np.abs(covariance_of(data)) > penalty) for penalty in lambdas]
    for finer, coarser in pairwise(found):
        assert all(any(part <= whole for whole in coarser) for part in finer)


@pytest.mark.parametrize("screen", [True, False])
def test_the_graph_is_empty_exactly_from_the_largest_correlation(screen):
    data = factor_data(6, 50, 20)
    top = np.abs(covariance_of(data) - np.eye(20)).max()
    assert [len(fit.pairs) for fit in path(data, [2 * top, top, 0.999 * top], screen=screen)] == [0, 0, 1]


def test_tiles_give_the_same_graph_as_the_whole_matrix(monkeypatch):
    data = block_data(7, 120, [25, 25, 10, 3, 1, 30])
    whole = path(data, [0.5, 0.35], tolerance=1e-8)
    monkeypatch.setattr(covariance_module, "LARGEST_WHOLE", 10)
    monkeypatch.setattr(covariance_module, "_TILE", 13)
    for first, second in zip(whole, path(data, [0.5, 0.35], tolerance=1e-8), strict=True):
        assert len(first.pairs) > 20
        np.testing.assert_array_equal(first.pairs, second.pairs)


@pytest.mark.parametrize("diagonal", [True, False])
def test_ten_samples_of_120_variables_at_a_tiny_penalty(diagonal):
    data = np.random.default_rng(8).normal(size=(10, 120))
    (fit,) = path(data, [0.01], penalize_diagonal=diagonal)
    assert fit.converged
    assert len(fit.pairs) > 1000
    assert (
        glasso_violation(precision_of(fit, covariance_of(data), 0.01, diagonal), covariance_of(data), 0.01)
        < 1e-3
    )


@pytest.mark.parametrize(
    "options", [{}, {"penalize_diagonal": False}, {"standardize": False}, {"screen": False}]
)
def test_a_constant_variable_is_isolated_and_changes_nothing_else(options):
    data = factor_data(9, 70, 12, share=0.9)
    (alone,) = path(data, [0.1], **options)
    (joined,) = path(np.column_stack([data, np.full(70, 0.1)]), [0.1], **options)
    assert len(alone.pairs) > 12
    assert not weight_matrix(joined, 13)[12].any()
    np.testing.assert_allclose(weight_matrix(joined, 13)[:12, :12], weight_matrix(alone, 12), atol=1e-3)


def test_duplicated_variables_are_joined():
    data = factor_data(10, 40, 15)
    fits = path(np.column_stack([data, data[:, :3]]), [0.5, 0.1, 0.02], penalize_diagonal=False)
    assert all(fit.converged and weight_matrix(fit, 18)[0, 15] > 0.3 for fit in fits)


def test_variances_that_differ_by_twelve_orders_of_magnitude():
    data = factor_data(11, 100, 25, share=0.8) * np.logspace(-3, 3, 25)
    covariance = covariance_of(data, standardize=False)
    for penalty, fit in zip([100, 1, 0.01], path(data, [100, 1, 0.01], standardize=False), strict=True):
        assert fit.converged
        assert len(fit.pairs) > 20
        assert glasso_violation(precision_of(fit, covariance, penalty), covariance, penalty) < 1e-3


@pytest.mark.parametrize("scale", [1e-140, 1e-40, 1e-18, 1e18, 1e40, 1e140])
@pytest.mark.parametrize("diagonal", [True, False])
def test_the_unit_of_the_data_changes_nothing(scale, diagonal):
    data, lambdas = factor_data(11, 100, 25, share=0.8), np.array([0.6, 0.3])
    options = {"standardize": False, "penalize_diagonal": diagonal}
    scaled = path(data * scale, lambdas * scale**2, **options)
    for fit, expected in zip(scaled, path(data, lambdas, **options), strict=True):
        assert fit.converged
        assert len(fit.pairs) > 20
        np.testing.assert_allclose(weight_matrix(fit, 25), weight_matrix(expected, 25), atol=1e-4)
        np.testing.assert_allclose(fit.precision_diagonal * scale**2, expected.precision_diagonal, rtol=1e-3)


def test_spearman_is_pearson_on_ranks():
    data = np.round(np.exp(factor_data(12, 60, 15)))
    (spearman,), (ranked,) = path(data, [0.2], correlation="spearman"), path(rankdata(data, axis=0), [0.2])
    assert len(ranked.pairs) > 5
    np.testing.assert_allclose(weight_matrix(spearman, 15), weight_matrix(ranked, 15), atol=1e-5)


def test_a_fit_that_fails_is_retried_and_one_that_fails_again_is_reported(monkeypatch):
    data = factor_data(13, 60, 40, share=1)
    monkeypatch.setattr(glasso_module, "FAST_SWEEPS", 1)
    (retried,) = path(data, [0.1])
    assert retried.converged
    assert glasso_violation(precision_of(retried, covariance_of(data), 0.1), covariance_of(data), 0.1) < 1e-3
    monkeypatch.setattr(glasso_module, "CAREFUL_SWEEPS", 1)
    (failed,) = path(data, [0.1])
    assert not failed.converged
    assert failed.violation > 1e-3
    assert len(failed.pairs) > 0


def test_log_likelihood_is_that_of_the_fitted_normal():
    data = block_data(14, 90, [6, 5, 1])
    train, held_out = data[:60], data[60:]
    fits = path(train, [0.4, 0.1], standardize=False, tolerance=1e-8)
    for penalty, fit in zip([0.4, 0.1], fits, strict=True):
        covariance = np.linalg.inv(precision_of(fit, covariance_of(train, standardize=False), penalty))
        expected = multivariate_normal(train.mean(axis=0), covariance).logpdf(held_out).mean()
        assert fit.log_likelihood(held_out) == pytest.approx(expected, rel=1e-6)


@pytest.fixture
def left_by_strips(monkeypatch):
    """Lets small blocks be swept in strips, and notes the share of columns that these leave in doubt."""
    shares = []

    def sweep(state, doubts, first, end, *rest):
        change = strip_sweeps.sweep_in_strips(state, doubts, first, end, *rest)
        shares.append(np.mean(doubts[first:end] > 1e-4))
        return change

    monkeypatch.setattr(strip_sweeps, "_SMALLEST_BLOCK", 64)
    monkeypatch.setattr(strip_sweeps, "_LEAST_NEIGHBOURS", 1)
    monkeypatch.setattr(glasso_module, "sweep_in_strips", sweep)
    monkeypatch.setattr(glasso_module, "CAREFUL_SWEEPS", 0)
    return shares


def assert_path_is_optimal(data, lambdas, within, diagonal=True, standardize=True):
    covariance = covariance_of(data, standardize=standardize)
    fits = path(data, lambdas, standardize=standardize, penalize_diagonal=diagonal)
    for penalty, fit in zip(lambdas, fits, strict=True):
        assert fit.converged
        assert (
            glasso_violation(precision_of(fit, covariance, penalty, diagonal), covariance, penalty) < within
        )


@pytest.mark.parametrize("seed", range(8))
def test_sweeps_in_strips_meet_the_optimality_conditions(seed, left_by_strips):
    """With blocks that end inside a vector and inside a strip, and neighbours in one strip."""
    rng = np.random.default_rng(seed)
    size, lambdas = rng.integers(100, 400), [0.14, 0.12, 0.1, 0.08]
    noise = rng.normal(size=(200, size + 1))
    data = (noise[:, 1:] + seed % 3 * 0.2 * noise[:, :-1]) * rng.uniform(0.9, 1.1, size)
    assert_path_is_optimal(data, lambdas, 1.5e-4, diagonal=bool(seed % 2), standardize=seed < 4)
    assert len(left_by_strips) == len(lambdas)
    assert np.median(left_by_strips) <= 0.15


@pytest.mark.parametrize("seed", range(6))
def test_sweeps_in_strips_meet_them_on_few_samples_of_noise(seed, left_by_strips):
    rng = np.random.default_rng(seed)
    size, lambdas = rng.integers(100, 400), [0.14, 0.12, 0.1, 0.08]
    data = rng.normal(size=(150, size)) * rng.uniform(0.9, 1.1, size)
    assert_path_is_optimal(data, lambdas, 1.5e-4, standardize=False)
    assert len(left_by_strips) == len(lambdas)
    assert np.median(left_by_strips) <= 0.4


def test_strips_keep_apart_two_blocks_that_share_a_vector(left_by_strips):
    rng = np.random.default_rng(0)
    halves = [rng.normal(size=(100, size)) for size in (103, 150)]
    data = np.zeros((200, 253))
    data[:100, :103], data[100:, 103:] = (half - half.mean(axis=0) for half in halves)
    assert_path_is_optimal(data, [0.17, 0.15], 1.5e-4)
    assert len(left_by_strips) == 4


def test_a_node_whose_queue_is_full_is_left_to_plain_sweeps(left_by_strips, monkeypatch):
    monkeypatch.setattr(strip_sweeps, "_NEAR", 100)
    data = np.random.default_rng(0).normal(size=(3000, 400))
    assert_path_is_optimal(data, [0.022], 1.5e-4)
    assert left_by_strips[0] > 0.5


@pytest.mark.parametrize("seed", range(3))
def test_plain_sweeps_take_over_where_strips_stall(seed, left_by_strips, monkeypatch):
    monkeypatch.setattr(strip_sweeps, "_WEAK", np.inf)
    assert_path_is_optimal(block_data(seed, 300, [150, 90]), [0.3, 0.25, 0.15], 2e-3)
    assert max(left_by_strips) > 0.4


@pytest.mark.parametrize("threads", [2, 5])
def test_threads_change_no_bit_of_a_fit(threads, left_by_strips):
    """Two blocks in strips, of which one ends inside a strip, and an S of several tiles."""
    rng = np.random.default_rng(threads)
    halves = [rng.normal(size=(150, size)) for size in (300, 750)]
    data = np.zeros((300, 1050))
    data[:150, :300], data[150:, 300:] = (half - half.mean(axis=0) for half in halves)
    alone = path(data, [0.17, 0.15])
    with using_cores(threads):
        together = path(data, [0.17, 0.15])
    assert len(left_by_strips) == 8
    for one, other in zip(alone, together, strict=True):
        np.testing.assert_array_equal(one.pairs, other.pairs)
        np.testing.assert_array_equal(one.weights, other.weights)
