"""Bare matrices: NumPy files, and arrays already in memory."""

import math
from typing import IO, Any

import numpy as np

from stars_cli.data import limits
from stars_cli.data.readers.detection import check_filled
from stars_cli.data.readers.frames import raw_from_frame
from stars_cli.data.readers.unpacking import check_expansion, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, RawTable


def read_npy(file: IO[bytes], source: Source) -> RawTable:
    return raw_from_array(_load(file, source), "a NumPy array", source)


def read_npz(file: IO[bytes], source: Source) -> RawTable:
    import zipfile

    archive = zipfile.ZipFile(file)
    check_expansion(sum(member.file_size for member in archive.infolist()), size_of(file), source)
    members = [name.removesuffix(".npy") for name in archive.namelist()]
    if {"format", "shape", "data"} <= set(members):
        from scipy import sparse

        matrix = sparse.load_npz(file)
        check_filled(matrix.shape[0], matrix.shape[-1], matrix.nnz, source)
        return raw_from_array(matrix, "a sparse matrix", source)
    name = source.settings.dataset or (members[0] if len(members) == 1 else None)
    if name not in members:
        raise source.choice_error("dataset", "arrays", members)
    return raw_from_array(_load(archive.open(f"{name}.npy"), source), f"array `{name}`", source)


def _load(file: IO[bytes], source: Source) -> Any:
    is_first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        raise source.error("it holds pickled Python objects, which are not loaded. Save it as floats.")
    check_shape(shape, dtype, source)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def check_shape(shape: tuple[int, ...], dtype: Any, source: Source) -> None:
    if dtype.names and len(shape) == 1:
        shape = (shape[0], len(dtype.names))
    if len(shape) != 2:
        raise source.error(f"the array has shape {shape}. A table has two dimensions: samples and variables.")
    source.check_size(*shape)


def whole_dataset(node: Any, source: Source) -> Any:
    """HDF5 stores only the chunks that were written, so a small file can declare a huge table."""
    check_shape(node.shape, node.dtype, source)
    written = node.id.get_num_chunks() * math.prod(node.chunks) if node.chunks else node.id.get_storage_size()
    if node.size > limits.MAX_EMPTY + limits.MAX_EMPTY_PER_VALUE * written:
        raise source.error(
            f"`{node.name}` declares {node.size:,} values, and nearly none was ever written. The "
            "program that saved it may have stopped early: save it again."
        )
    return node[:]


def raw_from_array(values: Any, form: str, source: Source) -> RawTable:
    """May share memory with `values`."""
    if hasattr(values, "tocsr"):
        return RawTable(_as_sparse(values, source), form)
    check_shape(values.shape, values.dtype, source)
    if values.dtype.names or values.dtype.kind in "OSUT":
        import pandas

        frame = pandas.DataFrame(values)
        if not values.dtype.names:
            frame.columns = [f"V{j + 1}" for j in frame.columns]
        return raw_from_frame(frame, form, source)
    return RawTable(as_floats(values, source), form)


def as_floats(values: Any, source: Source) -> Matrix:
    if values.dtype.kind not in "biuf":
        raise source.error(f"its values are of type {values.dtype}. Save them as real numbers.")
    return values.astype(np.float64, copy=False)


def compressed_rows(data: Any, indices: Any, starts: Any, shape: tuple[int, int], source: Source) -> Matrix:
    """A sparse matrix from three datasets, which are read only if they are within the limits."""
    from scipy import sparse

    source.check_size(*shape, stored=max(len(data), len(indices), len(starts)))
    matrix = sparse.csr_array((as_floats(data[:], source), indices[:], starts[:]), shape=shape)
    matrix.check_format(full_check=True)
    return matrix


def _as_sparse(values: Any, source: Source) -> Matrix:
    if values.ndim != 2:
        check_shape(values.shape, values.dtype, source)
    source.check_size(*values.shape, stored=values.nnz)
    if hasattr(values, "check_format"):
        values.check_format(full_check=True)
    rows = values.tocsr(copy=True)
    return compressed_rows(rows.data, rows.indices, rows.indptr, rows.shape, source)
