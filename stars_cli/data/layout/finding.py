"""From a sheet to its layout. This changes nothing and tells nothing: `applying` does both."""

import re

import numpy as np

from stars_cli.data import limits
from stars_cli.data.layout import margins, names, orientation
from stars_cli.data.layout.cell_values import is_number
from stars_cli.data.layout.columns import Division, as_samples, as_variables, take_columns
from stars_cli.data.layout.ids import find_ids, settle_ids
from stars_cli.data.layout.long_tables import find_long
from stars_cli.data.layout.sheet import END, Layout, Setting, Sheet, at_ends, no_numbers, without
from stars_cli.data.layout.vendors import Vendor, matching, vendors
from stars_cli.data.source import Source
from stars_cli.data.table import Evidence, taken
from stars_cli.phrases import counted


def find_layout(sheet: Sheet, source: Source) -> Layout:
    """Starts from a block that is the whole sheet, and takes from it whatever is not data."""
    rows = range(sheet.values.shape[0] - max(0, (source.settings.footer_rows or 0) - sheet.footnotes))
    if not rows or not sheet.width:
        raise source.error("the table is empty.")
    headings = sheet.columns or [f"V{j + 1}" for j in range(sheet.width)]
    layout = Layout(sheet, source, rows, sorted({*sheet.numeric, *sheet.texts}), headings, dict(sheet.keys))
    find_long(layout)
    if layout.long:
        return layout
    layout.vendor = _vendor(layout)
    why_ids = find_ids(layout)
    _take_named_rows(layout)
    margins.settle_footer(layout)
    # Which columns are data depends on the orientation, and the other way round. So both readings are made.
    variables = as_variables(layout)
    samples = as_samples(layout, variables)
    has_margins = sheet.head and (
        variables.text or (sheet.column_annotations and not layout.settings.drop_rows)
    )
    orientation.settle_orientation(layout, _evidence(layout, samples, variables), bool(has_margins))
    settle_ids(layout, why_ids)
    if sheet.parts:  # a lower header that repeats may list the measures of each variable, too
        variables = variables._replace(families=samples.families, is_sure=False)
    take_columns(layout, samples if layout.samples_in == "columns" else variables)
    if not layout.columns:
        raise no_numbers(layout.headings, source)
    margins.settle_margins(layout)
    _write_keys(layout)
    return layout


def _vendor(layout: Layout) -> Vendor:
    sheet, side = layout.sheet, layout.settings.samples
    if not (sheet.head and sheet.columns and layout.settings.conventions) or layout.source.in_memory:
        return Vendor()
    places = at_ends(range(sheet.width))
    ends = taken(sheet.columns, places)

    def is_borne_out(vendor: Vendor) -> bool:
        """Everyday words show a tool only above cells of the right kind, which are unlike the rest."""
        signs = [places[matching(sign, ends)[0]] for sign in vendor.signs]
        fit = np.mean([bool(re.fullmatch(vendor.cells, cell, re.I)) for cell in sheet.top(signs[-1])]) > 0.5
        if not fit or vendor.samples_in == "rows":
            return bool(fit)
        if names.mentions(ends[0], "sample_word") or not all(is_number(sheet.head[0][j]) for j in signs):
            return not names.mentions(ends[0], "sample_word")
        rest = without(list(sheet.numeric), signs)
        block = rest[len(rest) // 2 :]
        levels = orientation.value_evidence(sheet, layout.rows, block)
        is_alike = len(rest) >= limits.MIN_SAMPLES and all(
            e.samples_in == "columns" or e.weight < 2 for e in levels
        )
        return is_alike and bool(margins.columns_of(layout, block).unlike(signs, block))

    for vendor in (vendor for vendor in vendors() if side in ("auto", vendor.samples_in)):
        if vendor.has_signed(ends) and (not vendor.cells or side == "columns" or is_borne_out(vendor)):
            return vendor
        if not vendor.signs and matching(vendor.type_row, [*sheet.comment_rows, *sheet.column_annotations]):
            return vendor
    return Vendor()


def _take_named_rows(layout: Layout) -> None:
    """Those that the spec drops, or names as metadata."""
    sheet, source, gone = layout.sheet, layout.source, []
    ids = layout.ids or ([] if sheet.head else [str(i + 1) for i in layout.rows if source.settings.drop_rows])
    if source.settings.drop_rows:
        header = sheet.comment_rows | sheet.column_annotations if sheet.head else {}
        labels = [*header, *(row[layout.id_column or 0] for row in header.values())]
        found = names.matches(source.settings.drop_rows, [*ids, *labels], "drop_rows", source)
        gone = [i for i, name in enumerate(ids) if name in found]
        layout.say("note", f"data.drop_rows leaves out {counted(len(gone), 'row')}.")
    if source.sample_keys and sheet.head:
        layout.annotation_rows = [i for i, name in enumerate(ids) if name in source.sample_keys]
    layout.rows = without(layout.rows, [*gone, *layout.annotation_rows])
    if not len(layout.rows):
        raise source.error("it has no rows of data.")


def _evidence(layout: Layout, samples: Division, variables: Division) -> list[Evidence]:
    sheet, vendor = layout.sheet, layout.vendor
    if sheet.orientation or vendor.name:
        return [sheet.orientation or Evidence(vendor.samples_in, f"its header is that of {vendor.name}")]
    # Annotations and other measures would make the columns differ as variables do, so the block is judged
    # without them, if enough is left for it to be the samples.
    evidence, block = list(sheet.evidence), samples.values
    if is_family := bool(samples.families) and len(samples.families[0]) >= limits.MIN_SAMPLES:
        block = samples.families[0]
        evidence += [Evidence("columns", "it has several measures of each", 2, "names")] * samples.is_sure
    if block and layout.settings.conventions and sheet.columns:
        inner = without(block, margins.odd_samples(margins.columns_of(layout, block), [])[0])
        block = inner if len(inner) >= limits.MIN_SAMPLES else block
    if not is_family and len(block) < min(limits.MIN_SAMPLES, len(variables.values) / 2):
        block = variables.values
    footer = layout.proposals.get("footer_rows")
    headings = sheet.columns and taken(layout.headings, block if is_family else variables.values)
    evidence += orientation.value_evidence(sheet, layout.rows[: -footer.value if footer else None], block)
    evidence += orientation.name_evidence(layout.ids, headings)
    # A column of numbers tells nothing by its name, unless it is unlike the block or other evidence agrees.
    outer = [j for j in at_ends(samples.values, 1) if names.is_one_of(layout.headings[j], "of_variables")]
    named = at_ends(sorted(samples.annotations - variables.annotations)) + outer
    if not any(e.samples_in == "columns" and e.weight > (1 if e.basis == "values" else 4) for e in evidence):
        named = margins.columns_of(layout, block).unlike(named, block)
    described = variables.annotations.union(named, layout.named("drop_columns") if sheet.head else ())
    evidence += [Evidence("rows", "is the custom in Python", 2, "shape")] * layout.source.in_memory
    return [*orientation.margin_evidence(layout, sorted(described)), *evidence]


def _write_keys(layout: Layout) -> None:
    sheet = layout.sheet
    footer = sheet.values.shape[0] - 1 - max([layout.rows[-1], *layout.annotation_rows]) + sheet.footnotes
    if footer and sheet.lines and not layout.settings.drop_rows:
        layout.keys["footer_rows"] = Setting(int(footer), "lines below the data")
    # Columns of text are annotations in any case, so a long list of them is cut short.
    aside = [
        layout.headings[j]
        for k, j in enumerate(layout.annotation_columns)
        if k < END or j not in sheet.texts or is_number(sheet.head[0][j])
    ]
    aside = [name for name in dict.fromkeys(aside) if name and name not in layout.source.sample_keys]
    if proposed := layout.proposals.get("annotation_columns"):
        layout.proposals["annotation_columns"] = proposed._replace(value=aside + proposed.value)
    if aside:
        whose = "samples" if layout.samples_in == "rows" else "variables"
        layout.keys["annotation_columns"] = Setting(aside, f"not data; they describe the {whose}")
