"""Tables in R's .rds and .rda files: matrices, data frames, phyloseq objects and SummarizedExperiments."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from stars_cli.data import limits
from stars_cli.data.readers.arrays import compressed_rows, raw_from_array
from stars_cli.data.readers.frames import raw_from_frame
from stars_cli.data.readers.r_format import RObject, read_objects
from stars_cli.data.readers.unpacking import check_expansion, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import Annotations, Evidence, RawTable
from stars_cli.phrases import listed, quoted

# The Matrix package's general matrices: of doubles, logicals or a pattern; by column, row, triplet or dense.
_MATRIX_CLASS = re.compile(r"[dln]g[CRTe]Matrix")
_DEEPEST_LIST = 3
_NOTHING = RObject()


def read_r_data(file: IO[bytes], source: Source) -> RawTable:
    size = size_of(file)
    check_expansion(size, size, source, limits.MAX_DOCUMENT_BYTES)
    objects = read_objects(file, size)
    tables = dict(table for entry in objects for table in _tables(*entry))
    if not tables:
        held = dict.fromkeys(name for _, each in objects for name in sorted(each.classes) or [each.kind])
        raise source.error(
            "it holds no matrix, data frame or phyloseq object, and no SummarizedExperiment, "
            f"only {listed(list(held), 6) or 'an empty workspace'}. Save the table itself, as with "
            "saveRDS(as.matrix(x), file)."
        )
    name = source.settings.dataset or _only_choice(tables, source)
    if name not in tables:
        raise source.choice_error("dataset", "tables", list(tables))
    table, label = tables[name], f" `{name}`" if name else ""
    if _is_experiment(table):
        return _experiment(table.attributes, f"the SummarizedExperiment{label}", source)
    if source.settings.layer:
        raise source.error(
            "data.layer picks an assay of a SummarizedExperiment, which this is not. Remove it."
        )
    if "phyloseq" in table.classes:
        raw = _phyloseq(table.attributes, f"the phyloseq object{label}", source)
    else:
        raw = _plain(table, label, source)
    return replace(raw, may_turn=True)


def _slot(found: RObject, *path: str) -> RObject:
    for name in path:
        found = found.attributes.get(name, _NOTHING)
    return found


def _is_matrix(found: RObject) -> bool:
    dimensions = _slot(found, "dim")
    return dimensions.is_numeric and len(dimensions.value) == 2 and found.kind != "list"


def _is_plain(found: RObject) -> bool:
    return _is_matrix(found) or "data.frame" in found.classes or any(map(_MATRIX_CLASS.match, found.classes))


def _is_experiment(found: RObject) -> bool:
    """By its slots, since the file does not say what a class such as DESeqDataSet extends."""
    return {"assays", "colData"} <= found.attributes.keys()


def _tables(name: str, found: RObject, depth: int = 0) -> Iterator[tuple[str, RObject]]:
    if _is_plain(found) or _is_experiment(found) or "phyloseq" in found.classes:
        yield name, found
    elif found.kind == "list" and depth < _DEEPEST_LIST:
        for key, element in found.items():
            yield from _tables(f"{name}${key}" if name else key, element, depth + 1)


def _only_choice(tables: dict[str, RObject], source: Source) -> str | None:
    """The one table, the counts of a list such as edgeR's, or the one that is no part of a fitted model."""
    counts = [name for name in tables if name.rpartition("$")[2] == "counts"]
    whole = [name for name in tables if "$" not in name]
    models = tuple(name.removesuffix("qr$qr") for name in tables if name.endswith("$qr$qr"))
    others = [name for name in tables if not name.startswith(models)]
    for likely in (counts, whole if whole == others else []):
        if len(tables) > 1 and len(likely) == 1:
            source.assume(f"`{likely[0]}` is used; data.dataset picks another table.")
            return likely[0]
    return next(iter(tables)) if len(tables) == 1 else None


def _plain(table: RObject, label: str, source: Source) -> RawTable:
    if "data.frame" in table.classes:
        return raw_from_frame(_frame(table, source), f"the R data frame{label}", source)
    if table.kind == "S4":
        return _matrix_class(table, f"the R Matrix{label}", source)
    return _matrix(table, f"the R matrix{label}", source)


def _dimension_names(table: RObject, key: str = "dimnames") -> tuple[list[str] | None, list[str] | None]:
    rows, columns = [each.texts() or None for _, each in _slot(table, key).items()] or [None, None]
    return rows, columns


def _shaped(table: RObject, values: Any) -> Any:
    return np.reshape(values, table.attributes["dim"].numbers(), order="F")


def _row_names(frame: RObject) -> list[str] | None:
    """R writes automatic ones as NA and their count."""
    names = frame.attributes["row.names"]
    return None if names.is_numeric and np.isnan(names.numbers()[:1]).all() else names.texts()


def _matrix(table: RObject, form: str, source: Source) -> RawTable:
    rows, columns = _dimension_names(table)
    if table.kind != "character" and not table.is_numeric:
        raise source.error(f"the values of {form} are of type {table.kind}. Save them as real numbers.")
    source.check_size(*table.attributes["dim"].numbers())
    if table.kind == "character":
        import pandas

        cells = _shaped(table, np.array(table.texts(), object))
        header = columns or [f"V{j + 1}" for j in range(cells.shape[1])]
        return raw_from_frame(pandas.DataFrame(cells, rows, header), form, source)
    raw = raw_from_array(np.array(_shaped(table, table.numbers())), form, source)
    raw.rows, raw.columns = rows, columns
    if "taxa_are_rows" in table.attributes:
        side = "columns" if table.attributes["taxa_are_rows"].numbers()[0] else "rows"
        raw.orientation = Evidence(side, "its `taxa_are_rows` says")  # type: ignore[arg-type]
    return raw


def _matrix_class(table: RObject, form: str, source: Source) -> RawTable:
    slots = {key: slot.numbers() for key, slot in table.attributes.items() if slot.is_numeric}
    height, width = map(int, slots["Dim"])
    places = slots.get("i", slots.get("j"))
    cells = slots["x"] if "x" in slots else np.ones(len(slots.get("i", slots.get("j", ()))))
    if places is None:
        values = raw_from_array(cells.reshape(width, height).T, form, source).values
    elif "p" not in slots:
        from scipy import sparse

        triplets = sparse.coo_array((cells.astype(float), (slots["i"], slots["j"])), (height, width))
        values = raw_from_array(triplets, form, source).values
        if "dgTMatrix" not in table.classes:  # repeated triplets add up, but TRUE twice is TRUE
            np.minimum(values.data, 1, out=values.data)
    elif "i" in slots:
        values = compressed_rows(cells, places, slots["p"], (width, height), source).T
    else:
        values = compressed_rows(cells, places, slots["p"], (height, width), source)
    return RawTable(values, form, *_dimension_names(table, "Dimnames"))


def _frame(table: RObject, source: Source) -> Any:
    import pandas

    names, columns = [], []
    for name, column in table.items():
        if column.kind.startswith("ALTREP"):
            raise source.error(
                f"column {quoted(name)} is kept in a package's own form ({column.kind}). "
                "Save the table again with saveRDS(x, file, version = 2)."
            )
        if _is_matrix(column) and column.is_numeric:  # as `scale` leaves it
            parts = _shaped(column, column.numbers()).T
            labels = _dimension_names(column)[1] or list(map(str, range(1, len(parts) + 1)))
            names += [f"{name}.{label}" for label in labels] if len(parts) > 1 else [name]
            columns += list(parts)
        elif "factor" in column.classes:
            names.append(name)
            levels = [*filter(None, dict.fromkeys(_slot(column, "levels").texts()))]
            cells = [text or None for text in column.texts()]
            columns.append(pandas.Categorical(cells, levels, ordered="ordered" in column.classes))
        elif column.is_numeric or column.kind == "character":
            names.append(name)
            is_text = column.kind == "character" or "Date" in column.classes
            is_long = "integer64" in column.classes and (np.abs(column.numbers()) >= 2**53).any()
            columns.append(column.texts() if is_text or is_long else column.numbers())
    return pandas.DataFrame(dict(enumerate(columns)), _row_names(table)).set_axis(names, axis=1)


def _phyloseq(slots: dict[str, RObject], form: str, source: Source) -> RawTable:
    raw = _matrix(slots["otu_table"], form, source)
    assert raw.orientation is not None
    is_turned = raw.orientation.samples_in == "columns"
    samples, taxa = (raw.columns, raw.rows) if is_turned else (raw.rows, raw.columns)
    sample_metadata, lineages = Annotations(), Annotations()
    if _is_matrix(taxonomy := slots["tax_table"]):
        named, ranks = _dimension_names(taxonomy)
        columns = _shaped(taxonomy, np.array(taxonomy.texts(), object)).T.tolist()
        lineages = _in_order(dict(zip(ranks or [], columns, strict=False)), named, taxa)
    if (described := slots["sam_data"]).kind == "list":
        sample_metadata = _in_order(_text_columns(described), _row_names(described), samples)
    raw.row_annotations, raw.column_annotations = (
        (lineages, sample_metadata) if is_turned else (sample_metadata, lineages)
    )
    return raw


def _text_columns(columns: RObject) -> Annotations:
    return {key: column.texts() for key, column in columns.items()}


def _in_order(columns: Annotations, own: list[str] | None, wanted: list[str] | None) -> Annotations:
    place = {name: i for i, name in enumerate(own or [])}
    return {
        key: [cells[place[name]] if name in place else "" for name in wanted or []]
        for key, cells in columns.items()
        if len(cells) == len(place)
    }


def _experiment(slots: dict[str, RObject], form: str, source: Source) -> RawTable:
    """The names are the object's own; its assays need have none."""
    held = slots["assays"]
    # Before Bioconductor 3.10 they were a field of a reference class, and so in an environment.
    fields = dict(_slot(held, ".xData").items())
    listing = fields.get(".->data") or fields.get("data") or _slot(held, "data")
    assays = dict(_slot(listing, "listData").items())
    if not assays:
        raise source.error(f"{form} has no assay, so it holds no values. Save it again with them.")
    name = source.settings.layer or next(iter(assays))
    if name not in assays:
        raise source.choice_error("layer", "assays", list(assays))
    if len(assays) > 1 and not source.settings.layer:
        source.assume(f"the assay `{name}` is used; data.layer picks {listed(list(assays)[1:], 6)}.")
    if not _is_plain(assay := assays[name]):
        raise source.error(
            f"the assay `{name}` is a {listed(sorted(assay.classes) or [assay.kind])}, which is not read. "
            f'Set assay(x, "{name}") <- as.matrix(assay(x, "{name}")), and save it again.'
        )
    if "data.frame" in assay.classes:
        raw = raw_from_array(_frame(assay, source).to_numpy(float, copy=True), form, source)
    else:
        raw = _plain(assay, "", source)
    ranges = slots.get("rowRanges", _NOTHING)
    genes = [
        slots.get("NAMES", _NOTHING),
        _slot(ranges, "ranges", "NAMES"),
        _slot(ranges, "partitioning", "NAMES"),
    ]
    row_data = (
        _slot(ranges, "elementMetadata") if "rowRanges" in slots else slots.get("elementMetadata", _NOTHING)
    )
    return RawTable(
        raw.values,
        f"assay `{name}` of {form}",
        next(filter(None, (each.texts() for each in genes)), raw.rows),
        _slot(slots["colData"], "rownames").texts() or raw.columns,
        Evidence("columns", "in every SummarizedExperiment"),
        _text_columns(_slot(row_data, "listData")),
        _text_columns(_slot(slots["colData"], "listData")),
    )
