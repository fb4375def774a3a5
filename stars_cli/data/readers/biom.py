"""BIOM tables: version 1 is JSON, version 2 is HDF5."""

import json
import re
from typing import IO, Any

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data import limits
from stars_cli.data.layout.cell_values import parse_plain
from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.arrays import compressed_rows
from stars_cli.data.readers.unpacking import check_expansion, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, Evidence, Matrix, RawTable
from stars_cli.spec.tree import marked_encoding

_ORIENTATION = Evidence("columns", "in every BIOM table")
_DATA_START = re.compile(rb'"data"\s*:\s*(?=\[\s*\[)')
_DATA_END = re.compile(rb"\]\s*\]")


def read_biom_json(file: IO[bytes], source: Source) -> RawTable:
    size = size_of(file)
    check_expansion(size, size, source, limits.MAX_DOCUMENT_BYTES)
    document = _document(_as_utf8(file.read(), source), source)
    if not isinstance(document, dict) or not {"rows", "columns", "data"} <= document.keys():
        raise source.error("this JSON is not a BIOM table, which has rows, columns and data. Save it as CSV.")
    rows, columns = ([as_name(entry["id"]) for entry in document[axis]] for axis in ("rows", "columns"))
    shape = (len(rows), len(columns))
    if tuple(document.get("shape", shape)) != shape:
        raise source.error(
            f"its shape is given as {document['shape']}, but it names {shape[0]} × {shape[1]}."
        )
    cells = np.asarray(document["data"], dtype=float)
    if str(document.get("matrix_type")).lower() == "dense":
        values = cells.reshape(shape)
    else:
        values = _from_triples(cells, shape, source)
    annotations, sample_metadata = (_json_annotations(document[axis]) for axis in ("rows", "columns"))
    return RawTable(values, "BIOM 1", rows, columns, _ORIENTATION, annotations, sample_metadata)


def _as_utf8(raw: bytes, source: Source) -> bytes:
    encoding = source.settings.encoding or marked_encoding(raw)
    return raw.decode(encoding).encode() if encoding else raw


def _document(raw: bytes, source: Source) -> Any:
    try:
        return _with_data_as_array(raw) or json.loads(raw)
    except json.JSONDecodeError as error:
        problem = f"not valid JSON ({error.msg}). The file may be cut short: copy or download it again."
        raise source.error(problem, f"line {error.lineno}, column {error.colno}") from None
    except UnicodeDecodeError:
        raise source.error("it is not UTF-8 text. Save it as UTF-8, or set data.encoding.") from None


def _with_data_as_array(raw: bytes) -> Any:
    """The document with its matrix parsed in bulk, which json is slow at; None if it is unusual."""
    start = _DATA_START.search(raw)
    end = start and _DATA_END.search(raw, start.end())
    if not start or not end:
        return None
    matrix = raw[start.end() : end.end()]
    numbers = parse_plain(matrix.translate(bytes.maketrans(b",", b"\n"), b"[] \t\r\n"))
    rows = matrix.count(b"[") - 1
    if numbers is None or len(numbers) % rows:
        return None
    try:
        document = json.loads(raw[: start.end()] + b'"cut out"' + raw[end.end() :])
    except json.JSONDecodeError:
        return None
    is_top_level = isinstance(document, dict) and document.get("data") == "cut out"
    return document | {"data": numbers.reshape(rows, -1)} if is_top_level else None


def _from_triples(cells: Floats, shape: tuple[int, int], source: Source) -> Matrix:
    from scipy import sparse

    source.check_size(*shape, stored=len(cells))
    if cells.size and cells.shape[1:] != (3,):
        raise source.error("a sparse BIOM table lists its data as [row, column, value].")
    cells = cells.reshape(-1, 3)
    where = cells[:, :2]
    if (outside := ~((where >= 0) & (where < shape) & (where == np.floor(where)))).any():
        at = np.argmax(outside.any(axis=1))
        raise source.error(
            f"{where[at].tolist()} is outside its {shape[0]} × {shape[1]} table.", f"entry {at + 1}"
        )
    return sparse.csr_array((cells[:, 2], tuple(where.T.astype(np.int32))), shape=shape)


def _json_annotations(rows: list[dict[str, Any]]) -> Annotations:
    metadata = [entry if isinstance(entry := row.get("metadata"), dict) else {} for row in rows]
    keys = dict.fromkeys(key for entry in metadata for key in entry)
    return {key: [_joined(entry.get(key)) for entry in metadata] for key in keys}


def _joined(value: Any) -> str:
    if isinstance(value, list):
        return "; ".join(filter(None, map(_joined, value)))
    return as_name(value)


def is_biom(root: Any) -> bool:
    return "observation/matrix/indptr" in root and "sample/ids" in root


def read_biom_hdf5(root: Any, source: Source) -> RawTable:
    shape = len(root["observation/ids"]), len(root["sample/ids"])
    matrix = root["observation/matrix"]
    values = compressed_rows(matrix["data"], matrix["indices"], matrix["indptr"], shape, source)
    rows, columns = ([as_name(name) for name in root[f"{axis}/ids"][:]] for axis in ("observation", "sample"))
    annotations, sample_metadata = (
        _hdf5_annotations(root[axis].get("metadata", {})) for axis in ("observation", "sample")
    )
    return RawTable(values, "BIOM 2", rows, columns, _ORIENTATION, annotations, sample_metadata)


def _hdf5_annotations(metadata: Any) -> Annotations:
    if hasattr(metadata, "dtype"):  # BIOM 2.0 keeps it as one JSON text
        return _json_annotations([{"metadata": entry} for entry in json.loads(metadata[0]) or []])
    annotations = {}
    for name, column in metadata.items():
        # A slash in a key is written so. Older writers left it, which made a group.
        key = name.replace("@@SLASH@@", "/")
        if hasattr(column, "dtype"):
            annotations[key] = [_joined(entry) for entry in column[:].tolist()]
        elif column:
            annotations |= {f"{key}/{rest}": cells for rest, cells in _hdf5_annotations(column).items()}
    return annotations
