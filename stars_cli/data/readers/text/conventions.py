"""Text formats that wrap a plain table in conventions of their own: GEO, GCT and mothur."""

import re
from dataclasses import dataclass, field
from itertools import chain, islice

from stars_cli.data.readers.text.dialect import Lines
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Orientation

_MOTHUR_HEADER = re.compile(r'"?label"?([\t,; ])\s*"?group"?\1\s*"?num[ \w]+', re.I)
_GCT_VERSION = re.compile(r'"?#1\.[23]"?[\s,;]*$')
_GEO_PREAMBLE = re.compile(r'"?!(series|sample)_', re.I)
_TITLE_LINES = 10


@dataclass(frozen=True)
class Convention:
    """What a format says of its table. The default says nothing."""

    form: str = ""
    orientation: Orientation | None = None
    id_column: int | None = None
    annotations: tuple[int, ...] = ()
    ignored: frozenset[int] = field(default_factory=frozenset)


def unwrap(lines: Lines, source: Source) -> tuple[Lines, Convention]:
    """The lines of the table itself, header first."""
    top = list(islice(lines, _TITLE_LINES))
    for i, (_, line) in enumerate(top):
        rest = chain(top[i:], lines)
        if _GEO_PREAMBLE.match(line):
            orientation = Orientation("columns", "in every series matrix")
            return _geo_table(rest, source), Convention("a GEO series matrix", orientation, 0)
        if _GCT_VERSION.match(line):
            return _gct(chain(top[i + 1 :], lines), source)
        if header := _MOTHUR_HEADER.match(line):
            orientation = Orientation("rows", "in every mothur table")
            convention = Convention("a mothur shared file", orientation, 1, ignored=frozenset({0, 2}))
            return _one_label(rest, header[1], source), convention
    return chain(top, lines), Convention()


def _geo_table(lines: Lines, source: Source) -> Lines:
    rows = 0
    for number, line in lines:
        if "!series_matrix_table_end" in line[:30].lower():
            break
        if not line.lstrip('"').startswith("!") and line.strip("\t\n ,;"):
            rows += 1
            yield number, line
    else:
        raise source.error("the line !series_matrix_table_end is missing. Download the file again.")
    if rows < 2:
        raise source.error("this series matrix has no values. GEO keeps them in its supplementary files.")


def _gct(lines: Lines, source: Source) -> tuple[Lines, Convention]:
    lines = (entry for entry in lines if entry[1].strip("\t\n ,;"))
    number, line = next(lines, (2, ""))
    sizes = [int(size) for size in re.findall(r"\d{1,12}", line)]
    if len(sizes) not in (2, 4) or re.search(r"[A-Za-z]", line):
        raise source.error("a GCT file gives its numbers of rows and columns here.", f"line {number}")
    # Version 1.2 has one description column; 1.3 says how many columns and rows describe the others.
    rows, columns, describing_columns, describing_rows = (*sizes, 1, 0)[:4]
    source.check_size(rows, columns + describing_columns)
    orientation = Orientation("columns", "in every GCT file")
    convention = Convention("a GCT file", orientation, 0, tuple(range(1, 1 + describing_columns)))
    return _gct_table(lines, rows, describing_rows, f"line {number}", source), convention


def _gct_table(lines: Lines, rows: int, describing_rows: int, place: str, source: Source) -> Lines:
    yield from islice(lines, 1)
    found = 0
    for entry in islice(lines, describing_rows, None):
        found += 1
        yield entry
    if found != rows:
        problem = f"it announces {rows:,} rows and has {found:,}. Download it again, or correct this line."
        raise source.error(problem, place)


def _one_label(lines: Lines, delimiter: str, source: Source) -> Lines:
    """A shared file may repeat every sample at several clustering distances."""
    yield next(lines)
    wanted, labels = source.settings.label, dict[str, None]()
    for number, line in lines:
        label = line.partition(delimiter)[0].strip('" \n')
        if label and delimiter in line:
            labels[label] = None
            wanted = wanted or label
        if label == wanted or label not in labels:
            yield number, line
    if labels and wanted not in labels:
        raise source.choice_error("label", "labels", list(labels))
    if len(labels) > 1 and not source.settings.label:
        source.warn(f"of the labels {listed(list(labels), 6)}, the first is used; data.label picks another.")
