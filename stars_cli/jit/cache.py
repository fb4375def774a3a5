"""Compiled kernels on disk: one file for each, named after everything that went into it.

numba's own cache sees only the file that defines a kernel, not the kernels it calls, and numbers its files in
an index that processes on different processors can overwrite. Here a name means one piece of code, so there
is nothing to keep in step.
"""

import hashlib
import marshal
import os
import re
import sys
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np

from stars_cli.jit import disk_cache
from stars_cli.jit.calling import MachineCode, name_and_features
from stars_cli.version import version_of

# Only at the top level: a kernel cannot reach what a function imports.
_IMPORT = re.compile(rb"^from ([\w.]+) import (\([^)]*\)|.*)|^import ([\w.]+)", re.MULTILINE)

_other_compilers: list[Callable[[], bool]] = []


class KernelCache:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"
        # Read at import, since an upgrade may replace the files before the first call.
        self._sources = _digest_of_sources(function.__module__)

    def load(self, kinds: Hashable) -> MachineCode | None:
        while self._sources is not None:
            may_come = any(is_busy() for is_busy in _other_compilers)
            if payload := disk_cache.load(self._file_name(kinds)):
                return MachineCode(*marshal.loads(payload))
            if not may_come:
                break
            time.sleep(0.05)
        return None

    def save(self, kinds: Hashable, code: MachineCode) -> None:
        if self._sources is not None:
            disk_cache.save(self._file_name(kinds), marshal.dumps(tuple(code)))

    def holds_any(self) -> bool:
        return disk_cache.holds(f"{self._prefix()}-*")

    def _prefix(self) -> str:
        """What the files for all types of arguments share."""
        versions = (
            sys.implementation.cache_tag,
            sys.platform,
            version_of("numba"),
            llvmlite.__version__,
            np.__version__,
        )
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
