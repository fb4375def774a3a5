import shutil

import numpy as np
import pytest
from run_support import select
from scipy.sparse.csgraph import connected_components
from scipy.stats import multivariate_normal
from sklearn.covariance import graphical_lasso
from sklearn.linear_model import Lasso
from support import ROOT

import stars_cli
from stars_cli.data.samples.subsamples import fold_rows
from stars_cli.simulate import simulate

DATA = simulate("neighborhood", 300, 15, seed=1).data
GRID = {"count": 12, "min_ratio": 0.03}


def independent_fit(train, scored, penalty):
    """The total log-likelihood of the scored rows, and the number of edges."""
    covariance = np.corrcoef(train.T) + penalty * np.eye(train.shape[1])
    covariance, precision = graphical_lasso(covariance, penalty * (1 + 1e-9), tol=1e-9, enet_tol=1e-11)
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
    truth = simulate("neighborhood" if method == "mb" else "ising-powerlaw", 800, 10, seed=2, strength=0.3)
    sections = {
        "model": {"method": method},
        "selection": {"criterion": criterion},
        "subsamples": {"count": 3},
    }
    graph = select(
        tmp_path, np.where(truth.data > 0, 1, -1) if "ising" in method else truth.data, grid=GRID, **sections
    ).graphs["selected"]
    assert np.isin(truth.pairs, graph.sources * 10 + graph.targets).all()
    # Cross-validation is for prediction, and keeps more false edges. There are at least 36 to be had.
    assert len(graph.sources) - len(truth.pairs) <= (5 if criterion == "bic" else 12)


def test_a_best_score_at_the_end_of_the_grid_is_pointed_out(tmp_path):
    summary = select(tmp_path, DATA, grid={"values": [0.3, 0.2]}, selection={"criterion": "aic"}).summary
    assert "smallest λ fitted" in summary.warnings[0]


def nodewise_bic(data, penalty):
    scaled, score = (data - data.mean(axis=0)) / data.std(axis=0), 0
    for node, response in enumerate(scaled.T):
        others = np.delete(scaled, node, axis=1)
        lasso = Lasso(penalty * (1 + 1e-9), tol=1e-10).fit(others, response)
        variance = np.mean((response - lasso.predict(others)) ** 2)
        score += len(data) * (np.log(2 * np.pi * variance) + 1) + np.log(len(data)) * np.count_nonzero(
            lasso.coef_
        )
    return score


def test_neighbourhood_selection_pays_for_each_coefficient(tmp_path):
    result = select(tmp_path, DATA, grid=GRID, model={"method": "mb"}, selection={"criterion": "bic"})
    expected = [nodewise_bic(DATA, penalty) for penalty in result.plan.lambdas[:8]]
    np.testing.assert_allclose([row.score for row in result.path[:8]], expected, atol=0.3)


@pytest.mark.parametrize("method", ["ising-nodewise", "ising-pseudolikelihood"])
def test_conditional_ising_methods_pay_twice_for_an_edge_of_two_regressions(tmp_path, method):
    spins = simulate("ising-powerlaw", 500, 2, seed=0).data
    scores = [
        select(
            tmp_path, spins, grid={"values": [0.05]}, model={"method": method}, selection={"criterion": name}
        )
        .path[0]
        .score
        for name in ("bic", "aic")
    ]
    assert scores[0] - scores[1] == pytest.approx(2 * (np.log(500) - 2))


def test_fits_of_format_1_are_counted_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/1-mb-bic/run", tmp_path / "run")
    assert stars_cli.status(folder).state == "finished"
    reduced = stars_cli.reduce(folder, workers=1)
    path = reduced.path()
    expected = [nodewise_bic(reduced._run.plan.dataset.matrix, penalty) for penalty in path["lambda"]]
    np.testing.assert_allclose(path["score"], expected, atol=0.3)


def test_other_folds_leave_the_planned_ones_whole(tmp_path):
    first = select(tmp_path, DATA, grid=GRID, selection={"criterion": "cv"}).summary
    five = stars_cli.reduce(tmp_path, settings=["selection.folds=5"], workers=1)
    fresh = select(tmp_path / "fresh", DATA, grid=GRID, selection={"criterion": "cv", "folds": 5})
    assert five.path()["score"].tolist() == [row.score for row in fresh.path]
    assert stars_cli.status(tmp_path).damaged == []
    assert stars_cli.reduce(tmp_path, workers=1).summary == first


def test_folds_keep_to_max_block(tmp_path):
    # Two wild samples hide a common factor from all samples and these subsamples, but not from their folds.
    random = np.random.default_rng(0)
    data = random.normal(size=(60, 1)) + 0.7 * random.normal(size=(60, 4))
    data[0] = 14 * np.array([[1, -1, 0, 0]])
    data[1] = 14 * np.array([[0, 0, 1, -1]])
    (tmp_path / "rows.txt").write_text(2 * f"{' '.join(map(str, range(59)))}\n")
    sections = {"subsamples": {"indices": tmp_path / "rows.txt"}, "selection": {"criterion": "cv"}}
    result = select(
        tmp_path / "run", data, grid={"values": [0.95, 0.85, 0.5, 0.4], "max_block": 2}, **sections
    )

    def largest_block(rows, penalty):
        return np.bincount(connected_components(np.abs(np.corrcoef(data[rows].T)) > penalty)[1]).max()

    def fits(penalty):
        return all(largest_block(fold_rows(60, 10, fold, 0)[0], penalty) <= 2 for fold in range(10))

    scored = [row.penalty for row in result.path if row.score is not None]
    assert scored == list(filter(fits, result.plan.lambdas)) != result.plan.lambdas.tolist()


@pytest.mark.parametrize("criterion", ["ebic", "auto"])
def test_whole_path_fits_every_subsample_under_any_criterion(tmp_path, criterion):
    selection = {"criterion": criterion, "whole_path": True}
    result = select(tmp_path, DATA, grid=GRID, subsamples={"count": 4}, selection=selection)
    assert [row.subsamples for row in result.path] == [4] * 12
    assert result.path[-1].instability_monotone > 0.3
