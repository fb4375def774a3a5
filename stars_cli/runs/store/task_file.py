"""The file of one task.

HDF5 leaves the first 512 bytes of these files to us. They hold the task's key and a checksum of the
rest, so that a damaged or foreign file is noticed without asking HDF5 to parse it.
"""

import io
import zlib
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from stars_cli.arrays import Floats, Ints
from stars_cli.runs.store.files import new_hdf5, read_patiently, write_atomically
from stars_cli.stability.graphlets import VECTOR_LENGTH

RECORD = np.dtype(
    [
        ("lambda", "<f8"),
        ("edges", "<i8"),
        ("violation", "<f8"),
        ("converged", "u1"),
        ("log_likelihood", "<f8"),
        ("seconds", "<f8"),
        ("graphlet_vector", "<f8", (VECTOR_LENGTH,)),
        ("coefficients", "<i8"),  # not in format 1
    ]
)
_HEADER = 512


@dataclass(frozen=True)
class StoredFit:
    record: NDArray[np.void]  # one RECORD
    gaps: Ints  # between neighbouring pairs, which are small numbers where pairs are large ones
    weights: Floats  # empty but in a refit

    @property
    def pairs(self) -> Ints:
        return np.cumsum(self.gaps, dtype=np.int64)


def as_gaps(pairs: Ints) -> Ints:
    gaps = np.diff(pairs, prepend=0)
    return gaps.astype(np.min_scalar_type(gaps.max(initial=0)))


def write_fits(path: Path, key: str, fits: list[StoredFit]) -> None:
    image = io.BytesIO()
    records, gaps = np.array([fit.record for fit in fits], RECORD), np.concatenate([fit.gaps for fit in fits])
    weights = np.concatenate([fit.weights for fit in fits])
    with new_hdf5(image, userblock_size=_HEADER) as file:
        _write(file, b"fits", records)
        _write(file, b"pair_gaps", gaps)
        if len(weights):
            _write(file, b"weights", weights)
    content = image.getbuffer()
    content[:_HEADER] = _header(key, content)
    write_atomically(path, content)


def intact_content(path: Path, key: str) -> bytes | None:
    content = read_patiently(path, Path.read_bytes)
    return content if content and content[:_HEADER] == _header(key, memoryview(content)) else None


def parse_fits(content: bytes) -> list[StoredFit]:
    with h5py.File(io.BytesIO(content), "r") as file:
        records, gaps = _read(file, b"fits"), _read(file, b"pair_gaps")
        weights = _read(file, b"weights") if b"weights" in file.id else np.empty(0)
    ends = np.cumsum(records["edges"])
    return [
        StoredFit(record, gaps[start:end], weights[start:end])
        for record, start, end in zip(records, ends - records["edges"], ends, strict=True)
    ]


def _write(file: h5py.File, name: bytes, array: NDArray[Any]) -> None:
    """This and `_read` are quicker than h5py's usual ways, which convert the type anew each time."""
    kind, options = _type_of(array.dtype), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    dataset = h5py.h5d.create(file.id, name, kind, h5py.h5s.create_simple(array.shape), dcpl=options)
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, array, mtype=kind)


def _read(file: h5py.File, name: bytes) -> NDArray[Any]:
    dataset = h5py.h5d.open(file.id, name)
    dtype = RECORD if dataset.get_type() == _type_of(RECORD) else dataset.dtype
    array = np.empty(dataset.shape, dtype)
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, array, mtype=_type_of(dtype))
    return array


@cache
def _type_of(dtype: np.dtype[Any]) -> Any:
    return h5py.h5t.py_create(dtype)


def _header(key: str, content: memoryview) -> bytes:
    body = content[_HEADER:]
    return f"gstars task\nkey {key}\nbytes {len(body)}\ncrc32 {zlib.crc32(body):08x}\n".encode().ljust(
        _HEADER, b"\0"
    )
