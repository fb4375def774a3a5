import shutil

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from support import ROOT

import stars_cli
from stars_cli.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
QUICK = {"subsamples.count": 2, "lambda.count": 3}


def selected(data, settings=None, **options):
    return stars_cli.select(data, criterion="auto", settings=QUICK | (settings or {}), workers=1, **options)


def planted(sizes, unrelated, count=200, seed=0):
    """The table, and its factors. Every third variable falls as its factor rises."""
    random, modules = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    factors, data = (
        random.normal(size=(count, len(sizes))),
        random.normal(size=(count, len(modules) + unrelated)),
    )
    data[:, : len(modules)] += factors[:, modules] * np.resize([1.2, 0.8, -1], len(modules))
    return data, factors


@pytest.mark.parametrize(("sizes", "unrelated"), [([12], 0), ([90, 20, 6], 30), ([4, 4, 4], 0), ([], 150)])
def test_planted_modules_are_found_whatever_their_sizes(sizes, unrelated):
    network = selected(planted(sizes, unrelated)[0]).network()
    truth = np.repeat(np.arange(len(sizes) + unrelated), sizes + [1] * unrelated)
    assert adjusted_rand_score(truth, network.nodes()["module"]) > 0.95
    assert network.modules()["module"].tolist() == list(range(1, len(sizes) + 1))


def test_a_hidden_factor_is_in_neither_the_modules_nor_their_scores():
    data, factors = planted([10] * 6, 20, 400)
    hidden = np.random.default_rng(1).normal(size=400)
    network = selected(data + 2 * hidden[:, None], {"model.latent": 1}).network()
    correlations = np.abs(np.corrcoef(network.module_scores().iloc[:, 1:].T, [*factors.T, hidden])[:6, 6:])
    assert correlations.shape == (6, 7) and correlations[:, :6].max(axis=0).min() > 0.85
    assert correlations[:, 6].max() < 0.3


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """`weight` follows the second factor, and `diet` only the batch, which shifts the first module."""
    folder, random = tmp_path_factory.mktemp("study"), np.random.default_rng(1)
    data, factors = planted([12, 9], 10)
    batch = np.arange(200) % 2
    data[:, :12] += 3 * batch[:, None] * np.resize([1.2, 0.8, -1], 12)
    names, ids = ["=g0", *(f"g{j}" for j in range(1, 31))], [f"mouse{i}" for i in range(200)]
    pd.DataFrame(data, ids, names).to_csv(folder / "data.csv")
    pd.DataFrame({"family": ["kinase"] * 10 + ["other", "more", "rest"] * 7}, names).to_csv(
        folder / "genes.csv"
    )
    traits = {
        "batch": np.array(["early", "late"])[batch],
        "weight": np.where(np.arange(200) < 20, np.nan, factors[:, 1] + random.normal(size=200)),
        "diet": np.where(random.random(200) < 0.1 + 0.8 * batch, "Fat", "chow"),
        "month": np.array(["May", "June"])[batch],
        "site": "Oslo",
        "code": [f"x{i}" for i in range(200)],
        "age": ["unknown", *range(199)],
    }
    pd.DataFrame(traits, ids).to_csv(folder / "samples.csv")
    spec = {
        "data": {"path": folder / "data.csv", "samples": "rows", "annotations": folder / "genes.csv"},
        "metadata": {"path": folder / "samples.csv", "adjust": ["batch"]},
        "selection": {"criterion": "auto"},
    }

    def run(traits, output="run", **settings):
        settings = QUICK | {"metadata.traits": traits} | settings
        return stars_cli.run(spec, settings=settings, output=folder / output, workers=1)

    return run, factors


def test_the_tables_tell_each_modules_hubs_annotation_scores_and_traits(study):
    run, factors = study
    assert run([]).network().module_traits().empty
    selection = run(["weight", "diet", "month", "site"])  # the same folder
    modules, scores, traits, nodes = (
        pd.read_csv(selection.folder / f"{name}.tsv", sep="\t")
        for name in ("modules", "module_scores", "module_traits", "nodes")
    )
    assert modules["size"].tolist() == [12, 9]
    assert modules["annotation"].fillna("").tolist() == ["family: kinase (10 of 12)", ""]
    assert {stars_cli.exact_name(hub) for hub in modules["hubs"][0].split(", ")} <= {
        "=g0",
        "g2",
        "g3",
        "g5",
        "g6",
        "g8",
        "g9",
        "g11",
    }
    assert np.corrcoef(scores.iloc[:, 1:].T, factors.T).diagonal(2).min() > 0.9
    assert scores.iloc[:, 1:].std().tolist() == pytest.approx([1, 1], abs=1e-3)
    assert np.sign(nodes["module_correlation"][:21]).tolist() == [1, 1, -1] * 7
    assert traits.loc[traits["q_value"] < 0.05, ["module", "trait", "samples"]].to_numpy().tolist() == [
        [2, "weight", 180]
    ]
    assert traits["effect"][0] == pytest.approx(0.67, abs=0.1)
    assert traits.loc[traits["trait"] == "month", "q_value"].isna().all()
    assert "`month`, so it is not tested" in (warnings := " ".join(selection.summary.warnings))
    assert "`site` has only the value `Oslo`" in warnings
    unadjusted = run(["diet"], "unadjusted", **{"metadata.adjust": []}).network().module_traits().iloc[0]
    assert (
        unadjusted["q_value"] < 1e-9 and unadjusted["effect"] > 1 and unadjusted["contrast"] == "Fat vs chow"
    )


@pytest.mark.parametrize(
    ("trait", "said"),
    [
        ("wieght", "`wieght`, which is not a column.*`weight`"),
        ("batch", "metadata.adjust takes its effect out"),
        ("code", "200 levels are too many"),
        ("age", "numbers, and also `unknown`"),
    ],
)
def test_a_trait_that_cannot_be_tested_is_refused(study, trait, said):
    with pytest.raises(stars_cli.InputError, match=said):
        study[0]([trait], "refused")


def test_expected_influence_sums_the_signed_partials(study):
    network = study[0]([], "plain").network()
    edges, nodes = network.to_pandas(), network.nodes().set_index("name")
    sums = edges.melt("partial", ["source", "target"]).groupby("value")["partial"].sum()
    assert nodes["expected_influence"].to_numpy() == pytest.approx(
        sums.reindex(nodes.index, fill_value=0).to_numpy()
    )
    assert (sums < 0).any() and (
        (edges["lower"] < edges["partial"]) & (edges["partial"] < edges["upper"])
    ).all()
    assert nodes["predictability"][:21].min() > 0.15 > nodes["predictability"][21:].max()


@pytest.mark.parametrize("name", ["1", "2", "2-auto"])
def test_an_earlier_folder_gives_the_new_tables_and_stays_as_it_was(tmp_path, name):
    folder = shutil.copytree(ROOT / "tests/formats" / name / "run", tmp_path / "run")
    before = {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}
    selection = stars_cli.open_run(folder)
    for table in ("edges", "modules", "scores", "traits"):
        selection.export(tmp_path / f"{table}.tsv")
    edges = pd.read_csv(tmp_path / "edges.tsv", sep="\t")
    assert (
        len(edges) == selection.summary.edges
        and np.corrcoef(edges["weight"].abs(), edges["partial"].abs())[0, 1] > 0.5
    )
    assert before == {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_a_hubs_strength_survives_dropping_samples_unlike_that_of_equals():
    hub = simulate("hub", 300, 20, 0).data
    tables = (
        selected(hub, {"lambda.values": [0.3, 0.2]}),
        selected(simulate("blocks", 200, 8, 0, strength=0.5).data),
    )
    unlike, alike = (
        each.centrality_stability(at).set_index("centrality")
        for each, at in zip(tables, (0.2, None), strict=True)
    )
    assert unlike["stability"]["strength"] >= 0.5 and alike["stability"]["strength"] <= 0.25
    assert unlike["dropping_10"]["strength"] > unlike["dropping_50"]["strength"] >= 0.7
    with pytest.raises(stars_cli.InputError, match="no edges"):
        selected(planted([], 10)[0]).centrality_stability()
