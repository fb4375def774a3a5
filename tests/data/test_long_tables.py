"""Tables with a row for each value, against what pandas makes of them."""

import numpy as np
import pandas as pd
import pytest
from data.saving import initialised, load, saved, write

from stars_cli.data.pipeline import dataset_from_array, load_dataset
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec, MetadataSpec

RANDOM = np.random.default_rng(8)
WIDE = pd.DataFrame(
    RANDOM.normal(9, 1, (12, 9)).round(3), [f"K{i:02}" for i in range(12)], [f"QX{j}A" for j in range(9)]
)
LONG = WIDE.stack().rename_axis(["sample", "variable"]).rename("value").reset_index()
NOISE = RANDOM.random(len(LONG)).round(3)


def headed(*headings, **more):
    return LONG.set_axis(headings, axis=1).assign(**more)


TOOLS = {
    "tidyverse": headed("id", "name", "value"),
    "Skyline": headed("Replicate", "Peptide", "Total Area", Protein=LONG["variable"] < "QX4", RT=NOISE).iloc[
        :, [3, 1, 0, 4, 2]
    ],
    "Olink": headed("SampleID", "Assay", "NPX", LOD=NOISE, OlinkID="OID" + LONG["variable"], QC="PASS"),
    "Spectronaut": pd.concat(
        headed("R.FileName", "PG.ProteinGroups", "PG.Quantity", **{"FG.Quantity": NOISE + charge})
        for charge in (2, 3)
    ),
    "words of its own": headed("Patient", "zqk", "xvb"),
}


def assert_is_wide(dataset, expected=WIDE):
    assert (dataset.samples, dataset.variables) == (list(expected.index), list(expected.columns))
    np.testing.assert_allclose(dataset.matrix, expected)


@pytest.mark.parametrize("tool", TOOLS)
def test_long_table_is_recognised_and_its_keys_are_written(tmp_path, tool):
    path = write(tmp_path / "a.csv", TOOLS[tool].to_csv(index=tool == "tidyverse"))
    settings, dataset = initialised(path, transform="none")
    assert all([settings.sample_column, settings.variable_column, settings.value_column])
    for read in (dataset, load(path), load(write(tmp_path / "b", saved(TOOLS[tool].to_parquet)))):
        assert_is_wide(read)
        assert read.flags == []


def test_frame_in_any_order():
    shuffled = LONG.sample(frac=1, random_state=0)
    dataset = dataset_from_array(shuffled, DataSpec(path="frame"), binary=False)
    assert_is_wide(dataset, WIDE.loc[shuffled["sample"].unique(), shuffled["variable"].unique()])


def test_unknown_headings_are_flagged_or_refused_until_keys_settle_them(tmp_path):
    keys = {"sample_column": ["a"], "variable_column": "b", "value_column": "c"}
    path = write(tmp_path / "a.csv", headed("a", "b", "c").to_csv(index=False))
    assert "orientation" in load(path).flags
    write(path, headed("a", "b", "c", d=NOISE).to_csv(index=False))
    with pytest.raises(InputError, match=r"as in a long table. Set data.sample_column"):
        load(path)
    assert_is_wide(load(path, **keys))
    assert load(path, id_column="none").matrix.shape == (len(LONG), 2)
    with pytest.raises(InputError, match=r"data.value_column names `e`"):
        load(path, **keys | {"value_column": "e"})


def test_other_columns_describe_samples_or_variables(tmp_path):
    table = LONG.assign(age=LONG["sample"].str[1:].astype(int) + 30, panel=LONG["variable"].str[2] + "x")
    settings = DataSpec(path=write(tmp_path / "a.csv", table.to_csv(index=False)))
    dataset = load_dataset([settings], binary=False, metadata=MetadataSpec(keep={"age": {"min": 33}}))
    assert_is_wide(dataset, WIDE[3:])
    assert dataset.annotations["panel"][:2] == ["0x", "1x"]
    kept = load(settings.path, drop_columns=["QX0A"], drop_rows=["K00"])
    assert_is_wide(kept, WIDE.iloc[1:, 1:])


def test_subject_and_visit_together_name_a_sample(tmp_path):
    number = LONG["sample"].str[1:].astype(int)
    table = LONG.drop(columns="sample").assign(subject="P" + (number // 2).astype(str), visit=number % 2)
    settings, dataset = initialised(write(tmp_path / "a.csv", table.to_csv(index=False)))
    assert settings.sample_column == ["subject", "visit"]
    assert_is_wide(dataset, WIDE.set_axis([f"P{i // 2} {i % 2}" for i in range(12)]))


def test_second_value_is_refused_or_merged(tmp_path):
    path = write(tmp_path / "a.csv", pd.concat([LONG, LONG[:1].assign(value=1)]).to_csv(index=False))
    with pytest.raises(InputError, match=r"line 110: sample `K00` has a second value of `QX0A`"):
        load(path)
    first = WIDE.iloc[0, 0]
    for policy, expected in {"sum": first + 1, "mean": (first + 1) / 2, "first": first}.items():
        assert load(path, duplicates=policy).matrix[0, 0] == pytest.approx(expected)


def test_absent_rows_are_missing_unless_they_are_the_zeros_of_counts(tmp_path):
    path = write(tmp_path / "a.csv", LONG.drop(index=10).to_csv(index=False))
    with pytest.raises(InputError, match=r"`K01`, variable `QX1A`.* missing"):
        load(path)
    counts = LONG.assign(value=RANDOM.poisson(8, len(LONG)) * (NOISE > 0.3))
    settings, dataset = initialised(
        write(path, counts.query("value > 0").to_csv(index=False)), transform="none", min_prevalence=0
    )
    assert settings.absent == "zero"
    expected = counts.pivot(index="sample", columns="variable", values="value")
    assert_is_wide(dataset, expected[dataset.variables])


def test_visits_of_subjects_with_several_variables_are_no_long_table(tmp_path):
    table = WIDE.reset_index(drop=True).assign(visit=["before", "after"] * 6)
    table.insert(0, "subject", [f"P{i // 2}" for i in range(12)])
    np.testing.assert_array_equal(load(write(tmp_path / "a.csv", table.to_csv(index=False))).matrix, WIDE)
