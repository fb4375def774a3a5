"""Writing so that a kill, a full disk or a second writer never leaves half a file."""

import errno
import io
import os
import socket
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import h5py

from stars_cli.errors import GstarsError, InputError
from stars_cli.retrying import TransientError, retried
from stars_cli.signals import finally_or_on_signal

FORMAT_VERSION = 2
PARTIAL_SUFFIX = ".partial"
FILE_SERVER_SECONDS = 90  # NFS may show a folder as it was a minute ago
_TRANSIENT = {
    errno.EMFILE,
    errno.ENFILE,
    errno.ESTALE,
    errno.EIO,
    errno.EAGAIN,
    errno.ETIMEDOUT,
    errno.ENOMEM,
}
_CHECK = "Finished fits are kept. Check the file system and `ulimit -n`, and run the same command again."
_Value = TypeVar("_Value")


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    def attempt() -> None:
        partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}{PARTIAL_SUFFIX}")
        try:
            with finally_or_on_signal(lambda: _remove(partial)):
                with partial.open("xb") as file:
                    file.write(content)
                    if path.name == "run.h5":  # any other file can be made again from this one
                        file.flush()
                        os.fsync(file.fileno())
                _rename(partial, path, content)
        except OSError as error:
            if error.errno not in _TRANSIENT:
                raise write_error(path, error) from error
            raise TransientError(
                f"Cannot write {path} on {socket.gethostname()}: {error.strerror}. {_CHECK}"
            ) from error

    retried(attempt, 0.1, FILE_SERVER_SECONDS)


def _rename(partial: Path, path: Path, content: bytes | memoryview) -> None:
    try:
        partial.replace(path)
    except FileNotFoundError:
        # If NFS loses its reply, the request is sent again and finds the file already moved.
        if path.read_bytes() != content:
            raise


def _remove(partial: Path) -> None:
    with suppress(OSError):  # a later run clears what is left
        partial.unlink()


def write_error(path: Path, error: OSError) -> GstarsError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return GstarsError(
            f"Cannot write {path}: the disk or your quota is full ({error.strerror}). Finished fits are "
            "kept; free some space and run the same command again."
        )
    return GstarsError(
        f"Cannot write {path}: {error.strerror}. Check that the folder exists and is writable."
    )


def read_patiently(path: Path, read: Callable[[Path], _Value]) -> _Value | None:
    """None if it is not there. No other error says anything of what a file holds."""

    def attempt() -> _Value | None:
        try:
            return read(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            problem = f"Cannot read {path} on {socket.gethostname()}: {error.strerror}."
            if error.errno not in _TRANSIENT:
                raise InputError(f"{problem} Check that it is yours to read.") from error
            raise TransientError(f"{problem} {_CHECK}") from error

    return retried(attempt, 0.1, FILE_SERVER_SECONDS)


@contextmanager
def new_hdf5(image: io.BytesIO, **options: Any) -> Iterator[h5py.File]:
    """Built in memory, where HDF5 needs no lock and cannot meet a full disk."""
    with h5py.File(image, "w", **options) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        yield file


@contextmanager
def read_hdf5(path: Path, remedy: str) -> Iterator[h5py.File]:
    try:
        # Through a file object, because HDF5's own locks fail on NFS and Lustre.
        raw = read_patiently(path, lambda path: path.open("rb")) or path.open("rb")
        with raw, h5py.File(raw, "r") as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this gstars reads up to {FORMAT_VERSION}. "
                    "Upgrade gstars."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", None) or "it is damaged, or was not written by gstars"
        raise InputError(f"Cannot read {path}: {reason}. {remedy}") from error
