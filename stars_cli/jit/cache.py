"""Compiled kernels on disk: one file for each, named after everything that went into it.

numba's own cache sees only the file that defines a kernel, not the kernels it calls, and numbers its files in
an index that processes on different processors can overwrite. Here a name means one piece of code, so there
is nothing to keep in step. A cache that cannot be read or written only costs time.
"""

import glob
import hashlib
import marshal
import os
import re
import stat
import sys
import tempfile
import time
import uuid
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite

from stars_cli.jit.calling import MachineCode
from stars_cli.jit.processor import name_and_features
from stars_cli.version import version_of

_DAY = 86_400
_UNUSED_DAYS = 30
_SUFFIXES = (".kernel", ".unfinished")
# Only at the top level: a kernel cannot reach what a function imports.
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)|^import ([\w.]+)", re.MULTILINE)

failed_folders: set[Path] = set()  # in which a kernel could not be saved
_other_compilers: list[Callable[[], bool]] = []


class KernelCache:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read at import, since an upgrade may replace the files before the first call.
        self._sources = _digest_of_sources(function.__module__)

    def load(self, kinds: Hashable) -> MachineCode | None:
        while self._sources is not None:
            may_come = any(is_busy() for is_busy in _other_compilers)
            for folder in _folders():
                if (payload := _read(folder / self._file_name(kinds))) is not None:
                    return MachineCode(*marshal.loads(payload))
            if not may_come:
                break
            time.sleep(0.05)
        return None

    def save(self, kinds: Hashable, code: MachineCode) -> None:
        for folder in _folders() if self._sources is not None else ():
            try:
                _write(folder / self._file_name(kinds), marshal.dumps(tuple(code)))
                return
            except OSError:
                failed_folders.add(folder)

    def holds_any(self) -> bool:
        pattern = f"{self._prefix()}-*"
        return any(glob.glob(pattern, root_dir=at) for at in _folders())  # noqa: PTH207  # raises nothing

    def _prefix(self) -> str:
        """What the files for all types of arguments share."""
        versions = sys.implementation.cache_tag, sys.platform, version_of("numba"), llvmlite.__version__
        key = self._name, self._sources, name_and_features(), os.environ.get("NUMBA_BOUNDSCHECK"), versions
        return f"{self._name.rpartition('.')[2]}-{_digest(key)}"

    def _file_name(self, kinds: Hashable) -> str:
        return f"{self._prefix()}-{_digest(kinds)}.kernel"


@contextmanager
def waiting_while(is_busy: Callable[[], bool]) -> Iterator[None]:
    """Wait for a missing kernel for as long as other processes may be compiling it."""
    _other_compilers.append(is_busy)
    try:
        yield
    finally:
        _other_compilers.remove(is_busy)


def writable_folder() -> Path | None:
    """Where kernels are saved, unless that is only the temporary folder."""
    for folder in _lasting_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _digest(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:20]


@cache
def _digest_of_sources(module: str) -> str | None:
    """Of a module, all that it imports from its package, and the compiler. None without source files."""
    digests = {"": _digest_of_compiler()}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests and not name.startswith(__package__):
            if (source := _source(name)) is None:
                return None
            digests[name], imported = source
            waiting += imported
    return _digest(sorted(digests.items()))


@cache
def _digest_of_compiler() -> str:
    texts = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(b"".join(texts)).hexdigest()


@cache
def _source(name: str) -> tuple[str, list[str]] | None:
    """The digest of a loaded module's text, and the modules of its package that it imports."""
    module = sys.modules.get(name)
    try:
        text = Path(getattr(module, "__file__", None) or "").read_bytes()
    except OSError:
        return None
    named = []
    for origin, members, whole in _IMPORT.findall(text):
        parent = resolve_name((origin or whole).decode(), getattr(module, "__package__", None))
        named += [parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members.decode()))]
    package = name.partition(".")[0]
    imported = [other for other in named if other.partition(".")[0] == package and other in sys.modules]
    return hashlib.sha256(text).hexdigest(), imported


def _folders() -> Iterator[Path]:
    """Kernels are looked for in each of these, and saved in the first that can be written."""
    yield from _lasting_folders()
    if hasattr(os, "getuid"):
        with suppress(OSError):
            yield from _private_temporary_folder()


def _lasting_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, "gstars")
    else:
        yield Path(__file__).parent.parent / "__pycache__" / "kernels"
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
