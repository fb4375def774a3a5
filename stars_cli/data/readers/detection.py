"""Choosing a reader by the file's content, since extensions mislead."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import IO, TypeAlias

from stars_cli.data import limits
from stars_cli.data.readers.unpacking import first_bytes, is_workbook, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable, is_sparse
from stars_cli.errors import InputError
from stars_cli.spec.tree import marked_encoding

# As module:function, so that only the reader in use is imported.
Reader: TypeAlias = str

_SIGNATURES: dict[bytes, Reader] = {
    rb"\x93NUMPY": "arrays:read_npy",
    rb"PAR1\x15": "frames:read_parquet",
    rb"ARROW1\0": "frames:read_feather",
    rb"\xd0\xcf\x11\xe0": "excel:read_workbook",
    rb"RD[XAB][23]\r?\n|X\n\0\0\0|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n": "r_data:read_r_data",
    rb"\$FL[23]@": "frames:read_spss",
    rb"<stata_dta>|[n-s][\x01\x02]\x01[\0\x01]": "frames:read_stata",
    rb"(?i)%%MatrixMarket": "matrix_market:read_matrix_market",
}
_NOT_READ = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded. Save the table as CSV or Parquet",
    rb"MATLAB 5": "a MATLAB file. Save the table with writematrix, or with save -v7.3",
    rb"%PDF": "a PDF document. Save the table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "a web page or XML. Download the raw file, or save it as CSV",
}
# The keys that mean something to one reader only.
_OWN_KEYS: dict[str, tuple[tuple[Reader, ...], str]] = {
    "sheet": (("excel:read_workbook",), "workbooks"),
    "layer": (("hdf5:read_hdf5", "r_data:read_r_data"), ".h5ad, loom and SummarizedExperiments"),
}


def read_raw_table(file: IO[bytes], source: Source) -> RawTable:
    with telling_of_damage(source):
        reader = reader_of(file, source)
        for key, (owners, files) in _OWN_KEYS.items():
            if getattr(source.settings, key) and reader not in owners:
                raise source.error(f"data.{key} applies only to {files}, which this is not. Remove it.")
        module, function = reader.split(":")
        source.forms.add(function.removeprefix("read_"))
        raw: RawTable = getattr(import_module(f"{__package__}.{module}"), function)(file, source)
    if is_sparse(raw.values) and not (raw.rows and raw.columns):
        rows, columns = raw.values.shape
        check_filled(rows, columns, raw.values.nnz, source)
    return raw


def check_filled(rows: int, columns: int, values: int, source: Source) -> None:
    """A sparse file can declare any number of nameless rows and columns, each of which costs memory."""
    if rows * columns > limits.MAX_EMPTY and rows + columns > limits.MAX_LINES_PER_VALUE * values:
        raise source.error(
            f"it declares {rows:,} × {columns:,} cells but fills only {values:,}, so nearly all its rows or "
            "columns have neither a name nor a value. Save it without the empty ones."
        )


@contextmanager
def telling_of_damage(source: Source) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise source.error("there is not enough memory to read it. Save a smaller table.") from None
    except Exception as error:  # each library fails in its own way on a damaged file
        raise source.error(
            f"cannot be read ({type(error).__name__}: {error}). "
            "It may be damaged or cut short: copy it again, or save it as CSV."
        ) from error


def _is_hdf5(file: IO[bytes]) -> bool:
    """Its signature may follow a user block, such as MATLAB's, of 512 bytes or any higher power of two."""
    for offset in (0, *(2**power for power in range(9, size_of(file).bit_length()))):
        file.seek(offset)
        if is_found := file.read(8) == b"\x89HDF\r\n\x1a\n":
            break
    file.seek(0)
    return is_found


def reader_of(file: IO[bytes], source: Source) -> Reader:
    start = first_bytes(file)
    for signature, reader in _SIGNATURES.items():
        if re.match(signature, start):
            return reader
    if _is_hdf5(file):
        return "hdf5:read_hdf5"
    if start.startswith(b"PK\x03\x04"):
        import zipfile

        members = zipfile.ZipFile(file).namelist()
        file.seek(0)
        return "excel:read_workbook" if is_workbook(members) else "arrays:read_npz"
    for pattern, advice in _NOT_READ.items():
        if re.match(pattern, start):
            raise source.error(f"this is {advice}.")
    text = start.decode(source.settings.encoding or marked_encoding(start) or "latin-1", errors="replace")
    if re.search(r"[\0-\x08]", text):
        raise source.error(
            "this is neither text nor a form that gstars reads (BIOM, .qza, .h5ad, HDF5, Excel, Parquet, "
            "R, SPSS, Stata, .npy). Save the table as CSV."
        )
    return (
        "biom:read_biom_json"
        if re.match(r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{])', text)
        else "text.delimited:read_text"
    )
