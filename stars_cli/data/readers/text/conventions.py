"""Text formats that wrap a plain table in conventions of their own: GEO, GCT, mothur and SomaScan."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from stars_cli.data.readers.text.dialect import Lines
from stars_cli.data.source import Source
from stars_cli.data.table import Evidence, SampleMetadata
from stars_cli.phrases import listed

_MOTHUR_HEADER = re.compile(r'"?label"?([\t,; ])\s*"?group"?\1\s*"?num[ \w]+', re.I)
_GCT_VERSION = re.compile(r'"?#1\.[23]"?[\s,;]*$')
_GEO_PREAMBLE = re.compile(r'"?!(series|sample)_', re.I)
_SOFT_ENTITY = re.compile(r'"?\^(database|dataset|series|platform|sample) *=', re.I)
_ADAT_HEADER = re.compile(r'"?\^header\b', re.I)
_TITLE_LINES = 10
_FACT = re.compile(r'"?!sample_(title|source_name_ch1|characteristics_ch1|geo_accession)\b', re.I)
_DOWNLOAD_AGAIN = "is missing. Download the file again."


@dataclass(frozen=True)
class Convention:
    """What a format says of its table. The default says nothing."""

    form: str = ""
    orientation: Evidence | None = None
    id_column: int | None = None
    annotations: frozenset[int] = frozenset()
    ignored: frozenset[int] = frozenset()
    header_rows: int | None = None  # below the first, where that is laid down
    sample_metadata: SampleMetadata = field(default_factory=dict)  # complete once the lines have been read


def unwrap(lines: Lines, source: Source) -> tuple[Lines, Convention]:
    """The lines of the table itself, header first."""
    top = list(islice(lines, _TITLE_LINES))
    for i, (_, line) in enumerate(top):
        rest = chain(top[i:], lines)
        if _GEO_PREAMBLE.match(line):
            convention = Convention(
                "a GEO series matrix", Evidence("columns", "in every series matrix"), 0, header_rows=0
            )
            return series_matrix(rest, convention.sample_metadata, source), convention
        if _SOFT_ENTITY.match(line):
            convention = Convention(
                "a GEO SOFT file", Evidence("columns", "in every SOFT table"), 0, header_rows=0
            )
            return soft(rest, convention.sample_metadata, source), convention
        if _GCT_VERSION.match(line):
            return _gct(chain(top[i + 1 :], lines), source)
        if _ADAT_HEADER.match(line):
            return _adat(rest, source), Convention("an ADAT file", Evidence("rows", "in every ADAT"))
        if header := _MOTHUR_HEADER.match(line):
            orientation = Evidence("rows", "in every mothur table")
            convention = Convention(
                "a mothur shared file", orientation, 1, ignored=frozenset({0, 2}), header_rows=0
            )
            return _one_label(rest, header[1], source), convention
    return chain(top, lines), Convention()


def _adat(lines: Lines, source: Source) -> Lines:
    if not any("^table_begin" in line[:30].lower() for _, line in lines):
        raise source.error(f"the line ^TABLE_BEGIN {_DOWNLOAD_AGAIN}")
    return lines


def _gct(lines: Lines, source: Source) -> tuple[Lines, Convention]:
    lines = (entry for entry in lines if entry[1].strip("\t\n ,;"))
    number, line = next(lines, (2, ""))
    sizes = [int(size) for size in re.findall(r"\d{1,12}", line)]
    if len(sizes) not in (2, 4) or re.search(r"[A-Za-z]", line):
        raise source.error("a GCT file gives its numbers of rows and columns here.", f"line {number}")
    # Version 1.2 has one description column; 1.3 says how many columns and rows describe the others.
    rows, columns, describing_columns, describing_rows = (*sizes, 1, 0)[:4]
    source.check_size(rows, columns + describing_columns)
    orientation = Evidence("columns", "in every GCT file")
    annotations = frozenset(range(1, 1 + describing_columns))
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


def series_matrix(lines: Lines, sample_metadata: SampleMetadata, source: Source) -> Lines:
    rows, described = 0, []
    for number, line in lines:
        if "!series_matrix_table_end" in line[:30].lower():
            break
        if fact := _FACT.match(line):
            described.append((fact[1].lower(), [cell.strip('" \n') for cell in line.split("\t")[1:]]))
        elif not line.lstrip('"').startswith("!") and line.strip("\t\n ,;"):
            rows += 1
            yield number, line
    else:
        raise source.error(f"the line !series_matrix_table_end {_DOWNLOAD_AGAIN}")
    if rows < 2:
        raise source.error("this series matrix has no values. GEO keeps them in its supplementary files.")
    samples = dict(described).get("geo_accession", [])
    for key, cells in described:
        for sample, cell in zip(samples, cells, strict=False):
            _add_fact(sample_metadata, sample, key, cell)


def _add_fact(sample_metadata: SampleMetadata, sample: str, key: str, text: str) -> None:
    if key.startswith("characteristics") and ":" in text:
        key, text = map(str.strip, text.split(":", 1))
    if key != "geo_accession" and text:
        sample_metadata.setdefault(key.removesuffix("_ch1"), {})[sample] = text


def soft(lines: Lines, sample_metadata: SampleMetadata, source: Source) -> Lines:
    """A data set has one table. A series has one for each sample, and those are joined by probe."""
    sample, subset = "", dict[str, str]()
    columns: dict[str, list[str]] = {}
    probes: dict[str, int] = {}
    for _, line in lines:
        key, _, text = (part.strip('" \t\n,;') for part in line.partition("="))
        key = key.lower()
        if key == "!dataset_table_begin":
            yield from _table(lines, "!dataset_table_end", source)
            return
        if key == "^sample":
            sample = text
        elif key == "!sample_table_begin":
            columns[sample] = _sample_values(_table(lines, "!sample_table_end", source), probes, source)
            source.check_size(len(probes), len(columns))
        elif fact := _FACT.match(key):
            _add_fact(sample_metadata, sample, fact[1], text)
        elif key.startswith("!subset_"):
            subset[key.removeprefix("!subset_")] = text
            if {"type", "description", "sample_id"} <= subset.keys():
                members = dict.fromkeys(subset["sample_id"].split(","), subset["description"])
                sample_metadata.setdefault(subset["type"], {}).update(members)
                subset = {}
    if not probes:
        raise source.error("this SOFT file has no values. GEO keeps them in its supplementary files.")
    padded = (cells + [""] * (len(probes) - len(cells)) for cells in columns.values())
    rows = chain([("ID_REF", *columns)], zip(probes, *padded, strict=True))
    yield from enumerate(("\t".join(row) + "\n" for row in rows), 1)


def _table(lines: Lines, end: str, source: Source) -> Lines:
    for number, line in lines:
        if end in line[:30].lower():
            return
        yield number, line
    raise source.error(f"the line {end} {_DOWNLOAD_AGAIN}")


def _sample_values(table: Lines, probes: dict[str, int], source: Source) -> list[str]:
    """In the order of `probes`, to which new ones are added."""
    rows: Iterator[tuple[int, list[str]]] = (
        (number, line.rstrip("\n").split("\t")) for number, line in table
    )
    number, header = next(rows, (0, ["ID_REF", "VALUE"]))
    if "VALUE" not in header:
        raise source.error(
            "this sample's table has no column VALUE. Use the series matrix.", f"line {number}"
        )
    at = header.index("VALUE")
    found = {
        probes.setdefault(cells[0], len(probes)): "".join(cells[at : at + 1]) for _, cells in rows if cells[0]
    }
    return [found.get(i, "") for i in range(len(probes))]
