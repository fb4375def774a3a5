"""The less usual parts of each binary format: read right, or refused with the reason."""

import io
import struct
import tracemalloc
import warnings
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from data import r_saving as r
from data.saving import CSV, SAMPLES, TABLE, VARIABLES, biom_hdf5, h5ad, saved, texts, write, zipped
from pyarrow import feather
from scipy import sparse

from stars_cli.data.pipeline import load_dataset, read_table
from stars_cli.data.readers.excel import open_workbook
from stars_cli.data.source import Source
from stars_cli.errors import InputError
from stars_cli.spec.data import DataSpec, MetadataSpec

BY_R = Path(__file__).parent / "saved_by_r"
IN_R = np.fromfunction(lambda i, j: ((i + 1) ** 2 + 1) * (j + 1) % 7, (12, 4))


def table_at(path, **settings):
    table = read_table(Source(DataSpec(path=path, **settings)))
    table.values = table.values.toarray() if sparse.issparse(table.values) else table.values
    return table


def assert_is(table, values, samples=SAMPLES, variables=VARIABLES):
    assert (table.samples, table.variables) == (samples, variables)
    np.testing.assert_array_equal(table.values, values)


def assert_is_from_r(table, values):
    assert_is(table, values, [f"s{i + 1}" for i in range(12)], ["a", "b?", "c d", "é"])


@pytest.mark.parametrize("name", ["workspace.rda", "ascii.rda"])
def test_r_workspace_may_hold_code_and_anything_else(name):
    assert_is_from_r(table_at(BY_R / name), IN_R)


@pytest.mark.parametrize("name", ["dgT", "dgR", "dge", "ngC", "lgT"])
def test_r_matrix_classes(name):
    assert_is_from_r(table_at(BY_R / "classes.rda", dataset=name), IN_R if name[0] == "d" else IN_R > 0)


def test_r_integer64_as_values_and_as_ids():
    table, expected = table_at(BY_R / "classes.rda", dataset="large"), IN_R * [29e9, 1, 1, 1]
    expected[2, 0] = np.nan
    np.testing.assert_array_equal(table.values, expected)
    assert table.samples == [str(2**53 + i + 1) for i in range(12)]


@pytest.mark.parametrize("name", ["plain", "cells", "ranged"])
def test_summarized_experiment(name):
    table = table_at(BY_R / "experiments.rda", dataset=name)
    assert_is_from_r(table, IN_R)
    assert (table.sample_columns, table.annotations) == (
        {"group": ["ill", "well"] * 6},
        {"symbol": list("ABCD")},
    )
    assert_is_from_r(table_at(BY_R / "experiments.rda", dataset=name, layer="doubled"), 2 * IN_R)
    with pytest.raises(InputError, match=r"data.layer to one of: `counts`, `doubled`"):
        table_at(BY_R / "experiments.rda", dataset=name, layer="logcounts")


def test_r_object_that_is_no_table_is_named(tmp_path):
    with pytest.raises(InputError, match=r"only `Seurat`\. Save the table itself"):
        table_at(write(tmp_path / "a", r.rds(r.s4("Seurat", {"version": r.vector([5])}))))


def test_parts_of_a_fitted_model_give_way_to_the_table(tmp_path):
    fit = r.r_list({"qr": r.r_list({"qr": r.matrix(TABLE[:9])}), "model": r.matrix(TABLE[:20])})
    assert_is(table_at(write(tmp_path / "a", r.rda(fit=fit, x=r.matrix(TABLE)))), TABLE)


def point_elsewhere(file, name, how, other):
    if how == "external link":
        file[name] = h5py.ExternalLink(other.name, "X")
    elif how == "external link to `/`":
        file["outside"] = h5py.ExternalLink(other.name, "/")
        file[name] = h5py.SoftLink("/outside/X")
    elif how == "virtual dataset":
        layout = h5py.VirtualLayout(TABLE.shape, "f8")
        layout[:] = h5py.VirtualSource(other.name, "X", TABLE.shape)
        file.create_virtual_dataset(name, layout)
    else:
        file.create_dataset(name, TABLE.shape, "f8", external=[(str(other), 0, 8 * TABLE.size)])


@pytest.mark.parametrize(
    "how", ["external link", "external link to `/`", "virtual dataset", "keeps its values"]
)
def test_hdf5_values_in_another_file_are_refused_only_if_they_are_asked_for(tmp_path, how):
    other = write(tmp_path / "other.h5", h5ad(table=2 * TABLE))
    with h5py.File(path := write(tmp_path / "a.h5ad", h5ad()), "a") as file:
        point_elsewhere(file, "layers/counts", how, other)
        file["layers/same"] = h5py.SoftLink("/X")
    for settings in ({"layer": "counts"}, {"dataset": "layers/counts"}):
        with pytest.raises(InputError, match=how):
            table_at(path, **settings)
    assert_is(table_at(path), TABLE)
    assert_is(table_at(path, layer="same"), TABLE)
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        point_elsewhere(file, "x", how, other)
    with h5py.File(write(tmp_path / "a.biom", biom_hdf5()), "a") as file:
        del file["observation/matrix/data"]
        point_elsewhere(file, "observation/matrix/data", how, other)
    for name in ("plain.h5", "a.biom"):
        with pytest.raises(InputError, match=how):
            table_at(tmp_path / name)


@pytest.mark.parametrize("size", [1024, 2**16])
def test_hdf5_after_a_user_block(tmp_path, size):
    with h5py.File(tmp_path / "a", "w", userblock_size=size) as file:
        file.update({"x": TABLE.to_numpy(), "rownames": texts(SAMPLES), "colnames": texts(VARIABLES)})
    with (tmp_path / "a").open("r+b") as file:
        file.write(b"<?xml version='1.0'?>".ljust(size))
    assert_is(table_at(tmp_path / "a"), TABLE)


@pytest.mark.parametrize("key", ["mg@@SLASH@@L", "mg/L"])
def test_biom_key_with_a_slash(tmp_path, key):
    path = write(tmp_path / "a", biom_hdf5(**{f"sample/metadata/{key}": texts("12" * 30)}))
    assert table_at(path).sample_columns == {"mg/L": list("12" * 30)}


def test_feather_version_1(tmp_path):
    with warnings.catch_warnings(action="ignore"):
        feather.write_feather(TABLE.rename_axis("sample").reset_index(), tmp_path / "a", version=1)
    assert_is(table_at(tmp_path / "a"), TABLE)


def xlsx(stray, first_row=1):
    book = openpyxl.Workbook()
    for i, row in enumerate([["sample", *VARIABLES], *TABLE.itertuples()], first_row):
        for j, cell in enumerate(row, 1):
            book.active.cell(i, j, cell)
    for place, cell in stray.items():
        book.active[place] = cell
    return saved(book.save)


def ods(stray):
    def row(cells, before=""):
        kinds = {str: 'string" office:string-value', float: 'float" office:value'}
        filled = "".join(
            f'<table:table-cell office:value-type="{kinds[type(each)]}="{each}"/>' for each in cells
        )
        return f"<table:table-row>{before}{filled}</table:table-row>"

    gap = '<table:table-cell table:number-columns-repeated="16383"/>'
    rows = "".join(map(row, [["sample", *VARIABLES], *TABLE.itertuples()]))
    rows += (
        f'<table:table-row table:number-rows-repeated="1048514">{gap}</table:table-row>{row([stray], gap)}'
    )
    content = f'<office:spreadsheet><table:table table:name="Sheet">{rows}</table:table></office:spreadsheet>'
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "META-INF/manifest.xml": "<manifest:manifest/>", "content.xml": content})


@pytest.mark.parametrize("save", [lambda cell: xlsx({"XFD1048576": cell}), ods], ids=["xlsx", "ods"])
def test_sheet_costs_what_its_filled_cells_do(tmp_path, save):
    cells = open_workbook(io.BytesIO(save(" ")), Source(DataSpec(path="a"))).sheet("Sheet").cells
    assert cells.height * cells.width < 10 * TABLE.size
    assert_is(table_at(write(tmp_path / "a", save(" "))), TABLE)
    with pytest.raises(InputError, match="line 1048576"):
        table_at(write(tmp_path / "a", save(5.0)))


def test_rows_of_a_sheet_keep_their_numbers_below_a_gap(tmp_path):
    path = write(tmp_path / "a", xlsx({"A1": "x", "A498": 1, "B498": 2}, first_row=500))
    assert_is(table_at(path, skip_rows=499), TABLE)


def test_cells_of_a_sheet_need_not_state_their_places(tmp_path):
    archive = zipfile.ZipFile(io.BytesIO(xlsx({"A900": " "})))
    members = {name: archive.read(name) for name in archive.namelist()}
    for place in (f"{column}{row}" for column in "BCDEFG" for row in range(1, 62)):
        sheet = members["xl/worksheets/sheet1.xml"]
        members["xl/worksheets/sheet1.xml"] = sheet.replace(f' r="{place}"'.encode(), b"")
    assert_is(table_at(write(tmp_path / "a", zipped(members))), TABLE)


@pytest.mark.parametrize("place", [b'r="cq1048576"', b"r = 'CQ1048576'"])
def test_a_stray_cell_s_place_may_be_spelled_otherwise(place):
    archive = zipfile.ZipFile(io.BytesIO(xlsx({"CQ1048576": " "})))
    members = {name: archive.read(name).replace(b'r="CQ1048576"', place) for name in archive.namelist()}
    cells = open_workbook(io.BytesIO(zipped(members)), Source(DataSpec(path="a"))).sheet("Sheet").cells
    assert TABLE.size < cells.height * cells.width < 10 * TABLE.size


def xlsb(stray_kind):
    """With a last record in the far corner: of type 5 for a number, or 1 for a cell with only a style."""

    def record(kind, fields=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(fields)]) + fields

    def text(words):
        return struct.pack("<I", len(words)) + words.encode("utf-16-le")

    def row(number, cells):
        return record(0, struct.pack("<I13x", number)) + b"".join(
            record(kind, struct.pack("<I4x", column) + value) for column, kind, value in cells
        )

    rows = [
        row(
            i,
            [
                (j, *((6, text(c)) if type(c) is str else (5, struct.pack("<d", c))))
                for j, c in enumerate(cells)
            ],
        )
        for i, cells in enumerate([["sample", *VARIABLES], *TABLE.itertuples()])
    ]
    rows.append(row(2**20 - 1, [(2**14 - 1, stray_kind, bytes(8))]))
    extent = record(148, struct.pack("<4I", 0, 2**20 - 1, 0, 2**14 - 1))
    return zipped(
        {
            "xl/workbook.bin": record(156, bytes(8) + text("r1") + text("Sheet")) + record(144) + record(132),
            "xl/_rels/workbook.bin.rels": '<Relationship Id="r1" Target="worksheets/sheet1.bin"/>',
            "xl/worksheets/sheet1.bin": extent + record(145) + b"".join(rows) + record(146),
        }
    )


def test_old_workbook_with_a_stray_cell():
    """The files were written by xlwt, and one has a further cell at IV65536."""
    folder = BY_R.parent / "saved_as_xls"
    np.testing.assert_array_equal(table_at(folder / "plain.xls.gz").values, IN_R)
    with pytest.raises(InputError, match=r"reaches row 65,536 and column 256, past the limit .* 66 filled"):
        table_at(folder / "stray.xls.gz")


def test_binary_workbook_with_a_stray_cell(tmp_path):
    assert_is(table_at(write(tmp_path / "a", xlsb(1))), TABLE)
    with pytest.raises(InputError, match="reaches row 1,048,576 and column 16,384"):
        table_at(write(tmp_path / "a", xlsb(5)))


@pytest.mark.parametrize("chunks", [None, (100, 100)])
def test_hdf5_dataset_that_was_hardly_written(tmp_path, chunks):
    with h5py.File(tmp_path / "a", "w") as file:
        dataset = file.create_dataset("x", (5000, 5000), "f8", chunks=chunks)
        if chunks:
            dataset[0, 0] = 1
    with pytest.raises(InputError, match="declares 25,000,000 values, and nearly none was ever written"):
        table_at(tmp_path / "a")


def test_scattered_sheet_is_refused(tmp_path):
    path = write(
        tmp_path / "a",
        xlsx({f"{openpyxl.utils.get_column_letter(40 * k)}{900 * k}": 1 for k in range(1, 99)}),
    )
    with pytest.raises(InputError, match="reaches row 88,200 and column 3,920, past the limit"):
        table_at(path)


MARKET = "%%MatrixMarket matrix coordinate real general\n%\n3 2 2\n1 1 4.75\n3 2 1e2"


@pytest.mark.parametrize("text", [MARKET + " ", MARKET + "\r", MARKET.replace("real", "integer")])
def test_matrix_market_as_it_is_loosely_written(tmp_path, text):
    table = table_at(write(tmp_path / "a.mtx", text), samples="rows")
    np.testing.assert_array_equal(table.values, [[4.75, 0], [0, 0], [0, 100]])


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("4.75", "4,75", "line 4: `,` is no part of a number"),
        ("1e2", "1\0\n", r"line 5: `.x00` is no part"),
        ("general", "genral", "genral"),
        ("3 2 2", "3 x 2", "no line gives its numbers"),
    ],
)
def test_mistyped_matrix_market(tmp_path, before, after, message):
    with pytest.raises(InputError, match=message):
        table_at(write(tmp_path / "a.mtx", MARKET.replace(before, after)))


def test_sparse_file_that_declares_far_more_than_it_fills(tmp_path):
    text = "%%MatrixMarket matrix coordinate real general\n19000000 19000000 1\n1 1 1\n"
    tracemalloc.start()
    with pytest.raises(InputError, match="fills only 1,"):
        table_at(write(tmp_path / "a.mtx", text))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 19_000_000
    with pytest.raises(InputError, match="fills only 1,"):
        table_at(write(tmp_path / "a.mtx", text.replace("19000000 19000000", "900000 400")))
    sparse.save_npz(tmp_path / "a.npz", sparse.coo_array(([1.0], ([0], [0])), (10, 19_000_000)))
    with pytest.raises(InputError, match="fills only 1,"):
        table_at(tmp_path / "a.npz")


@pytest.mark.parametrize("key", ["adjust", "subject", "group"])
def test_levels_that_differ_only_in_case_are_told_of(tmp_path, key):
    named = {key: ["batch"] if key == "adjust" else "batch"}

    def warnings_of(levels):
        rows = "".join(f"{name},{levels[i % 6]}\n" for i, name in enumerate(SAMPLES))
        metadata = MetadataSpec(path=write(tmp_path / "m.csv", f"id,batch\n{rows}"), **named)
        dataset = load_dataset(
            [DataSpec(path=write(tmp_path / "a.csv", CSV))], binary=False, metadata=metadata
        )
        return [text for text in dataset.warnings if "letter case" in text]

    assert not warnings_of(["b1", "b2", "b3", "b4", "b5", "B6"])
    assert "`b1` and `B1` in `batch`" in warnings_of(["b1", "b2", "b3", "b4", "b5", "B1"])[0]


def test_ordered_factors_are_items_where_most_columns_are_so():
    table = table_at(BY_R / "ratings.rda", dataset="ratings")
    expected = IN_R % 3 + 1
    expected[1, 0] = np.nan
    np.testing.assert_array_equal(table.values, expected)
    assert table.sample_columns == {"site": ["north", "south", "west"] * 4}
    table = table_at(BY_R / "ratings.rda", dataset="staged")
    np.testing.assert_array_equal(table.values, IN_R)
    assert set(table.sample_columns["stage"]) == {"never", "sometimes", "often"}
