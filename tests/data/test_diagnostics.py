"""Each check finds its fault and names it, its remedy works, and look-alikes raise nothing."""

import numpy as np
import pandas as pd
import pytest

from stars_cli.data.advice.table import suggest
from stars_cli.data.pipeline import load_dataset
from stars_cli.spec.validation import spec_from_mapping

seeds = pytest.mark.parametrize("seed", range(3))


@pytest.fixture
def load(tmp_path):
    def load(values, about=None, suggested=False, **keys):
        named = {"index": "s{}".format, "columns": "v{}".format}
        pd.DataFrame(values).rename(**named).to_csv(tmp_path / "data.csv", index_label="sample")
        metadata = {key: keys.pop(key) for key in ("adjust", "subject", "time") if key in keys}
        if about is not None:
            pd.DataFrame({"about": about}).rename(index=named["index"]).to_csv(tmp_path / "samples.csv")
            metadata["path"] = tmp_path / "samples.csv"
        spec = spec_from_mapping(
            {"data": {"path": tmp_path / "data.csv", **keys}, "metadata": metadata}, "test"
        )
        if suggested:
            return suggest(spec.data).tables[0].settings
        return load_dataset(spec.data, binary=False, metadata=spec.metadata)

    return load


def chain(seed, n=150, p=30):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(n, p))
    return rng, noise + 0.5 * np.roll(noise, 1, axis=1)


def ratings(z):
    return 1.0 + np.digitize(z, [-1.3, -0.4, 0.4, 1.3])


def told(dataset, flag):
    assert dataset.flags == [flag]
    (warning,) = dataset.warnings
    return warning


@seeds
def test_a_sample_in_other_units(load, seed):
    values = chain(seed)[1] + 10
    values[17] /= 1000
    assert "`s17`" in told(load(values), "outliers")
    assert load(values, drop_rows=["s17"]).warnings == []
    assert load(values, suggested=True).transform == "npn"
    ranked = load(values, transform="npn")
    assert ranked.flags == ["outliers"] and np.median(np.corrcoef(ranked.matrix.T)) < 0.1


@seeds
@pytest.mark.parametrize("is_sorted", [False, True])
def test_batches(load, seed, is_sorted):
    rng, values = chain(seed)
    batch = np.arange(150) // 50 if is_sorted else rng.integers(3, size=150)
    values += 2 * rng.normal(size=(3, 30))[batch]
    assert "3 groups" in told(load(values), "groups")
    assert "Add `about` to metadata.adjust" in told(load(values, batch), "groups")
    assert load(values, batch, adjust=["about"]).warnings == []


def test_a_wild_sample_cannot_hide_behind_a_common_factor(load):
    rng, values = chain(0)
    values[3] *= 6
    dataset = load(values + 3 * rng.normal(size=(150, 1)))
    assert dataset.flags == ["outliers", "sample-factor"] and "`s3`" in dataset.warnings[0]


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_checks_do_not_depend_on_units(load, unit):
    rng, values = chain(0)
    assert load(unit * values).flags == []
    assert load(unit * (values + 2 * rng.normal(size=(2, 30))[np.arange(150) % 2])).flags == ["groups"]


def test_a_known_column_is_named_though_its_groups_overlap(load):
    rng, values = chain(0, 300)
    batch = rng.integers(4, size=300)
    values += 0.6 * rng.normal(size=(4, 30))[batch]
    assert load(values).flags == [] and load(values, rng.permutation(batch)).flags == []
    assert "groups by `about`" in told(load(values, batch), "groups")


@seeds
@pytest.mark.parametrize(("is_sorted", "sign"), [(True, "neighbouring"), (False, "near-copies")])
def test_repeated_visits(load, seed, is_sorted, sign):
    rng, values = chain(seed)
    person = (np.arange(150) if is_sorted else rng.permutation(150)) // 3
    values += 2 * rng.normal(size=(50, 30))[person]
    assert sign in told(load(values), "dependent-samples")
    assert load(values, person, subject="about").warnings == []


@seeds
def test_a_series(load, seed):
    values = chain(seed)[1]
    for step in range(1, 150):
        values[step] += 0.6 * values[step - 1]
    assert "metadata.time" in told(load(values), "dependent-samples")
    assert load(values, range(150), time="about").warnings == []


@pytest.mark.parametrize("coarsen", [np.asarray, ratings])
def test_a_copied_sample(load, coarsen):
    values = coarsen(chain(0)[1])
    values[90] = values[4]
    assert "`s90` = `s4`" in told(load(values), "dependent-samples")
    assert load(values, drop_rows=["s90"]).warnings == []
    assert load(values, np.where(np.arange(150) == 90, 4, np.arange(150)), subject="about").warnings == []


@pytest.mark.parametrize("code", [-99, 999, 9, -1, 99])
def test_a_code_for_no_answer(load, code):
    rng, values = chain(0, 300, 12)
    values = np.column_stack(
        [np.where(rng.random(values.shape) < 0.01, code, ratings(values)), rng.integers(18, 80, 300)]
    )
    dataset = load(values)
    assert "missing-code" in dataset.flags and f"{code} is read as a measurement" in dataset.warnings[0]
    suggested = load(values, suggested=True)
    assert (suggested.missing_values, suggested.missing) == ([str(code)], "pairwise")
    mended = load(values, missing_values=[code], missing="pairwise")
    assert mended.warnings == [] and mended.flags == ["missing-code"]
    np.testing.assert_array_equal(mended.observed, values != code)


def test_a_code_that_is_a_value_elsewhere_is_left_to_the_user(load):
    rng, values = chain(0, 300, 8)
    values = np.column_stack(
        [np.where(rng.random(values.shape) < 0.01, 99, ratings(values)), rng.integers(95, 105, 300)]
    )
    assert "write NA in those cells" in load(values).warnings[0]
    assert load(values, suggested=True).missing_values == []


@pytest.mark.parametrize("shape", [(60, 3000), (3000, 12)])
def test_a_variable_in_two_units(load, shape):
    values = chain(0, *shape)[1] * 10
    values[:, 9] = (32 - 1.8 * values[:, 2]).round(1)
    assert "`v2` and `v9`" in told(load(values), "copied-variables")
    assert load(values, drop_columns=["v9"]).warnings == []


@seeds
@pytest.mark.parametrize(
    "make",
    [
        lambda rng, z: z / np.sqrt(rng.chisquare(3, (len(z), 1)) / 3),
        lambda rng, z: rng.standard_cauchy(z.shape),
        lambda rng, z: ratings(z[:, :5] + z[:, -1:]),
        lambda rng, z: ratings(z[:, :9] + z[:, -1:]) - 3,
        lambda rng, z: rng.poisson(np.exp(z + 2 * rng.normal(size=z.shape[1]))),
    ],
    ids=["heavy rows", "heavy cells", "five items", "signed items", "counts"],
)
def test_heavy_tails_and_rows_equal_by_chance_are_no_findings(load, seed, make):
    assert load(make(*chain(seed, 600)), transform="npn").flags == []
