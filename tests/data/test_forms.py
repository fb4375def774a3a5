"""Every form gives the same table."""

import gzip
import hashlib
import io
import sys

import numpy as np
import pandas as pd
import pytest
from data.saving import (
    ACROSS_HEADER,
    CSV,
    FORMS,
    SAMPLES,
    TABLE,
    UNNAMED_FORMS,
    VARIABLES,
    biom_json,
    h5ad,
    hdf5,
    load,
    r_table,
    saved,
    workbook,
    write,
)
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse

from stars_cli import api
from stars_cli.data.pipeline import dataset_from_array, read_table
from stars_cli.data.readers.text import body, rows
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec


@pytest.mark.parametrize("first_lines", [2, 100], ids=["in blocks", "whole"])
@pytest.mark.parametrize("name", FORMS)
def test_form_gives_the_clean_table(tmp_path, monkeypatch, name, first_lines):
    monkeypatch.setattr(body, "FIRST_LINES", first_lines)
    monkeypatch.setattr(body, "BLOCK_CHARACTERS", 200)
    dataset = load(write(tmp_path / name, FORMS[name]()))
    assert (dataset.samples, dataset.variables) == (SAMPLES, VARIABLES)
    np.testing.assert_array_equal(dataset.matrix, TABLE)
    assert dataset.matrix.flags.c_contiguous
    assert bool(dataset.warnings) == (name in ("windows.csv", "padded-titles.csv"))


@pytest.mark.parametrize("name", UNNAMED_FORMS)
def test_form_without_names_is_numbered(tmp_path, name):
    dataset = load(write(tmp_path / name, UNNAMED_FORMS[name]()))
    assert (dataset.samples[:2], dataset.variables[:2]) == (["1", "2"], ["V1", "V2"])
    np.testing.assert_array_equal(dataset.matrix, TABLE)


@pytest.mark.filterwarnings("ignore:bic is best")
def test_forms_give_the_same_file_of_edges(tmp_path):
    """One form for each reader; that the others give the same matrix is shown above."""

    def edges(name):
        spec = {
            "data": write(tmp_path / name, FORMS[name]()),
            "lambda": {"count": 8},
            "subsamples": {"count": 4},
            "selection": {"criterion": "bic"},
        }
        api.run(spec, output=tmp_path / f"{name}.out", workers=1)
        return (tmp_path / f"{name}.out/edges.tsv").read_text(encoding="utf-8")

    clean = edges("clean.csv")
    assert "007\tcafé au lait\t" in clean
    for name in (
        "semicolons.csv",
        "v2.gct",
        "sparse-json.biom",
        "table.qza",
        "rows.h5ad",
        "book.xls",
        "index.parquet",
    ):
        assert edges(name) == clean


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CSV.encode()))))
    dataset = load("-")
    np.testing.assert_array_equal(dataset.matrix, TABLE)
    assert dataset.notes[0].startswith("standard input: ")


def test_hash_is_that_of_the_file(tmp_path):
    assert load(write(tmp_path / "a.csv", CSV)).input_hash == hashlib.sha256(CSV.encode()).hexdigest()


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, np.array, sparse.csr_matrix, sparse.coo_array])
def test_data_in_memory_is_prepared_like_a_file_and_left_alone(tmp_path, convert):
    values = convert(TABLE)
    dataset = dataset_from_array(values, DataSpec(path="x", transform="clr"), binary=False)
    np.testing.assert_array_equal(dataset.matrix, load(write(tmp_path / "a", CSV), transform="clr").matrix)
    np.testing.assert_array_equal(values.toarray() if sparse.issparse(values) else values, TABLE)


def test_frame_with_words_and_nullable_columns():
    answers = pd.Categorical(["no", "yes", "yes", None, "no"] * 2)
    frame = pd.DataFrame({"a": answers, "b": pd.array([1, 2] * 5, "Int64"), "c": [True] * 5 + [False] * 5})
    dataset = dataset_from_array(frame, DataSpec(path="x", missing="drop-samples"), binary=True)
    assert dataset.samples == ["1", "2", "3", "5", "6", "7", "8", "10"]
    assert dataset.matrix[:5].tolist() == [[-1, -1, 1], [1, 1, 1], [1, -1, 1], [-1, -1, 1], [-1, 1, -1]]


def test_keys_pick_a_sheet_a_dataset_and_a_layer(tmp_path):
    doubled = 2 * TABLE
    files = {
        "sheet": workbook(a=TABLE, b=doubled),
        "dataset": hdf5({"a": TABLE.to_numpy(), "b": doubled.to_numpy()}),
        "layer": h5ad(**{"layers/b": doubled.to_numpy()}),
    }
    for key, content in files.items():
        path = write(tmp_path / key, content)
        np.testing.assert_array_equal(load(path, **{key: "b"}).matrix, doubled)
        with pytest.raises(InputError, match=f"has no {key} `c`. Set data.{key} to one of: .*`b`"):
            load(path, **{key: "c"})
    for key in ("sheet", "dataset"):
        with pytest.raises(InputError, match=f"several {key}s. Set data.{key} to one of: `a`, `b`"):
            load(tmp_path / key)


@pytest.mark.parametrize("name", ["clean.csv", "dense.h5ad", "rows.h5ad", "index.parquet", "book.xls"])
def test_keys_pick_rows_and_columns(tmp_path, name):
    path = write(tmp_path / name, FORMS[name]())
    dataset = load(path, columns=["x-1", "007", "*c*"], drop_columns=["b.c"], drop_rows=["NA", "S0?"])
    expected = TABLE.drop(["NA", *SAMPLES[2:12]])[["007", "café au lait", "x-1"]]
    assert (dataset.samples, dataset.variables) == (list(expected.index), list(expected.columns))
    np.testing.assert_array_equal(dataset.matrix, expected)
    with pytest.raises(InputError, match=r"data.drop_columns names `x-2`.*Did you mean `x-1`"):
        load(path, drop_columns=["x-2"])


def test_mothur_file_with_two_labels(tmp_path):
    header, _, lines = FORMS["mothur.txt"]().partition("\n")
    path = write(
        tmp_path / "a.shared", f"{header}\n{lines}" + lines.replace("0.03", "0.05").replace("\tS", "\tT")
    )
    first = load(path)
    assert first.samples == SAMPLES
    assert "data.label" in first.warnings[0]
    assert load(path, label="0.05").samples[2] == "T00"


@pytest.mark.parametrize(
    "top",
    [
        "#mpa_v30\nclade_name\t{}\n",
        "ID\t{}\n#SampleID" + "\tMetaphlan2_Analysis" * 60 + "\n",
        "#SampleID\t{}\n",
    ],
)
def test_metaphlan_is_cut_to_one_rank(tmp_path, top):
    species = [f"k__B|p__P{j // 3}|g__G{j // 2}|s__S{j}" for j in (0, 1, 3, 4, 5, 6)]
    clades = dict(zip(species, TABLE.to_numpy().T, strict=True))
    for name in species:
        for depth in (1, 2, 3):
            parent = "|".join(name.split("|")[:depth])
            clades[parent] = clades.get(parent, 0) + clades[name]
    clades |= {species[0] + "|t__T": clades[species[0]], "UNKNOWN": np.arange(60)}
    path = write(
        tmp_path / "a.txt", top.format(ACROSS_HEADER) + pd.DataFrame(clades).T.to_csv(sep="\t", header=False)
    )
    dataset = load(path)
    assert (dataset.samples, dataset.variables) == (SAMPLES, species)
    np.testing.assert_array_equal(dataset.matrix, TABLE)
    assert dataset.annotations["genus"] == ["G0", "G0", "G1", "G2", "G2", "G3"]
    assert load(path, rank="phylum").variables == ["k__B|p__P0", "k__B|p__P1", "k__B|p__P2"]


def test_large_text_table_of_zeros_stays_sparse(tmp_path, monkeypatch):
    monkeypatch.setattr(body, "FIRST_LINES", 5)
    monkeypatch.setattr(body, "BLOCK_CHARACTERS", 200)
    monkeypatch.setattr(rows, "SPARSE_FROM_CELLS", 100)
    counts = TABLE * (TABLE > 15)
    counts[:5] = 3  # tables are often sorted by abundance
    table = read_table(Source(DataSpec(path=write(tmp_path / "a.csv", counts.to_csv()))))
    assert sparse.issparse(table.values)
    np.testing.assert_array_equal(table.values.toarray(), counts)


@pytest.mark.parametrize(
    "cell", ["007", "-3", "1e3", "NA", "", "null", "nan", '"12"', " 4", "2.5", "9" * 18, "1" + "0" * 13]
)
def test_unusual_cell_among_whole_numbers(tmp_path, cell):
    lines = [f"s{i},{i % 7},{i**5}\n" for i in range(300)]
    lines[200] = f"s200,{cell},1\n"
    table = read_table(Source(DataSpec(path=write(tmp_path / "a.csv", "id,a,b\n" + "".join(lines)))))
    np.testing.assert_array_equal(table.values, pd.read_csv(tmp_path / "a.csv", index_col=0).astype(float))


AWKWARD = [
    "NA",
    "null",
    "007",
    "1e5",
    "1.10",
    "-1",
    "TRUE",
    "#1",
    "a,b",
    "a;b",
    'say "hi"',
    "5'",
    "a\\b",
    "é",
    "日本",
]
NAMES = st.sampled_from(AWKWARD) | st.text("ab01 ,;|#\"'.-_/()%µ", min_size=1, max_size=8).map(
    str.strip
).filter(bool)
WRITERS = {
    "csv": lambda table: table.to_csv(),
    "tsv": lambda table: table.to_csv(sep="\t", index_label="sample").encode("utf-16"),
    "semicolons": lambda table: table.to_csv(sep=";", decimal=",", quoting=2),
    "across": lambda table: table.T.to_csv(sep="\t", index_label="#OTU ID"),
    "r": lambda table: r_table(" ", table),
    "biom": biom_json,
    "h5ad": lambda table: h5ad("csr", table),
    "parquet": lambda table: saved(table.to_parquet),
}


@settings(max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    samples=st.lists(NAMES, min_size=8, max_size=12, unique=True),
    variables=st.lists(NAMES, min_size=2, max_size=7, unique=True),
    seed=st.integers(0, 1000),
    writer=st.sampled_from(list(WRITERS)),
)
def test_random_tables_with_awkward_names_round_trip(tmp_path, monkeypatch, samples, variables, seed, writer):
    monkeypatch.setattr(body, "FIRST_LINES", 4)
    random = np.random.default_rng(seed)
    values = random.normal(size=(len(samples), len(variables))) * 10.0 ** random.integers(-8, 8)
    values = random.poisson(30, values.shape).astype(float) if seed % 2 else values
    dataset = load(write(tmp_path / "table", WRITERS[writer](pd.DataFrame(values, samples, variables))))
    assert (dataset.samples, dataset.variables) == (samples, variables)
    np.testing.assert_array_equal(dataset.matrix, values)
