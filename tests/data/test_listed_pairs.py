"""`model.penalty_factors`: reading the list, and whole runs with it."""

import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.data.pipeline import dataset_of
from stars_cli.errors import InputError
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.validation import spec_from_mapping, with_overrides

pytestmark = pytest.mark.filterwarnings("ignore::stars_cli.GstarsWarning")
CLEAN = "source\ttarget\tfactor\nb\ta\tinf\na\th\t0\nc\tf\t0.5\n"
SPEC = {"data": "t.csv", "model": {"penalty_factors": "known.tsv"}, "lambda": {"count": 12}}
SHORT = {"subsamples.count": 4, "selection.criterion": "stars"}


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    """A chain from a to h."""
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(200, 8))
    for j in range(1, 8):
        values[:, j] += 0.6 * values[:, j - 1]
    frame = pd.DataFrame(values * [1, 1, 1, 1, 1, 0.1, 1, 1], columns=list("abcdefgh"))
    frame.to_csv("t.csv", index=False)
    (tmp_path / "known.tsv").write_text(CLEAN)
    return frame


def read(content, *settings):
    with open("known.tsv", "wb") as file:  # noqa: PTH123
        file.write(content if isinstance(content, bytes) else content.encode())
    return dataset_of(with_overrides(spec_from_mapping(SPEC, "spec"), settings))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "b,a,Inf\na,h,0\nc,f,.5\nd,e,1\nh,a,-0.0\ng,g,0\n",
        "# from a database\nFactor;note;Target;Source\n∞;x;a;b\n0;;h;a\n0,5;y;f;c\n",
        '"source" "target" "factor"\n"1" "b" "a" Inf\n"2" "a" "h" 0\n"3" "c" "f" 0.5\n',
        CLEAN.replace("source\ttarget\tfactor", "from\tto\tpenalty"),
    ],
)
def test_forms_of_one_list_read_alike(content):
    dataset = read(content)
    assert dataset.penalty_factors.pairs.tolist() == [1, 7, 21]
    assert dataset.penalty_factors.factors.tolist() == [np.inf, 0, 0.5]
    assert not dataset.warnings


def test_pairs_of_a_variable_that_a_filter_removed_are_passed_over():
    dataset = read(CLEAN, "data.top_variance=7")
    assert dataset.penalty_factors.pairs.tolist() == [1, 6]
    assert "1 row with a variable that a filter removed" in dataset.assumptions[-1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "a\tzz\t0\nyy\tb\t0\n", "known.tsv, line 5: `zz` is not a variable, nor (is|are) `yy`"),
        (CLEAN + "a\tc\t-1\n", "line 5: the factor is `-1`, which is negative"),
        (CLEAN + "a\tc\tNA\n", "line 5: the factor is `NA`, which is not a number"),
        (CLEAN + "a\tc\t\n", "line 5: the factor is missing"),
        (CLEAN + "a\tb\t2\n", "line 5: .* inf in line 2, and 2 here"),
        ("source\ttarget\tweight\na\tb\t0.3\n", "no column `factor`"),
        ("a\tb\nc\td\n", "line 1: this row has 2 cells"),
        ("source\ttarget\tfactor\n", "lists no pairs"),
    ],
)
def test_bad_lists_are_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_settings_that_cannot_go_with_the_list_are_refused(table):
    with pytest.raises(InputError, match="ising-exact cannot take penalty_factors; use glasso or mb"):
        read(CLEAN, "model.method=ising-exact")
    star = [("a", other, 0) for other in "bcdefgh"]
    with pytest.raises(InputError, match="join 8 variables at any λ"):
        stars_cli.select(table, penalty_factors=star, settings={"lambda.max_block": 4})
    with pytest.raises(InputError, match="`a` has 7 unpenalised pairs"):
        stars_cli.select(table, method="mb", penalty_factors=star, settings={"subsamples.size": 8})


@pytest.mark.parametrize("method", ["glasso", "mb"])
def test_runs_keep_known_pairs_and_leave_out_forbidden_ones(table, method):
    def edges(pairs):
        found = stars_cli.select(
            table, method=method, penalty_factors=pairs, settings={"lambda.count": 12, **SHORT}, workers=1
        )
        return found.network("beta").to_pandas().set_index(["source", "target"])

    plain, weighted = edges(None), edges("known.tsv")
    assert ("a", "b") in plain.index and ("a", "h") not in plain.index
    assert ("a", "b") not in weighted.index and weighted.frequency["a", "h"] == 1
    pd.testing.assert_frame_equal(edges([("a", "b", np.inf), ("h", "a", 0), ("c", "f", 0.5)]), weighted)


def test_the_list_is_stored_and_tells_one_run_from_another(tmp_path):
    def run(*settings, **more):
        found = stars_cli.run(
            SPEC, settings=[*(f"{k}={v}" for k, v in SHORT.items()), *settings], workers=1, **more
        )
        return RunFolder(found.folder).read_plan()

    plan = run()
    assert plan.sampling.listed_pairs.tolist() == [1, 7, 21]
    assert plan.sampling.penalty_factors.tolist() == [np.inf, 0, 0.5]
    (tmp_path / "known.tsv").rename("moved.tsv")
    edges = stars_cli.reduce("results", settings={"selection.criterion": "ebic"}, workers=1).network()
    assert ("a", "b") not in edges.to_pandas().set_index(["source", "target"]).index
    assert run("model.penalty_factors=moved.tsv").fingerprint == plan.fingerprint
    (tmp_path / "known.tsv").write_text(CLEAN.replace("0.5", "0.6"))
    with pytest.raises(InputError, match=r"the pairs of model\.penalty_factors differ"):
        run()
    assert run(force=True).fingerprint != plan.fingerprint
