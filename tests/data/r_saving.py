"""R's serialisation format, version 2, as "R Internals" describes it: enough to save tables."""

import gzip
import struct

import numpy as np

NULL = struct.pack(">i", 254)
NA = -(2**31)


def _ints(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _characters(text):
    return _ints(9, -1) if text is None else _ints(9 | 8 << 12, len(text.encode())) + text.encode()


def pairs(entries):
    return b"".join(_ints(2 | 1 << 10, 1) + _characters(key) + value for key, value in entries.items()) + NULL


def _object(kind, content, attributes):
    flags = kind | ("class" in attributes) << 8 | bool(attributes) << 9
    return _ints(flags) + content + (pairs(attributes) if attributes else b"")


def vector(values, attributes=None):
    values = np.asarray(values)
    if values.dtype.kind in "OU":
        kind, content = 16, b"".join(map(_characters, values.tolist()))
    else:
        kind, dtype = {"b": (10, ">i4"), "i": (13, ">i4"), "f": (14, ">f8")}[values.dtype.kind]
        content = values.astype(dtype).tobytes()
    return _object(kind, _ints(len(values)) + content, attributes or {})


def r_list(elements, attributes=None):
    if isinstance(elements, dict):
        elements, attributes = list(elements.values()), {"names": vector(list(elements))} | (attributes or {})
    return _object(19, _ints(len(elements)) + b"".join(elements), attributes or {})


def s4(name, slots):
    return _object(25, b"", slots | {"class": vector([name])})


def dimension_names(table):
    return r_list([vector(list(table.index)), vector(list(table.columns))])


def matrix(table, attributes=None):
    own = {"dim": vector(table.shape), "dimnames": dimension_names(table)}
    return vector(table.to_numpy().ravel("F"), own | (attributes or {}))


def factor(cells):
    levels, codes = np.unique(cells, return_inverse=True)
    return vector(codes + 1, {"levels": vector(levels), "class": vector(["factor"])})


def data_frame(columns, rows, kind="data.frame"):
    """`rows` are their names, or their number."""
    names = vector([NA, -rows] if isinstance(rows, int) else rows)
    return r_list(columns, {"row.names": names, "class": vector([kind])})


def rds(content):
    return gzip.compress(b"X\n" + _ints(2, 0x40202, 0x20300) + content)


def rda(**objects):
    return gzip.compress(b"RDX2\nX\n" + _ints(2, 0x40202, 0x20300) + pairs(objects))
