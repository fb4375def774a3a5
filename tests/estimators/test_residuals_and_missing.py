import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from stars_cli.covariance.pairwise import pairwise_correlations
from stars_cli.covariance.standardiser import Standardiser
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.samples.design import centred_basis
from stars_cli.estimators.contract import Options, gaussian_covariance
from stars_cli.estimators.gaussian.glasso import glasso
from stars_cli.estimators.gaussian.neighbourhood import neighbourhood_selection
from stars_cli.estimators.ising import exact, nodewise, pseudolikelihood

DOUBLE = Options(tolerance=1e-8)


def with_missing(n, p, share, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, p)).cumsum(axis=1) * rng.uniform(0.1, 9, p) + 50
    return np.where(rng.random((n, p)) < share, np.nan, values)


def test_pairwise_correlations_are_those_of_pandas():
    values = with_missing(80, 12, 0.3)
    values[:, 3] = np.where(np.isnan(values[:, 3]), np.nan, 0.1)
    values[:40, 0], values[44:, 1] = np.nan, np.nan
    expected = pd.DataFrame(values).corr(min_periods=8).fillna(0)
    assert expected.iloc[0, 1] == 0 and expected.iloc[3, 3] == 0
    np.testing.assert_allclose(pairwise_correlations(values), expected, atol=1e-12)


def test_pairwise_covariance_are_mended_only_where_they_must_be():
    few, many = with_missing(3000, 4, 0.1), with_missing(40, 25, 0.3)
    np.testing.assert_allclose(gaussian_covariance(few, DOUBLE).whole, pd.DataFrame(few).corr(), atol=1e-12)
    raw, mended = pairwise_correlations(many), gaussian_covariance(many, DOUBLE).whole
    assert np.linalg.eigvalsh(raw)[0] < -0.05 and np.linalg.eigvalsh(mended)[0] > -1e-12
    np.testing.assert_allclose(mended.diagonal(), 1)
    assert np.abs(mended - raw).mean() < 0.1
    covariances = gaussian_covariance(few, Options(standardize=False)).whole
    np.testing.assert_allclose(covariances.diagonal(), np.nanvar(few, axis=0))
    ranked = Standardiser(few, Options(correlation="spearman")).covariance.whole
    np.testing.assert_allclose(ranked, pd.DataFrame(few).rank().corr(), atol=1e-12)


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
