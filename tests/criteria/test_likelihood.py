import numpy as np
import pytest
from run_support import select
from scipy.stats import multivariate_normal
from sklearn.covariance import graphical_lasso

from stars_cli.runs.subsamples import fold_rows
from stars_cli.simulate import simulate

DATA = simulate("neighborhood", 300, 15, seed=1).data
GRID = {"count": 12, "min_ratio": 0.03}


def independent_fit(train, scored, penalty):
    """The total log-likelihood of the scored rows, and the number of edges."""
    moments = np.corrcoef(train.T) + penalty * np.eye(train.shape[1])
    covariance, precision = graphical_lasso(moments, penalty * (1 + 1e-9), tol=1e-9, enet_tol=1e-11)
    scaled = (scored - train.mean(axis=0)) / train.std(axis=0)
    return multivariate_normal(cov=covariance).logpdf(scaled).sum(), np.count_nonzero(np.triu(precision, 1))


@pytest.mark.parametrize(
    ("criterion", "cost"), [("aic", 2), ("bic", np.log(300)), ("ebic", np.log(300 * 15**2))]
)
def test_information_criteria_match_scikit_learn_fits(tmp_path, criterion, cost):
    result = select(tmp_path, DATA, grid=GRID, selection={"criterion": criterion})
    fits = [independent_fit(DATA, DATA, penalty) for penalty in result.plan.lambdas]
    expected = [-2 * likelihood + cost * edges for likelihood, edges in fits]
    np.testing.assert_allclose([row.score for row in result.path], expected, atol=0.2)
    assert result.summary.lambda_selected == result.plan.lambdas[np.argmin(expected)]
    assert result.summary.edges == fits[np.argmin(expected)][1] > 0
    assert (result.summary.beta, result.summary.lambda_beta) == (None, None)
    assert result.graphs["selected"].frequencies.max() == 1


def test_cross_validation_matches_scikit_learn_fits(tmp_path):
    result = select(tmp_path, DATA, grid=GRID, selection={"criterion": "cv"})
    folds = [fold_rows(300, 10, fold, seed=0) for fold in range(10)]
    assert sorted(np.concatenate([held_out for _, held_out in folds])) == list(range(300))
    expected = [
        -sum(independent_fit(DATA[train], DATA[held_out], penalty)[0] for train, held_out in folds) / 300
        for penalty in result.plan.lambdas
    ]
    np.testing.assert_allclose([row.score for row in result.path], expected, atol=1e-3)
    assert result.summary.lambda_selected == result.plan.lambdas[np.argmin(expected)]


@pytest.mark.parametrize("method", ["mb", "ising-nodewise", "ising-pseudolikelihood", "ising-exact"])
@pytest.mark.parametrize("criterion", ["bic", "cv"])
def test_every_method_has_a_likelihood_that_finds_the_graph(tmp_path, method, criterion):
    truth = simulate("neighborhood" if method == "mb" else "ising-powerlaw", 800, 10, seed=2)
    sections = {
        "model": {"method": method},
        "selection": {"criterion": criterion},
        "subsamples": {"count": 3},
    }
    graph = select(
        tmp_path, np.where(truth.data > 0, 1, -1) if "ising" in method else truth.data, grid=GRID, **sections
    ).graphs["selected"]
    assert np.isin(truth.pairs, graph.sources * 10 + graph.targets).mean() > 0.8
    assert len(graph.sources) < 45


def test_a_best_score_at_the_end_of_the_grid_is_pointed_out(tmp_path):
    summary = select(tmp_path, DATA, grid={"values": [0.3, 0.2]}, selection={"criterion": "aic"}).summary
    assert "smallest λ fitted" in summary.warnings[0]
