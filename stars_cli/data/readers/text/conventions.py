"""Text formats that wrap a plain table in conventions of their own: GEO, GCT and mothur."""

import re
from dataclasses import dataclass, field
from itertools import chain, islice

from stars_cli.data.readers.text import geo
from stars_cli.data.readers.text.dialect import Lines
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Clue, SampleFacts

_MOTHUR_HEADER = re.compile(r'"?label"?([\t,; ])\s*"?group"?\1\s*"?num[ \w]+', re.I)
_GCT_VERSION = re.compile(r'"?#1\.[23]"?[\s,;]*$')
_GEO_PREAMBLE = re.compile(r'"?!(series|sample)_', re.I)
_SOFT_ENTITY = re.compile(r'"?\^(database|dataset|series|platform|sample) *=', re.I)
_TITLE_LINES = 10


@dataclass(frozen=True)
class Convention:
    """What a format says of its table. The default says nothing."""

    form: str = ""
    orientation: Clue | None = None
    id_column: int | None = None
    annotations: tuple[int, ...] = ()
    ignored: frozenset[int] = field(default_factory=frozenset)
    header_rows: int = 0  # below the first
    facts: SampleFacts = field(default_factory=dict)  # complete once the lines have been read


def unwrap(lines: Lines, source: Source) -> tuple[Lines, Convention]:
    """The lines of the table itself, header first."""
    top = list(islice(lines, _TITLE_LINES))
    for i, (_, line) in enumerate(top):
        rest = chain(top[i:], lines)
        if _GEO_PREAMBLE.match(line):
            convention = Convention("a GEO series matrix", Clue("columns", "in every series matrix"), 0)
            return geo.series_matrix(rest, convention.facts, source), convention
        if _SOFT_ENTITY.match(line):
            convention = Convention("a GEO SOFT file", Clue("columns", "in every SOFT table"), 0)
            return geo.soft(rest, convention.facts, source), convention
        if _GCT_VERSION.match(line):
            return _gct(chain(top[i + 1 :], lines), source)
        if header := _MOTHUR_HEADER.match(line):
            orientation = Clue("rows", "in every mothur table")
            convention = Convention("a mothur shared file", orientation, 1, ignored=frozenset({0, 2}))
            return _one_label(rest, header[1], source), convention
    return chain(top, lines), Convention()


def _gct(lines: Lines, source: Source) -> tuple[Lines, Convention]:
    lines = (entry for entry in lines if entry[1].strip("\t\n ,;"))
    number, line = next(lines, (2, ""))
    sizes = [int(size) for size in re.findall(r"\d{1,12}", line)]
    if len(sizes) not in (2, 4) or re.search(r"[A-Za-z]", line):
        raise source.error("a GCT file gives its numbers of rows and columns here.", f"line {number}")
    # Version 1.2 has one description column; 1.3 says how many columns and rows describe the others.
    rows, columns, describing_columns, describing_rows = (*sizes, 1, 0)[:4]
    source.check_size(rows, columns + describing_columns)
    orientation = Clue("columns", "in every GCT file")
    annotations = tuple(range(1, 1 + describing_columns))
    convention = Convention("a GCT file", orientation, 0, annotations, header_rows=describing_rows)
    return _gct_table(lines, rows, describing_rows, f"line {number}", source), convention


def _gct_table(lines: Lines, rows: int, describing_rows: int, place: str, source: Source) -> Lines:
    yield from islice(lines, 1 + describing_rows)
    found = 0
    for entry in lines:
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
