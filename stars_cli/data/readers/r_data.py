"""R's .rds and .rda files: a matrix, a data frame, a sparse matrix or a phyloseq object.

The rdata package parses the file and runs nothing in it. Only the object that is used is converted, so
a saved workspace may hold anything else.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from stars_cli.data import limits
from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.arrays import compressed_rows, raw_from_array
from stars_cli.data.readers.frames import import_extra, raw_from_frame
from stars_cli.data.readers.unpacking import check_expansion, first_bytes, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, Evidence, RawTable

_SPARSE_CLASSES = {"dgCMatrix", "lgCMatrix"}
_DEEPEST_LIST = 3


class _Object:
    """One parsed R object."""

    def __init__(self, node: Any) -> None:
        self._node = node.referenced_object or node
        self.kind: str = self._node.info.type.name
        self.attributes = dict(_pairs(self._node.attributes))

    @property
    def classes(self) -> set[str]:
        return set(self.attributes["class"].texts()) if "class" in self.attributes else set()

    @property
    def is_matrix(self) -> bool:
        return "dim" in self.attributes and len(self.attributes["dim"].numbers()) == 2

    def items(self) -> Iterator[tuple[str, "_Object"]]:
        """The elements of a list."""
        elements = list(map(_Object, self._node.value))
        names = self.attributes["names"].texts() if "names" in self.attributes else [""] * len(elements)
        return ((name or str(i), each) for i, (name, each) in enumerate(zip(names, elements, strict=True), 1))

    def numbers(self) -> Any:
        values = self._node.value
        return np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values

    def texts(self) -> list[str]:
        if self.kind == "STR":
            return [_text(each.value) for each in self._node.value]
        if self.kind not in ("INT", "REAL", "LGL"):
            return []
        numbers = self.numbers().tolist()
        if "levels" in self.attributes:
            levels = self.attributes["levels"].texts()
            return [levels[int(code) - 1] if code > 0 else "" for code in numbers]
        if "Date" in self.classes:
            return ["" if day != day else str(np.datetime64(int(day), "D")) for day in numbers]
        return ["" if number != number else f"{number:.15g}" for number in numbers]

    def dimension_names(self, key: str = "dimnames") -> list[list[str] | None]:
        return (
            [each.texts() or None for _, each in self.attributes[key].items()]
            if key in self.attributes
            else [None, None]
        )

    def matrix(self, values: Any) -> Any:
        return np.reshape(values, self.attributes["dim"].numbers(), order="F")

    def row_names(self) -> list[str] | None:
        """Of a data frame. R writes automatic ones as NA and their count."""
        names = self.attributes["row.names"]
        return None if names.kind != "STR" and np.isnan(names.numbers()[:1]).all() else names.texts()


def _text(raw: bytes | None) -> str:
    try:
        return as_name((raw or b"").decode())
    except UnicodeDecodeError:
        return as_name((raw or b"").decode("cp1252", errors="replace"))


def _pairs(node: Any) -> Iterator[tuple[str, _Object]]:
    """The entries of a pair list, as attributes and workspaces are."""
    while node is not None and node.info.type.name == "LIST":
        head, following = node.value
        yield _text((node.tag.referenced_object or node.tag).value.value), _Object(head)
        node = following


def read_r_data(file: IO[bytes], source: Source) -> RawTable:
    rdata = import_extra("rdata", "r", "R data", source)
    size, is_workspace = size_of(file), first_bytes(file, 2) == b"RD"
    check_expansion(size, size, source, limits.MAX_DOCUMENT_BYTES)
    with warnings.catch_warnings(action="ignore"):
        root = rdata.parser.parse_data(file.read(), extension=".rda" if is_workspace else ".rds").object
    tables = dict(
        table
        for entry in (_pairs(root) if is_workspace else [("", _Object(root))])
        for table in _tables(*entry)
    )
    if not tables:
        raise source.error(
            "it holds no matrix, data frame or phyloseq object. Save the counts themselves, as with "
            "saveRDS(assay(x), file)."
        )
    name = source.settings.dataset or _only_choice(tables, source)
    if name not in tables:
        raise source.choice_error("dataset", "tables", list(tables))
    return replace(_raw(tables[name], f" `{name}`" if name else "", source), may_turn=True)


def _tables(name: str, found: _Object, depth: int = 0) -> Iterator[tuple[str, _Object]]:
    if found.classes & {"phyloseq", "data.frame", *_SPARSE_CLASSES} or (
        found.is_matrix and found.kind != "VEC"
    ):
        yield name, found
    elif found.kind == "VEC" and depth < _DEEPEST_LIST:
        for key, element in found.items():
            yield from _tables(f"{name}${key}" if name else key, element, depth + 1)


def _only_choice(tables: dict[str, _Object], source: Source) -> str | None:
    """The one table, or the counts of a list such as edgeR's."""
    counts = [name for name in tables if name.rpartition("$")[2] == "counts"]
    if len(tables) > 1 and len(counts) == 1:
        source.assume(f"`{counts[0]}` is used; data.dataset picks another table.")
        return counts[0]
    return next(iter(tables)) if len(tables) == 1 else None


def _raw(table: _Object, name: str, source: Source) -> RawTable:
    if "phyloseq" in table.classes:
        return _phyloseq(table.attributes, f"the phyloseq object{name}", source)
    if "data.frame" in table.classes:
        return raw_from_frame(_frame(table), f"the R data frame{name}", source)
    if table.classes & _SPARSE_CLASSES:
        slots = {key: table.attributes[key].numbers() for key in ("x", "i", "p", "Dim")}
        height, width = map(int, slots["Dim"])
        values = compressed_rows(slots["x"], slots["i"], slots["p"], (width, height), source).T
        return RawTable(values, f"the sparse R matrix{name}", *table.dimension_names("Dimnames"))  # type: ignore[arg-type]
    return _matrix(table, f"the R matrix{name}", source)


def _matrix(table: _Object, form: str, source: Source) -> RawTable:
    rows, columns = table.dimension_names()
    if table.kind == "STR":
        import pandas

        cells = table.matrix(np.array(table.texts(), object))
        header = columns or [f"V{j + 1}" for j in range(cells.shape[1])]
        return raw_from_frame(pandas.DataFrame(cells, rows, header), form, source)
    raw = raw_from_array(np.array(table.matrix(table.numbers())), form, source)
    raw.rows, raw.columns = rows, columns
    if "taxa_are_rows" in table.attributes:
        side = "columns" if table.attributes["taxa_are_rows"].numbers()[0] else "rows"
        raw.orientation = Evidence(side, "its `taxa_are_rows` says")  # type: ignore[arg-type]
    return raw


def _frame(table: _Object) -> Any:
    import pandas

    names, columns = [], []
    for name, column in table.items():
        if column.is_matrix and column.kind in ("INT", "REAL", "LGL"):  # as `scale` leaves it
            parts = column.matrix(column.numbers()).T
            labels = column.dimension_names()[1] or list(map(str, range(1, len(parts) + 1)))
            names += [f"{name}.{label}" for label in labels] if len(parts) > 1 else [name]
            columns += list(parts)
        elif column.kind in ("INT", "REAL", "LGL", "STR"):
            names.append(name)
            columns.append(
                column.texts()
                if column.kind == "STR" or column.classes & {"factor", "Date"}
                else column.numbers()
            )
    return pandas.DataFrame(dict(enumerate(columns)), table.row_names()).set_axis(names, axis=1)


def _phyloseq(slots: dict[str, _Object], form: str, source: Source) -> RawTable:
    raw = _matrix(slots["otu_table"], form, source)
    assert raw.orientation is not None
    is_turned = raw.orientation.samples_in == "columns"
    samples, taxa = (raw.columns, raw.rows) if is_turned else (raw.rows, raw.columns)
    sample_metadata, lineages = Annotations(), Annotations()
    if (taxonomy := slots["tax_table"]).is_matrix:
        named, ranks = taxonomy.dimension_names()
        columns = taxonomy.matrix(np.array(taxonomy.texts(), object)).T.tolist()
        lineages = _in_order(dict(zip(ranks or [], columns, strict=False)), named, taxa)
    if (described := slots["sam_data"]).kind == "VEC":
        sample_metadata = _in_order(
            {key: column.texts() for key, column in described.items()}, described.row_names(), samples
        )
    raw.row_annotations, raw.column_annotations = (
        (lineages, sample_metadata) if is_turned else (sample_metadata, lineages)
    )
    return raw


def _in_order(columns: Annotations, own: list[str] | None, wanted: list[str] | None) -> Annotations:
    place = {name: i for i, name in enumerate(own or [])}
    return {
        key: [cells[place[name]] if name in place else "" for name in wanted or []]
        for key, cells in columns.items()
        if len(cells) == len(place)
    }
