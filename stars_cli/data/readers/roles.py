"""Which column of a table holds the ids, which hold annotations, and which hold the values."""

from dataclasses import dataclass

from stars_cli.data import names, tools
from stars_cli.data.name_clues import heading_clues, name_clues
from stars_cli.data.not_data import annotation_columns, first_family, tell_of_annotations
from stars_cli.data.readers.ids import DECORATED_NUMBER, find_id_column
from stars_cli.data.readers.numbers import MISSING, is_number
from stars_cli.data.readers.preview import Preview
from stars_cli.data.readers.words import is_coding, is_value
from stars_cli.data.source import SettingNeededError, Source, listed, quoted
from stars_cli.data.table import Annotations, Clue, Matrix, RawTable, Side, taken
from stars_cli.data.tools import Tool
from stars_cli.data.weighing import Balance


@dataclass(frozen=True)
class Roles:
    id_column: int | None
    values: list[int]
    annotations: list[int]
    headings: list[str]  # of every column; made up where the table has no header
    header_rows: Annotations
    orientation: Clue | None
    clues: list[Clue]
    samples_in: Side  # as far as the top of the table tells
    is_binding: bool  # the values were picked on that assumption

    def raw(self, values: Matrix, form: str, ids: list[str] | None, texts: dict[int, list[str]]) -> RawTable:
        return RawTable(
            values,
            form,
            rows=ids,
            columns=taken(self.headings, self.values),
            orientation=self.orientation,
            row_annotations={self.headings[j]: cells for j, cells in texts.items()},
            column_annotations={name: taken(cells, self.values) for name, cells in self.header_rows.items()},
            picked=True,
            clues=self.clues,
            read_with_samples_in=self.samples_in if self.is_binding else None,
        )


def assign_roles(preview: Preview, source: Source) -> Roles:
    tool = _tool(preview, source)
    free = [j for j in range(len(preview.rows[0])) if j not in preview.ignored]
    keyed = [j for j in free if preview.heading(j) in source.sample_keys]
    repeating = [j for j in keyed if len(set(preview.column(j))) < len(preview.rows)]
    candidates = [j for j in free if j not in repeating]
    id_column, counter = find_id_column(preview, candidates, _usual_id_column(tool, preview), source)
    free = [j for j in free if j not in (id_column, counter)]
    headings = preview.header or _made_up_headings(len(preview.rows[0]), free)
    # The id column may be named in `columns` too, so every heading takes part.
    picked = set(names.picked_columns(headings, source))
    text = _text_columns(preview, free, source)
    told = preview.orientation or (Clue(tool.samples_in, f"in the tables of {tool.name}") if tool else None)
    clues = _clues(preview, id_column, free, text, source)
    samples_in = _samples_in(preview, id_column, [j for j in free if j not in text], told, clues, source)
    described = {*preview.annotations, *keyed, *_known_others(tool, preview, source)}
    if samples_in == "columns":
        described.update(text, (j for j in free if _is_mostly_text(preview.column(j), source)))
        described.update(annotation_columns(headings, free) if source.settings.conventions else ())
        described.update(j for j in free if tool and tool.flags and tools.is_flag(headings[j]))
    values = [j for j in free if j in picked and j not in described]
    family = _family(tool, preview, values, samples_in, source)
    if samples_in == "columns":
        # Beside a family stand hundreds of other columns, few of which say what a variable is.
        wanted = [
            j for j in free if not family or names.heads_annotation(headings[j]) or tools.is_flag(headings[j])
        ]
        annotations = [j for j in wanted if j in described and (j in picked or source.settings.columns)]
        tell_of_annotations(taken(headings, annotations), source)
    else:
        described.update(set(values) - set(family or values))
        _refuse_text([headings[j] for j in text if j in picked and j not in described], len(free), source)
        annotations = sorted(
            {*keyed, *(j for j in free if j in described or (j in text and j not in picked))}
        )
        if aside := [headings[j] for j in annotations if j in picked and j not in keyed]:
            source.assume(f"kept as facts about the samples, not as variables: {listed(aside, 8)}.")
    values = family or values
    _check_values(values, taken(headings, annotations), headings, source)
    is_binding = samples_in == "columns" and bool(source.in_memory or family or set(annotations) - set(text))
    header_rows = _header_rows(preview, tool)
    return Roles(id_column, values, annotations, headings, header_rows, told, clues, samples_in, is_binding)


def _tool(preview: Preview, source: Source) -> Tool | None:
    if not preview.header or source.in_memory or not source.settings.conventions:
        return None
    tool = tools.find_tool(preview.header, preview.header_rows)
    return tool if tool and source.settings.samples in ("auto", tool.samples_in) else None


def _usual_id_column(tool: Tool | None, preview: Preview) -> int | None:
    found = (
        j for pattern in (tool.ids if tool else ()) for j in tools.matching(pattern, preview.header or [])
    )
    return next(found, None)


def _known_others(tool: Tool | None, preview: Preview, source: Source) -> set[int]:
    """What `data.columns` picks is data, whatever the tool made it for."""
    if tool is None or preview.header is None or source.settings.columns:
        return set()
    return tools.other_columns(tool, preview.header, preview.header_rows)


def _family(
    tool: Tool | None, preview: Preview, values: list[int], samples_in: Side, source: Source
) -> list[int]:
    """The columns of data, where they share a pattern that others among `values` lack."""
    if not preview.header or source.settings.columns or not source.settings.conventions:
        return []
    headings = taken(preview.header, values)
    families = [tools.matching(pattern, headings) for pattern in tool.families] if tool else []
    if not any(families) and samples_in == "columns":
        families = tools.measure_families(headings)
    families = [[values[k] for k in family] for family in families]
    # A tool may write the columns of a measure that it was not asked to compute.
    filled = [
        family for family in families if any(row[j].strip("0.") for row in preview.rows for j in family)
    ]
    if not filled or filled[0] == values or samples_in == "rows":
        return filled[0] if filled else []
    return first_family(filled, preview.header, source)


def _header_rows(preview: Preview, tool: Tool | None) -> Annotations:
    rows = {name: cells for name, cells in preview.header_rows.items() if not name.startswith("#")}
    if tool and tool.samples_in == "rows":  # a survey's questions, and then the tool's own codes for them
        return dict(zip(["description"], rows.values(), strict=False))
    return rows


def _made_up_headings(width: int, free: list[int]) -> list[str]:
    numbers = {j: number for number, j in enumerate(free, 1)}
    return [f"V{numbers[j]}" if j in numbers else "" for j in range(width)]


def _check_values(values: list[int], annotations: list[str], headings: list[str], source: Source) -> None:
    if not values and any(map(names.heads_taxonomy, annotations)):
        raise source.error(
            "this is a taxonomy, with no counts. Name the table of counts in data.path, and this file in "
            "data.annotations."
        )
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
    if not headings:
        return
    error = source.error(
        f"text, not numbers, in column {listed(headings, 8)}. Leave out such columns with "
        "data.drop_columns, or name the ids in data.id_column. If they describe variables that are in "
        "rows, set data.samples to columns. Two-valued words need an Ising method."
    )
    dropped = [*source.settings.drop_columns, *headings]
    raise (
        SettingNeededError(str(error), "drop_columns", dropped, "columns of text are left out")
        if len(headings) < columns
        else error
    )


def _filled(cells: list[str], source: Source) -> list[str]:
    return [cell for cell in cells if cell not in MISSING and cell not in source.settings.missing_values]


def _text_columns(preview: Preview, free: list[int], source: Source) -> list[int]:
    wordy = [j for j in free if not any(is_number(row[j]) for row in preview.rows)]
    words = {j: found for j in wordy if (found := _filled(preview.column(j), source))}
    if source.binary and len(words) == len(free):
        varied = [j for j, found in words.items() if len(set(found)) > 4]
        return varied if len(varied) < len(free) else []
    # One stray word in a column that is otherwise empty does not make it a column of text.
    return [j for j, found in words.items() if not is_coding(found, source) and len(found) > 1]


def _is_mostly_text(cells: list[str], source: Source) -> bool:
    """Such as gene symbols, a few of which a spreadsheet made into numbers; or lists, as `9;1`."""
    if source.binary or (all(map(is_number, cells[:3])) and ";" not in "".join(cells)):
        return False
    filled = _filled(cells, source)
    words = {cell for cell in filled if not is_value(cell) and not DECORATED_NUMBER.fullmatch(cell)}
    return len(words) > max(2, len(filled) / 2) or sum(";" in word for word in words) > 1


def _samples_in(
    preview: Preview,
    id_column: int | None,
    values: list[int],
    told: Clue | None,
    clues: list[Clue],
    source: Source,
) -> Side:
    if source.settings.samples != "auto":
        return source.settings.samples
    ids = None if id_column is None else preview.column(id_column)
    named = name_clues(ids, preview.header and taken(preview.header, values))
    return told.samples_in if told else Balance([*clues, *named]).side


def _clues(
    preview: Preview, id_column: int | None, free: list[int], text: list[int], source: Source
) -> list[Clue]:
    """From the heading of the ids, and from the columns and rows that describe the others."""
    rows = {name: cells[-20:] for name, cells in preview.header_rows.items() if not name.startswith("#")}
    classes = [name for name, cells in rows.items() if 1 < len(set(cells)) <= len(cells) / 2 + 1]
    classes = [name for name in classes if not name.lower().startswith(("unit", "header row"))]
    clues = [] if id_column is None else heading_clues(preview.heading(id_column))
    if classes:  # the corner then names the header, as the other rows' first cells name them
        weight = 6 if any(names.is_class(name) or names.is_trait(name) for name in classes) else 3
        clues = [clue for clue in clues if clue.samples_in == "columns"]
        clues.append(Clue("columns", f"its header has a row {quoted(classes[0])}", weight))
    found = [clue for j in {*free[:30], *free[-30:]} if (clue := _column_clue(preview, j, j in text, source))]
    for side in ("rows", "columns") if id_column is not None else ():
        clues += sorted((clue for clue in found if clue.samples_in == side), key=lambda clue: -clue.weight)[
            :1
        ]
    return clues + [clue for clue in found if id_column is None and clue.weight >= 6][:1]


def _column_clue(preview: Preview, j: int, is_text: bool, source: Source) -> Clue | None:
    heading = preview.heading(j)
    reason = f"it has a column {quoted(heading)}"
    if heading in source.sample_keys:
        return Clue("rows", reason, 6)
    is_taxonomic = names.heads_taxonomy(heading) or heading.lower() in ("kingdom", "phylum")
    if is_taxonomic and not all(map(is_value, preview.column(j))):
        return Clue("columns", reason, 6)
    if names.describes_variables_only(heading) or (is_text and names.heads_variables(heading)):
        return Clue("columns", reason, 4)
    return (
        Clue("rows", reason, 3)
        if is_text and names.is_class(heading) and heading.lower() != "class"
        else None
    )
