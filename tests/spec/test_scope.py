"""A key that has no effect on a run gets a warning, and one that has gets none."""

import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.data.pipeline import dataset_of
from stars_cli.spec.run import Spec
from stars_cli.spec.scope import SCOPES
from stars_cli.spec.validation import load_spec, spec_from_mapping, with_overrides


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame(np.random.default_rng(0).integers(1, 3, (200, 6)), columns=list("abcdef"))
    table.to_csv("t.csv", index=False)
    table.to_parquet("t.parquet")
    np.save("t.npy", table.to_numpy())
    np.savez("t.npz", first=table.to_numpy(), second=table.to_numpy())


def warnings_of(*settings):
    return dataset_of(with_overrides(spec_from_mapping({"data": "t.csv"}, "spec"), settings)).warnings


@pytest.mark.parametrize(
    ("setting", "idle_with", "in_effect_with"),
    [
        ("data.pseudocount=0.5", [], ["data.transform=log"]),
        ("data.skip_rows=0", ["data.path=t.parquet"], []),
        ("data.header=true", ["data.path=t.npy"], []),
        ("data.dataset=first", [], ["data.path=t.npz"]),
        ("data.transform=npn", ["model.method=ising-nodewise"], []),
        ("model.correlation=spearman", ["model.method=ising-exact"], []),
        ("model.symmetrize=and", [], ["model.method=mb"]),
        ("cluster.queue=short", [], ["cluster.type=slurm"]),
        ("cluster.walltime=01:00:00", [], ["cluster.type=pbs"]),
        ("lambda.count=7", ["lambda.values=[0.3]"], []),
        ("selection.folds=3", [], ["selection.compare=cv"]),
        ("metadata.categorical=a", [], ["metadata.adjust=a"]),
    ],
)
def test_a_key_is_warned_of_only_where_it_has_no_effect(setting, idle_with, in_effect_with):
    (warning,) = warnings_of(setting, *idle_with)
    assert warning.startswith(setting.partition("=")[0])
    assert warnings_of(setting, *in_effect_with) == []


def test_levels_are_for_compare_and_the_warning_reaches_the_summary():
    spec = {"data": "t.csv", "metadata": {"group": "a", "levels": ["1", "2"]}, "lambda": {"count": 5}}
    for command, count in (stars_cli.run, 1), (stars_cli.compare, 0):
        said = command(spec, workers=1, progress=True).summary.warnings
        assert sum("metadata.levels has no effect" in text for text in said) == count


@pytest.mark.parametrize("file", ["t.csv", "t.parquet", "t.npy"])
@pytest.mark.parametrize("settings", [[], ["selection.criterion=bic"], ["lambda.values=[0.3]"]])
def test_what_init_writes_raises_none(tmp_path, file, settings):
    (tmp_path / "spec.yaml").write_text(stars_cli.init(file, settings=settings), encoding="utf-8")
    assert dataset_of(load_spec(tmp_path / "spec.yaml")).warnings == []


def test_every_declared_key_exists():
    known = Spec(data="t.csv").model_dump(by_alias=True)
    known["data"] = known["data"][0]
    assert [key for scope in SCOPES for key in scope.keys.split() if key not in known[scope.section]] == []
