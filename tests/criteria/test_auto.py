import json

import numpy as np
import pytest
from run_support import edge_set, in_this_process, select, start
from support import gstars

from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import edge_chances
from stars_cli.runs import tasks
from stars_cli.simulate import score_pairs, simulate
from stars_cli.simulate.simulation import write_simulation

AUTO = {"selection": {"criterion": "auto"}, "subsamples": {"count": 4}}


def f1_of(result, simulation):
    graph = result.graphs["selected"]
    return score_pairs(graph.sources * result.summary.p + graph.targets, simulation.pairs).f1


@pytest.mark.parametrize(("n", "p", "strength"), [(700, 40, 0.12), (160, 160, 0.19)])
def test_beats_stars_on_weak_hubs_and_on_many_variables(tmp_path, n, p, strength):
    simulation = simulate("hub", n, p, seed=3, strength=strength)
    grid = {"count": 25, "min_ratio": 0.15}
    result = select(tmp_path / "auto", simulation.data, grid=grid, **AUTO)
    stars = select(tmp_path / "stars", simulation.data, grid=grid, selection={"criterion": "stars"})
    assert f1_of(result, simulation) > f1_of(stars, simulation) + 0.1
    assert not result.summary.warnings


@pytest.mark.parametrize("method", ["glasso", "mb", "ising-nodewise"])
def test_its_lambda_is_that_of_a_fit_that_holds_the_graph(tmp_path, method):
    simulation = simulate("ising-powerlaw", 500, 30, seed=4, strength=0.4)
    run = start(tmp_path, simulation.data, model={"method": method}, **AUTO)
    result = run.select(in_this_process)
    refit = run.graph_at(run.plan.lambdas.tolist().index(result.summary.lambda_selected), in_this_process)
    selected = edge_set(result.graphs["selected"])
    assert len(selected & edge_set(refit)) > 0.9 * len(selected)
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


@pytest.mark.parametrize("shape", [(200, 60), (30, 200), (5, 12), (50, 2)])
def test_noise_gives_no_edges(tmp_path, shape):
    summary = select(tmp_path, np.random.default_rng(6).normal(size=shape), **AUTO).summary
    assert summary.edges == 0
    assert any("nothing beyond chance" in text or "withheld" in text for text in summary.warnings)


def test_the_network_and_its_frequencies_owe_nothing_to_the_method_or_the_grid(tmp_path):
    data = simulate("neighborhood", 300, 30, seed=7).data
    run = start(tmp_path / "short", data, grid={"count": 5, "min_ratio": 0.9}, **AUTO)
    graph = run.select(in_this_process).graphs["selected"]
    other = select(tmp_path / "mb", data, model={"method": "mb"}, **AUTO).graphs["selected"]
    ranked = [edge_chances(data[rows], SamplingDesign()) for rows in run.plan.rows]
    found = [each.pairs[np.argsort(-each.chances)[: len(graph.sources)]] for each in ranked]
    frequencies = np.mean([np.isin(graph.sources * 30 + graph.targets, pairs) for pairs in found], axis=0)
    degrees = [np.bincount(np.ravel(np.divmod(pairs, 30)), minlength=30) for pairs in found]
    assert 0.3 < frequencies.mean() < 1
    for each in (graph, other):
        assert each.frequencies.tolist() == frequencies.tolist()
        assert each.nodes["degree_max"].tolist() == np.max(degrees, axis=0).tolist()


def test_subsamples_of_a_large_table_keep_to_the_pairs_of_all_samples(tmp_path, monkeypatch):
    data = simulate("neighborhood", 600, 60, seed=7).data
    free = select(tmp_path / "free", data, **AUTO).graphs["selected"]
    monkeypatch.setattr(tasks, "LARGEST_WHOLE", 10)
    kept = select(tmp_path / "kept", data, **AUTO).graphs["selected"]
    assert 0 < np.abs(free.frequencies - kept.frequencies).mean() < 0.1


def test_weights_are_unshrunk_partial_correlations(tmp_path):
    simulation = simulate("neighborhood", 4000, 20, seed=8)
    graph = select(tmp_path, simulation.data, **AUTO).graphs["selected"]
    precision = np.linalg.inv(np.cov(simulation.data.T))
    partials = -precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    assert graph.weights == pytest.approx(partials[graph.sources, graph.targets], abs=0.03)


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
    assert "kept by their chances" in page and "chose λ" not in page and "graphical lasso" not in page
    assert "maximised the expected F1" in page
