import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal
from sklearn.covariance import graphical_lasso
from sklearn.utils.estimator_checks import parametrize_with_checks

import stars_cli
from stars_cli import GraphicalLassoStARS
from stars_cli.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")


@parametrize_with_checks([GraphicalLassoStARS(alphas=5, n_subsamples=3)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_it_is_scikit_learns_fit_at_the_stable_penalty():
    scales = np.logspace(-1, 2, 30)
    data = 5 + simulate("neighborhood", 500, 30, seed=1).data * scales
    train, test = pd.DataFrame(data[:400]).add_prefix("x"), pd.DataFrame(data[400:]).add_prefix("x")
    model = GraphicalLassoStARS(criterion="bstars").fit(train)
    same = stars_cli.select(train, criterion="bstars", settings={"model.penalize_diagonal": False}, workers=1)
    assert model.alpha_ == same.summary.lambda_beta
    assert model.edges_.equals(same.network().to_pandas()) and len(model.edges_) > 20

    covariance, precision = graphical_lasso(train.corr().to_numpy(), model.alpha_, tol=1e-9, enet_tol=1e-11)
    units = np.outer(*[train.std(ddof=0)] * 2)
    np.testing.assert_allclose(model.precision_ * units, precision, atol=1e-4)
    np.testing.assert_allclose(model.covariance_ / units, covariance, atol=1e-4)
    held_out = multivariate_normal(train.mean(), covariance * units).logpdf(test).mean()
    assert model.score(test) == pytest.approx(held_out, abs=1e-3)


def test_selecting_nothing_gives_independent_variables_and_says_so():
    data = simulate("hub", 300, 20, seed=0).data
    with pytest.warns(stars_cli.GstarsWarning, match="No network was selected"):
        model = GraphicalLassoStARS(alphas=[0.02, 0.01]).fit(data)
    np.testing.assert_allclose(model.covariance_, np.diag(data.var(axis=0)))
