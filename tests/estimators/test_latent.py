"""`model.latent`: the solver against cvxpy, and whole runs on tables with a hidden batch."""

import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Options, standardiser_of
from stars_cli.estimators.gaussian.latent import latent_glasso

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")


def confounded(seed, n=400, p=30, factors=1):
    """Chains of ten, plus shifts between two batches for each factor."""
    rng = np.random.default_rng(seed)
    data, batches = rng.normal(size=(n, p)), rng.integers(0, 2, (n, factors))
    for j in np.flatnonzero(np.arange(p) % 10):
        data[:, j] = 0.5 * data[:, j - 1] + 0.75**0.5 * data[:, j]
    return data + batches @ rng.normal(0, 2, (factors, p)), batches


def precision_of(fit):
    size = len(fit.precision_diagonal)
    partial = np.zeros(size * size)
    partial[fit.pairs] = fit.weights
    partial, scale = partial.reshape(size, size), np.sqrt(fit.precision_diagonal)
    return (np.eye(size) - partial - partial.T) * np.outer(scale, scale)


@pytest.mark.parametrize(
    ("n", "options"),
    [
        (100, Options(latent=1)),
        (100, Options(latent=3, penalize_diagonal=False)),
        (100, Options(latent=2, standardize=False, tolerance=1e-7)),
        (9, Options(latent=2)),
    ],
)
def test_solution_matches_cvxpy(n, options):
    import cvxpy as cp

    data, lambdas = confounded(0, n, 12, 2)[0], np.array([0.4, 0.2, 0.1])
    columns, scores, _ = standardiser_of(data, options).factors
    covariance, explained = columns.T @ columns, columns.T @ scores
    sparse, low = cp.Variable((12, 12), symmetric=True), cp.Variable((12, 12), PSD=True)
    penalised = np.ones((12, 12)) - np.eye(12) * (not options.penalize_diagonal)
    loss = -cp.log_det(sparse - low) + cp.trace(covariance @ (sparse - low))
    loss += lambdas[-1] * cp.sum(cp.multiply(penalised, cp.abs(sparse)))
    cp.Problem(cp.Minimize(loss + cp.trace((covariance - explained @ explained.T) @ low))).solve(cp.CLARABEL)
    *_, fit = latent_glasso(data, lambdas, options)
    assert fit.converged
    assert 5 < len(fit.pairs) < 50
    assert 1 <= np.linalg.matrix_rank(low.value, 1e-4) <= options.latent
    np.testing.assert_allclose(precision_of(fit), sparse.value, atol=3e-3)


def test_factor_analysis_matches_scikit_learn(monkeypatch):
    from sklearn.decomposition import FactorAnalysis

    monkeypatch.setattr("stars_cli.covariance.factors._RIDGE", 1e-6)
    data = confounded(1, factors=2)[0] * np.geomspace(0.1, 10, 30)
    residuals = standardiser_of(data, Options(latent=2, standardize=False)).factors.residuals
    expected = FactorAnalysis(2, tol=1e-6, svd_method="lapack").fit(data).noise_variance_
    np.testing.assert_allclose(np.square(residuals).sum(axis=0), expected, rtol=0.01)


@pytest.mark.parametrize("kind", ["constants", "copies", "all constant", "composition"])
def test_degenerate_tables_converge(kind):
    data = confounded(2, 25, 40)[0]
    if kind == "copies":
        data[:, 1:4] = data[:, :1]
    elif kind == "composition":
        data -= data.mean(axis=1, keepdims=True)
    else:
        data[:, : 40 if kind == "all constant" else 3] = 1
    fits = list(latent_glasso(data, np.geomspace(0.9, 0.03, 6), Options(latent=3)))
    assert all(fit.converged for fit in fits)
    assert (len(fits[-1].pairs) > 100) == (kind != "all constant")


def select(data, latent, output=None, **arguments):
    settings = {"model.latent": latent, "lambda.count": 12, "lambda.min_ratio": 0.15, "subsamples.count": 6}
    settings |= {"data.missing": "pairwise"}
    return stars_cli.select(data, settings=settings, output=output, workers=1, **arguments)


def f1_of(selection):
    edges = selection.network().to_pandas()
    first, second = (edges[end].str[1:].astype(int) - 1 for end in ("source", "target"))
    return 2 * np.sum((second - first == 1) & (second % 10 > 0)) / (len(edges) + 27)


@pytest.mark.parametrize(
    ("method", "criterion", "gaps"),
    [
        *(("glasso", criterion, 0) for criterion in ("gstars", "bstars", "stars", "consensus", "auto")),
        ("glasso", "bstars", 0.05),
        ("mb", "bstars", 0),
        ("mb", "bstars", 0.05),
    ],
)
def test_chains_are_found_under_a_hidden_batch(method, criterion, gaps):
    data = confounded(3)[0]
    data[np.random.default_rng(0).random(data.shape) < gaps] = np.nan
    assert f1_of(select(data, 1, method=method, criterion=criterion, beta=0.05)) > 0.85


def test_scores_show_the_batch_that_spoils_a_plain_fit(tmp_path):
    data, batches = confounded(3)
    selection = select(data, 1, tmp_path)
    scores = pd.read_csv(tmp_path / "factors.tsv", sep="\t")
    assert abs(np.corrcoef(scores["factor_1"], batches[:, 0])[0, 1]) > 0.97
    np.testing.assert_allclose(selection.factors()["factor_1"], scores["factor_1"], rtol=1e-5)
    assert "Chandrasekaran V" in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=r"model.latent is 1 there and 0 here"):
        select(data, 0, tmp_path)
    assert f1_of(select(data, 0, tmp_path, force=True)) < 0.6
    assert not (tmp_path / "factors.tsv").exists()


@pytest.mark.parametrize(
    ("latent", "arguments", "message"),
    [
        (11, {}, "Set it to 10 or less"),
        (1, {"criterion": "ebic"}, "glasso with model.latent does not give"),
        (1, {"method": "ising-nodewise"}, "needs a Gaussian method"),
    ],
)
def test_refusals(latent, arguments, message):
    with pytest.raises(InputError, match=message):
        select(confounded(4)[0], latent, **arguments)
