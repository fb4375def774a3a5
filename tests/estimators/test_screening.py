import numpy as np
import pytest
from gaussian_support import block_data, covariance_of, partition
from scipy.sparse.csgraph import connected_components

from stars_cli.covariance import matrix as covariance_module
from stars_cli.estimators.contract import Options, gaussian_covariance
from stars_cli.estimators.screening import component_labels, largest_penalty, screened_labels

LAMBDAS = np.linspace(0.8, 0.05, 25)


@pytest.mark.parametrize("tile", [None, 1, 7, 64])
@pytest.mark.parametrize("seed", range(3))
def test_components_and_their_limit_match_the_thresholded_matrix(seed, tile, monkeypatch):
    if tile:
        monkeypatch.setattr(covariance_module, "LARGEST_WHOLE", 0)
        monkeypatch.setattr(covariance_module, "_TILE", tile)
    data = block_data(seed, 60, [9, 14, 3, 1, 20])
    covariance, strengths = gaussian_covariance(data, Options()), np.abs(covariance_of(data) - np.eye(47))
    expected = [partition(strengths > penalty) for penalty in LAMBDAS]
    assert len(expected[0]) > 40
    assert len(expected[-1]) == 1
    assert [partition(row[:, None] == row) for row in component_labels(covariance, LAMBDAS)] == expected
    assert largest_penalty(covariance) == pytest.approx(strengths.max())
    for limit in (2, 14, 46, 47):
        fitting = sum(max(map(len, parts)) <= limit for parts in expected)
        assert len(component_labels(covariance, LAMBDAS, limit)) == fitting


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_the_solver_labels_each_node_with_the_first_of_its_component(seed, standardize):
    data = np.random.default_rng(seed).permutation(block_data(seed, 60, [9, 34, 3, 1, 20, 2]), axis=1)
    data[:, 5] = 1
    covariance = gaussian_covariance(data, Options(standardize=standardize))
    strengths = np.abs(covariance.columns.T @ covariance.columns)
    penalties = np.geomspace(strengths.max(), 0.01, 40)
    for penalty, labels in zip(penalties, screened_labels(covariance, penalties), strict=True):
        _, parts = connected_components(strengths > penalty)
        np.testing.assert_array_equal(labels, np.unique(parts, return_index=True)[1][parts])


@pytest.mark.parametrize("setting", [{"LARGEST_WHOLE": 0}, {}, {"_MOST_ROUGH_SAMPLES": 0}])
@pytest.mark.parametrize("seed", range(5))
def test_tiles_in_single_precision_decide_as_double_would(seed, setting, monkeypatch):
    for name, value in setting.items():
        monkeypatch.setattr(covariance_module, name, value)
    monkeypatch.setattr(covariance_module, "_TILE", 16)
    data = block_data(seed, 60, [2] * 20)
    covariance, strengths = gaussian_covariance(data, Options()), np.abs(covariance_of(data) - np.eye(40))
    assert largest_penalty(covariance) == pytest.approx(strengths.max(), rel=1e-13)
    lambdas = np.outer(np.unique(strengths.round(13))[:-11:-1], [1 + 1e-10, 1 - 1e-10]).ravel()
    found = [partition(row[:, None] == row) for row in component_labels(covariance, lambdas)]
    assert found == [partition(strengths > penalty) for penalty in lambdas]
    assert len(found[0]) == 40 > len(found[1])
