"""One small table, and a writer for every form and spelling that it may arrive in."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import h5py
import numpy as np
import pandas as pd
import pyarrow
from scipy import sparse

from stars_cli.data.advice.table import suggest
from stars_cli.data.pipeline import load_dataset
from stars_cli.spec.data import DataSpec

SAMPLES = ["000001333.1130896", "NA", *(f"S{i:02}" for i in range(58))]
VARIABLES = ["007", "café au lait", "NA", "1e3", "b.c", "x-1"]


def _table():
    random = np.random.default_rng(0)
    chain = np.cumsum(random.normal(size=(len(SAMPLES), len(VARIABLES))), axis=1)
    # In quarters, which every form stores exactly.
    values = np.floor(4 * np.exp(1.5 + 0.6 * chain)) / 4 * (chain > -2)
    return pd.DataFrame(values, index=SAMPLES, columns=VARIABLES)


TABLE = _table()
CSV = TABLE.to_csv(index_label="sample", lineterminator="\n")
TSV = TABLE.to_csv(sep="\t", lineterminator="\n")
ACROSS = TABLE.T.to_csv(sep="\t", header=False, lineterminator="\n")
ACROSS_HEADER = "\t".join(SAMPLES)


def load(path, binary=False, **settings):
    return load_dataset([DataSpec(path=path, **settings)], binary=binary)


def initialised(path, **settings):
    """The settings that `init` writes, and the data that they give."""
    suggestion = suggest([DataSpec(path=path, **settings)])
    written = suggestion.tables[0].settings
    return written, load_dataset([written], binary=suggestion.is_binary)


def write(path, content):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def each_line(text, change):
    return "".join(change(line) + "\n" for line in text.splitlines())


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(content):
    buffer, member = io.BytesIO(), tarfile.TarInfo("table.csv")
    member.size = len(content)
    with tarfile.open(fileobj=buffer, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def saved(save):
    """The bytes that `save` writes to a file object."""
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def hdf5(datasets, attributes=None):
    def save(buffer):
        with h5py.File(buffer, "w") as file:
            file.update(datasets)
            for name, values in (attributes or {}).items():
                file[name].attrs.update(values)

    return saved(save)


def texts(names):
    return np.array(list(names), dtype=h5py.string_dtype())


def sparse_parts(group, matrix):
    return {f"{group}/{part}": getattr(matrix, part) for part in ("data", "indices", "indptr")}


def biom_json(table=TABLE, dense=False, lineages=None, **options):
    values = table.to_numpy().T
    triples = [[int(i), int(j), values[i, j]] for i, j in zip(*values.nonzero(), strict=True)]
    metadata = [{"taxonomy": each} for each in lineages] if lineages else [None] * len(values)
    document = {
        "format": "Biological Observation Matrix 1.0.0",
        "matrix_type": "dense" if dense else "sparse",
        "shape": values.shape,
        "data": values.tolist() if dense else triples,
        "rows": [{"id": name, "metadata": each} for name, each in zip(table.columns, metadata, strict=True)],
        "columns": [{"id": name, "metadata": None} for name in table.index],
    }
    return json.dumps(document, **options)


def biom_hdf5(table=TABLE, **more):
    ids = {"observation/ids": texts(table.columns), "sample/ids": texts(table.index)}
    return hdf5(ids | sparse_parts("observation/matrix", sparse.csr_array(table.to_numpy().T)) | more)


def h5ad(layout="dense", table=TABLE, **more):
    datasets = {"obs/_index": texts(table.index), "var/_index": texts(table.columns), **more}
    if layout == "dense":
        return hdf5(datasets | {"X": table.to_numpy()})
    matrix = sparse.csr_array(table.to_numpy()).asformat(layout)
    attributes = {"X": {"encoding-type": f"{layout}_matrix", "shape": matrix.shape}}
    return hdf5(datasets | sparse_parts("X", matrix), attributes)


def workbook(**sheets):
    def save(buffer):
        with pd.ExcelWriter(buffer, engine="openpyxl") as book:
            for name, table in sheets.items():
                table.to_excel(book, sheet_name=name, startrow=2, startcol=1)

    return saved(save)


def r_table(separator, table=TABLE):
    def quote(name):
        return '"' + name.replace('"', '\\"') + '"'

    rows = [
        [quote(name), *map(repr, row)]
        for name, row in zip(table.index, table.to_numpy().tolist(), strict=True)
    ]
    return "".join(separator.join(cells) + "\n" for cells in [map(quote, table.columns), *rows])


def _mothur():
    rows = TABLE.assign(label="0.03", Group=SAMPLES, numOtus=6)
    return rows[["label", "Group", "numOtus", *VARIABLES]].to_csv(sep="\t", index=False)


def _described(description):
    return each_line(ACROSS, lambda line: line.replace("\t", f"\t{description}\t", 1))


def _geo():
    header = "\t".join(f'"{name}"' for name in ["ID_REF", *SAMPLES])
    preamble = f'!Series_title\t"A study, with 5\' ends"\n\n!Sample_title\t{ACROSS_HEADER}\n'
    return f"{preamble}!series_matrix_table_begin\n{header}\n{ACROSS}!series_matrix_table_end\n"


def _10x():
    ids = {"matrix/barcodes": texts(SAMPLES), "matrix/features/id": texts(VARIABLES)}
    return hdf5(ids | sparse_parts("matrix", sparse.csr_array(TABLE.to_numpy())))


# Each gives the content of a file that needs no settings. Most are named to mislead.
FORMS = {
    "clean.csv": lambda: CSV,
    "tabs.csv": lambda: TSV,
    "pipes.txt": lambda: CSV.replace(",", "|"),
    "bom.csv": lambda: CSV.encode("utf-8-sig"),
    "utf16.txt": lambda: TSV.replace("\n", "\r\n").encode("utf-16"),
    "utf16-no-mark.txt": lambda: TSV.encode("utf-16-be"),
    "windows.csv": lambda: CSV.replace("\n", "\r\n").encode("cp1252"),
    "old-mac.csv": lambda: CSV.replace("\n", "\r"),
    "no-final-break.csv": lambda: CSV.rstrip(),
    "semicolons.csv": lambda: TABLE.to_csv(sep=";", decimal=","),
    "separator-line.csv": lambda: "sep=;\n" + TABLE.to_csv(sep=";", decimal=","),
    "quoted-decimal-commas.csv": lambda: TABLE.to_csv(decimal=","),
    "all-quoted.csv": lambda: TABLE.to_csv(quoting=1),
    "padded.csv": lambda: CSV.replace(",", " , "),
    "exponents.csv": lambda: TABLE.to_csv(float_format="%.12E"),
    "titles.csv": lambda: "Study 4, visit 2\nExported:,2024\n\n" + CSV,
    "padded-titles.csv": lambda: "Study 4,,,,,,\n,,,,,,\n" + CSV + ",,,,,,\nSource: our lab,,,,,,\n",
    "comments.csv": lambda: "# made by hand\n# a,b,c,d,e,f,g\n" + CSV.replace("S30", "# halfway\nS30"),
    "blank-rows.csv": lambda: CSV.replace("\n", "\n\n"),
    "trailing-commas.csv": lambda: each_line(CSV, lambda line: line + ",,"),
    "trailing-tab-in-rows.tsv": lambda: each_line(TSV, lambda line: line + "\t").replace("\t\n", "\n", 1),
    "empty-first-column.csv": lambda: each_line(CSV, lambda line: "," + line),
    "numbered-rows.csv": lambda: TABLE.rename_axis("sample").reset_index().to_csv(),
    "ids-last.csv": lambda: TABLE.assign(sample_id=SAMPLES).to_csv(index=False),
    "totals.csv": lambda: pd.concat([TABLE, TABLE.sum().to_frame("Total").T]).to_csv(),
    "r-spaces.txt": lambda: r_table(" "),
    "r-tabs.txt": lambda: r_table("\t"),
    "r-unquoted.tsv": lambda: TSV[1:],
    "gzip.csv": lambda: gzip.compress(CSV.encode()),
    "plain.csv.gz": lambda: CSV,
    "table.bz2": lambda: bz2.compress(CSV.encode()),
    "table.xz": lambda: lzma.compress(CSV.encode()),
    "table.zst": lambda: pyarrow.compress(CSV.encode(), "zstd", asbytes=True),
    "table.zip": lambda: zipped({"table.csv": CSV, "__MACOSX/._table.csv": "x"}),
    "table.tgz": lambda: tarred(CSV.encode()),
    "qiime.biom": lambda: f"# Constructed from biom file\n#OTU ID\t{ACROSS_HEADER}\n{ACROSS}",
    "qiime-taxonomy.txt": lambda: (
        f"#OTU ID\t{ACROSS_HEADER}\ttaxonomy\n" + each_line(ACROSS, lambda line: line + "\tk__A; p__B")
    ),
    "phyloseq.csv": lambda: TABLE.T.assign(Kingdom="Bacteria", Phylum="Firmicutes", Genus=None).to_csv(),
    "mothur.txt": _mothur,
    "series_matrix.txt": _geo,
    "v2.gct": lambda: f"#1.2\n6\t60\nName\tDescription\t{ACROSS_HEADER}\n" + _described("na"),
    "v3.gct": lambda: (
        f"#1.3\n6\t60\t1\t1\nid\tsize\t{ACROSS_HEADER}\nday\tna" + "\t3" * 60 + "\n" + _described(7)
    ),
    "sparse-json.biom": biom_json,
    "dense-json.biom": lambda: biom_json(dense=True, indent=2, sort_keys=True),
    "hdf5.biom": biom_hdf5,
    "hdf5.biom.gz": lambda: gzip.compress(biom_hdf5()),
    "table.qza": lambda: zipped({"id/metadata.yaml": "type: x", "id/data/feature-table.biom": biom_hdf5()}),
    "dense.h5ad": h5ad,
    "rows.h5ad": lambda: h5ad("csr"),
    "columns.h5": lambda: h5ad("csc"),
    "10x.h5": _10x,
    "plain.h5": lambda: hdf5({"x": TABLE.to_numpy().T, "samples": texts(SAMPLES), "genes": texts(VARIABLES)}),
    "book.xls": lambda: workbook(about=pd.DataFrame({"made": ["today"]}), counts=TABLE),
    "index.parquet": lambda: saved(TABLE.to_parquet),
    "column.parquet": lambda: saved(TABLE.rename_axis("sample").reset_index().to_parquet),
    "table.feather": lambda: saved(TABLE.rename_axis("sample").reset_index().to_feather),
}

UNNAMED_FORMS = {
    "no-header.csv": lambda: TABLE.to_csv(header=False, index=False),
    "savetxt.txt": lambda: saved(lambda file: np.savetxt(file, TABLE)),
    "aligned.txt": lambda: TABLE.to_string(header=False, index=False),
    "array.npy": lambda: saved(lambda file: np.save(file, np.asfortranarray(TABLE, ">f4"))),
    "array.npz": lambda: saved(lambda file: np.savez(file, TABLE)),
    "sparse.npz": lambda: saved(lambda file: sparse.save_npz(file, sparse.coo_array(TABLE.to_numpy()))),
    "array.h5": lambda: hdf5({"group/x": TABLE.to_numpy()}),
}
