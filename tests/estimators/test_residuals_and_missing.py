import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from stars_cli.covariance.missing import impute
from stars_cli.covariance.standardiser import Standardiser
from stars_cli.data.preprocessing import missing as policy
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.samples.design import centred_basis
from stars_cli.estimators.contract import Options, gaussian_covariance
from stars_cli.estimators.gaussian.glasso import glasso
from stars_cli.estimators.gaussian.neighbourhood import neighbourhood_selection
from stars_cli.estimators.ising import exact, nodewise, pseudolikelihood
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances

DOUBLE = Options(tolerance=1e-8)


def with_missing(n, p, share, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, p)).cumsum(axis=1) * rng.uniform(0.1, 9, p) + 50
    return np.where(rng.random((n, p)) < share, np.nan, values)


def textbook_em(values, steps=60):
    missing = np.isnan(values)
    mean, covariance = np.nanmean(values, axis=0), np.diag(np.nanvar(values, axis=0))
    for _ in range(steps):
        filled, extra = values.copy(), np.zeros_like(covariance)
        for lost in np.unique(missing, axis=0):
            rows, across = (missing == lost).all(axis=1), covariance[np.ix_(~lost, lost)]
            slopes = np.linalg.solve(covariance[np.ix_(~lost, ~lost)], across)
            filled[np.ix_(rows, lost)] = mean[lost] + (values[np.ix_(rows, ~lost)] - mean[~lost]) @ slopes
            extra[np.ix_(lost, lost)] += rows.sum() * (covariance[np.ix_(lost, lost)] - across.T @ slopes)
        mean, covariance = filled.mean(axis=0), np.cov(filled.T, bias=True) + extra / len(values)
    return covariance


def test_the_covariance_is_that_of_em_where_pairwise_deletion_is_biased():
    values = with_missing(4000, 5, 0.1)
    values[values[:, 0] > 50, 2:4] = np.nan
    expected = textbook_em(values)
    scale = np.sqrt(np.outer(*[expected.diagonal()] * 2))
    found = gaussian_covariance(values, Options(standardize=False)).whole
    assert np.abs((found - expected) / scale).max() < 0.03
    assert np.abs((pd.DataFrame(values).cov() - expected) / scale).max(axis=None) > 0.1


@pytest.mark.parametrize("shape", [(40, 25), (30, 200)])
@pytest.mark.parametrize("correlation", ["pearson", "spearman"])
def test_few_samples_give_a_valid_matrix_near_that_of_the_whole_table(shape, correlation):
    whole, values = with_missing(*shape, 0), with_missing(*shape, 0.2)
    whole[:, 3], values[:, 3] = 0.1, np.where(np.isnan(values[:, 3]), np.nan, 0.1)
    found, expected = (
        Standardiser(each, Options(correlation=correlation)).covariance.whole for each in (values, whole)
    )
    assert not found[3].any()
    np.testing.assert_allclose(np.delete(found.diagonal(), 3), 1)
    filled = Standardiser(
        np.where(np.isnan(values), np.nanmean(values, axis=0), values), Options(correlation=correlation)
    )
    assert np.abs(found - expected).mean() < 0.8 * np.abs(filled.covariance.whole - expected).mean()


@pytest.mark.parametrize("method", [glasso, neighbourhood_selection])
def test_gaps_leave_weights_and_likelihood_unbiased(method):
    whole, gapped = with_missing(20_000, 4, 0), with_missing(20_000, 4, 0.3)
    (wanted,), (got,) = (method(data, np.array([0.2]), Options()) for data in (whole, gapped))
    np.testing.assert_array_equal(got.pairs, wanted.pairs)
    np.testing.assert_allclose(got.weights, wanted.weights, atol=0.02)
    assert got.log_likelihood(gapped) == pytest.approx(wanted.log_likelihood(whole), abs=0.06)


def spins_of_two_sites(n, seed=0):
    """Only the first two of six variables are joined, but all are commoner at one site."""
    rng = np.random.default_rng(seed)
    site = rng.integers(0, 2, (n, 1)).astype(float)
    spins = np.where(rng.random((n, 6)) < 0.2 + 0.55 * site, 1.0, -1.0)
    spins[:, 1] = np.where(rng.random(n) < 0.4, spins[:, 0], spins[:, 1])
    return spins, centred_basis(site)


@pytest.mark.parametrize("method", [nodewise, pseudolikelihood, exact])
def test_adjusted_spins_lose_the_edges_of_their_site(method):
    spins, site = spins_of_two_sites(2000)
    (plain,) = method(spins, np.array([0.07]), Options())
    adjust(spins, site, binary=True)
    (adjusted,) = method(spins, np.array([0.07]), Options())
    assert len(plain.pairs) > 10
    assert adjusted.pairs.tolist() == [1] and adjusted.converged and adjusted.weights[0] > 0.1
    assert np.isfinite(adjusted.log_likelihood(spins))


def test_nodewise_with_offsets_and_gaps_matches_cvxpy():
    residuals, site = spins_of_two_sites(150)
    seen = np.random.default_rng(1).random(residuals.shape) > 0.15
    spins = residuals.copy()
    adjust(residuals, site, seen, binary=True)
    theta = np.zeros((6, 6))
    for j, rows in enumerate(seen.T):
        slopes, field = cp.Variable(6), cp.Variable()
        local = np.arctanh(spins[rows, j] - residuals[rows, j]) + field + residuals[rows] @ slopes
        loss = cp.sum(cp.logistic(cp.multiply(-2 * spins[rows, j], local))) / len(spins)
        cp.Problem(cp.Minimize(loss + 0.02 * cp.norm1(slopes)), [slopes[j] == 0]).solve()
        theta[j] = slopes.value
    (fit,) = nodewise(np.where(seen, residuals, np.nan), np.array([0.02]), Options(tolerance=1e-7))
    found = np.zeros(36)
    found[fit.pairs] = fit.weights
    larger = np.where(np.abs(theta) > np.abs(theta.T), theta, theta.T)
    assert len(fit.pairs) > 3
    np.testing.assert_allclose(found.reshape(6, 6), np.triu(larger, 1), atol=2e-4)


def chain(n, p, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, p))
    for j in range(1, p):
        values[:, j] = 0.6 * values[:, j - 1] + 0.8 * values[:, j]
    return values


@pytest.mark.parametrize("size", [40, 4200])
def test_gaps_are_predicted_as_well_as_the_true_model_could_at_any_size(size):
    whole = chain(12_000 // size + 150, size)
    lost = np.random.default_rng(1).random(whole.shape) < 0.05
    means, errors = impute(np.where(lost, np.nan, whole))
    np.testing.assert_array_equal(means[~lost], whole[~lost])
    assert not errors[~lost].any()
    # Given both neighbours the variance is 0.64 / 1.36 = 0.47; given one, 0.64; and given none, 1.
    assert np.square(means - whole)[lost].mean() == pytest.approx(0.5, abs=0.06)
    assert np.square(errors[lost]).mean() == pytest.approx(0.5, abs=0.06)


def test_a_common_factor_is_predicted_better_than_a_few_variables_could():
    random = np.random.default_rng(0)
    factor = random.normal(size=(150, 1))
    whole = 0.5 * factor + random.normal(size=(150, 600))
    lost = random.random(whole.shape) < 0.1
    means = impute(np.where(lost, np.nan, whole))[0]
    assert np.square(means - 0.5 * factor)[lost].mean() < 0.1  # of 0.25; without components 0.22


@pytest.mark.parametrize("seed", range(3))
def test_filled_gaps_do_not_confirm_chance_correlations(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(200, 300))
    values[random.random(values.shape) < 0.3] = np.nan
    assert not len(edge_chances(values, SamplingDesign()).best_cut().pairs)


def test_pairs_that_share_few_samples_are_counted_in_tiles(monkeypatch):
    monkeypatch.setattr(policy, "_PAIRS_AT_ONCE", 200)
    random = np.random.default_rng(0)
    seen = random.random((30, 50)) < random.uniform(0.4, 1.2, 50)
    is_thin = (seen.T.astype(int) @ seen < 8) & ~np.eye(50, dtype=bool)
    assert 0 < is_thin.mean() < 0.5
    np.testing.assert_array_equal(policy._thin_pairs(seen, 8), is_thin.sum(axis=0))
