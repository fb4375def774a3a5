import json

import numpy as np
import pandas as pd
import pytest

import stars_cli
from stars_cli.data.pipeline import dataset_of
from stars_cli.errors import InputError
from stars_cli.spec.validation import load_spec, spec_from_mapping, with_overrides
from stars_cli.spec.writing import commented_yaml

RANDOM = np.random.default_rng(0)
SAMPLES = pd.DataFrame(
    {
        "diagnosis": np.tile(["control", "adenoma", "none"], 40),
        "age": np.r_[np.nan, np.arange(1.0, 120)],
        "Smoker.now": np.repeat(["TRUE", "FALSE"], 60),
        "visit": np.tile([1.0, 2.0], 60),
    },
    index=pd.Index([f"s{i:03}" for i in range(120)], name="sample"),
)
COUNTS = pd.DataFrame(RANDOM.poisson(30, (120, 24)), index=SAMPLES.index).add_prefix("otu")
COUNTS.loc[SAMPLES.diagnosis == "control", "otu0"] = 0
FILTERED = {"transform": "clr", "min_prevalence": 0.5}


@pytest.fixture
def spec_with(tmp_path):
    COUNTS.to_csv(tmp_path / "counts.csv")
    SAMPLES.to_csv(tmp_path / "samples.csv")

    def spec_with(*overrides, data=None, **keys):
        data = data or {"path": tmp_path / "counts.csv", **FILTERED}
        sections = {"data": data, "metadata": {"path": tmp_path / "samples.csv", **keys}}
        return with_overrides(spec_from_mapping(sections, "test"), overrides)

    return spec_with


@pytest.mark.parametrize(
    ("setting", "query"),
    [
        ("keep.diagnosis=control", "diagnosis == 'control'"),
        ("keep.diagnosis=none", "diagnosis == 'none'"),
        ("keep.diagnosis=control,adenoma", "diagnosis != 'none'"),
        ("keep.age.min=18", "age >= 18"),
        ("keep.age={max: 50}", "age <= 50"),
        ("keep.visit=2", "visit == 2"),
        ("keep={Smoker.now: true}", "`Smoker.now` == 'TRUE'"),
        (
            "keep={diagnosis: [control], age: {min: 18, max: 90}}",
            "diagnosis == 'control' and 18 <= age <= 90",
        ),
    ],
)
def test_the_samples_kept_meet_every_condition(spec_with, setting, query):
    assert dataset_of(spec_with(f"metadata.{setting}")).samples == list(SAMPLES.query(query).index)


def test_all_tables_are_filtered_and_transformed_as_if_they_held_only_those_samples(spec_with, tmp_path):
    COUNTS.add_prefix("b").iloc[::-1].to_csv(tmp_path / "other.csv")
    tables = [{"path": tmp_path / name, **FILTERED} for name in ("counts.csv", "other.csv")]
    dataset = dataset_of(spec_with(data=tables, keep={"diagnosis": ["control"]}))
    logs = np.log1p(COUNTS[SAMPLES.diagnosis == "control"].drop(columns="otu0").to_numpy())
    np.testing.assert_allclose(dataset.matrix, np.tile(logs - logs.mean(axis=1)[:, None], 2), atol=1e-12)


def test_a_covariate_may_be_missing_in_a_sample_that_is_left_out(spec_with):
    dataset = dataset_of(spec_with(keep={"diagnosis": "adenoma"}, adjust=["age"]))
    assert len(dataset.samples) == 40 and dataset.design.degrees_lost == 1
    assert any(
        "kept the 40 of 120 samples whose diagnosis is adenoma" in note for note in dataset.assumptions
    )


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ({"diagnosis": ["contrl"]}, "no sample has the level `contrl`. Did you mean `control`"),
        ({"diagnoses": ["control"]}, "metadata.keep names `diagnoses`.*Did you mean `diagnosis`"),
        ({"diagnosis": {"min": 1}}, "min and max need numbers, and it holds `control`"),
        ({"age": {"min": 500}}, "no value is at least 500: they run from 1 to 119"),
        ({"age": {"max": 9}, "diagnosis": "control"}, "leaves 3 of 120 samples"),
        ({"age": {"min": 9, "max": 1}}, "min must not be above max"),
        ({"age": {"minimum": 9}}, "unknown key `metadata.keep.age.minimum`"),
        ({"age": {"min": "old"}}, "`metadata.keep.age.min` cannot be `old`"),
        ({"age": {}}, "give min, max or both"),
        ({"age": []}, "`age` needs levels"),
        ({"age": None}, "`age` needs levels"),
        ("control", "write a column and its condition"),
    ],
)
def test_bad_conditions_are_refused(spec_with, keep, message):
    with pytest.raises(InputError, match=message) as refusal:
        dataset_of(spec_with(keep=keep))
    assert "\n" not in str(refusal.value)


def test_a_written_spec_reads_back(spec_with, tmp_path):
    spec = spec_with(keep={"diagnosis": ["none", "a, b"], "age": {"min": 18}})
    (tmp_path / "spec.yaml").write_text(commented_yaml(spec, [], [{}]))
    assert load_spec(tmp_path / "spec.yaml").metadata == spec.metadata


def test_a_run_from_python_remembers_its_samples(tmp_path):
    def select(keep):
        settings = {"metadata.keep": keep, "lambda.count": 4, "subsamples.count": 3}
        data = np.log1p(COUNTS).join(SAMPLES[["Smoker.now"]])
        return stars_cli.select(data, settings=settings, output=tmp_path, workers=1, progress=True)

    assert select({"Smoker.now": [True]}).summary.n == 60
    assert (
        stars_cli.open_run(tmp_path).summary.p
        == json.loads((tmp_path / "summary.json").read_text())["p"]
        == 24
    )
    with pytest.raises(InputError, match=r"another run: metadata\.keep"):
        select({"Smoker.now": [False]})
