"""AnnData (.h5ad) and 10x Genomics matrices, read straight from their HDF5 layouts."""

from typing import Any

import numpy as np

from stars_cli.data.names import as_name
from stars_cli.data.readers.arrays import as_floats, check_shape, compressed_rows
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Annotations, Matrix, Orientation, RawTable


def is_anndata(root: Any) -> bool:
    return "obs" in root and "var" in root


def read_anndata(root: Any, source: Source) -> RawTable:
    layers = {"X": "X", "raw": "raw/X"} | {name: f"layers/{name}" for name in root.get("layers", ())}
    layers = {name: path for name, path in layers.items() if path in root}
    layer = source.settings.layer or "X"
    if layer not in layers:
        raise source.choice_error("layer", "layers", list(layers))
    if len(layers) > 1 and not source.settings.layer:
        source.assume(f"X is used; data.layer picks {listed([name for name in layers if name != 'X'], 6)}.")
    values = _matrix(root[layers[layer]], source)
    variables, annotations = _frame(root["raw/var" if layers[layer] == "raw/X" else "var"], annotated=True)
    samples, _ = _frame(root["obs"], annotated=False)
    orientation = Orientation("rows", "in every AnnData file")
    return RawTable(values, f"AnnData {layers[layer]}", samples, variables, orientation, {}, annotations)


def _matrix(node: Any, source: Source) -> Matrix:
    if hasattr(node, "dtype"):
        check_shape(node.shape, node.dtype, source)
        return as_floats(node[:], source)
    rows, columns = map(int, node.attrs.get("shape", node.attrs.get("h5sparse_shape")))
    parts = node["data"], node["indices"], node["indptr"]
    if as_name(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format"))).startswith("csc"):
        return compressed_rows(*parts, (columns, rows), source).T
    return compressed_rows(*parts, (rows, columns), source)


def _frame(node: Any, annotated: bool) -> tuple[list[str], Annotations]:
    """The index of obs or var, and its other columns if they are wanted."""
    if hasattr(node, "dtype"):  # a table of records, before AnnData 0.7
        index, *others = node.dtype.names
    else:
        index = as_name(node.attrs.get("_index", "_index"))
        others = [name for name in map(as_name, node.attrs.get("column-order", ())) if name in node]
    return _column(node, index), {name: _column(node, name) for name in others if annotated and name != index}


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
    matrix, features = root["matrix"], root["matrix/features"]
    shape = len(matrix["barcodes"]), len(features["id"])
    values = compressed_rows(matrix["data"], matrix["indices"], matrix["indptr"], shape, source).T
    annotations = {"symbol": _column(features, "name")} if "name" in features else {}
    orientation = Orientation("columns", "in every 10x matrix")
    return RawTable(
        values, "a 10x matrix", _column(features, "id"), _column(matrix, "barcodes"), orientation, annotations
    )
