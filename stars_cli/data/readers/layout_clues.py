"""What the top of a table says of where the samples are, besides the names of its rows and columns."""

from itertools import takewhile

from stars_cli.data import names
from stars_cli.data.name_clues import heading_clues
from stars_cli.data.readers.preview import Preview
from stars_cli.data.readers.words import is_value
from stars_cli.data.source import Source, quoted
from stars_cli.data.table import Basis, Clue

_COLUMNS_AT_EACH_END = 30


def layout_clues(
    preview: Preview, id_column: int | None, free: list[int], text: list[int], source: Source
) -> list[Clue]:
    """From the heading of the ids, and from the rows and columns that describe the others."""
    clues = [] if id_column is None else heading_clues(preview.heading(id_column))
    if id_column is not None and any(map(names.LINEAGE.match, preview.column(id_column))):
        clues.append(Clue("columns", "its rows are named by lineage", 1))
    if classes := _class_rows(preview):
        # The corner then names the header, as the other rows' first cells name them.
        clues = [clue for clue in clues if clue.samples_in == "columns"]
        named = [name for name in classes if names.is_class(name) or names.is_trait(name)]
        # A spec that drops such a row may be for a table whose variables have types.
        basis: Basis = "signature" if set(named) - set(source.settings.drop_rows) else "names"
        clues.append(Clue("columns", f"its header has a row {quoted(classes[0])}", 6 if named else 3, basis))
    elif id_column is not None and names.heads_samples(preview.heading(id_column)):
        # Samples too have a `lineage`, which the spec must then leave out.
        picked = names.picked_columns(preview.header or [], Source(source.settings))
        free = sorted(set(free).intersection(picked))
    strongest = {}
    for clue in sorted(_column_clues(preview, free, text, source), key=lambda clue: clue.weight):
        if id_column is not None or clue.weight >= 6:
            strongest[clue.samples_in] = clue
    return [*clues, *strongest.values()]


def _class_rows(preview: Preview) -> list[str]:
    return [
        name
        for name, cells in preview.describing_rows.items()
        if 1 < len(set(cells[-20:])) <= len(cells[-20:]) / 2 + 1
        and not name.lower().startswith(("unit", "header row"))
    ]


def _column_clues(preview: Preview, free: list[int], text: list[int], source: Source) -> list[Clue]:
    def describes(j: int) -> bool:
        return j in text or names.heads_annotation(preview.heading(j))

    # Annotations stand together before or after the samples, and a measured variable anywhere.
    outer = {*takewhile(describes, free), *takewhile(describes, reversed(free))}
    ends = sorted({*free[:_COLUMNS_AT_EACH_END], *free[-_COLUMNS_AT_EACH_END:]})
    telling = [j for j in ends if names.describes_variables_only(preview.heading(j))]
    outer.update(telling if len(telling) > 2 else ())
    clues = []
    for j in ends:
        heading = preview.heading(j)
        reason = f"it has a column {quoted(heading)}"
        is_taxonomic = names.heads_taxonomy(heading) or heading.lower() in ("kingdom", "phylum")
        if heading in source.sample_keys:
            clues.append(Clue("rows", reason, 6))
        elif is_taxonomic and not all(map(is_value, preview.column(j))):
            clues.append(Clue("columns", reason, 6))
        elif j in outer and (j in telling or (j in text and names.heads_variables(heading))):
            clues.append(Clue("columns", reason, 4, "names"))
        elif j in text and names.is_class(heading) and not names.heads_annotation(heading):
            clues.append(Clue("rows", reason, 3, "names"))
    return clues
