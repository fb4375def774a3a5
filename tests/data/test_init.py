"""`gstars init` prints a spec that suits the file and runs as it is."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from data.saving import CSV, TABLE, VARIABLES, workbook, write
from support import gstars

from stars_cli.cli.commands import init_command
from stars_cli.data.pipeline import load_dataset
from stars_cli.spec.validation import load_spec

RANDOM = np.random.default_rng(3)
COUNTS = pd.DataFrame(RANDOM.poisson(RANDOM.lognormal(2, 1.5, (50, 24))))
MEASURED = pd.DataFrame(RANDOM.normal(size=(50, 8)))
ANSWERS = (MEASURED > 0).map({True: "agree", False: "disagree"}.get)


@pytest.fixture
def init(tmp_path, monkeypatch):
    """Returns the spec, read back from another folder, and the data that it loads."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "specs").mkdir()

    def init(content, *arguments, name="my données: #1.csv"):
        write(tmp_path / name, content.to_csv() if isinstance(content, pd.DataFrame) else content)
        done = CliRunner().invoke(init_command, [name, *arguments], catch_exceptions=False)
        spec = load_spec(write(tmp_path / "specs/spec.yaml", done.stdout_bytes))
        return spec, load_dataset(spec.data, binary=spec.model.is_binary)

    return init


@pytest.mark.parametrize(
    ("table", "transform", "method"),
    [
        (COUNTS, "counts", "mb"),
        (COUNTS.div(COUNTS.sum(axis=1), axis=0), "clr", "mb"),
        (MEASURED, "none", "mb"),
        (COUNTS % 5 + 1, "none", "mb"),
        ((MEASURED > 0) + 1, "none", "ising-nodewise"),
        (MEASURED > 0, "none", "ising-nodewise"),
        (ANSWERS, "none", "ising-nodewise"),
        (ANSWERS.assign(comment=[f"text {i % 9}" for i in range(50)]), "none", "ising-nodewise"),
        (MEASURED.assign(sex=["m", "f"] * 25), "none", "mb"),
    ],
)
def test_transform_and_method_suit_the_values(init, tmp_path, table, transform, method):
    spec, dataset = init(table)
    assert (spec.data[0].transform, spec.model.method) == (transform, method)
    assert (dataset.matrix.shape, dataset.warnings) == ((50, 24 if table.shape[1] == 24 else 8), [])
    assert spec.output == tmp_path / "specs/results"


@pytest.mark.parametrize("gaps", [np.s_[:2, :], np.s_[:30, 0], np.s_[range(48), [*range(8)] * 6]])
def test_policy_for_missing_values_keeps_the_data(init, gaps):
    values = MEASURED.to_numpy(copy=True)
    values[gaps] = np.nan
    assert init(pd.DataFrame(values).rename(index="s{}".format))[0].data[0].missing == "pairwise"


def test_large_tables_keep_what_is_informative_and_fits(init, tmp_path):
    values = RANDOM.normal(size=(20, 3000)) * (np.arange(3000) >= 500)
    spec, dataset = init(pd.DataFrame(values), "--samples", "rows")
    assert (spec.data[0].top_variance, len(dataset.variables)) == (None, 2500)
    assert "of one core" in (tmp_path / "specs/spec.yaml").read_text(encoding="utf-8")
    spec, dataset = init(pd.DataFrame(values), "--samples", "rows", "--set", "cluster.memory=600MB")
    assert spec.data[0].top_variance == len(dataset.variables) == 2000


def test_large_tables_get_a_filter_for_slower_methods(init):
    rare = RANDOM.poisson(40, (100, 3000)) * (RANDOM.random((100, 3000)) < RANDOM.random(3000) ** 6)
    spec, dataset = init(pd.DataFrame(rare.T), "--samples", "columns", "--set", "model.method=glasso")
    assert 0.2 < spec.data[0].min_prevalence <= 0.5
    assert 400 < len(dataset.variables) <= 500
    spec, dataset = init(pd.DataFrame(RANDOM.normal(size=(20, 1200))), "--set", "selection.criterion=gstars")
    assert spec.data[0].top_variance == len(dataset.variables) == 1000


def test_settings_given_are_kept(init):
    book = workbook(a=MEASURED, b=COUNTS)
    spec, dataset = init(book, "--set", "data.sheet=b", "--set", "model.method=ising-exact")
    assert (spec.data[0].transform, spec.model.method) == ("binary", "ising-exact")
    np.testing.assert_array_equal(dataset.matrix, 2 * (COUNTS > 0) - 1)
    assert init(COUNTS, "--set", "data.transform=npn")[0].data[0].transform == "npn"


def test_several_files_are_joined(init, tmp_path):
    write(tmp_path / "b.csv", MEASURED.add_prefix("m").to_csv())
    spec, dataset = init(COUNTS, "b.csv", name="a.csv")
    assert [table.transform for table in spec.data] == ["counts", "none"]
    assert dataset.annotations["table"] == ["a"] * 24 + ["b"] * 8


def test_piped_table_is_described_and_run(tmp_path):
    spec = write(tmp_path / "spec.yaml", gstars("init", "-", input=CSV).stdout)
    told = gstars("run", spec, "--workers", 1, input=CSV).stderr
    assert f"n = {len(TABLE)} samples: `000001333.1130896`" in told
    nodes = pd.read_csv(tmp_path / "results/nodes.tsv", sep="\t", dtype=str, keep_default_na=False)
    assert list(nodes.iloc[:, 0]) == VARIABLES


def test_bad_file_gives_no_spec(tmp_path):
    done = gstars("init", write(tmp_path / "a.csv", TABLE.corr().to_csv()), status=2)
    assert done.stdout == ""
    assert "correlation" in done.stderr
