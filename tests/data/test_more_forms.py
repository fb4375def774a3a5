"""R, SPSS, Stata, Matrix Market, SOFT and the HDF5 layouts: the same table, and what else they hold."""

import gzip
import sys
import tarfile

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from data import r_saving as r
from data.saving import (
    ACROSS,
    ACROSS_HEADER,
    SAMPLES,
    TABLE,
    VARIABLES,
    h5ad,
    hdf5,
    load,
    saved,
    texts,
    write,
    zipped,
)
from scipy import sparse

from stars_cli.data import limits
from stars_cli.data.pipeline import read_table
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec

GROUPS = ["ill", "well"] * 30
GENERA = ["Alba", None, "Cana", "Dura", "Flava", "Gilva"]
COLUMNS = {name: r.vector(column) for name, column in TABLE.items()}


def table_at(path, **settings):
    return read_table(Source(DataSpec(path=path, **settings)))


def assert_is_the_table(table):
    assert (table.samples, table.variables) == (SAMPLES, VARIABLES)
    np.testing.assert_array_equal(
        table.values.toarray() if sparse.issparse(table.values) else table.values, TABLE
    )


def phyloseq(taxa_are_rows):
    counts = TABLE.T if taxa_are_rows else TABLE
    taxonomy = pd.DataFrame(
        {"Kingdom": "Bacteria", "Genus": np.array(GENERA, object)}, VARIABLES, dtype=object
    )
    slots = {
        "otu_table": r.matrix(
            counts, {"taxa_are_rows": r.vector([taxa_are_rows]), "class": r.vector(["otu_table"])}
        ),
        "tax_table": r.matrix(taxonomy[::-1]),
        "sam_data": r.data_frame({"group": r.factor(GROUPS)}, SAMPLES, "sample_data"),
    }
    return r.s4("phyloseq", slots)


def r_sparse():
    held = sparse.csc_array(TABLE.to_numpy())
    parts = {"i": held.indices, "p": held.indptr, "x": held.data, "Dim": held.shape}
    slots = {key: r.vector(part) for key, part in parts.items()}
    return r.s4("dgCMatrix", slots | {"Dimnames": r.dimension_names(TABLE)})


R_FILES = {
    "matrix": r.rds(r.matrix(TABLE)),
    "data frame": r.rds(r.data_frame(COLUMNS, SAMPLES)),
    "tibble": r.rds(r.data_frame({"sample": r.factor(SAMPLES)} | COLUMNS, 60)),
    "sparse": r.rds(r_sparse()),
    "workspace": r.rda(seed=r.vector([1]), x=r.matrix(TABLE)),
    "list": r.rds(
        r.r_list({"counts": r.matrix(TABLE), "samples": r.data_frame({"size": r.vector([1] * 60)}, 60)})
    ),
    "taxa in rows": r.rda(ps=phyloseq(True)),
    "taxa in columns": r.rds(phyloseq(False)),
}


@pytest.mark.parametrize("name", R_FILES)
def test_r_file(tmp_path, name):
    path = write(tmp_path / "a", R_FILES[name])
    assert_is_the_table(table_at(path))
    if name.startswith("taxa"):
        assert table_at(path).sample_columns == {"group": GROUPS}
        assert load(path).annotations["genus"] == [genus or "" for genus in GENERA]


def test_r_file_with_gaps_several_tables_or_none(tmp_path):
    whole = TABLE.astype(int)
    whole.iloc[3, 2] = r.NA
    path = write(tmp_path / "a", r.rda(a=r.matrix(TABLE), b=r.matrix(whole)))
    with pytest.raises(InputError, match=r"several tables. Set data.dataset to one of: `a`, `b`"):
        load(path)
    assert np.argwhere(np.isnan(table_at(path, dataset="b").values)).tolist() == [[3, 2]]
    with pytest.raises(InputError, match="no matrix, data frame or phyloseq"):
        load(write(path, r.rds(r.vector([1.5]))))


def test_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"pip install 'gstars\[spss\]'"):
        load(write(tmp_path / "a", b"$FL2@(#) SPSS"))


@pytest.mark.parametrize("form", ["spss", 114, 118])
def test_spss_and_stata(tmp_path, form):
    frame = TABLE.set_axis(list("abcdef"), axis=1).reset_index(drop=True).rename_axis("id").reset_index()
    path, labels = tmp_path / "a", {"b": "How often?"}
    if form == "spss":
        write_sav = pytest.importorskip("pyreadstat").write_sav
        frame.loc[3, "c"] = -9
        write_sav(
            frame,
            path,
            column_labels=labels,
            missing_ranges={"c": [-9]},
            variable_value_labels={"a": {0: "never"}},
        )
    else:
        frame.loc[3, "c"] = np.nan
        frame.to_stata(path, write_index=False, version=form, variable_labels=labels)
    table, expected = table_at(path), TABLE.to_numpy(copy=True)
    expected[3, 2] = np.nan
    np.testing.assert_array_equal(table.values, expected)
    assert table.annotations["description"][:2] == ["", "How often?"]


def tenx_files(prefix="", genes="features.tsv.gz"):
    files = {
        "matrix.mtx.gz": saved(lambda file: scipy.io.mmwrite(file, sparse.coo_array(TABLE.T.to_numpy()))),
        genes: "".join(f"{name}\tSYM{j}\tGene Expression\n" for j, name in enumerate(VARIABLES)).encode(),
        "barcodes.tsv.gz": "\n".join(SAMPLES).encode(),
    }
    return {
        prefix + name: gzip.compress(data) if name.endswith(".gz") else data for name, data in files.items()
    }


def test_10x_folder_however_it_is_named_or_packed(tmp_path):
    (tmp_path / "out").mkdir()
    for name, content in (
        tenx_files("out/") | tenx_files("GSM1_", "genes.tsv") | tenx_files("GSM2_")
    ).items():
        write(tmp_path / name, content)
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(tmp_path / "out", "filtered")
    write(tmp_path / "a.zip", zipped(tenx_files("x/")))
    for name in ("out", "out/matrix.mtx.gz", "GSM1_matrix.mtx.gz", "a.tgz", "a.zip"):
        table = table_at(tmp_path / name)
        assert_is_the_table(table)
        assert table.annotations["symbol"][1] == "SYM1"
    with pytest.raises(InputError, match=r"data.dataset to one of: `GSM1_matrix.mtx.gz`, `GSM2_matrix"):
        load(tmp_path)
    before = load(tmp_path / "out").input_hash
    write(tmp_path / "out/barcodes.tsv.gz", "\n".join(SAMPLES[::-1]))
    assert load(tmp_path / "out").input_hash != before
    write(tmp_path / "out/barcodes.tsv.gz", "\n".join(SAMPLES[1:]))
    with pytest.raises(InputError, match="59 names for 60"):
        load(tmp_path / "out")


@pytest.mark.parametrize("name", ["alone.mtx", "alone"])
def test_matrix_market_without_names(tmp_path, name):
    content = saved(lambda file: scipy.io.mmwrite(file, sparse.coo_array(TABLE.to_numpy())))
    np.testing.assert_array_equal(load(write(tmp_path / name, content)).matrix, TABLE)
    with pytest.raises(InputError, match="cut short"):
        load(write(tmp_path / name, content[:-100]))


def soft_series():
    def sample(name, row, group):
        values = "".join(f"{column_subset}\tP\t{value}\n" for column_subset, value in row.items())
        about = f"^SAMPLE = {name}\n!Sample_characteristics_ch1 = group: {group}\n"
        return f"{about}!sample_table_begin\nID_REF\tABS_CALL\tVALUE\n{values}!sample_table_end\n"

    rows = [row if i == 0 else row[::-1] for i, (_, row) in enumerate(TABLE.iterrows())]
    platform = "^PLATFORM = GPL0\n!platform_table_begin\nID\tSymbol\n007\tX\n!platform_table_end\n"
    return "^DATABASE = Geo\n" + platform + "".join(map(sample, SAMPLES, rows, GROUPS))


def soft_data_set():
    subsets = "".join(
        f"^SUBSET = {i}\n!subset_description = {GROUPS[i]}\n!subset_sample_id = {','.join(SAMPLES[i::2])}\n"
        "!subset_type = group\n"
        for i in (0, 1)
    )
    table = f"!dataset_table_begin\nID_REF\t{ACROSS_HEADER}\n{ACROSS}!dataset_table_end\n"
    return f"^DATASET = GDS0\n{subsets}{table}"


DESCRIBED = {
    "SOFT series": soft_series,
    "SOFT data set": soft_data_set,
    "series matrix": lambda: (
        f"!Sample_geo_accession\t{ACROSS_HEADER}\n!Sample_characteristics_ch1"
        + "".join(f'\t"group: {group}"' for group in GROUPS)
        + f"\n!series_matrix_table_begin\nID_REF\t{ACROSS_HEADER}\n{ACROSS}!series_matrix_table_end\n"
    ),
    "GCT": lambda: (
        f"#1.3\n6\t60\t0\t1\nid\t{ACROSS_HEADER}\n" + "\t".join(["group", *GROUPS]) + f"\n{ACROSS}"
    ),
    "GCTX": lambda: hdf5(
        {"0/DATA/0/matrix": TABLE.to_numpy(), "0/META/ROW/id": texts(VARIABLES)}
        | {"0/META/COL/id": texts(SAMPLES), "0/META/COL/group": texts(GROUPS)}
    ),
    "loom": lambda: hdf5(
        {
            "matrix": TABLE.T.to_numpy(),
            "row_attrs/Gene": texts("aabcde"),
            "row_attrs/Accession": texts(VARIABLES),
        }
        | {
            "col_attrs/CellID": texts(SAMPLES),
            "col_attrs/group": texts(GROUPS),
            "col_attrs/umap": np.ones((60, 2)),
        }
    ),
    "AnnData": lambda: hdf5(
        {"X": TABLE.to_numpy(), "obs/_index": texts(SAMPLES), "var/_index": texts(VARIABLES)}
        | {"obs/group/codes": [0, 1] * 30, "obs/group/categories": texts(GROUPS[:2])},
        {"obs": {"column-order": texts(["group"])}},
    ),
}


@pytest.mark.parametrize("name", DESCRIBED)
def test_sample_metadata_about_the_samples_are_kept(tmp_path, name):
    table = table_at(write(tmp_path / "a", DESCRIBED[name]()))
    assert_is_the_table(table)
    assert table.sample_columns == {"group": GROUPS}


@pytest.mark.parametrize("save", [soft_series, soft_data_set])
def test_soft_file_that_is_cut_short(tmp_path, save):
    with pytest.raises(InputError, match="table_end is missing"):
        load(write(tmp_path / "a", save()[:-30]))


def test_old_anndata_has_its_raw_layer_and_categories(tmp_path):
    def records(names, **more):
        return np.rec.fromarrays([np.char.encode(names), *more.values()], names=["index", *more])

    parts = {"obs": records(SAMPLES), "var": records(VARIABLES[:2], kind=[1, 0]), "X": np.eye(60)[:, :2]}
    parts |= {
        "raw.X": TABLE.to_numpy(),
        "raw.var": records(VARIABLES),
        "uns/kind_categories": texts(["a", "b"]),
    }
    path = write(tmp_path / "a", hdf5(parts))
    assert table_at(path).annotations == {"kind": ["b", "a"]}
    assert_is_the_table(table_at(path, layer="raw"))


@pytest.mark.parametrize(
    ("layers", "message"),
    [({}, "no `X` and no layer"), ({"layers/a": np.ones((60, 6))}, "no `X`. Set data.layer to one of: `a`")],
)
def test_anndata_without_x(tmp_path, layers, message):
    with h5py.File(write(tmp_path / "a", h5ad(**layers)), "a") as file:
        del file["X"]
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a")


@pytest.mark.parametrize("genes_in_rows", [False, True])
def test_matlab_matrix_with_cells_of_names(tmp_path, genes_in_rows):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:

        def put(name, values, kind):
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = np.bytes_(kind)
            return file[name].ref

        put("x", TABLE.to_numpy() if genes_in_rows else TABLE.to_numpy().T, "double")
        put("seed", [[1.0]], "double")
        for key, names in (("genes", VARIABLES), ("samples", SAMPLES)):
            codes = [np.array([list(map(ord, name))], "u2").T for name in names]
            cells = [put(f"#refs#/{key}{i}", code, "char") for i, code in enumerate(codes)]
            put(key, np.array([cells], h5py.ref_dtype), "cell")
    assert_is_the_table(table_at(tmp_path / "a.mat"))


@pytest.mark.parametrize("ending", [b"\n", b"\r"])
def test_rows_are_counted_while_unpacking(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(limits, "MAX_NAMES", 1000)
    # The stream is cut short, which shows if it is read to its end.
    packed = gzip.compress((b"1,2" + ending) * 2**20)[:-20]
    with pytest.raises(InputError, match="past the limit of 1,000 rows"):
        load(write(tmp_path / "a.gz", packed))
