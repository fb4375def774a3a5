"""Compiled code on disk, in checksummed files. A cache that cannot be read or written only costs time."""

import glob
import os
import stat
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_DAY = 86_400
_UNUSED_DAYS = 30
_SUFFIXES = (".kernel", ".template", ".unfinished")
failed_folders: set[Path] = set()  # in which a file could not be saved


def load(name: str) -> bytes | None:
    return next(filter(None, (_read(folder / name) for folder in _folders())), None)


def save(name: str, payload: bytes) -> None:
    for folder in _folders():
        try:
            _write(folder / name, payload)
            return
        except OSError:
            failed_folders.add(folder)


def holds(pattern: str) -> bool:
    return any(glob.glob(pattern, root_dir=at) for at in _folders())  # noqa: PTH207  # raises nothing


def writable_folder() -> Path | None:
    """Where files are saved, unless that is only the temporary folder."""
    for folder in _lasting_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _folders() -> Iterator[Path]:
    """Files are looked for in each of these, and saved in the first that can be written."""
    yield from _lasting_folders()
    if hasattr(os, "getuid"):
        with suppress(OSError):
            yield from _private_temporary_folder()


def _lasting_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "gstars")
    else:
        yield Path(__file__).parent / "__pycache__" / "kernels"
        with suppress(RuntimeError):  # no home
            yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "gstars", "kernels")


def _private_temporary_folder() -> list[Path]:
    """Only if no one else can write there, since the code found in it is run."""
    folder = Path(tempfile.gettempdir(), f"gstars-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077
    return [folder] if is_private else []


def _checksum(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(4, "little")


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        if time.time() - path.stat().st_mtime > _DAY:
            os.utime(path)  # marks it as in use
    payload = content[4:]
    return payload if payload and content[:4] == _checksum(payload) else None


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_unused(path.parent)
    unfinished = path.with_name(f"{uuid.uuid4().hex}.unfinished")
    try:
        unfinished.write_bytes(_checksum(payload) + payload)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


@cache
def _remove_unused(folder: Path) -> None:
    for path in folder.iterdir():
        with suppress(OSError):
            if path.suffix in _SUFFIXES and time.time() - path.stat().st_mtime > _UNUSED_DAYS * _DAY:
                path.unlink()
