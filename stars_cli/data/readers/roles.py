"""Which column of a table holds the ids, which hold annotations, and which hold the values."""

from collections.abc import Sequence
from dataclasses import dataclass

from stars_cli.data import names
from stars_cli.data.readers.ids import find_id_column
from stars_cli.data.readers.numbers import MISSING, is_number
from stars_cli.data.readers.preview import Preview
from stars_cli.data.readers.words import is_coding, is_value
from stars_cli.data.source import Source, listed, quoted
from stars_cli.data.table import Orientation
from stars_cli.errors import InputError


class TextColumnsError(InputError):
    """Some columns hold text. `gstars init` drops them."""

    def __init__(self, message: str, columns: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.columns = list(columns)


@dataclass(frozen=True)
class Roles:
    id_column: int | None
    values: list[int]
    annotations: list[int]
    headings: list[str]  # of every column; made up where the table has no header
    orientation: Orientation | None
    samples_in: str


def assign_roles(preview: Preview, source: Source) -> Roles:
    free = [j for j in range(len(preview.rows[0])) if j not in preview.ignored]
    keyed = [j for j in free if preview.heading(j) in source.sample_keys]
    repeating = [j for j in keyed if len(set(preview.column(j))) < len(preview.rows)]
    id_column, counter = find_id_column(preview, [j for j in free if j not in repeating], source)
    free = [j for j in free if j not in (id_column, counter)]
    headings = preview.header or _made_up_headings(len(preview.rows[0]), free)
    orientation = preview.orientation or _orientation(preview, id_column, free)
    samples_in: str = source.settings.samples
    if samples_in == "auto":
        samples_in = orientation.samples_in if orientation else "rows"
    # The id column may be named in `columns` too, so every heading takes part.
    picked = set(names.picked_columns(headings, source))
    text = _text_columns(preview, free, source)
    if samples_in == "columns":
        named = {j for j in free if names.heads_annotation(headings[j])}
        described = {*text, *named, *preview.annotations}
        annotations = [j for j in free if j in described and (j in picked or source.settings.columns)]
    else:
        described = {*preview.annotations, *keyed}
        annotations = sorted({*keyed, *(j for j in text if j not in picked or j in described)})
        _refuse_text([headings[j] for j in text if j in picked and j not in described], len(free), source)
    values = [j for j in free if j in picked and j not in described]
    if annotations and samples_in == "columns":
        source.note(f"kept as annotation, not as data: {listed([headings[j] for j in annotations], 8)}.")
    _check_values(values, headings, source)
    return Roles(id_column, values, annotations, headings, orientation, samples_in)


def _made_up_headings(width: int, free: list[int]) -> list[str]:
    numbers = {j: number for number, j in enumerate(free, 1)}
    return [f"V{numbers[j]}" if j in numbers else "" for j in range(width)]


def _check_values(values: list[int], headings: list[str], source: Source) -> None:
    if not values:
        raise source.error(
            "it has no column of numbers. If the cells are split wrongly, set data.delimiter; "
            "two-valued words need an Ising method."
        )
    for j in values:
        if not headings[j]:
            raise source.error("it has values but no name. Name it in the header.", f"column {j + 1}")
    suspects = [headings[j] for j in values[1:] if headings[j].lower().endswith(("id", "numotus"))]
    if suspects := [name for name in suspects if names.heads_ids(name) or name.lower() == "numotus"]:
        source.warn(f"read as data, but named like ids or labels: {listed(suspects)}. See data.drop_columns.")


def _refuse_text(headings: list[str], columns: int, source: Source) -> None:
    if headings:
        error = source.error(
            f"text, not numbers, in column {listed(headings, 8)}. Leave out such columns with "
            "data.drop_columns, or name the ids in data.id_column. If they describe variables that are in "
            "rows, set data.samples to columns. Two-valued words need an Ising method."
        )
        raise TextColumnsError(str(error), headings) if len(headings) < columns else error


def _words(preview: Preview, j: int, source: Source) -> list[str]:
    """The column's cells if none is a number, without the missing ones."""
    if any(is_number(row[j]) for row in preview.rows):
        return []
    absent = source.settings.missing_values
    return [cell for cell in preview.column(j) if cell not in MISSING and cell not in absent]


def _text_columns(preview: Preview, free: list[int], source: Source) -> list[int]:
    words = {j: found for j in free if (found := _words(preview, j, source))}
    if source.binary and len(words) == len(free):
        varied = [j for j, found in words.items() if len(set(found)) > 4]
        return varied if len(varied) < len(free) else []
    # One stray word in a column that is otherwise empty does not make it a column of text.
    return [j for j, found in words.items() if not is_coding(found, source) and len(found) > 1]


def _orientation(preview: Preview, id_column: int | None, free: list[int]) -> Orientation | None:
    if id_column is not None:
        heading = preview.heading(id_column)
        if any(names.LINEAGE.match(cell) for cell in preview.column(id_column)):
            return Orientation("columns", "its rows are named by lineage")
        if names.heads_variables(heading):
            return Orientation("columns", f"its rows are headed {quoted(heading)}")
        if names.heads_samples(heading):
            return Orientation("rows", f"its rows are headed {quoted(heading)}")
    for j in (*free[:10], *free[-10:]):
        heading = preview.heading(j)
        is_taxonomic = names.heads_taxonomy(heading) or heading.lower() in ("kingdom", "phylum")
        if is_taxonomic and not all(map(is_value, preview.column(j))):
            return Orientation("columns", f"it has a {quoted(heading)} column")
    return None
