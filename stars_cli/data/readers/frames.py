"""Tables with typed, named columns: pandas frames, Parquet, Feather, Stata and SPSS."""

from importlib import import_module
from typing import IO, Any

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import NumberParser, Words
from stars_cli.data.layout.preview import Preview
from stars_cli.data.layout.roles import Roles, assign_roles
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable, taken
from stars_cli.phrases import counted, quoted

_PREVIEW_ROWS = 100


def read_parquet(file: IO[bytes], source: Source) -> RawTable:
    return raw_from_frame(parquet_frame(file, source), "Parquet", source)


def read_feather(file: IO[bytes], source: Source) -> RawTable:
    return raw_from_frame(feather_frame(file, source), "Feather", source)


def parquet_frame(file: IO[bytes], source: Source) -> Any:
    from pyarrow import parquet

    stored = parquet.ParquetFile(file)
    source.check_size(stored.metadata.num_rows, stored.metadata.num_columns)
    return stored.read(use_threads=False).to_pandas(use_threads=False)


def feather_frame(file: IO[bytes], source: Source) -> Any:
    from pyarrow import ipc

    stored = ipc.open_file(file, options=ipc.IpcReadOptions(use_threads=False))
    rows = 0
    for i in range(stored.num_record_batches):
        rows += stored.get_batch(i).num_rows
        source.check_size(rows, len(stored.schema))
    return stored.read_all().to_pandas(use_threads=False)


def read_stata(file: IO[bytes], source: Source) -> RawTable:
    import pandas

    with pandas.read_stata(file, iterator=True, convert_categoricals=False) as reader:
        return _described(raw_from_frame(reader.read(), "Stata data", source), reader.variable_labels())


def read_spss(file: IO[bytes], source: Source) -> RawTable:
    """Answers are read by their codes, and those declared missing are missing."""
    pyreadstat = import_extra("pyreadstat", "spss", "SPSS data", source)
    _, about = pyreadstat.read_sav(file, metadataonly=True)
    source.check_size(about.number_rows or 0, about.number_columns)
    file.seek(0)
    frame, about = pyreadstat.read_sav(file)
    return _described(raw_from_frame(frame, "SPSS data", source), about.column_names_to_labels)


def _described(raw: RawTable, labels: dict[str, Any]) -> RawTable:
    descriptions = [names.as_name(labels.get(name)) for name in raw.columns or []]
    raw.column_annotations |= {"description": descriptions} if any(descriptions) else {}
    return raw


def import_extra(package: str, extra: str, form: str, source: Source) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise source.error(
            f"this is {form}, which needs the package {package}. Run `pip install 'gstars[{extra}]'`, "
            "or save the table as CSV."
        ) from None


def raw_from_frame(frame: Any, form: str, source: Source) -> RawTable:
    if 0 in frame.shape:
        raise source.error("the table is empty.")
    # An index that only numbers the rows says nothing; any other holds the ids.
    has_index = frame.index.name is not None or frame.index.dtype.kind not in "iu"
    header = [_label(column) for column in frame.columns]
    top = [[as_text(cell) for cell in row] for row in frame.iloc[:_PREVIEW_ROWS].to_numpy(dtype=object)]
    index = [_label(name) for name in frame.index]
    if has_index:
        header = [_label(frame.index.name), *header]
        top = [[name, *row] for name, row in zip(index, top, strict=False)]
    # Whoever has a frame at hand keeps ids in its index; a saved one may have lost that.
    kinds = [dtype.kind for dtype in frame.dtypes] if source.in_memory else []
    measured = frozenset(j for j, kind in enumerate(kinds, has_index) if kind in "biuf")
    roles = assign_roles(Preview(header, top, 0 if has_index else None, measured=measured), source)

    def texts(j: int) -> list[str]:
        return index if j < has_index else [as_text(cell) for cell in frame.iloc[:, j - has_index]]

    ids = None if roles.id_column is None else texts(roles.id_column)
    if ids is None and not has_index and frame.index.is_unique and index != list(map(str, range(len(index)))):
        ids = index
    if source.settings.drop_rows:
        dropped = names.matches(source.settings.drop_rows, ids or [], "drop_rows", source)
        kept = [i for i, name in enumerate(ids or []) if name not in dropped]
        source.note(f"data.drop_rows leaves out {counted(len(frame) - len(kept), 'row')}.")
        frame, index, ids = frame.iloc[kept], taken(index, kept), taken(ids or [], kept)
    values = _values(frame.iloc[:, [j - has_index for j in roles.values]], ids, roles, source)
    return roles.raw(values, form, ids, {j: texts(j) for j in roles.annotations})


def _values(frame: Any, ids: list[str] | None, roles: Roles, source: Source) -> Floats:
    rows, columns = frame.shape

    def place(position: int) -> str:
        row, column = divmod(position, columns)
        heading = roles.headings[roles.values[column]]
        return f"row {quoted(ids[row]) if ids else row + 1}, column {quoted(heading)}"

    is_numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    if is_numeric.all():
        return np.array(frame.to_numpy(dtype=float, na_value=np.nan), order="C")
    values = np.empty(frame.shape)
    values[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(dtype=float, na_value=np.nan)
    others = np.flatnonzero(~is_numeric)
    positions = (np.arange(rows)[:, None] * columns + others).ravel()
    text = "".join(as_text(cell) + "\n" for cell in frame.iloc[:, others].to_numpy(dtype=object).ravel())
    parser = NumberParser(source)
    values.flat[positions], codes = parser.parse(text, lambda at: place(positions[at]))
    if codes is not None:
        words = Words(parser.words, place, source)
        words.add(codes, positions)
        words.write_into(values, roles.samples_in)
    return values


def _label(name: object) -> str:
    return " ".join(map(names.as_name, name)) if isinstance(name, tuple) else names.as_name(name)


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(cell).removesuffix(".0")
    return "; ".join(map(names.as_name, cell)) if isinstance(cell, list | np.ndarray) else names.as_name(cell)
