"""Choosing a reader by the file's content, since extensions mislead."""

import re
from importlib import import_module
from typing import IO, TypeAlias

from stars_cli.data.source import Source
from stars_cli.data.table import RawTable
from stars_cli.data.unpacking import first_bytes, is_workbook
from stars_cli.errors import InputError
from stars_cli.spec.tree import marked_encoding

# As module:function, so that only the reader in use is imported.
Reader: TypeAlias = str

_SIGNATURES: dict[bytes, Reader] = {
    b"\x89HDF\r\n\x1a\n": "hdf5:read_hdf5",
    b"\x93NUMPY": "arrays:read_npy",
    b"PAR1\x15": "frames:read_parquet",
    b"ARROW1\0": "frames:read_feather",
    b"\xd0\xcf\x11\xe0": "excel:read_workbook",
}
_NOT_READ = {
    rb"RD[XAB][23]\n|[XAB]\n\0\0\0": "an R data file. Save the table from R with write.csv",
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded. Save the table as CSV or Parquet",
    rb"MATLAB 5": "a MATLAB file. Save the table with writematrix, or with save -v7.3",
    rb"\$FL[23]|<stata_dta>": "an SPSS or Stata file. Export the table as CSV",
    rb"%PDF": "a PDF document. Save the table as CSV",
    rb"%%MatrixMarket": "a Matrix Market file, which has no names. Save the table as .h5ad or BIOM",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the data with `git lfs pull`",
    rb"(?i)\s*<(!doctype|html|\?xml|table)": "a web page or XML. Download the raw file, or save it as CSV",
}
# The keys that mean something to one reader only.
_OWN_KEYS: dict[str, tuple[Reader, str]] = {
    "sheet": ("excel:read_workbook", "workbooks"),
    "layer": ("hdf5:read_hdf5", ".h5ad"),
}


def read_raw_table(file: IO[bytes], source: Source) -> RawTable:
    try:
        reader = _reader(file, source)
        for key, (owner, files) in _OWN_KEYS.items():
            if getattr(source.settings, key) and reader != owner:
                raise source.error(f"data.{key} applies only to {files}, which this is not. Remove it.")
        module, function = reader.split(":")
        return getattr(import_module(f"{__package__}.{module}"), function)(file, source)
    except InputError:
        raise
    except MemoryError:
        raise source.error("there is not enough memory to read it. Save a smaller table.") from None
    except Exception as error:  # each library fails in its own way on a damaged file
        raise source.error(
            f"cannot be read ({type(error).__name__}: {error}). "
            "It may be damaged or cut short: copy it again, or save it as CSV."
        ) from error


def _reader(file: IO[bytes], source: Source) -> Reader:
    start = first_bytes(file)
    for signature, reader in _SIGNATURES.items():
        if start.startswith(signature):
            return reader
    if start[512:516] == b"\x89HDF":  # behind a user block, as MATLAB writes it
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
            ".npy). Save the table as CSV."
        )
    return (
        "biom:read_biom_json"
        if re.match(r'\s*(\{\s*"[^"]*"\s*:|\[\s*[\[{])', text)
        else "text.delimited:read_text"
    )
