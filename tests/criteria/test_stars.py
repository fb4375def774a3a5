import numpy as np
import pytest
from gaussian_support import factor_data
from run_support import edge_set, in_this_process, select, start

from stars_cli.estimators.contract import Options
from stars_cli.estimators.gaussian import glasso as glasso_module
from stars_cli.runs.reducing import summary as variability
from stars_cli.simulate import simulate
from stars_cli.stability.edge_counts import EdgeCounter
from stars_cli.stability.graphlets import graphlet_vector

GRID = {"count": 30, "min_ratio": 0.1}
DATA = simulate("neighborhood", 300, 40, seed=1).data


def write_rows(path, rows):
    path.write_text("\n".join(" ".join(map(str, row)) for row in rows))
    return {"indices": path}


def test_the_path_follows_the_definitions(tmp_path):
    result = select(tmp_path, DATA, grid=GRID, subsamples={"count": 8}, selection={"whole_path": True})
    lambdas, summary = result.plan.lambdas, result.summary
    fits = [
        list(glasso_module.glasso(DATA[rows], lambdas, Options(tolerance=1e-7))) for rows in result.plan.rows
    ]
    above = np.ravel_multi_index(np.triu_indices(40, 1), (40, 40))
    present = np.array([[np.isin(above, fit.pairs) for fit in path] for path in fits])
    shares, pilot = present.mean(axis=0), present[:2].mean(axis=0)
    instability = (4 * shares * (1 - shares)).mean(axis=1)
    vectors = np.array([[graphlet_vector(fit.pairs, 40) for fit in path] for path in fits])
    distances = np.linalg.norm(vectors[:, None] - vectors, axis=3).sum(axis=(0, 1)) / (8 * 7)
    expected = {
        "instability": instability,
        "instability_monotone": np.maximum.accumulate(instability),
        "instability_ub": 4 * shares.mean(axis=1) * (1 - shares.mean(axis=1)),
        "within_variability": 4 * shares.var(axis=1),
    }
    for column, values in expected.items():
        np.testing.assert_allclose([getattr(row, column) for row in result.path], values, atol=2e-3)
    np.testing.assert_allclose([row.graphlet_variability for row in result.path], distances, rtol=0.05)

    def smallest_within(curve):
        return lambdas[np.maximum.accumulate(curve) <= 0.1].min()

    assert summary.lambda_beta == smallest_within(instability)
    assert summary.lambda_lb == smallest_within((4 * pilot * (1 - pilot)).mean(axis=1))
    assert summary.lambda_ub == smallest_within(4 * pilot.mean(axis=1) * (1 - pilot.mean(axis=1)))
    inside = (summary.lambda_lb <= lambdas) & (lambdas <= summary.lambda_ub)
    assert summary.lambda_selected == summary.lambda_gamma == lambdas[inside][distances[inside].argmin()]
    assert summary.gap_b == summary.lambda_ub - summary.lambda_lb
    assert summary.gap_beta == summary.lambda_beta - summary.lambda_lb
    graph = result.graphs["selected"]
    (refit,) = glasso_module.glasso(DATA, np.array([graph.penalty]), Options(tolerance=1e-7))
    np.testing.assert_array_equal(graph.sources * 40 + graph.targets, refit.pairs)
    index = list(lambdas).index(graph.penalty)
    np.testing.assert_allclose(graph.frequencies, shares[index, np.isin(above, refit.pairs)])


@pytest.mark.parametrize(
    ("graph", "n", "p"),
    [("hub", 200, 40), ("neighborhood", 100, 60), ("erdos-renyi", 400, 25), ("hub", 60, 20)],
)
def test_bounded_and_early_stopped_selection_equal_full_stars(tmp_path, graph, n, p):
    data = simulate(graph, n, p, seed=2).data
    full, stars, bounded = (
        select(tmp_path / str(at), data, grid=GRID, selection=selection).summary
        for at, selection in enumerate(
            [{"criterion": "stars", "whole_path": True}, {"criterion": "stars"}, {"criterion": "bstars"}]
        )
    )
    assert full.lambda_beta is not None
    assert full.lambda_selected == stars.lambda_selected == bounded.lambda_selected == bounded.lambda_beta
    assert full.fits == 20 * 30 + 1
    assert max(stars.fits, bounded.fits) < 0.7 * full.fits
    assert (stars.lambda_lb, stars.lambda_gamma) == (None, None)


def wrong_pilots():
    rng = np.random.default_rng(3)
    # The pilot's two subsamples are alike and see only noise; the rest see strong, unstable edges.
    mixed = np.vstack([rng.normal(size=(200, 30)), factor_data(3, 200, 30, share=0.6)])
    rest = [200 + rng.permutation(200)[:100] for _ in range(8)]
    yield "above λub", mixed, [np.arange(100), np.arange(100, 200), *rest]
    # The pilot's two subsamples are disjoint; all the others are the first again.
    yield "below λlb", DATA, [np.arange(150), np.arange(150, 300), *[np.arange(150)] * 6]


@pytest.mark.parametrize(("side", "data", "rows"), list(wrong_pilots()), ids=["upper", "lower"])
def test_wrong_bounds_are_widened_to_the_answer_of_full_stars(tmp_path, side, data, rows):
    settings = {"grid": GRID, "subsamples": write_rows(tmp_path / "rows.txt", rows)}
    full = select(tmp_path / "full", data, **settings, selection={"criterion": "stars", "whole_path": True})
    result = select(tmp_path / "bounded", data, **settings)
    summary = result.summary
    assert not summary.lambda_lb <= summary.lambda_beta <= summary.lambda_ub
    assert summary.lambda_beta == full.summary.lambda_beta
    assert summary.bounds_widened
    assert any("widened" in warning and side in warning for warning in summary.warnings)
    low, high = min(summary.lambda_lb, summary.lambda_beta), max(summary.lambda_ub, summary.lambda_beta)
    candidates = [row for row in result.path if low <= row.penalty <= high]
    assert summary.lambda_gamma == min(candidates, key=lambda row: row.graphlet_variability).penalty


def test_only_the_pilot_is_fitted_outside_the_bounds_and_it_stops_early(tmp_path):
    result = select(tmp_path, DATA)
    summary = result.summary
    for row in result.path:
        assert row.subsamples == (20 if summary.lambda_lb <= row.penalty <= summary.lambda_ub else 2)
    assert 1 <= sum(row.penalty < summary.lambda_lb for row in result.path) <= 4
    assert summary.warnings == []
    assert bool(summary.notes) == (summary.lambda_gamma in (summary.lambda_lb, summary.lambda_ub))


@pytest.mark.parametrize("criterion", ["gstars", "stars", "consensus"])
@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([0.08, 0.07], "top of the grid"),
        ([0.9, 0.08], "graphs are empty"),
        ([0.9, 0.3, 0.28], "never reaches"),
    ],
)
def test_each_way_of_selecting_nothing_has_its_own_warning(tmp_path, criterion, values, words):
    summary = select(tmp_path, DATA, grid={"values": values}, selection={"criterion": criterion}).summary
    assert (summary.lambda_selected, summary.lambda_beta, summary.lambda_gamma, summary.edges) == (
        None,
    ) * 3 + (0,)
    (warning,) = summary.warnings
    assert words in warning


def test_the_walk_stops_when_the_mean_degree_passes_the_subsample_size(tmp_path):
    data = np.random.default_rng(4).normal(size=(12, 150))
    result = select(tmp_path, data, subsamples={"count": 4}, selection={"beta": 0.6})
    degrees = [2 * row.mean_edges / 150 for row in result.path]
    assert degrees[-6] < 9 < degrees[-1]
    (warning,) = [text for text in result.summary.warnings if "mean degree" in text]
    reachable = float(warning.split("selection.beta=")[1].split("`")[0])
    assert select(tmp_path, data, subsamples={"count": 4}, selection={"beta": reachable}).summary.edges > 0


def test_consensus_and_min_frequency(tmp_path):
    def graph(**selection):
        return select(tmp_path, DATA, grid=GRID, selection=selection).graphs["selected"]

    refit, filtered = graph(criterion="bstars"), graph(criterion="bstars", min_frequency=0.9)
    assert 0 < len(filtered.sources) == np.count_nonzero(refit.frequencies >= 0.9) < len(refit.sources)
    assert edge_set(graph(criterion="consensus")) == edge_set(filtered)
    loose = graph(criterion="consensus", min_frequency=0.1)
    assert loose.frequencies.min() == 0.1
    assert np.count_nonzero(loose.weights) == len(refit.weights) < len(loose.weights)


def test_fits_that_do_not_converge_are_counted_and_named(tmp_path, monkeypatch):
    monkeypatch.setattr(glasso_module, "FAST_SWEEPS", 1)
    monkeypatch.setattr(glasso_module, "CAREFUL_SWEEPS", 1)
    result = select(tmp_path, DATA, grid=GRID, subsamples={"count": 4})
    assert result.summary.unconverged_fits > 0
    assert max(row.subsamples for row in result.path) == 4
    assert any("did not converge" in warning and "λ =" in warning for warning in result.summary.warnings)


def test_the_prediction_is_stored_beside_the_observed_curve_and_may_fail(tmp_path, monkeypatch):
    run = start(tmp_path, DATA, grid=GRID)
    result = run.select(in_this_process)
    at_bound = next(row for row in result.path if row.penalty == result.summary.lambda_lb)
    assert [row.subsamples for row in result.variability] == list(range(2, 21))
    assert result.variability[-1].instability == at_bound.instability
    assert all(row.within_low <= row.within_high for row in result.variability)
    assert 0 < result.summary.c_max < 1

    def fail(*arguments):
        raise variability.PredictionError("no solution")

    monkeypatch.setattr(variability, "predict_variability", fail)
    failed = run.select(in_this_process)
    assert failed.summary.lambda_selected == result.summary.lambda_selected
    assert failed.variability[-1].instability == at_bound.instability
    assert (failed.summary.c_max, failed.variability[-1].within_low) == (None, None)
    assert "no solution" in failed.summary.warnings[-1]


@pytest.mark.parametrize("edges", [0, 5, 40, 2000])
def test_edge_counts_counts_alike_whether_sparse_or_dense(edges):
    rng, edge_counts = np.random.default_rng(edges), EdgeCounter(100)
    above = np.ravel_multi_index(np.triu_indices(100, 1), (100, 100))
    graphs = [np.sort(rng.choice(above[: 6 * edges], edges, replace=False)) for _ in range(9)]
    for pairs in graphs:
        edge_counts.add(pairs)
    np.testing.assert_array_equal(edge_counts.seen(), np.unique(np.concatenate(graphs), return_counts=True))
