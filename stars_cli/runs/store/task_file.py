"""The file of one task.

HDF5 leaves the first 512 bytes of these files to us. They hold the task's key and a checksum of the
rest, so that a damaged or foreign file is noticed without asking HDF5 to parse it.
"""

import io
import zlib
from collections import deque
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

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
_SMALL_FILE = 250_000
_Arrays: TypeAlias = tuple[NDArray[np.void], Ints, Floats]
_written: deque[tuple[bytes, _Arrays]] = deque(maxlen=32)  # the last small files, after their headers


class StoredFit(NamedTuple):
    record: NDArray[np.void]  # one RECORD
    pair_steps: Ints  # between neighbouring pairs, which are small numbers where pairs are large ones
    weights: Floats  # empty but in a refit

    @property
    def pairs(self) -> Ints:
        return np.cumsum(self.pair_steps, dtype=np.int64)


def pair_steps_of(pairs: Ints) -> Ints:
    pair_steps = pairs.copy()
    pair_steps[1:] -= pairs[:-1]
    return pair_steps.astype(np.min_scalar_type(pair_steps.max(initial=0)))


def write_fits(path: Path, key: str, fits: list[StoredFit]) -> None:
    image = io.BytesIO(_empty_file())
    records, pair_steps = (
        np.array([fit.record for fit in fits], RECORD),
        np.concatenate([fit.pair_steps for fit in fits]),
    )
    weights = np.concatenate([fit.weights for fit in fits])
    with _opened(image, h5py.h5f.ACC_RDWR) as file:
        _write(file, b"fits", records)
        _write(file, b"pair_gaps", pair_steps)
        if len(weights):
            _write(file, b"weights", weights)
    content = image.getbuffer()
    content[:_HEADER] = header = _header(key, content)
    write_atomically(path, content)
    if len(content) <= _SMALL_FILE:
        _written.append((header, (records, pair_steps, weights)))


def intact_content(path: Path, key: str) -> bytes | None:
    content = read_patiently(path, Path.read_bytes)
    return content if content and content[:_HEADER] == _header(key, memoryview(content)) else None


def parse_fits(content: bytes) -> list[StoredFit]:
    """Of an intact file. If this process has just written it, HDF5 is not asked."""
    records, pair_steps, weights = dict(_written.copy()).get(content[:_HEADER]) or _arrays(content)
    ends = np.cumsum(records["edges"])
    return [
        StoredFit(record, pair_steps[start:end], weights[start:end])
        for record, start, end in zip(records, ends - records["edges"], ends, strict=True)
    ]


def _arrays(content: bytes) -> _Arrays:
    with _opened(io.BytesIO(content), h5py.h5f.ACC_RDONLY) as file:
        weights = _read(file, b"weights") if b"weights" in file else np.empty(0)
        return _read(file, b"fits"), _read(file, b"pair_gaps"), weights


@cache
def _empty_file() -> bytes:
    with new_hdf5(image := io.BytesIO(), userblock_size=_HEADER):
        pass
    return image.getvalue()


def _opened(image: io.BytesIO, mode: int) -> "closing[h5py.h5f.FileID]":
    """This, `_write` and `_read` are quicker than h5py's usual ways, which set up much anew each time."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_fileobj_driver(h5py.h5fd.fileobj_driver, image)
    return closing(h5py.h5f.open(repr(image).encode(), mode, access))


def _write(file: h5py.h5f.FileID, name: bytes, array: NDArray[Any]) -> None:
    kind, options = _type_of(array.dtype), h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    dataset = h5py.h5d.create(file, name, kind, h5py.h5s.create_simple(array.shape), dcpl=options)
    dataset.write(h5py.h5s.ALL, h5py.h5s.ALL, array, mtype=kind)


def _read(file: h5py.h5f.FileID, name: bytes) -> NDArray[Any]:
    dataset = h5py.h5d.open(file, name)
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
