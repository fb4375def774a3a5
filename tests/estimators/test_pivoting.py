"""Which nodes the active set keeps for itself. Its answers are tested in test_neighbourhood.py."""

import numpy as np
import pytest
from gaussian_support import covariance_of, factor_data, lasso_violation, regressions

from stars_cli.estimators.gaussian import neighbourhood
from stars_cli.estimators.gaussian.pivoting import MOST_MEMBERS


@pytest.fixture
def given_up(monkeypatch):
    nodes, regress = [], neighbourhood._regress_paths

    def noting(state, size, some, *rest):
        done = regress(state, size, some, *rest)
        nodes.extend(some[:done])
        return done

    monkeypatch.setattr(neighbourhood, "_regress_paths", noting)
    return nodes


def optimal_path(data, lambdas):
    betas, covariance = list(regressions(data, lambdas)), covariance_of(data)
    for penalty, beta in zip(lambdas, betas, strict=True):
        assert lasso_violation(beta, covariance, penalty) < 3e-5
    return betas


@pytest.mark.parametrize("seed", range(5))
def test_it_finishes_ordinary_paths_on_which_members_also_leave(seed, given_up):
    betas = optimal_path(factor_data(seed, 150, 200, factors=3, share=0.8), np.geomspace(0.5, 0.05, 6))
    assert np.count_nonzero((betas[2] != 0) & (betas[-1] == 0)) > 20
    assert not given_up


def test_a_node_that_outgrows_it_halfway_is_done_again_and_listed_once(given_up):
    data = np.random.default_rng(0).normal(size=(3000, 220))
    data[:, 7] += data[:, 20:].sum(axis=1) * np.linspace(0.5, 1, 3000)
    early, late = optimal_path(data, [0.08, 0.04])
    assert 0 < np.count_nonzero(early[7]) < MOST_MEMBERS < np.count_nonzero(late[7])
    assert given_up == [7]


def test_dense_regressions_are_all_handed_on(given_up):
    optimal_path(np.random.default_rng(0).normal(size=(600, 200)), [0.05, 0.005])
    assert given_up == list(range(200))
