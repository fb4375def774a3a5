"""AnnData (.h5ad), loom and 10x Genomics matrices, read straight from their HDF5 layouts."""

from typing import Any

import numpy as np

from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.arrays import as_floats, compressed_rows, whole_dataset
from stars_cli.data.readers.text.rows import Rows
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, Evidence, Matrix, RawTable
from stars_cli.phrases import listed

_MOST_DESCRIBED = 50_000
_STRIP_CELLS = 2**22
_LOOM_GENES = (
    "gene",
    "var_names",
    "gene_name",
    "gene_names",
    "genename",
    "accession",
    "gene_id",
    "ensembl_ids",
)
_LOOM_CELLS = ("cellid", "obs_names", "cell_id", "cell_names", "cellname", "barcode", "cell")


def is_anndata(root: Any) -> bool:
    return "obs" in root and "var" in root


def read_anndata(root: Any, source: Source) -> RawTable:
    raw = "raw." if "raw.X" in root else "raw/"  # with a dot before AnnData 0.7
    layers = {"X": "X", "raw": f"{raw}X"} | {name: f"layers/{name}" for name in root.get("layers", ())}
    path = _chosen_layer({name: path for name, path in layers.items() if path in root}, "X", source)
    values = matrix_at(root[path], source)
    variables, annotations = _frame(root, f"{raw}var" if path == f"{raw}X" else "var")
    # Millions of cells may each have dozens of facts.
    samples, sample_metadata = _frame(
        root, "obs", None if values.shape[0] <= _MOST_DESCRIBED else source.sample_keys
    )
    orientation = Evidence("rows", "in every AnnData file")
    return RawTable(values, f"AnnData {path}", samples, variables, orientation, sample_metadata, annotations)


def _chosen_layer(paths: dict[str, str], main: str, source: Source) -> str:
    wanted, others = source.settings.layer, [name for name in paths if name != main]
    if not paths:
        raise source.error(
            f"it has no `{main}` and no layer, so it holds no values. Save it again with them."
        )
    if not wanted and main not in paths:
        raise source.error(f"it has no `{main}`. Set data.layer to one of: {listed(others, 12)}.")
    if wanted and wanted not in paths:
        raise source.choice_error("layer", "layers", list(paths))
    if others and not wanted:
        source.assume(f"{main} is used; data.layer picks {listed(others, 6)}.")
    return paths[wanted or main]


def matrix_at(node: Any, source: Source) -> Matrix:
    if hasattr(node, "dtype"):
        return as_floats(whole_dataset(node, source), source)
    rows, columns = map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape")))
    parts = node["data"], node["indices"], node["indptr"]
    if as_name(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format"))).startswith("csc"):
        return compressed_rows(*parts, (columns, rows), source).T
    return compressed_rows(*parts, (rows, columns), source)


def _frame(root: Any, path: str, wanted: list[str] | None = None) -> tuple[list[str], Annotations]:
    """The index of obs or var, and those of its other columns that are wanted."""
    node = root[path]
    if is_records := hasattr(node, "dtype"):  # before AnnData 0.7
        index, *others = node.dtype.names
    else:
        index = as_name(node.attrs.get("_index", "_index"))
        others = [name for name in map(as_name, node.attrs.get("column-order", ())) if name in node]
    columns = {}
    for name in others:
        if name == index or (wanted is not None and name not in wanted):
            continue
        if is_records and f"uns/{name}_categories" in root:
            columns[name] = _decoded(node[name], _column(root["uns"], f"{name}_categories"))
        elif hasattr(node[name], "dtype") or "codes" in node[name] or "mask" in node[name]:
            columns[name] = _column(node, name)
    return _column(node, index), columns


def text_columns(group: Any) -> Annotations:
    """The lists in a group, without such tables as the cells' coordinates."""
    return {key: _column(group, key) for key, node in group.items() if getattr(node, "ndim", 0) == 1}


def _column(frame: Any, name: str) -> list[str]:
    node = frame[name]
    if hasattr(node, "dtype"):
        if hasattr(frame, "keys") and f"__categories/{name}" in frame:  # AnnData 0.7
            return _decoded(node[:], _column(frame["__categories"], name))
        return [as_name(value) for value in node[:].tolist()]
    if "codes" in node:
        return _decoded(node["codes"][:], _column(node, "categories"))
    return [
        "" if absent else text for text, absent in zip(_column(node, "values"), node["mask"][:], strict=True)
    ]


def _decoded(codes: Any, categories: list[str]) -> list[str]:
    return np.array([*categories, ""], dtype=object)[codes].tolist()  # −1 stands for no value


def is_10x(root: Any) -> bool:
    return "matrix/barcodes" in root and "matrix/features/id" in root


def read_10x(root: Any, source: Source) -> RawTable:
    columns = text_columns(root["matrix/features"])
    annotations = {"symbol": columns.get("name", []), "feature_type": columns.get("feature_type", [])}
    return _10x_table(root["matrix"], columns["id"], annotations, source)


def genomes(root: Any) -> list[str]:
    """Cell Ranger 1 and 2 write a group for each genome."""
    parts = ("barcodes", "genes", "indptr")
    return [name for name in root if all(f"{name}/{part}" in root for part in parts)]


def read_old_10x(root: Any, source: Source) -> RawTable:
    found = genomes(root)
    name = source.settings.dataset or (found[0] if len(found) == 1 else None)
    if name not in found:
        raise source.choice_error("dataset", "genomes", found)
    annotations = {"symbol": _column(root[name], "gene_names")} if "gene_names" in root[name] else {}
    return _10x_table(root[name], _column(root[name], "genes"), annotations, source)


def _10x_table(matrix: Any, genes: list[str], annotations: Annotations, source: Source) -> RawTable:
    shape = len(matrix["barcodes"]), len(genes)
    values = compressed_rows(matrix["data"], matrix["indices"], matrix["indptr"], shape, source).T
    orientation = Evidence("columns", "in every 10x matrix")
    return RawTable(values, "a 10x matrix", genes, _column(matrix, "barcodes"), orientation, annotations)


def is_loom(root: Any) -> bool:
    return all(part in root for part in ("matrix", "row_attrs", "col_attrs"))


def read_loom(root: Any, source: Source) -> RawTable:
    layers = {"matrix": "matrix"} | {name: f"layers/{name}" for name in root.get("layers", ())}
    values = _thinned(root[_chosen_layer(layers, "matrix", source)], source)
    annotations, sample_metadata = text_columns(root["row_attrs"]), text_columns(root["col_attrs"])
    genes, cells = _loom_names(annotations, _LOOM_GENES), _loom_names(sample_metadata, _LOOM_CELLS)
    return RawTable(
        values,
        "a loom file",
        genes,
        cells,
        Evidence("columns", "in every loom file"),
        annotations,
        sample_metadata,
    )


def _loom_names(columns: Annotations, usual: tuple[str, ...]) -> list[str] | None:
    """The format leaves open which list holds the names. One without repeats is best."""
    keys = [key for name in usual for key in columns if key.lower() == name]
    keys.sort(key=lambda key: len(set(columns[key])) < len(columns[key]))
    return columns.pop(keys[0]) if keys else None


def _thinned(node: Any, source: Source) -> Matrix:
    """Loom stores every zero, so a large matrix is read in strips and made sparse."""
    height, width = node.shape
    source.check_size(height, width, stored=0)
    rows = Rows(width, source)
    step = max(64, _STRIP_CELLS // max(width, 1) // 64 * 64)  # whole chunks, at loom's usual size
    source.check_size(min(step, height), width)
    for start in range(0, height, step):
        rows.add(as_floats(node[start : start + step], source), min(1, (start + step) / height))
    return rows.matrix()
