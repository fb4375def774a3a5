import shutil
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import ROOT

import stars_cli
from stars_cli.network.graph import NODE_COLUMNS
from stars_cli.report.tables import node_columns
from stars_cli.runs.reducing import nodes
from stars_cli.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
NEW = [column.name for column in NODE_COLUMNS]


def selected(data, **options):
    return stars_cli.select(data, criterion="bstars", settings={"lambda.count": 20}, workers=1, **options)


@pytest.fixture(scope="module")
def blocks(tmp_path_factory):
    data = simulate("blocks", 300, 60, seed=3, block_size=10).data
    data[:, ::3] *= -1  # a negative edge joins its ends too
    return selected(data, output=tmp_path_factory.mktemp("blocks"))


def test_modules_are_the_blocks_and_recur_unlike_those_of_noise(blocks):
    table = blocks.network().nodes()
    assert table["module"].tolist() == np.repeat(np.arange(1, 7), 10).tolist()
    assert table["module_agreement"].mean() > 0.9
    noise = selected(np.random.default_rng(0).normal(size=(300, 60))).network("gamma").nodes()
    assert noise["degree"].sum() > 0 and noise["module"].is_unique and noise["module_agreement"].isna().all()


def test_modules_recur_though_the_subsamples_graphs_are_full_of_chance_edges():
    data = simulate("blocks", 400, 40, seed=1, block_size=20, strength=0.3).data
    settings = {"lambda.values": [0.02], "subsamples.count": 5}
    table = (
        stars_cli.select(data, method="mb", criterion="auto", settings=settings, workers=1).network().nodes()
    )
    assert table["module"].max() == 2
    assert table["module_agreement"].mean() > 0.9


def test_the_range_of_degree_is_that_of_the_subsamples(blocks):
    run, graph = blocks._run, blocks._result.graphs["selected"]
    index = run.plan.lambdas.tolist().index(graph.penalty)
    fits = [fit for number in range(20) for fit in run.store.read("subsample", number, [index])]
    degrees = np.array([np.bincount(np.ravel(np.divmod(fit.pairs, 60)), minlength=60) for fit in fits])
    table = pd.read_csv(blocks.folder / "nodes.tsv", sep="\t")
    assert list(table) == ["name", "degree", "strength", "component", *NEW]
    assert table["degree_min"].tolist() == degrees.min(axis=0).tolist()
    assert table["degree_max"].tolist() == degrees.max(axis=0).tolist()
    exported = nx.read_graphml(blocks.folder / "graph.graphml")
    expected = list(nx.betweenness_centrality(exported).values())
    assert [node["betweenness"] for node in exported.nodes.values()] == pytest.approx(expected, abs=1e-6)


def test_an_annotation_keeps_its_name(blocks):
    dataset = replace(blocks._result.plan.dataset, annotations={"Module": ["mine"] * 60})
    columns = node_columns(blocks._result.graphs["selected"], dataset)
    assert list(columns)[4:7] == ["Module", "network_module", "module_agreement"]
    assert (columns["Module"][0], columns["network_module"][0]) == ("mine", 1)


def test_what_is_left_out_is_empty_and_said(blocks, tmp_path, monkeypatch):
    said, empty = "left out above 10 edges", NEW
    monkeypatch.setattr(nodes, "MOST_EDGES", 10)
    folder = shutil.copytree(blocks.folder, tmp_path / "run")
    (note,) = stars_cli.reduce(folder, workers=1).summary.approximations
    assert said in note and said in (folder / "report.html").read_text(encoding="utf-8")
    table = pd.read_csv(folder / "nodes.tsv", sep="\t", keep_default_na=False)
    assert [name for name in table if (table[name] == "").all()] == empty
    assert set(NEW) - set(next(iter(nx.read_graphml(folder / "graph.graphml").nodes.values()))) == set(empty)


def test_a_folder_of_format_1_gains_them(tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/1/run", tmp_path / "run")
    shown = stars_cli.open_run(folder).network().nodes()
    stars_cli.reduce(folder, workers=1)
    written = pd.read_csv(folder / "nodes.tsv", sep="\t")
    assert written[NEW].to_numpy() == pytest.approx(shown[NEW].to_numpy(), abs=1e-5, nan_ok=True)
    assert 1 < written["module"].max() < len(written)
