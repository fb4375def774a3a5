"""The chances in a run's results: stored once, shown first, and used to cut and compare networks."""

import csv
import json
import shutil

import numpy as np
import pytest
from support import ROOT

import stars_cli
from stars_cli.inference import edge_model
from stars_cli.simulate import simulate

HUBS = simulate("hub", 150, 120, seed=1)
QUICK = {"lambda.count": 25, "lambda.min_ratio": 0.2, "subsamples.count": 8, "cluster.workers": 1}
pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")


def true_share(network):
    matrix = network.to_scipy().tocoo()
    return np.isin(matrix.row * 120 + matrix.col, HUBS.pairs).sum() / (matrix.nnz / 2)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("hubs")
    stars_cli.select(HUBS.data, settings=QUICK, output=path)
    return path


def test_a_mostly_false_network_is_called_so_first_and_the_remedy_works(folder, tmp_path):
    selection = stars_cli.open_run(folder)
    summary = selection.summary
    assert true_share(selection.network()) < 0.45
    assert summary.flags == ["mostly-false"]
    first, second = str(selection).splitlines()[:2]
    assert f"About {summary.expected_real:.0f} of them" in first
    assert second.startswith("Warning: Most of the selected edges")
    with (folder / "edges.tsv").open() as file:
        chances = [float(row["chance"]) for row in csv.DictReader(file, delimiter="\t")]
    assert sum(chances) == pytest.approx(summary.expected_real, rel=1e-4)

    assert "selection.max_false_share=0.1" in summary.warnings[0]
    cut = stars_cli.reduce(
        shutil.copytree(folder, tmp_path / "cut"), settings=["selection.max_false_share=0.1"]
    )
    assert cut.summary.flags == []
    assert true_share(cut.network()) > 0.8
    likeliest = np.sort(chances)[::-1]
    assert 1 - likeliest[: cut.summary.edges].mean() <= 0.1 < 1 - likeliest[: cut.summary.edges + 1].mean()


def test_noise_is_said_to_show_nothing():
    selection = stars_cli.select(np.random.default_rng(0).normal(size=(50, 80)), settings=QUICK)
    assert selection.summary.edges > 100 > 10 * selection.summary.expected_real
    assert {"no-signal", "mostly-false"} <= set(selection.summary.flags)
    assert "nothing beyond chance" in str(selection).splitlines()[1]


def test_compared_networks_are_those_of_runs_by_each_criterion_alone(folder, tmp_path):
    settings = QUICK | {"selection.compare": ["gstars", "bic"]}
    stars_cli.select(HUBS.data, criterion="auto", settings=settings, output=tmp_path)
    both, alone = stars_cli.open_run(tmp_path), stars_cli.open_run(folder)
    assert both.network("gstars").to_pandas().equals(alone.network().to_pandas())
    for key in ("lambda_beta", "lambda_gamma", "lambda_lb", "lambda_ub", "gap_b", "gap_beta", "beta"):
        assert getattr(both.summary, key) == getattr(alone.summary, key) is not None
    assert both.path()["graphlet_variability"].notna().sum() >= len(alone.path())
    for name, network in {"auto": both.network(), "bic": both.network("bic")}.items():
        single = stars_cli.select(HUBS.data, criterion=name, settings=QUICK).network()
        assert (network.penalty, network.expected_real) == (single.penalty, single.expected_real)
    assert json.loads((tmp_path / "summary.json").read_text())["compared"]["gstars"] == {
        "lambda": alone.summary.lambda_selected,
        "edges": alone.summary.edges,
        "expected_real": alone.summary.expected_real,
    }
    assert 'value="bic"' in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(stars_cli.InputError, match=r"selection\.compare=gstars,bic,cv"):
        both.network("cv")


@pytest.mark.parametrize("criterion", ["gstars", "auto"])
def test_steps_compute_the_chances_once_and_agree_with_a_run(tmp_path, monkeypatch, criterion):
    calls, compute = [], edge_model.edge_chances
    monkeypatch.setattr(
        edge_model,
        "edge_chances",
        lambda *given, **named: calls.append(len(given[0])) or compute(*given, **named),
    )
    np.save(tmp_path / "data.npy", HUBS.data)
    spec = {
        "data": tmp_path / "data.npy",
        "selection": {"criterion": criterion, "compare": ["stars", "bstars"]},
    }
    steps = tmp_path / "steps"
    assert stars_cli.plan(spec, settings=QUICK, output=steps).pending == stars_cli.status(steps).pending > 0
    for shard in ("2/2", "1/2"):
        stars_cli.work(steps, shard)
    assert stars_cli.status(steps).state == "fitted"
    stars_cli.reduce(steps)
    stars_cli.reduce(steps)
    assert calls.count(len(HUBS.data)) == 1
    stars_cli.run(spec, settings=QUICK, output=tmp_path / "whole")
    for name in ("edges.tsv", "path.tsv"):
        assert (steps / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


def test_damaged_chances_are_computed_again(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "chances.h5").write_bytes(b"damaged")
    stars_cli.reduce(copy)
    assert (copy / "edges.tsv").read_bytes() == (folder / "edges.tsv").read_bytes()


def test_a_folder_of_format_1_gains_the_chances_on_reduce(tmp_path):
    copy = shutil.copytree(ROOT / "tests/formats/1/run", tmp_path / "run")
    assert stars_cli.open_run(copy).network().to_pandas()["chance"].isna().all()
    edges = stars_cli.reduce(copy, workers=1).network().to_pandas()
    assert edges["chance"].between(0, 1).all() and edges["chance"].max() > 0.9
