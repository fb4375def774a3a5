"""Tables with typed, named columns: pandas frames, Parquet, Feather, Stata and SPSS."""

from importlib import import_module
from typing import IO, Any

import numpy as np

from stars_cli.data.layout import names
from stars_cli.data.layout.cell_values import NumberParser, Words
from stars_cli.data.layout.sheet import Sheet, plan_reading
from stars_cli.data.readers.categories import warn_of_unordered, with_ratings_coded
from stars_cli.data.source import Source
from stars_cli.data.table import RawTable
from stars_cli.phrases import quoted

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
    frame = with_ratings_coded(frame, source)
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
    sheet = Sheet(None, form, columns=header, head=top, id_column=0 if has_index else None, measured=measured)
    if not has_index and frame.index.is_unique and index != list(map(str, range(len(index)))):
        sheet.rows = index
    plan_reading(sheet, source)
    for j in sheet.texts:
        sheet.texts[j] = index if j < has_index else [as_text(cell) for cell in frame.iloc[:, j - has_index]]
    frame = frame.reset_index(allow_duplicates=True) if sheet.numeric[0] < has_index else frame
    numbers = frame.iloc[:, [j - sheet.width for j in sheet.numeric]]
    warn_of_unordered(numbers, source)
    _read_numbers(numbers, sheet, source)
    return sheet


def _read_numbers(frame: Any, sheet: Sheet, source: Source) -> None:
    sheet.parser = NumberParser(source)
    is_numeric = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    if is_numeric.all():
        sheet.values = np.array(frame.to_numpy(dtype=float, na_value=np.nan), order="C")
        return
    sheet.values, others = np.empty(frame.shape), np.flatnonzero(~is_numeric)
    sheet.values[:, is_numeric] = frame.iloc[:, is_numeric].to_numpy(dtype=float, na_value=np.nan)
    text = "".join(as_text(cell) + "\n" for cell in frame.iloc[:, others].to_numpy(dtype=object).ravel())
    values, codes = sheet.parser.parse(
        text,
        lambda at: (
            f"row {at // len(others) + 1}, column {quoted(str(frame.columns[others[at % len(others)]]))}"
        ),
    )
    sheet.values[:, others] = values.reshape(len(frame), -1)
    if codes is not None:
        rows, columns = np.divmod(found := np.flatnonzero(codes >= 0), len(others))
        sheet.words = Words(
            list(sheet.parser.words), rows, np.array(sheet.numeric)[others[columns]], codes[found]
        )


def _label(name: object) -> str:
    return " ".join(map(names.as_name, name)) if isinstance(name, tuple) else names.as_name(name)


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(cell).removesuffix(".0")
    return "; ".join(map(names.as_name, cell)) if isinstance(cell, list | np.ndarray) else names.as_name(cell)
