"""Matrix Market files, with the lists of genes and barcodes that 10x Genomics puts beside them."""

import re
from dataclasses import replace
from typing import IO

from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.arrays import raw_from_array
from stars_cli.data.readers.detection import check_filled
from stars_cli.data.readers.text.delimited import decoded
from stars_cli.data.readers.unpacking import NoSuchPartError, opened, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import Evidence, RawTable


def read_matrix_market(file: IO[bytes], source: Source) -> RawTable:
    from scipy import io

    size = size_of(file)
    rows, columns, entries = _declared_size(file)
    source.check_size(rows, columns, stored=entries)
    if entries > size:
        raise source.error(f"it announces {entries:,} values and has fewer. Copy or download it again.")
    genes, barcodes = _list_beside("features|genes", source), _list_beside("barcodes", source)
    if not genes or not barcodes:
        check_filled(rows, columns, entries, source)
    elif sorted([len(genes), len(barcodes)]) != sorted([rows, columns]):
        count, size = (len(genes), rows) if len(genes) != rows else (len(barcodes), columns)
        raise source.error(f"it has {count:,} names for {size:,} rows or columns. Export it again.")
    raw = raw_from_array(io.mmread(file), "Matrix Market", source)
    if not genes or not barcodes:
        source.assume(
            "it has no names, for want of `features.tsv` or `genes.tsv` and `barcodes.tsv` beside it."
        )
        return raw
    # Some pipelines write the same three files with the cells in rows.
    is_turned = (len(barcodes), len(genes)) == (rows, columns) and rows != columns
    ids, cells = [row[0] for row in genes], [row[0] for row in barcodes]
    annotations = {
        key: [row[j] for row in genes]
        for j, key in ((1, "symbol"), (2, "feature_type"))
        if j < min(map(len, genes))
    }
    if is_turned:
        clue = Evidence("rows", "the number of barcodes shows")
        return RawTable(raw.values, raw.form, cells, ids, clue, {}, annotations)
    return RawTable(
        raw.values, "a 10x matrix", ids, cells, Evidence("columns", "in every 10x matrix"), annotations
    )


def _declared_size(file: IO[bytes]) -> tuple[int, int, int]:
    """Leaves the file at its start."""
    rows, columns, *entries = map(int, next(line for line in file if line.strip()[:1] not in b"%").split())
    file.seek(0)
    return rows, columns, entries[0] if entries else rows * columns


def _list_beside(kind: str, source: Source) -> list[list[str]]:
    own = replace(source, settings=source.settings.model_copy(update={"encoding": None}))
    try:
        with opened(own, beside=re.compile(rf"({kind})\.(tsv|txt)(\.gz)?")) as file:
            return decoded(
                file,
                own,
                lambda lines: [list(map(as_name, line.split("\t"))) for _, line in lines if line.strip()],
            )
    except NoSuchPartError:
        return []
