"""Bad input is refused with the file, the place and the remedy."""

import gzip
import pickle

import h5py
import numpy as np
import openpyxl
import pytest
from data.saving import (
    CSV,
    FORMS,
    TABLE,
    biom_hdf5,
    biom_json,
    load,
    saved,
    write,
    zipped,
)

from stars_cli.data import limits
from stars_cli.data.readers.text import body
from stars_cli.errors import InputError

NO_IDS = TABLE.set_axis(list("abcdef"), axis=1).to_csv(index=False)


def changed(text, line, column, cell):
    """`text` with one cell replaced, or removed by None. Lines count from 1, columns from 0."""
    rows = [row.split(",") for row in text.splitlines()]
    rows[line - 1][column : column + 1] = [] if cell is None else [cell]
    return "".join(",".join(row) + "\n" for row in rows)


CASES = {
    "text": (changed(CSV, 9, 5, "<0.1"), r"line 9 \(`S05`\), column `b.c`: `<0.1` is not a number"),
    "text in the first column": (changed(NO_IDS, 2, 0, "oops"), "line 2, column `a`: `oops` is not"),
    "truth among numbers": (changed(CSV, 9, 5, "no"), r"line 9 .* `no` is not a number"),
    "percentages first": (
        "a,b\n" + "".join(f"{i}.5%,{i % 3}\n" for i in range(20)),
        "line 2, column `a`: `0.5%` is not a number",
    ),
    "only text": ("a,b\n" + "gut,x\nskin,y\near,z\n" * 5, "no column of numbers"),
    "infinity": (changed(CSV, 9, 5, "-Inf"), r"sample `S05`, variable `b.c`: the value is infinite"),
    "overflow": (changed(CSV, 9, 5, "1e200"), "variable `b.c`: the value is too large"),
    "missing": (changed(CSV, 9, 5, "NA"), r"`S05`, variable `b.c`.* 1 missing value\. .* 59 of 60 samples"),
    "short row": (changed(CSV, 9, 5, None), "line 9: this row has 6 cells, and the table has 7"),
    "short first row": (changed(CSV, 2, 5, None), "line 2: this row has 6 cells"),
    "long row": (changed(CSV, 9, 5, "1,5"), "line 9: this row has 8 cells"),
    "long first row": (changed(NO_IDS, 2, 5, "1,5"), "line 2: this row has 7 cells"),
    "cut short": (CSV[: CSV.index("S57") + 3], "line 61: this row has 1 cell.* cut short"),
    "lost name": (changed(NO_IDS, 1, 2, None), "line 1: the header has 5 names"),
    "far too few names": ("a,b\n" + NO_IDS.partition("\n")[2], "line 1: the header has 2 names"),
    "empty name": (changed(CSV, 1, 2, ""), "column 3: it has values but no name"),
    "empty id": (changed(CSV, 9, 0, ""), "line 9: the sample id is empty"),
    "duplicate variable": (changed(CSV, 1, 2, "007"), "duplicate variable name `007`"),
    "duplicate sample": (changed(CSV, 9, 0, "S00"), "duplicate sample id `S00`, in lines 4 and 9"),
    "open quote": (changed(CSV, 9, 0, '"S05'), "line 9: a quote opens a cell and never closes"),
    "empty": ("", "the file is empty"),
    "blank": ("\n \n,,\n", "the file is empty"),
    "header only": ("a,b,c\n", "no rows of data"),
    "prose": ("Dear all,\nthe table follows tomorrow.\nRegards\n", "."),
    "few samples": (TABLE[:5].to_csv(), "too few samples: 5"),
    "one variable": (TABLE[["b.c"]].to_csv(), "too few variables: 1 of 1"),
    "one column": ("a\n" + "1.5\n2.5\n" * 9, "too few variables"),
    "correlations": (TABLE.corr().to_csv(), "symmetric 6 × 6 table, such as a correlation"),
    "half of the correlations": (TABLE.corr().where(np.tri(6) > 0).to_csv(), "symmetric 6 × 6"),
    "covariances": (saved(lambda file: np.save(file, TABLE.T.cov())), "symmetric 60 × 60"),
    "cut gzip": (gzip.compress(CSV.encode())[:-30], "cannot be unpacked.* cut short"),
    "cut zip": (zipped({"a.csv": CSV})[:-30], "cannot be unpacked"),
    "cut JSON": (biom_json()[:-30], "line 1, column .* not valid JSON"),
    "cut HDF5": (biom_hdf5()[:2000], "cannot be read.* cut short"),
    "cut Parquet": (FORMS["index.parquet"]()[:-30], "cannot be read"),
    "cut series matrix": (FORMS["series_matrix.txt"]()[:-25], "series_matrix_table_end is missing"),
    "cut GCT": (FORMS["v2.gct"]().replace("6\t60", "7\t60", 1), "line 2: it announces 7 rows and has 6"),
    "BIOM entry outside": (biom_json().replace("[[0, 0,", "[[0, 60,"), "entry 1: .* outside its 6 × 60"),
    "other JSON": ('{"a": [1, 2]}', "not a BIOM table"),
    "other artifact": (zipped({"i/metadata.yaml": "", "i/data/tree.nwk": ""}), "holds `tree.nwk`, not a"),
    "two in an archive": (zipped({"a.csv": CSV, "b.csv": CSV}), "data.dataset to one of: `a.csv`, `b.csv`"),
    "three dimensions": (saved(lambda file: np.save(file, np.ones((2, 3, 4)))), r"shape \(2, 3, 4\)"),
    "objects": (saved(lambda file: np.save(file, np.array([[{}]]))), "pickled"),
    "complex": (saved(lambda file: np.save(file, 1j * TABLE)), "complex128"),
    "pickle": (pickle.dumps(TABLE), "a Python pickle"),
    "cut R data": (gzip.compress(b"X\n\0\0\0\3"), "(cut short|rdata)"),
    "web page": ("<!DOCTYPE html>\n<html>", "a web page"),
    "binary": (bytes(range(256)), "neither text nor"),
}


@pytest.mark.parametrize("first_lines", [3, 100])
@pytest.mark.parametrize("case", CASES)
def test_bad_file(tmp_path, monkeypatch, case, first_lines):
    monkeypatch.setattr(body, "FIRST_LINES", first_lines)
    content, message = CASES[case]
    with pytest.raises(InputError, match=f"table.dat.*{message}"):
        load(write(tmp_path / "table.dat", content))


def test_place_is_right_in_a_later_block(tmp_path, monkeypatch):
    monkeypatch.setattr(body, "FIRST_LINES", 10)
    with pytest.raises(InputError, match=r"line 52 \(`S46`\), column `NA`"):
        load(write(tmp_path / "a.csv", "\n\n" + changed(CSV, 50, 3, "x")))


def test_wrong_path(tmp_path):
    write(tmp_path / "counts.csv", CSV)
    with pytest.raises(InputError, match=r"no such file\. Did you mean `counts.csv`"):
        load(tmp_path / "count.csv")
    with pytest.raises(InputError, match="this is a folder"):
        load(tmp_path)


@pytest.mark.parametrize("save", [lambda table: table.to_csv(), biom_json])
def test_values_that_the_transform_or_method_cannot_take(tmp_path, save):
    table = TABLE.copy()
    table.loc["S05", "b.c"] = -0.5
    path = write(tmp_path / "a", save(table))
    with pytest.raises(InputError, match=r"sample `S05`, variable `b.c`: the value is negative \(-0.5\)"):
        load(path, transform="clr")
    with pytest.raises(InputError, match="variable `007`: it has more than two values"):
        load(path, binary=True)
    with pytest.raises(InputError, match=r"the value is zero.* data.pseudocount"):
        load(write(path, save(TABLE)), transform="log", pseudocount=0)


def test_third_word_under_ising(tmp_path):
    text = changed("a,b\n" + "yes,no\nno,yes\n" * 10, 9, 1, "maybe")
    with pytest.raises(InputError, match=r"line 9, column `b`: .* more than two values"):
        load(write(tmp_path / "a.csv", text), binary=True)


@pytest.mark.parametrize(
    "name", ["clean.csv", "v2.gct", "hdf5.biom", "dense-json.biom", "dense.h5ad", "book.xls", "index.parquet"]
)
def test_limit_on_cells(tmp_path, monkeypatch, name):
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    with pytest.raises(InputError, match="past the limit of 100 values"):
        load(write(tmp_path / name, FORMS[name]()))


def test_stray_cell_in_the_far_corner_of_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match="reaches row 1,048,576 and column 16,384"):
        load(tmp_path / "a.xlsx")


def test_declared_size_is_refused_before_it_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**6, 10**6), "f8", chunks=(100, 100))
    with pytest.raises(InputError, match="1,000,000 × 1,000,000 values is past the limit"):
        load(tmp_path / "a.h5")


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped({"a.csv": content})])
def test_limits_on_decompressed_size(tmp_path, monkeypatch, pack):
    path = write(tmp_path / "a", pack(b"0," * 2**21))
    monkeypatch.setattr(limits, "EXPANSION_ALLOWANCE", 2**20)
    with pytest.raises(InputError, match="expands past the limit of 500 times"):
        load(path)
    monkeypatch.setattr(limits, "MAX_BYTES", 2**19)
    with pytest.raises(InputError, match="content is past the limit"):
        load(path)
