import numpy as np
import pytest
from gaussian_support import block_data, moments_of, partition
from scipy.sparse.csgraph import connected_components

from stars_cli.estimators import moments as moments_module
from stars_cli.estimators.contract import Options
from stars_cli.estimators.gaussian.groups import screened_labels
from stars_cli.estimators.moments import gaussian_moments
from stars_cli.estimators.screening import component_labels, largest_penalty

LAMBDAS = np.linspace(0.8, 0.05, 25)


@pytest.mark.parametrize("tile", [None, 1, 7, 64])
@pytest.mark.parametrize("seed", range(3))
def test_components_and_their_limit_match_the_thresholded_matrix(seed, tile, monkeypatch):
    if tile:
        monkeypatch.setattr(moments_module, "LARGEST_WHOLE", 0)
        monkeypatch.setattr(moments_module, "_TILE", tile)
    data = block_data(seed, 60, [9, 14, 3, 1, 20])
    moments, strengths = gaussian_moments(data, Options()), np.abs(moments_of(data) - np.eye(47))
    expected = [partition(strengths > penalty) for penalty in LAMBDAS]
    assert len(expected[0]) > 40
    assert len(expected[-1]) == 1
    assert [partition(row[:, None] == row) for row in component_labels(moments, LAMBDAS)] == expected
    assert largest_penalty(moments) == pytest.approx(strengths.max())
    for limit in (2, 14, 46, 47):
        fitting = sum(max(map(len, parts)) <= limit for parts in expected)
        assert len(component_labels(moments, LAMBDAS, limit)) == fitting


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_the_solver_labels_each_node_with_the_first_of_its_component(seed, standardize):
    data = np.random.default_rng(seed).permutation(block_data(seed, 60, [9, 34, 3, 1, 20, 2]), axis=1)
    data[:, 5] = 1
    moments = gaussian_moments(data, Options(standardize=standardize))
    strengths = np.abs(moments.columns.T @ moments.columns)
    penalties = np.geomspace(strengths.max(), 0.01, 40)
    for penalty, labels in zip(penalties, screened_labels(moments, penalties), strict=True):
        _, parts = connected_components(strengths > penalty)
        np.testing.assert_array_equal(labels, np.unique(parts, return_index=True)[1][parts])


@pytest.mark.parametrize("setting", [{"LARGEST_WHOLE": 0}, {}, {"_MOST_ROUGH_SAMPLES": 0}])
@pytest.mark.parametrize("seed", range(5))
def test_tiles_in_single_precision_decide_as_double_would(seed, setting, monkeypatch):
    for name, value in setting.items():
        monkeypatch.setattr(moments_module, name, value)
    monkeypatch.setattr(moments_module, "_TILE", 16)
    data = block_data(seed, 60, [2] * 20)
    moments, strengths = gaussian_moments(data, Options()), np.abs(moments_of(data) - np.eye(40))
    assert largest_penalty(moments) == pytest.approx(strengths.max(), rel=1e-13)
    lambdas = np.outer(np.unique(strengths.round(13))[:-11:-1], [1 + 1e-10, 1 - 1e-10]).ravel()
    found = [partition(row[:, None] == row) for row in component_labels(moments, lambdas)]
    assert found == [partition(strengths > penalty) for penalty in lambdas]
    assert len(found[0]) == 40 > len(found[1])
