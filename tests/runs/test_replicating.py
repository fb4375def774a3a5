import json
import shutil

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats
from support import ROOT

import stars_cli
from stars_cli.cli.app import main
from stars_cli.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
QUICK = {"subsamples.count": 2, "lambda.count": 3}


def cohorts(graph, size, **options):
    names, ids = [f"g{j}" for j in range(size)], [f"s{i}" for i in range(400)]
    table = pd.DataFrame(simulate(graph, 400, size, 0, **options).data, ids, names)
    return table[:300], table[300:]


def again(source, table, folder, **settings):
    table.to_csv(folder / "second.csv")
    spec = {"data": {"path": folder / "second.csv", "samples": "rows"}, "output": folder / "again"}
    return stars_cli.replicate(source, spec, settings=settings)


@pytest.fixture(scope="module")
def sparse(tmp_path_factory):
    first, second = cohorts("erdos-renyi", 150)
    output = tmp_path_factory.mktemp("sparse")
    return stars_cli.select(first, criterion="auto", settings=QUICK, output=output, workers=1), first, second


def test_about_as_many_replicate_as_expected_and_none_among_other_variables(sparse, tmp_path):
    found, _, second = sparse
    replication = again(found, second, tmp_path)
    summary, edges = replication.summary, replication.edges()
    assert summary.tested == found.summary.edges == len(edges) and not summary.warnings
    assert 0.3 * summary.tested < summary.replicated == pytest.approx(summary.expected, rel=0.15)
    assert summary.expected < 0.9 * summary.tested
    errors = (np.arctanh(edges["upper_again"]) - np.arctanh(edges["lower_again"])) / (
        2 * stats.norm.isf(0.025)
    )
    p_values = stats.norm.sf(np.sign(edges["partial"]) * np.arctanh(edges["partial_again"]) / errors)
    assert edges["q_value"].to_numpy() == pytest.approx(stats.false_discovery_control(p_values), rel=1e-2)
    renamed = second.set_axis(np.random.default_rng(0).permutation(second.columns), axis=1)
    other = again(found, renamed, tmp_path).summary
    assert other.replicated <= 3 and other.modules_preserved <= 1 < summary.modules_preserved


def test_variables_are_matched_by_name_and_the_rest_counted(sparse, tmp_path):
    found, _, second = sparse
    changed = second.drop(columns=["g3", "g7"]).assign(g9=1.0, extra=np.arange(100) % 7)
    ordered, turned = (again(found, table, tmp_path) for table in (changed, changed.iloc[:, ::-1]))
    summary, edges = turned.summary, found.network().to_pandas()
    assert (summary.matched, summary.unmatched, summary.unmatched_names) == (147, 3, ["g3", "g7", "g9"])
    assert (
        summary.tested == len(edges) - edges[["source", "target"]].isin(["g3", "g7", "g9"]).any(axis=1).sum()
    )
    both = ordered.edges().merge(turned.edges(), on=["source", "target"])
    assert both["partial_again_x"].to_numpy() == pytest.approx(both["partial_again_y"].to_numpy(), abs=0.01)


def test_a_module_that_is_gone_or_an_edge_that_turned_does_not_replicate(tmp_path):
    first, second = cohorts("blocks", 20, block_size=4, strength=0.7)
    found = stars_cli.select(first, criterion="auto", settings=QUICK, workers=1)
    second = second.assign(g0=-second["g0"], level=second["g8"] + second["g9"])
    second.iloc[:, 4:8] = np.random.default_rng(1).normal(size=(100, 4))
    replication = again(found, second, tmp_path, **{"metadata.traits": ["level"]})
    edges, modules = replication.edges(), replication.modules()
    assert (modules["q_value"] <= 0.05).tolist() == [False, False, True, True, True]
    assert modules["coherence"][2] == pytest.approx(
        second.iloc[:, 8:12].corr().to_numpy()[np.triu_indices(4, 1)].mean(), abs=1e-4
    )
    assert edges.loc[edges["source"] == "g0", "q_value"].min() > 0.5
    assert replication.module_traits()["module"][0] == 3


def test_the_first_cohorts_own_samples_are_noticed_but_not_mere_ids(sparse, tmp_path):
    found, first, second = sparse
    (warning,) = again(found, pd.concat([second, first[:30]]), tmp_path).summary.warnings
    assert "30 samples of these" in warning
    assert not again(found, second.set_axis(first.index[:100]), tmp_path).summary.warnings


def test_the_command_refuses_strangers_and_never_overwrites_a_run(sparse, tmp_path):
    found, _, second = sparse
    run, spec = shutil.copytree(found.folder, tmp_path / "results"), tmp_path / "spec.yaml"
    spec.write_text("data: {path: second.csv, samples: rows}\noutput: results\n")
    command, before = ["replicate", str(run), str(spec)], (run / "summary.json").read_bytes()
    second.add_prefix("other_").to_csv(tmp_path / "second.csv")
    refused = CliRunner().invoke(main, command)
    assert refused.exit_code == 2 and "no variables are shared" in refused.stderr
    assert not (run / "replication").exists()
    second.to_csv(tmp_path / "second.csv")
    assert "Choose another --output" in CliRunner().invoke(main, [*command, "--output", str(run)]).stderr
    printed = json.loads(CliRunner().invoke(main, [*command, "--json"]).stdout)
    assert printed == json.loads((run / "replication/summary.json").read_text())
    table = pd.read_csv(run / "replication/replication.tsv", sep="\t")
    assert list(table)[:5] == ["source", "target", "partial", "partial_again", "q_value"]
    assert (printed["tested"], printed["replicated"]) == (len(table), (table["q_value"] <= 0.05).sum())
    assert (run / "summary.json").read_bytes() == before


def test_an_earlier_folder_and_an_empty_network_can_be_given(tmp_path):
    folder = shutil.copytree(ROOT / "tests/formats/1/run", tmp_path / "run")
    dataset = stars_cli.open_run(folder)._result.plan.dataset
    replication = again(folder, pd.DataFrame(dataset.matrix, dataset.samples, dataset.variables), tmp_path)
    edges = replication.edges()
    assert len(edges) > 0 and edges["partial_again"].to_numpy() == pytest.approx(
        edges["partial"].to_numpy(), abs=0.1
    )
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 10))).add_prefix("g")
    empty = stars_cli.select(noise[:100], criterion="auto", settings=QUICK, workers=1)
    summary = again(empty, noise[100:].set_axis([f"s{i}" for i in range(100)]), tmp_path).summary
    assert (summary.tested, summary.replicated) == (0, 0) and "no edges" in summary.warnings[0]
