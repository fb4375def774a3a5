"""`stars_cli.compare` and `gstars compare`, from files to files."""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from comparing_support import arms, compared
from doc_commands import run_page
from networks import chains, draw, reads
from support import ROOT, SHARED, gstars, needs_shared

import stars_cli
from stars_cli.differential import tasks as permuting

FILES = ("differences.tsv", "strengths.tsv", "summary.json", "report.html")


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return compared(arms(), tmp_path_factory.mktemp("arms"))


def test_the_files_name_the_edge_that_differs(found):
    summary = json.loads((found.folder / "summary.json").read_text())
    assert (summary["verdict"], summary["differences"], summary["n"]) == ("different", 1, [300, 200])
    assert summary["p_value"] < 0.02
    table = pd.read_csv(found.folder / "differences.tsv", sep="\t")
    assert list(table) == ["source", "target", "weight_control", "weight_treated", "q_value"]
    assert table.iloc[0, :4].tolist() == [
        "V4",
        "V5",
        pytest.approx(0.45, abs=0.1),
        pytest.approx(0, abs=0.15),
    ]
    assert (table["q_value"] <= 0.1).sum() == 1 and table["q_value"].is_monotonic_increasing
    assert table["q_value"].tolist() == pytest.approx(found.differences()["q_value"].tolist(), rel=1e-5)
    assert [group.summary.n for group in found.groups.values()] == [300, 200]
    assert stars_cli.open_run(found.folder / "group-2-treated").summary.edges == summary["edges"][1]
    with pytest.raises(stars_cli.InputError, match=r"holds a comparison.*group-1-control"):
        stars_cli.open_run(found.folder)
    page = (ROOT / "docs/compare.md").read_text(encoding="utf-8")
    assert [key for key in summary if f"`{key}`" not in page] == []


def test_it_resumes_and_mends_damage_whatever_the_workers(found, tmp_path, monkeypatch):
    monkeypatch.setattr(permuting, "_WORK", 1)
    first = compared(arms(), tmp_path, workers=2)
    assert first.differences().equals(found.differences())
    before = [(first.folder / name).read_bytes() for name in FILES]
    tasks = {path: path.stat().st_mtime_ns for path in first.folder.rglob("tasks/*.h5")}
    damaged, lost = sorted(first.folder.glob("work/permutations/tasks/*"))[:2]
    damaged.write_bytes(damaged.read_bytes()[:-500])
    lost.unlink()
    compared(arms(), tmp_path)
    assert {path for path, time in tasks.items() if path.stat().st_mtime_ns != time} == {damaged, lost}
    assert [(first.folder / name).read_bytes() for name in FILES] == before


def test_worker_processes_do_its_tasks(found, tmp_path):
    other = compared(arms(), tmp_path, {"model.method": "toy_estimators:threshold", "lambda.count": 8})
    assert other.summary.p_value == found.summary.p_value


def test_graphlet_distances_tell_hubs_from_chains(found, tmp_path):
    table = arms()
    table.iloc[300:, :20] = stars_cli.simulate.simulate("hub", 200, 20, seed=0, strength=0.22).data
    alike, unlike = (each.summary.graphlet_distance for each in (found, compared(table, tmp_path)))
    assert unlike["between"] > 1.3 * np.mean(unlike["within"])
    assert alike["between"] < 1.3 * np.mean(alike["within"])


@pytest.mark.parametrize(
    ("sizes", "verdict"), [((200, 12), "too-small"), ((300, 300), "no-difference-found")]
)
def test_groups_are_never_called_alike(tmp_path, sizes, verdict):
    comparison = compared(arms(sizes, differ=False), tmp_path)
    assert (comparison.summary.verdict, comparison.summary.differences) == (verdict, 0)
    assert ("too small" in str(comparison)) == (verdict == "too-small")
    assert "alike" not in str(comparison) and "same" not in str(comparison)


def test_two_of_several_levels_are_compared_in_the_order_given(tmp_path):
    table = arms()
    table.loc[:49, "arm"], table.loc[50:54, "arm"] = "placebo", None
    summary = compared(table, tmp_path, ["metadata.levels=treated,control"]).summary
    assert (summary.groups, summary.n) == (["treated", "control"], [200, 245])


def test_three_groups_get_one_test_and_then_each_pair_its_own(tmp_path):
    table = arms((600, 300))
    table.loc[:299, "arm"] = "placebo"
    found = compared(table, tmp_path, {"subsamples.permutations": 500})
    summary = json.loads((found.folder / "summary.json").read_text())
    assert (summary["verdict"], summary["groups"]) == ("different", ["control", "placebo", "treated"])
    assert found.differences().iloc[0, :5].tolist() == pytest.approx(["V4", "V5", 0.45, 0.45, 0], abs=0.15)
    strengths = pd.read_csv(found.folder / "strengths.tsv", sep="\t")
    assert list(strengths)[1:4] == ["strength_control", "strength_placebo", "strength_treated"]
    assert [row["verdict"] for row in summary["contrasts"]] == [
        "no-difference-found",
        "different",
        "different",
    ]
    assert all(
        row["p_value"] >= max(row["p_value_alone"], summary["p_value"]) for row in summary["contrasts"]
    )
    assert "Of the 3 pairs of groups, 2 differ" in str(found)
    pair = found.contrasts["control", "treated"]
    assert pair.folder == found.folder / "pair-1-3" and all((pair.folder / name).exists() for name in FILES)
    assert (pair.folder / pair.summary.folders[1] / "report.html").exists()

    settings = {"subsamples.permutations": 500, "metadata.levels": ["control", "treated"]}
    alone = compared(table, tmp_path, settings, force=True)
    assert alone.summary.p_value == summary["contrasts"][1]["p_value_alone"]
    assert alone.strengths().equals(pair.strengths())
    assert not list(found.folder.glob("pair-*")) and len(list(found.folder.glob("group-*"))) == 2


@pytest.mark.parametrize(
    ("arm", "settings", "message"),
    [
        (None, {"metadata.group": None}, "metadata.group is not set"),
        ([0, 1] * 250, {"metadata.group": "amr"}, "`amr`, which is not a column"),
        (["a"] * 500, {}, "only one level, `a`"),
        (["a"] * 495 + ["b"] * 5, {}, "`b` in `arm` has 5 samples, too few to fit"),
        (["a", "b"] * 248 + ["c"] * 4, {}, "`c` in `arm` has 4 samples.*other levels in metadata.levels"),
        (list("abcdefghijkl") * 41 + ["a", "b"] * 4, {}, r'12 levels .* `levels: \["a", "b"\]`'),
        (None, {"metadata.levels": ["control", "treated", "control"]}, "different levels, each once"),
        (None, {"metadata.levels": ["control", "traeted"]}, "`traeted` is not a level.*treated"),
        (None, {"metadata.subject": "cage"}, "`treated` in `arm` has 4 subjects"),
        (None, {"subsamples.size": 250}, "Group `treated`: subsamples.size"),
    ],
)
def test_what_cannot_be_compared_is_refused(tmp_path, arm, settings, message):
    table = arms()
    if arm:
        table["arm"] = arm
    if "metadata.subject" in settings:
        table["cage"] = np.arange(500) // 50
    with pytest.raises(stars_cli.InputError, match=message):
        compared(table, tmp_path, settings)
    assert not (tmp_path / "out" / "summary.json").exists()


def test_a_batch_that_holds_one_group_is_told_of(tmp_path):
    with pytest.warns(stars_cli.GstarsWarning, match="hardly overlap in `plate`"):
        compared(arms().assign(plate=np.arange(500) // 100), tmp_path, {"metadata.adjust": ["plate", "arm"]})


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"model.method": "ising-nodewise", "data.missing": "pairwise"},
        {"model.latent": 1, "model.correlation": "spearman"},
        {"metadata.subject": "person", "metadata.time": "day", "metadata.adjust": ["age"]},
    ],
    ids=["spins with gaps", "hidden factor", "series of subjects"],
)
def test_other_models_and_designs_find_the_edge(tmp_path, settings):
    table, random = arms((1000, 1000)), np.random.default_rng(1)
    if "data.missing" in settings:
        is_high = table.iloc[:, :20] > table.groupby("arm").transform("median")
        table.iloc[:, :20] = is_high.astype(float).mask(random.random((2000, 20)) < 0.03)
    if "metadata.time" in settings:
        table = table.assign(person=np.arange(2000) // 10, day=np.arange(2000) % 10, age=random.random(2000))
    assert compared(table, tmp_path, settings).differences().iloc[0, :2].tolist() == ["V4", "V5"]


@pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
def test_nothing_else_in_the_folder_is_overwritten(found, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "report.html").write_text("mine")
    with pytest.raises(stars_cli.InputError, match=r"holds report\.html"):
        compared(arms(), tmp_path)
    shutil.copytree(found.groups["control"].folder, tmp_path / "out", dirs_exist_ok=True)
    before = (tmp_path / "out" / "summary.json").read_bytes()
    assert compared(arms(), tmp_path).folder == tmp_path / "out" / "comparison"
    assert (tmp_path / "out" / "summary.json").read_bytes() == before


def test_the_worked_example(tmp_path):
    printed, _ = run_page(ROOT / "docs/compare.md", tmp_path)
    assert printed.startswith("The networks differ.") and " – V3: " in printed


@needs_shared
def test_cancer_against_control(tmp_path):
    spec = {
        "data": {"path": str(SHARED / "data/crc.csv.gz"), "transform": "clr", "pseudocount": 5e-8},
        "metadata": {
            "path": str(SHARED / "data/crc-samples.csv"),
            "group": "study_condition",
            "adjust": ["study"],
        },
        "model": {"method": "mb"},
        "lambda": {"count": 15},
    }
    (tmp_path / "spec.yaml").write_text(json.dumps(spec))
    done = gstars("compare", tmp_path / "spec.yaml", "--json", "--workers", 1)
    summary = json.loads(done.stdout)
    assert (summary["groups"], summary["n"], summary["pairs_tested"]) == (
        ["CRC", "control"],
        [291, 260],
        15_576,
    )
    assert "1,000 permutations: 15,576 pairs" in done.stderr


def test_a_comparison_of_other_levels_needs_force_and_leaves_no_old_group(tmp_path):
    table = arms(sizes=(150, 100))
    table.loc[:59, "arm"] = "sham"
    folder = compared(table, tmp_path, {"metadata.levels": ["control", "treated"]}).folder
    before, others = (folder / "differences.tsv").read_bytes(), {"metadata.levels": ["sham", "treated"]}
    with pytest.raises(stars_cli.InputError, match=r"comparison of other groups.*--force"):
        compared(table, tmp_path, others)
    assert (folder / "differences.tsv").read_bytes() == before
    compared(table, tmp_path, others, force=True)
    assert sorted(path.name for path in folder.glob("group-*")) == ["group-1-sham", "group-2-treated"]


@pytest.mark.parametrize("size", [12, 24])
@pytest.mark.parametrize("kind", ["counts", "clr", "latent"])
def test_weights_are_right_where_the_data_is_singular(tmp_path, kind, size):
    random, precision = np.random.default_rng(size), chains(size, 0.4)
    values = draw(random, 3000, precision)
    if kind == "latent":
        values += random.normal(size=(3000, 1)) * random.uniform(0.7, 1.5, size)
    else:
        values = reads(random, values, np.geomspace(5_000, 50_000, 3000))
    table = pd.DataFrame(values).add_prefix("V").assign(arm=random.choice(["a", "b"], 3000))
    found = compared(table, tmp_path, {"model.latent": 1} if kind == "latent" else {"data.transform": kind})
    rows = found.differences().set_index(["source", "target"])
    edges = [(f"V{i}", f"V{j}") for i, j in zip(*np.nonzero(np.triu(precision, 1)), strict=True)]
    assert found.summary.differences == 0 and 0.03 < found.summary.detectable_change < 0.3
    for name, group in found.groups.items():
        own = group.network().to_pandas().set_index(["source", "target"]).weight[edges]
        assert rows[f"weight_{name}"][edges].to_numpy() == pytest.approx(0.4, abs=0.12)
        assert rows[f"weight_{name}"][edges].to_numpy() == pytest.approx(own.to_numpy(), abs=0.06)


def test_most_edges_of_a_hub_that_changes_sign_are_found(tmp_path):
    table = pd.DataFrame(stars_cli.simulate.simulate("hub", 400, 20, seed=1).data).add_prefix("V")
    table["arm"] = ["control", "treated"] * 200
    table.loc[table.arm == "treated", "V0"] *= -1
    found = compared(table, tmp_path, {"subsamples.permutations": 1000}).differences().query("q_value <= 0.1")
    assert (found.source == "V0").sum() >= 12 and (found.source != "V0").sum() <= 3
