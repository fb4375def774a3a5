"""R's serialisation format, as "R Internals" describes it under "Serialization Formats".

Nothing in the file is run. Code and environments are parsed only to get past them, so a workspace may hold
anything beside its tables.
"""

import codecs
import re
import sys
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from stars_cli.data.layout.names import as_name

_VECTORS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8"), 15: ("complex", "f8")}
_SYMBOL, _ENVIRONMENT, _TEXT, _TEXTS, _BYTE_CODE, _POINTER, _WEAK, _RAW, _S4 = 1, 4, 9, 16, 21, 22, 23, 24, 25
_LISTS, _PRIMITIVES, _PAIRS, _PACKAGES = (19, 20), (7, 8), (2, 3, 5, 6, 17), (247, 248, 249)
_CONSTANTS = (241, 242, 250, 251, 252, 253, 254)  # NULL, the global environment and their like
_ALTREP, _SHARED_CALL, _SHARED_CALL_AGAIN, _REFERENCE = 238, 244, 243, 255
_CALLS, _CALLS_WITH_ATTRIBUTES = (2, 6), (239, 240)
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10
_DEEPEST = 50_000  # a model's formula nests once for each term
_NA = -(2**31)


@dataclass(eq=False, repr=False)
class RObject:
    kind: str = "other"  # or `typeof` in R
    value: Any = None
    attributes: dict[str, "RObject"] = field(default_factory=dict)  # the slots, of an S4 object

    @property
    def classes(self) -> set[str]:
        return set(self.attributes["class"].texts()) if "class" in self.attributes else set()

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("logical", "integer", "double")

    def items(self) -> list[tuple[str, "RObject"]]:
        """The elements of a list or a pair list, or the variables of an environment."""
        if self.kind != "list":
            return self.value if self.kind in ("pairlist", "environment") else []
        names = self.attributes["names"].texts() if "names" in self.attributes else [""] * len(self.value)
        return [
            (name or str(i), each) for i, (name, each) in enumerate(zip(names, self.value, strict=True), 1)
        ]

    def numbers(self) -> Any:
        """With NaN for NA."""
        values = self.value
        if isinstance(values, range):
            return np.arange(values.start, values.stop, values.step)
        if "integer64" in self.classes:
            values = self._integers64()
        if values.dtype.kind == "i" and (missing := values == np.iinfo(values.dtype).min).any():
            return np.where(missing, np.nan, values)
        return values

    def texts(self) -> list[str]:
        if self.kind == "character":
            return self.value.texts() if isinstance(self.value, RObject) else list(map(_decoded, self.value))
        if not self.is_numeric:
            return []
        if "integer64" in self.classes:  # ids may have more digits than a float holds
            return ["" if number == -(2**63) else str(number) for number in self._integers64().tolist()]
        numbers = self.numbers().tolist()
        if "levels" in self.attributes:
            levels = self.attributes["levels"].texts()
            return [levels[int(code) - 1] if code > 0 else "" for code in numbers]
        if "Date" in self.classes:
            return ["" if day != day else str(np.datetime64(int(day), "D")) for day in numbers]
        return ["" if number != number else f"{number:.15g}" for number in numbers]

    def _integers64(self) -> Any:
        """The bit64 package keeps them in the bytes of doubles."""
        return self.value.view(np.int64)


def _decoded(raw: bytes) -> str:
    try:
        return as_name(raw.decode())
    except UnicodeDecodeError:
        return as_name(raw.decode("cp1252", errors="replace"))


def read_objects(file: IO[bytes], size: int) -> list[tuple[str, RObject]]:
    """The objects of a workspace, or the nameless one of an .rds file."""
    form = file.readline()
    is_workspace = form.startswith(b"RD")
    parser = _Parser(file, size, (file.readline() if is_workspace else form)[:1])
    version, _, _ = parser.numbers("i4", 3)
    if version == 3:
        parser.string()  # the writer's encoding
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, _DEEPEST))
    try:
        root = parser.item()
    finally:
        sys.setrecursionlimit(limit)
    return root.items() if is_workspace else [("", root)]


class _Parser:
    def __init__(self, file: IO[bytes], size: int, form: bytes) -> None:
        self._file, self._size, self._is_ascii, self._is_big_endian = file, size, form == b"A", form == b"X"
        self._references: list[RObject] = []

    def _bytes(self, count: int) -> bytes:
        if not 0 <= count <= self._size or len(content := self._file.read(count)) < count:
            raise EOFError("it ends within an object")
        return content

    def _line(self) -> bytes:
        if not (line := self._file.readline()):
            raise EOFError("it ends within an object")
        return line.rstrip(b"\r\n")

    def integer(self) -> int:
        if self._is_ascii:
            return _NA if (line := self._line()) == b"NA" else int(line)
        return int.from_bytes(self._bytes(4), "big" if self._is_big_endian else "little", signed=True)

    def numbers(self, dtype: str, count: int) -> Any:
        if not self._is_ascii:
            stored = np.dtype((">" if self._is_big_endian else "<") + dtype)
            return np.frombuffer(self._bytes(count * stored.itemsize), stored).astype(dtype)
        if dtype == "i4":
            return np.array([self.integer() for _ in range(count)], dtype)
        lines = (re.sub("^NA$", "nan", self._line().decode()) for _ in range(count))
        return np.array([float.fromhex(line) if "x" in line else float(line) for line in lines], dtype)

    def string(self) -> bytes:
        """Empty for NA."""
        if (count := self.integer()) == -1:
            return b""
        if not self._is_ascii:
            return self._bytes(count)
        return codecs.decode(self._line().replace(rb"\?", b"?"), "unicode_escape").encode("latin-1")

    def _length(self) -> int:
        count = self.integer()
        return (self.integer() << 32) + self.integer() % 2**32 if count == -1 else count

    def _remembered(self, found: RObject) -> RObject:
        self._references.append(found)
        return found

    def item(self, flags: int | None = None) -> RObject:
        flags = self.integer() if flags is None else flags
        code = flags & 0xFF
        if code in _CONSTANTS:
            return RObject()
        if code == _REFERENCE:
            return self._references[((flags >> 8) or self.integer()) - 1]
        if code == _SYMBOL:
            return self._remembered(RObject("symbol", _decoded(self.item().value)))
        if code in _PACKAGES:
            self.integer()
            return self._remembered(RObject(value=[self.item() for _ in range(self.integer())]))
        if code in _PAIRS:
            return self._pair_list(flags)
        if code == _ENVIRONMENT:
            return self._environment()
        if code == _ALTREP:
            return self._alternative_form()
        found = self._content(code)
        if flags & _HAS_ATTRIBUTES:
            found.attributes = dict(self.item().items())
        return found

    def _content(self, code: int) -> RObject:
        if code == _TEXT or code in _PRIMITIVES:
            return RObject(value=self.string())
        if code in _VECTORS:
            kind, dtype = _VECTORS[code]
            return RObject(kind, self.numbers(dtype, self._length() * (2 if kind == "complex" else 1)))
        if code == _TEXTS:
            return RObject("character", [self.item().value for _ in range(self._length())])
        if code in _LISTS:
            return RObject("list", [self.item() for _ in range(self._length())])
        if code == _RAW:
            count = self._length()
            return RObject(
                "raw", [self._line() for _ in range(count)] if self._is_ascii else self._bytes(count)
            )
        if code in (_POINTER, _WEAK):
            found = self._remembered(RObject())
            found.value = [self.item(), self.item()] if code == _POINTER else None
            return found
        if code == _BYTE_CODE:
            self.integer()
            self._skip_byte_code()
        elif code != _S4:
            raise ValueError(f"R has no objects of type {code}")
        return RObject("S4" if code == _S4 else "other")

    def _pair_list(self, flags: int) -> RObject:
        entries = []
        while flags & 0xFF in _PAIRS:
            if flags & _HAS_ATTRIBUTES:
                self.item()
            tag = self.item() if flags & _HAS_TAG else RObject()
            entries.append((tag.value if tag.kind == "symbol" else "", self.item()))
            flags = self.integer()
        self.item(flags)
        return RObject("pairlist", entries)

    def _environment(self) -> RObject:
        self.integer()
        found = self._remembered(RObject("environment", []))
        _, frame, hashed, attributes = self.item(), self.item(), self.item(), self.item()
        found.value = [*frame.items(), *(entry for _, chain in hashed.items() for entry in chain.items())]
        found.attributes = dict(attributes.items())
        return found

    def _alternative_form(self) -> RObject:
        """A sequence such as 1:n, numbers that are yet to become text, or a vector in a wrapper."""
        name, state, attributes = self.item().items()[0][1].value, self.item(), dict(self.item().items())
        if name in ("compact_intseq", "compact_realseq"):
            count, first, step = map(int, state.value)
            return RObject("integer", range(first, first + count * step, step), attributes)
        if name == "deferred_string":
            return RObject("character", state.items()[0][1], attributes)
        if name.startswith("wrap_"):
            wrapped = state.items()[0][1]
            return RObject(wrapped.kind, wrapped.value, attributes)
        return RObject(f"ALTREP class {name}", None, attributes)

    def _skip_byte_code(self) -> None:
        self.item()
        for _ in range(self.integer()):
            if (code := self.integer()) == _BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_call(code)

    def _skip_call(self, code: int) -> None:
        while code in (_SHARED_CALL, *_CALLS, *_CALLS_WITH_ATTRIBUTES):
            if code == _SHARED_CALL:
                _, code = self.integer(), self.integer()
            if code in _CALLS_WITH_ATTRIBUTES:
                self.item()
            self.item()
            self._skip_call(self.integer())
            code = self.integer()
        if code == _SHARED_CALL_AGAIN:
            self.integer()
        else:
            self.item()
