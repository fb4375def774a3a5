"""GEO's series matrices and SOFT files: the lines of the table, and what they say of the samples."""

import re
from collections.abc import Iterator
from itertools import chain

from stars_cli.data.readers.text.dialect import Lines
from stars_cli.data.source import Source
from stars_cli.data.table import SampleFacts

_FACT = re.compile(r'"?!sample_(title|source_name_ch1|characteristics_ch1|geo_accession)\b', re.I)
_DOWNLOAD_AGAIN = "is missing. Download the file again."


def series_matrix(lines: Lines, facts: SampleFacts, source: Source) -> Lines:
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
            _add_fact(facts, sample, key, cell)


def _add_fact(facts: SampleFacts, sample: str, key: str, text: str) -> None:
    if key.startswith("characteristics") and ":" in text:
        key, text = map(str.strip, text.split(":", 1))
    if key != "geo_accession" and text:
        facts.setdefault(key.removesuffix("_ch1"), {})[sample] = text


def soft(lines: Lines, facts: SampleFacts, source: Source) -> Lines:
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
            _add_fact(facts, sample, fact[1], text)
        elif key.startswith("!subset_"):
            subset[key.removeprefix("!subset_")] = text
            if {"type", "description", "sample_id"} <= subset.keys():
                members = dict.fromkeys(subset["sample_id"].split(","), subset["description"])
                facts.setdefault(subset["type"], {}).update(members)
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
