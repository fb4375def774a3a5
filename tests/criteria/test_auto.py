import json

import numpy as np
import pytest
from run_support import edge_set, select, start
from scipy import stats
from support import gstars

from stars_cli.cluster.executor import in_this_process
from stars_cli.criteria import auto
from stars_cli.errors import InputError
from stars_cli.simulate import score_pairs, simulate
from stars_cli.simulate.files import write_simulation
from stars_cli.stability.edge_chances import EdgeChances, edge_chances
from stars_cli.stability.partial_tests import pair_scores
from stars_cli.stability.sampling import Sampling

AUTO = {"selection": {"criterion": "auto"}, "subsamples": {"count": 4}}


def score_matrix(data):
    size = data.shape[1]
    matrix, visits = np.zeros((size, size)), np.zeros((size, size))
    for node, others, scores in pair_scores(np.corrcoef(data.T), len(data)):
        matrix[node, others] = scores
        visits[node, others] += 1
    assert np.array_equal(visits + visits.T, 1 - np.eye(size))
    return matrix + matrix.T


def f1_of(result, simulation):
    graph = result.graphs["selected"]
    return score_pairs(graph.sources * result.summary.p + graph.targets, simulation.pairs).f1


def test_leaves_are_tested_given_their_hub_and_spokes_given_nothing():
    data = simulate("hub", 2000, 10, seed=0, strength=0.3).data
    scores = score_matrix(data)
    precision = np.linalg.inv(np.corrcoef(data[:, :3].T))
    partial = precision[1, 2] / np.sqrt(precision[1, 1] * precision[2, 2])
    assert scores[1, 2] == pytest.approx(abs(np.arctanh(partial)) * np.sqrt(2000 - 4))
    assert scores[0, 1] == pytest.approx(abs(np.arctanh(np.corrcoef(data.T)[0, 1])) * np.sqrt(2000), rel=0.01)


def test_scores_of_absent_edges_are_near_standard_normal():
    simulation = simulate("neighborhood", 600, 80, seed=1)
    absent = np.triu(np.ones((80, 80), bool), 1)
    absent.flat[simulation.pairs] = False
    assert stats.kstest(score_matrix(simulation.data)[absent], stats.halfnorm.cdf).statistic < 0.03


def test_expectations_are_near_the_truth():
    simulation = simulate("neighborhood", 250, 120, seed=2)
    chances = edge_chances(simulation.data, Sampling())
    cut = chances.best_cut()
    score = score_pairs(cut.pairs, simulation.pairs)
    assert 0.6 < score.f1 < 0.99
    assert chances.true_edges == pytest.approx(score.true_edges, rel=0.25)
    assert cut.correct == pytest.approx(score.correct_edges, rel=0.1)


def test_the_cut_has_the_largest_expected_f1():
    chances = EdgeChances(np.array([3, 5, 8, 9]), np.array([0.5, 0.9, 0.2, 1.0]), np.ones(4), true_edges=3.0)
    assert chances.best_cut().pairs.tolist() == [3, 5, 9]
    assert chances.best_cut().f1 == pytest.approx(2 * 2.4 / 6)
    assert chances.best_cut(np.array([1, 5, 8, 99])).pairs.tolist() == [5]


@pytest.mark.parametrize(("n", "p", "strength"), [(700, 40, 0.12), (160, 160, 0.19)])
def test_beats_stars_on_weak_hubs_and_on_many_variables(tmp_path, n, p, strength):
    simulation = simulate("hub", n, p, seed=3, strength=strength)
    grid = {"count": 25, "min_ratio": 0.15}
    result = select(tmp_path / "auto", simulation.data, grid=grid, **AUTO)
    stars = select(tmp_path / "stars", simulation.data, grid=grid, selection={"criterion": "stars"})
    assert f1_of(result, simulation) > f1_of(stars, simulation) + 0.1
    assert not result.summary.warnings


@pytest.mark.parametrize("method", ["glasso", "mb", "ising-nodewise"])
def test_the_graph_is_part_of_the_refit(tmp_path, method):
    simulation = simulate("ising-powerlaw", 500, 30, seed=4, strength=0.4)
    run = start(tmp_path, simulation.data, model={"method": method}, **AUTO)
    result = run.select(in_this_process)
    refit = run.graph_at(run.plan.lambdas.tolist().index(result.summary.lambda_selected), in_this_process)
    assert edge_set(result.graphs["selected"]) < edge_set(refit)
    assert f1_of(result, simulation) > 0.8
    assert result.graphs["selected"].frequencies.mean() > 0.7


def test_copies_constants_and_units_do_no_harm(tmp_path):
    data = simulate("neighborhood", 500, 20, seed=5).data
    plain = edge_set(select(tmp_path / "plain", data, **AUTO).graphs["selected"])
    twin = np.random.default_rng(0).normal(size=500)
    awkward = np.column_stack([data * np.logspace(-4, 4, 20), np.ones(500), twin, twin])
    found = edge_set(select(tmp_path / "awkward", awkward, **AUTO).graphs["selected"])
    assert (21, 22) in found
    assert len(found ^ plain) <= 3 < len(plain)


@pytest.mark.parametrize(
    ("shape", "doubt"), [((200, 60), "too weak"), ((5, 12), "too weak"), ((50, 2), "too few")]
)
def test_noise_is_not_passed_off_as_a_network(tmp_path, shape, doubt):
    result = select(tmp_path, np.random.default_rng(6).normal(size=shape), **AUTO)
    assert any(doubt in warning for warning in result.summary.warnings)


def test_a_dense_network_is_doubted(tmp_path):
    random = np.random.default_rng(7)
    data = random.normal(size=(3000, 40)) @ (np.eye(40) + 0.08 * random.normal(size=(40, 40)))
    assert "assume a sparse network" in select(tmp_path, data, **AUTO).summary.warnings[0]


def test_a_short_grid_is_reported(tmp_path):
    data = simulate("neighborhood", 500, 30, seed=7).data
    result = select(tmp_path, data, grid={"count": 5, "min_ratio": 0.8}, **AUTO)
    assert "Extend the grid" in result.summary.warnings[0]


def test_too_many_variables_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(auto, "MOST_VARIABLES", 10)
    with pytest.raises(InputError, match="top_variance"):
        select(tmp_path, simulate("hub", 100, 20, seed=8).data, **AUTO)


def test_plan_work_and_reduce_give_the_graph_of_a_run(tmp_path):
    simulation = simulate("hub", 300, 40, seed=9)
    write_simulation(simulation, tmp_path)
    (tmp_path / "spec.yaml").write_text(json.dumps({"data": "data.csv", "cluster": {"workers": 1}, **AUTO}))
    folder = tmp_path / "results"
    gstars("plan", tmp_path / "spec.yaml")
    gstars("work", folder)
    summary = json.loads(gstars("reduce", folder, "--json").stdout)
    direct = select(tmp_path / "direct", simulation.data, **AUTO).summary
    assert summary["edges"] == direct.edges > 20
    assert summary["lambda_selected"] == pytest.approx(direct.lambda_selected, rel=1e-3)
    assert summary["beta"] is None
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "auto kept" in page
    assert "maximised the expected F1" in page
