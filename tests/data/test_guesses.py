"""The header, the ids, the orientation and the decimal mark: guessed, told, and overridden."""

import numpy as np
import pandas as pd
import pytest
from data.saving import initialised, load, write

from stars_cli.data.pipeline import dataset_from_array
from stars_cli.data.readers.text import body
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec

RANDOM = np.random.default_rng(1)
MEASURED = pd.DataFrame(RANDOM.normal(size=(50, 4)).round(4), columns=list("abcd"))
COUNTS = pd.DataFrame(RANDOM.poisson(3, size=(50, 12)), columns=list("abcdefghijkl"))
SHUFFLED = RANDOM.permutation(50)


def with_first(table, heading, column):
    return pd.concat([pd.Series(column, name=heading), table], axis=1).to_csv(index=False)


def said(dataset):
    return "\n".join(dataset.notes + dataset.warnings)


@pytest.mark.parametrize("table", [MEASURED, COUNTS], ids=["measured", "counts"])
@pytest.mark.parametrize(
    ("heading", "ids"),
    [
        ("", SHUFFLED),
        ("X", range(1, 51)),
        ("n", range(50)),
        ("year", range(1970, 2020)),
        ("Unnamed: 0", SHUFFLED),
        ("ID", SHUFFLED),
        ("PatientID", 7 * SHUFFLED),
        ("mouse_id", 7 * SHUFFLED),
        ("#SampleID", [f"10317.{i:06}1" for i in SHUFFLED]),
        ("code", [f"{i:03}" for i in SHUFFLED]),
        ("code", 10_000 + 37 * SHUFFLED),
        ("code", np.sort(SHUFFLED) ** 2),
        ("when", pd.date_range("2024-01-01", periods=50).astype(str)),
    ],
)
def test_first_column_of_ids_is_not_a_variable(tmp_path, table, heading, ids):
    dataset = load(write(tmp_path / "a.csv", with_first(table, heading, ids)))
    assert dataset.samples == [str(name) for name in ids]
    np.testing.assert_array_equal(dataset.matrix, table)
    assert "taken as ids" in said(dataset)


@pytest.mark.parametrize(
    ("heading", "column"), [("IDS", 5 + MEASURED["a"]), ("index", SHUFFLED), ("day", np.arange(50))]
)
def test_numeric_column_of_a_frame_is_a_variable(heading, column):
    frame = pd.DataFrame({heading: column}).join(MEASURED)
    dataset = dataset_from_array(frame, DataSpec(path="frame"), binary=False)
    np.testing.assert_array_equal(dataset.matrix, frame)
    assert any(f"(`{heading}`) holds numbers" in text for text in dataset.assumptions)
    named = dataset_from_array(
        frame.assign(tube=[f"t{i}" for i in SHUFFLED]), DataSpec(path="frame"), binary=False
    )
    assert (named.variables, named.samples[0]) == (list(frame), f"t{SHUFFLED[0]}")
    as_ids = dataset_from_array(frame, DataSpec(path="frame", id_column=1), binary=False)
    assert as_ids.variables == list("abcd")


def test_doubtful_first_column_is_kept_with_a_warning_and_keys_settle_it(tmp_path):
    path = write(tmp_path / "a.csv", with_first(MEASURED, "age", 20 + SHUFFLED))
    assert load(path).variables[0] == "age"
    assert "(`age`) is read as data" in load(path).warnings[0]
    assert load(path, id_column="none").warnings == []
    assert load(path, id_column=1).variables == load(path, id_column="age").variables == list("abcd")


@pytest.mark.parametrize("heading", ["protein", "acid", "ID", "x"])
def test_first_column_of_measurements_is_a_variable(tmp_path, heading):
    dataset = load(write(tmp_path / "a.csv", MEASURED.rename(columns={"a": heading}).to_csv(index=False)))
    np.testing.assert_array_equal(dataset.matrix, MEASURED)
    assert "no column of ids" in said(dataset)


@pytest.mark.parametrize(
    ("table", "names", "quoting"),
    [
        (MEASURED, [0, 1, 2, 3], 0),
        (MEASURED, [7, 3, 90, 12], 0),
        (COUNTS, RANDOM.permutation(12) * 1111, 0),
        (COUNTS.iloc[:, :3], [326792, 9753, 28186], 0),
        (COUNTS.iloc[:, :3], ["5", "2", "7"], 2),
        (COUNTS, np.arange(400.5, 406.5, 0.5), 0),
    ],
)
def test_header_of_numbers(tmp_path, table, names, quoting):
    dataset = load(
        write(tmp_path / "a.csv", table.set_axis(names, axis=1).to_csv(index=False, quoting=quoting))
    )
    assert dataset.variables == [str(name) for name in names]
    np.testing.assert_array_equal(dataset.matrix, table)


def test_doubtful_first_row_is_data_with_a_warning_and_a_key_settles_it(tmp_path):
    path = write(tmp_path / "a.csv", COUNTS.iloc[:, :3].set_axis([5, 2, 7], axis=1).to_csv(index=False))
    assert load(path).matrix[0].tolist() == [5, 2, 7]
    assert "data.header" in load(path).warnings[0]
    assert load(path, header=True).variables == ["5", "2", "7"]


@pytest.mark.parametrize("table", [MEASURED, COUNTS], ids=["measured", "counts"])
@pytest.mark.parametrize("ids", [None, [f"s{i}" for i in range(50)], range(1, 51)])
def test_no_header(tmp_path, table, ids):
    text = table.set_axis(ids or range(50)).to_csv(header=False, index=bool(ids))
    dataset = load(write(tmp_path / "a.csv", text))
    np.testing.assert_array_equal(dataset.matrix, table)
    assert dataset.variables[0] == "V1"
    assert "no header" in said(dataset)
    assert initialised(tmp_path / "a.csv")[0].header is False


def test_missing_first_cell_does_not_make_a_header(tmp_path):
    table = MEASURED.copy()
    table.iloc[0, 0] = np.nan
    assert (
        len(load(write(tmp_path / "a", table.to_csv(header=False, index=False)), missing="mean").samples)
        == 50
    )


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_numpy_header(tmp_path, delimiter):
    np.savetxt(tmp_path / "a.txt", MEASURED, delimiter=delimiter, header=delimiter.join("abcd"))
    assert load(tmp_path / "a.txt").variables == list("abcd")


@pytest.mark.parametrize(("corner", "shape"), [("gene_id", (12, 50)), ("OTU", (12, 50)), ("name", (50, 12))])
def test_corner_cell_tells_the_orientation(tmp_path, corner, shape):
    path = write(tmp_path / "a.csv", with_first(COUNTS, corner, 1000 + SHUFFLED))
    assert load(path).matrix.shape == shape
    assert ("assumed to be in rows" in said(load(path))) == (corner == "name")
    assert load(path, samples="rows").matrix.shape == (50, 12)


def test_feature_counts_positions_are_annotations(tmp_path):
    table = COUNTS.rename(index="g{}".format)
    table.insert(0, "Length", 500 + SHUFFLED)
    table.insert(0, "Strand", "+")
    dataset = load(
        write(tmp_path / "a.txt", "# Program:featureCounts\n" + table.to_csv(sep="\t", index_label="Geneid"))
    )
    np.testing.assert_array_equal(dataset.matrix, COUNTS.T)
    assert list(dataset.annotations) == ["Strand", "Length"]


def test_decimal_mark_is_found_below_the_first_block(tmp_path, monkeypatch):
    monkeypatch.setattr(body, "FIRST_LINES", 10)
    dataset = load(write(tmp_path / "a.csv", COUNTS.to_csv(sep=";") + "50" + ";0,5" * 12 + "\n"))
    assert dataset.matrix[-1].tolist() == [0.5] * 12


def test_mark_that_may_separate_thousands_is_never_guessed_silently(tmp_path):
    rows = "a;b\n" + "1.234;7\n5;2.500\n" * 5
    path = write(tmp_path / "a.csv", rows)
    with pytest.raises(InputError, match=r"line 2, column `a`: `1.234` may have .* data.decimal"):
        load(path)
    assert load(path, decimal="point").matrix[0, 0] == 1.234
    assert load(path, decimal="comma").matrix[0, 0] == 1234
    assert "data.decimal" in load(write(path, rows.replace(";", "\t"))).warnings[0]
    grouped = load(write(path, "a,b\n" + '"1,234",7\n−5,"2,500.5"\n' * 5))
    assert grouped.matrix[:2].tolist() == [[1234, 7], [-5, 2500.5]]
    assert "thousands" in grouped.warnings[0]


def test_keys_override_encoding_delimiter_and_titles(tmp_path):
    table = MEASURED.rename(columns={"a": "菌"})
    path = write(tmp_path / "a", ("w,x,y,z\n" + table.to_csv(index=False)).encode("gbk"))
    assert load(path, encoding="gbk", delimiter=",", skip_rows=1).variables == ["菌", "b", "c", "d"]
    with pytest.raises(InputError, match="not utf-8 text"):
        load(path, encoding="utf-8")


def test_line_breaks_in_names_become_spaces(tmp_path):
    table = MEASURED.rename(columns={"a": "body\nmass"}, index="s{}".format).rename(
        index={"s7": "two\nlines"}
    )
    dataset = load(write(tmp_path / "a.csv", table.to_csv()))
    assert (dataset.variables[0], dataset.samples[7]) == ("body mass", "two lines")
    np.testing.assert_array_equal(dataset.matrix, MEASURED)


@pytest.mark.parametrize("layout", [{"index": False}, {}, {"sep": " ", "index_label": False}, {"sep": ";"}])
@pytest.mark.parametrize(
    "levels", [(0, 1), (1, 2), (-1, 1), ("no", "Yes"), ("FALSE", "TRUE"), ("wrong", "right"), ("A", "B")]
)
def test_any_two_valued_coding_becomes_spins(tmp_path, levels, layout):
    high = MEASURED > 0
    text = high.map(lambda value: levels[value]).to_csv(**layout)
    dataset = load(write(tmp_path / "a.csv", text), binary=True)
    assert dataset.variables == list("abcd")
    np.testing.assert_array_equal(dataset.matrix, 2 * high - 1)


def test_truth_values_are_covariates_of_a_gaussian_model(tmp_path):
    dataset = load(write(tmp_path / "a.csv", with_first(MEASURED, "smokes", SHUFFLED > 20)))
    np.testing.assert_array_equal(dataset.matrix[:, 0], SHUFFLED > 20)
