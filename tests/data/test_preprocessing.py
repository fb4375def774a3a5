"""Filters, transforms, missing values, warnings, annotations and joins."""

import h5py
import numpy as np
import pandas as pd
import pytest
from data.saving import (
    CSV,
    SAMPLES,
    TABLE,
    biom_hdf5,
    biom_json,
    load,
    write,
)
from scipy import sparse, stats

from stars_cli.data import limits
from stars_cli.data.pipeline import dataset_from_array, load_dataset
from stars_cli.data.preprocessing import filters
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec

RANDOM = np.random.default_rng(2)
COUNTS = RANDOM.poisson(40, (50, 30)) * (RANDOM.random((50, 30)) < np.linspace(0.1, 1, 30))


def prepared(values, binary=False, **settings):
    return dataset_from_array(values, DataSpec(path="table", **settings), binary=binary)


def clr(values):
    return np.log(values / stats.gmean(values, axis=1)[:, None])


@pytest.mark.parametrize(
    ("transform", "expected"),
    [
        ("none", COUNTS),
        ("log", np.log(COUNTS + 0.5)),
        ("clr", clr(COUNTS + 0.5)),
        ("npn", stats.norm.ppf(stats.rankdata(COUNTS, axis=0) / 51)),
        ("binary", COUNTS > 0),
    ],
)
def test_transform(transform, expected):
    np.testing.assert_allclose(
        prepared(COUNTS, transform=transform, pseudocount=0.5).matrix, expected, atol=1e-12
    )


def test_prevalence_comes_before_clr_and_variance_after():
    common = np.flatnonzero((COUNTS > 0).sum(axis=0) >= 28)
    centred = clr(COUNTS[:, common] + 1)
    top = np.sort(np.argsort(-centred.var(axis=0))[:5])
    dataset = prepared(COUNTS, transform="clr", min_prevalence=0.56, top_variance=5)
    assert dataset.variables == [f"V{j + 1}" for j in common[top]]
    np.testing.assert_allclose(dataset.matrix, centred[:, top])
    assert f"table: min_prevalence 0.56 removed {30 - len(common)} of 30 variables." in dataset.notes
    assert f"table: top_variance 5 removed {len(common) - 5} of {len(common)} variables." in dataset.notes


def test_prevalence_at_the_threshold_is_kept():
    values = np.tri(100, 30, -70) * RANDOM.random((100, 30))  # non-zero in 30, 29, ... samples
    assert len(prepared(values, min_prevalence=0.07).variables) == 24
    with pytest.raises(InputError, match=r"removes all 30 variables.* 0.3 of the samples"):
        prepared(values, min_prevalence=0.5)


@pytest.mark.parametrize("transform", ["none", "log", "clr", "npn", "binary"])
def test_sparse_table_is_ranked_without_being_made_dense(monkeypatch, transform):
    expected = prepared(COUNTS, transform=transform, pseudocount=0.5, top_variance=6)
    monkeypatch.setattr(filters, "SPARSE_RANKING_FROM_CELLS", 0)
    monkeypatch.setattr(limits, "MAX_CELLS", COUNTS.size - 1)
    dataset = prepared(sparse.csr_array(COUNTS), transform=transform, pseudocount=0.5, top_variance=6)
    assert dataset.variables == expected.variables
    np.testing.assert_allclose(dataset.matrix, expected.matrix, atol=1e-12)


def test_sparse_table_too_large_to_be_dense_is_filtered_first():
    rare = sparse.eye_array(40_000, 100_000)
    common = RANDOM.poisson(5, (40_000, 3))
    table = sparse.hstack([rare, sparse.coo_array(common)])
    np.testing.assert_array_equal(prepared(table, min_prevalence=0.1).matrix, common)
    with pytest.raises(InputError, match=r"past the limit.* data.min_prevalence"):
        prepared(table)


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_missing_policies(convert):
    values = COUNTS.astype(float)
    values[3, 20], values[3, 21], values[9, 21] = np.nan, -999, np.nan
    settings = {"values": convert(values), "missing_values": ["-999"]}
    by_sample = prepared(**settings, missing="drop-samples")
    np.testing.assert_array_equal(by_sample.matrix, np.delete(COUNTS, [3, 9], axis=0))
    assert "table: dropped 2 of 50 samples for 3 missing values: `4`, `10`." in by_sample.notes
    by_variable = prepared(**settings, missing="drop-variables")
    np.testing.assert_array_equal(by_variable.matrix, np.delete(COUNTS, [20, 21], axis=1))
    assert prepared(**settings, missing="mean").matrix[9, 21] == np.delete(COUNTS[:, 21], [3, 9]).mean()


def test_mean_leaves_a_binary_variable_two_valued():
    values = np.array([[1, 2], [2, 2], [1, 1], [1, 2]] * 3 + [[np.nan, np.nan]])
    assert prepared(values, binary=True, missing="mean").matrix[-1].tolist() == [-1, 1]
    assert prepared(5 * values - 5, transform="binary", missing="mean").matrix[-1].tolist() == [0, 1]


@pytest.mark.parametrize("transform", ["none", "clr", "npn"])
def test_constant_variable_is_named_and_stays_constant(transform):
    dataset = prepared(pd.DataFrame(COUNTS).assign(never=0, always=3), transform=transform)
    assert np.ptp(dataset.matrix[:, -2:], axis=0).tolist() == [0, 0]
    assert "2 constant variables will have no edges: `never`, `always`." in dataset.warnings


def test_few_samples_of_many_variables_are_accepted_with_a_warning():
    dataset = prepared(RANDOM.normal(size=(10, 120)))
    assert dataset.matrix.shape == (10, 120)
    assert dataset.warnings == ["Only 10 samples: with fewer than 40, the network is unreliable."]


def test_warnings_about_the_kind_of_values():
    shares = COUNTS / COUNTS.sum(axis=1, keepdims=True)
    assert "Set data.pseudocount to 0.01," in prepared(shares, transform="clr").warnings[0]
    assert "pseudocount of 1 swamps" in prepared(100 * shares, transform="log").warnings[0]
    assert "Set data.transform to clr" in prepared(shares).warnings[0]
    assert prepared(shares, transform="clr", pseudocount=0.01).warnings == []
    assert prepared(COUNTS, transform="clr").warnings == []
    assert prepared(RANDOM.integers(1, 8, (50, 5))).warnings == []


@pytest.mark.parametrize(("rare", "common"), [(1, 0), (0, 1), (2, 1), (1, 2)])
def test_min_variation_finds_rare_answers_however_they_are_coded(rare, common):
    answers = np.where(np.tri(100, 10, -90), rare, common)  # the rare answer 10, 9, ... times
    assert prepared(answers, binary=True, min_variation=0.07).variables == ["V1", "V2", "V3", "V4"]
    with pytest.raises(InputError, match=r"removes all 10 variables.* 0.1 of the samples"):
        prepared(answers, binary=True, min_variation=0.2)


LINEAGES = [
    ["k__Bacteria", "p__Firmicutes", "c__", "o__", "f__", "g__Blautia", "s__"],
    ["d__Archaea", "p__Euryarchaeota"],
    ["D_0__Bacteria", "D_1__Firmicutes"],
    ["Bacteria(100)", "Bacteroidetes(98)"],
    ["Root", "k__Bacteria", "g__Dorea"],
    [],
]


def test_taxonomy_is_split_by_rank_and_follows_the_filter(tmp_path):
    padded = np.array(
        [lineage + [""] * (7 - len(lineage)) for lineage in LINEAGES], dtype=h5py.string_dtype()
    )
    for content in (biom_json(lineages=LINEAGES), biom_hdf5(**{"observation/metadata/taxonomy": padded})):
        annotations = load(write(tmp_path / "a.biom", content), drop_rows=["NA"]).annotations
        assert list(annotations) == ["taxonomy", "kingdom", "phylum", "genus"]
        assert annotations["taxonomy"][1] == "d__Archaea; p__Euryarchaeota"
        assert annotations["phylum"] == ["Firmicutes", "Euryarchaeota", "Bacteroidetes", "", ""]
        assert annotations["genus"] == ["Blautia", "", "", "Dorea", ""]


def test_annotations_from_a_file_of_their_own(tmp_path):
    text = "Feature ID\tTaxon\tConfidence\nx-1\tk__A; p__B\t0.9\n007\tk__A; p__C\t1\nother\tk__A\t1\n"
    dataset = load(write(tmp_path / "a.csv", CSV), annotations=write(tmp_path / "taxonomy.tsv", text))
    assert dataset.annotations["phylum"] == ["C", "", "", "", "", "B"]
    assert dataset.annotations["Confidence"] == ["1", "", "", "", "", "0.9"]
    assert "says nothing of 4 variables" in dataset.warnings[0]


def joined(tmp_path, first, second, **settings):
    tables = [
        DataSpec(path=write(tmp_path / "taxa.csv", first), transform="clr"),
        DataSpec(path=write(tmp_path / "other.csv.gz", second), **settings),
    ]
    return load_dataset(tables, binary=False)


def test_tables_are_joined_by_id_each_with_its_own_transform(tmp_path):
    other = pd.DataFrame(RANDOM.normal(size=(59, 2)), [*SAMPLES[2:], "extra"], ["bmi", "b.c"])
    other.loc["S00", "bmi"] = np.nan
    dataset = joined(tmp_path, CSV, other[::-1].to_csv(), missing="drop-samples")
    assert dataset.samples == SAMPLES[3:]
    assert dataset.variables[4:] == ["taxa:b.c", "x-1", "bmi", "other:b.c"]
    assert dataset.annotations == {"table": ["taxa"] * 6 + ["other"] * 2}
    np.testing.assert_allclose(dataset.matrix, np.hstack([clr(TABLE[3:].to_numpy() + 1), other[1:-1]]))
    assert "taxa.csv: left out 2 of 60 samples" in dataset.warnings[0]
    assert "left out 1 of 59 samples, unmatched in another table: `extra`" in " ".join(dataset.warnings)


def test_tables_that_cannot_be_matched(tmp_path):
    with pytest.raises(InputError, match=r"no sample id in common: taxa.csv has `0.*other.csv.gz has `x0"):
        joined(tmp_path, CSV, TABLE.rename(index="x{}".format).to_csv())
    with pytest.raises(InputError, match=r"other.csv.gz: it has no sample ids"):
        joined(tmp_path, CSV, TABLE.to_csv(index=False))
