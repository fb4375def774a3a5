"""Which column of a table holds the ids, which hold annotations, and which hold the values."""

from dataclasses import replace
from typing import NamedTuple

from stars_cli.data.layout import names, vendors
from stars_cli.data.layout.annotation_columns import (
    annotation_columns,
    first_column_group,
    tell_of_annotations,
)
from stars_cli.data.layout.cell_values import MISSING, is_coding, is_number, is_truth, is_value
from stars_cli.data.layout.ids import DECORATED_NUMBER, find_id_column
from stars_cli.data.layout.name_evidence import layout_evidence, name_evidence
from stars_cli.data.layout.orientation import preliminary_orientation
from stars_cli.data.layout.preview import Preview
from stars_cli.data.layout.vendors import Vendor
from stars_cli.data.source import SettingNeededError, Source
from stars_cli.data.table import Annotations, Evidence, Matrix, RawTable, Side, taken
from stars_cli.phrases import listed


class Roles(NamedTuple):
    id_column: int | None
    values: list[int]
    annotations: list[int]
    headings: list[str]  # of every column; made up where the table has no header
    header_rows: Annotations
    orientation: Evidence | None
    evidence: list[Evidence]
    samples_in: Side  # as far as the top of the table tells
    is_sure: bool  # that they are in columns, so that the values were picked on that assumption
    may_turn: bool
    vendor: Vendor | None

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
            evidence=self.evidence,
            read_with_samples_in=self.samples_in if self.is_sure else None,
            own_summary_rows=self.vendor.own_summary_rows if self.vendor else "",
            may_turn=self.may_turn,
        )


def assign_roles(preview: Preview, source: Source) -> Roles:
    vendor = _vendor(preview, source)
    free = [j for j in range(len(preview.rows[0])) if j not in preview.ignored]
    keyed = [j for j in free if preview.heading(j) in source.sample_keys]
    repeating = [j for j in keyed if len(set(preview.column(j))) < len(preview.rows)]
    candidates = [j for j in free if j not in repeating]
    usual = _usual_id_column(vendor, preview)
    if usual is None and vendor and _lacks_names(vendor, preview, free, source):
        preview = replace(preview, id_column=-1)
    id_column, summary_row = find_id_column(preview, candidates, usual, source)
    free = [j for j in free if j not in (id_column, summary_row)]
    headings = preview.header or _made_up_headings(len(preview.rows[0]), free)
    # The id column may be named in `columns` too, so every heading takes part.
    picked = set(names.picked_columns(headings, source))
    text = _text_columns(preview, free, source)
    told = preview.orientation or (
        Evidence(vendor.samples_in, f"its header is that of {vendor.name}") if vendor else None
    )
    evidence = layout_evidence(preview, id_column, free, text, source)
    ids = None if id_column is None else preview.column(id_column)
    named = name_evidence(ids, preview.header and [headings[j] for j in free if j not in text])
    # With its samples in rows, such a table would be refused, or lose rows to its header.
    has_text = bool(picked.intersection(text).difference(keyed)) or (
        bool(preview.describing_rows) and not source.settings.drop_rows
    )
    may_turn = has_text and not source.in_memory
    samples_in, is_sure = preliminary_orientation([told] if told else [*evidence, *named], may_turn, source)
    columns = _Columns(preview, headings, free, picked, text, vendor, source)
    described = {*preview.annotations, *keyed, *_known_others(vendor, preview, source)}
    values, annotations = (
        columns.as_samples(described, is_sure)
        if samples_in == "columns"
        else columns.as_variables(described, keyed)
    )
    _check_values(values, taken(headings, annotations), headings, source)
    header_rows = _header_rows(preview, vendor)
    return Roles(
        id_column,
        values,
        annotations,
        headings,
        header_rows,
        told,
        evidence,
        samples_in,
        is_sure,
        may_turn,
        vendor,
    )


class _Columns(NamedTuple):
    """Divides the columns beside the ids into values and annotations."""

    preview: Preview
    headings: list[str]
    free: list[int]
    picked: set[int]
    text: list[int]
    vendor: Vendor | None
    source: Source

    def as_samples(self, described: set[int], is_sure: bool) -> tuple[list[int], list[int]]:
        """Unless `is_sure`, columns of numbers stay until the whole table has been weighed."""
        headings, settings = self.headings, self.source.settings
        described |= {
            *self.text,
            *(j for j in self.free if _is_mostly_text(self.preview.column(j), self.source)),
        }
        wordy = [j for j in self.free if _has_words_only(self.preview.column(j), self.source)]
        if settings.conventions and not self.source.binary and len(wordy) < len(self.free) / 2:
            described.update(wordy)  # flags, such as Y and N
        named = annotation_columns(headings, self.free) if settings.conventions else set()
        flags = (
            {j for j in self.free if vendors.is_flag(headings[j])}
            if self.vendor and self.vendor.flags
            else set()
        )
        described |= flags | {j for j in named if self._describes(j, is_sure)}
        values = [j for j in self.free if j in self.picked and j not in described]
        if column_groups := self._column_groups(values, by_measure=is_sure):
            values = (
                values
                if column_groups[0] == values
                else first_column_group(column_groups, headings, self.source)
            )
            # Beside a family stand hundreds of other columns, few of which say what a variable is.
            described &= named | flags
        annotations = [j for j in self.free if j in described and (j in self.picked or settings.columns)]
        tell_of_annotations(taken(headings, annotations), self.source)
        return values, annotations

    def _describes(self, j: int, is_sure: bool) -> bool:
        """For a column that is named as annotations are."""
        if is_sure and (self.vendor or not names.may_name_sample(self.headings[j])):
            return True
        cells = _filled(self.preview.column(j), self.source)
        return not cells or not all(map(is_value, cells))

    def as_variables(self, described: set[int], keyed: list[int]) -> tuple[list[int], list[int]]:
        headings, picked = self.headings, self.picked
        values = [j for j in self.free if j in picked and j not in described]
        if column_groups := self._column_groups(values, by_measure=False):
            values, described = column_groups[0], described | set(values) - set(column_groups[0])
        stray = [headings[j] for j in self.text if j in picked and j not in described]
        _refuse_text(stray, len(self.free), self.source)
        if aside := [headings[j] for j in self.free if j in described and j in picked and j not in keyed]:
            self.source.assume(f"kept as facts about the samples, not as variables: {listed(aside, 8)}.")
        return values, sorted({*keyed, *self.text, *described.intersection(self.free)} - set(values))

    def _column_groups(self, values: list[int], by_measure: bool) -> list[list[int]]:
        """Those of `values` that share a pattern of headings, for each pattern, best first."""
        if self.source.settings.columns or not self.source.settings.conventions:
            return []
        headings, rows = taken(self.headings, values), self.preview.rows
        found = (
            [vendors.matching(pattern, headings) for pattern in self.vendor.column_groups]
            if self.vendor
            else []
        )
        if self.vendor and self.vendor.repeats_headings:
            found = vendors.repeated_blocks(headings)
        if by_measure and not any(found):
            found = vendors.measure_column_groups(headings)
        column_groups = [[values[k] for k in column_group] for column_group in found]
        # A tool may write the columns of a measure that it was not asked to compute.
        return [
            column_group
            for column_group in column_groups
            if any(row[j].strip("0.") for row in rows for j in column_group)
        ]


def _vendor(preview: Preview, source: Source) -> Vendor | None:
    if not preview.header or source.in_memory or not source.settings.conventions:
        return None
    return vendors.find_vendor(preview.header, preview.header_rows, preview.rows, source.settings.samples)


def _usual_id_column(vendor: Vendor | None, preview: Preview) -> int | None:
    found = (
        j
        for pattern in (vendor.ids if vendor else ())
        for j in vendors.matching(pattern, preview.header or [])
    )
    return next(found, None)


def _lacks_names(vendor: Vendor, preview: Preview, free: list[int], source: Source) -> bool:
    """As a table of regions does that starts with their chromosomes."""
    if not (vendor.cells and vendors.matching(vendor.signs[0], [preview.heading(0)])):
        return False
    return all(len(set(preview.column(j))) < len(preview.rows) for j in _text_columns(preview, free, source))


def _known_others(vendor: Vendor | None, preview: Preview, source: Source) -> set[int]:
    """What `data.columns` picks is data, whatever the tool made it for."""
    if vendor is None or preview.header is None or source.settings.columns:
        return set()
    return vendors.other_columns(vendor, preview.header, preview.header_rows)


def _header_rows(preview: Preview, vendor: Vendor | None) -> Annotations:
    rows = preview.describing_rows
    if vendor and vendor.samples_in == "rows":  # a survey's questions, and then the tool's own codes for them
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


def _has_words_only(cells: list[str], source: Source) -> bool:
    return (
        not is_number(cells[0]) and len(filled := _filled(cells, source)) > 2 and all(map(is_truth, filled))
    )


def _is_mostly_text(cells: list[str], source: Source) -> bool:
    """Such as gene symbols, a few of which a spreadsheet made into numbers; or lists, as `9;1`."""
    if source.binary or (all(map(is_number, cells[:3])) and ";" not in "".join(cells)):
        return False
    filled = _filled(cells, source)
    words = {cell for cell in filled if not is_value(cell) and not DECORATED_NUMBER.fullmatch(cell)}
    return len(words) > max(2, len(filled) / 2) or sum(";" in word for word in words) > 1
