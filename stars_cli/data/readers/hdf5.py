"""HDF5 files: the known layouts, or else one plain dataset."""

import posixpath
from typing import IO, Any

import h5py

from stars_cli.data.layout import names
from stars_cli.data.readers import biom, single_cell
from stars_cli.data.readers.arrays import raw_from_array, whole_dataset
from stars_cli.data.readers.hdf5_links import ElsewhereError, LocalGroup
from stars_cli.data.source import Source
from stars_cli.data.table import Evidence, RawTable
from stars_cli.phrases import listed

_ROW_LABELS = {"rownames", "row_names", "rows", "index", "axis1"}
_COLUMN_LABELS = {"colnames", "col_names", "column_names", "columns", "axis0"}
# Rows and columns are those of the HDF5 dataset, as `data.samples` has always counted them.
TRANSPOSED = Evidence("columns", "MATLAB stores the rows of a matrix as columns", 5)
_NOT_NUMBERS = {"char", "cell", "string", "struct", "function_handle", "canonical empty"}


def _is_gctx(root: Any) -> bool:
    return all(f"0/{part}" in root for part in ("DATA/0/matrix", "META/COL/id", "META/ROW/id"))


def _read_gctx(root: Any, source: Source) -> RawTable:
    """The dataset is the transpose of the GCT table, so its `COL` describes its rows."""
    values = single_cell.matrix_at(root["0/DATA/0/matrix"], source)
    sample_metadata, annotations = (
        single_cell.text_columns(root[f"0/META/{axis}"]) for axis in ("COL", "ROW")
    )
    orientation = Evidence("rows", "in every GCTX file")
    return RawTable(
        values,
        "a GCTX file",
        sample_metadata.pop("id"),
        annotations.pop("id"),
        orientation,
        sample_metadata,
        annotations,
    )


_LAYOUTS = (
    (biom.is_biom, biom.read_biom_hdf5),
    (single_cell.is_anndata, single_cell.read_anndata),
    (single_cell.is_10x, single_cell.read_10x),
    (single_cell.is_loom, single_cell.read_loom),
    (_is_gctx, _read_gctx),
)


def read_hdf5(file: IO[bytes], source: Source) -> RawTable:
    # Through the open file, so that HDF5 takes no lock: locks fail on many cluster file systems.
    with h5py.File(file, "r") as opened:
        root = LocalGroup(opened, source)
        if source.settings.layer and not (single_cell.is_anndata(root) or single_cell.is_loom(root)):
            raise source.error(
                "data.layer applies only to .h5ad, loom and SummarizedExperiments, which this is not. "
                "See data.dataset."
            )
        if single_cell.genomes(root):
            return single_cell.read_old_10x(root, source)
        for is_layout, read in () if source.settings.dataset else _LAYOUTS:
            if is_layout(root):
                return read(root, source)
        name = _chosen_dataset(opened, root, source)
        return _read_plain(root[name], root[posixpath.dirname(name)], source)


def _chosen_dataset(opened: h5py.File, root: LocalGroup, source: Source) -> str:
    objects: list[str] = []
    links: list[str] = []
    opened.visit(objects.append)
    opened.visit_links(links.append)
    tables, elsewhere, distinct = [], {}, set(objects)
    for name in links:
        try:
            node = root.get(name)
        except ElsewhereError as error:
            elsewhere[name] = error
            continue
        is_table = hasattr(node, "dtype") and node.ndim == (1 if node.dtype.names else 2)
        if is_table and name in distinct and not is_matlab_clutter(name, node):
            tables.append(name)
    wanted = (source.settings.dataset or "").strip("/")
    for name, refusal in elsewhere.items():
        if f"{wanted}/".startswith(f"{name}/") or not tables:
            raise refusal
    if not tables:
        raise source.error("it holds no two-dimensional dataset. Save the table as samples × variables.")
    name = wanted or (tables[0] if len(tables) == 1 else "")
    if name not in tables:
        raise source.choice_error("dataset", "datasets", tables)
    return name


def _read_plain(dataset: Any, parent: LocalGroup, source: Source) -> RawTable:
    raw = raw_from_array(whole_dataset(dataset, source), f"HDF5 dataset `{dataset.name}`", source)
    if raw.columns:  # a table of records
        return raw
    used, lists = [], _label_lists(dataset, parent)
    if matlab_class(dataset):
        raw.evidence.append(TRANSPOSED)
        tell_of_transposing(dataset.shape, source)
        lists = cells_of_text(parent)
    for key, labels in lists.items():
        axis = _axis(key.lower(), len(labels), dataset.shape, source)
        if axis is None or (raw.rows, raw.columns)[axis] is not None:
            continue
        setattr(raw, ("rows", "columns")[axis], [names.as_name(label) for label in labels[:]])
        used.append(key)
        if dataset.shape[0] != dataset.shape[1] and (names.heads_samples(key) or names.heads_variables(key)):
            in_rows = (axis == 0) == names.heads_samples(key)
            raw.orientation = Evidence("rows" if in_rows else "columns", f"the length of `{key}` shows")
    if used:
        source.note(f"names are taken from {listed(used)}.")
    return raw


def _label_lists(dataset: Any, parent: LocalGroup) -> dict[str, Any]:
    """The lists beside a dataset, or among its attributes, that may name its rows or columns."""
    neighbours = {**dict(parent.items()), **dataset.attrs}
    return {
        key: node
        for key, node in neighbours.items()
        if getattr(node, "ndim", 0) == 1
        and (node.dtype.kind in "OSU" or (node.dtype.kind in "iu" and names.heads_ids(key)))
    }


def _axis(key: str, length: int, shape: tuple[int, int], source: Source) -> int | None:
    fitting = [axis for axis in (0, 1) if shape[axis] == length]
    if key in _ROW_LABELS | _COLUMN_LABELS:
        stated = int(key in _COLUMN_LABELS)
    elif names.heads_samples(key) or names.heads_variables(key) or key in ("names", "var_names"):
        stated = int(names.heads_samples(key) == (source.settings.samples == "columns"))
    else:
        return None
    # R and MATLAB store matrices transposed, so a length counts for more than a name.
    return stated if len(fitting) == 2 else next(iter(fitting), None)


def matlab_class(node: Any) -> str:
    return names.as_name(node.attrs.get("MATLAB_class"))


def is_matlab_clutter(name: str, node: Any) -> bool:
    """Texts, scalars and vectors are two-dimensional there too."""
    kind = matlab_class(node)
    return name.startswith("#") or (bool(kind) and (kind in _NOT_NUMBERS or min(node.shape) < 2))


def cells_of_text(group: Any) -> dict[str, list[str]]:
    """The cell arrays of a group that are lists of names."""
    lists = {}
    for key, node in group.items():
        if hasattr(node, "dtype") and matlab_class(node) == "cell" and 1 in node.shape:
            cells = [group[reference] for reference in node[:].ravel()]
            if all(matlab_class(cell) == "char" for cell in cells):
                lists[key] = [
                    names.as_name(cell[:].astype("<u2").tobytes().decode("utf-16-le")) for cell in cells
                ]
    return lists


def tell_of_transposing(shape: tuple[int, int], source: Source) -> None:
    source.assume(
        f"MATLAB's {shape[1]:,} × {shape[0]:,} matrix is stored transposed, so data.samples is columns if "
        "the samples are its rows in MATLAB, and rows if they are its columns."
    )
