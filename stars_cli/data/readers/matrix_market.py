"""Matrix Market files, with the lists of genes and barcodes that 10x Genomics puts beside them."""

import re
from dataclasses import replace
from functools import partial
from typing import IO

from stars_cli.data.layout.names import as_name
from stars_cli.data.readers.arrays import raw_from_array
from stars_cli.data.readers.detection import check_filled
from stars_cli.data.readers.text.delimited import decoded
from stars_cli.data.readers.unpacking import NoSuchPartError, opened, size_of
from stars_cli.data.source import Source
from stars_cli.data.table import Evidence, RawTable
from stars_cli.phrases import quoted

_NUMBER_BYTES = b"0123456789.eE+- \t\r\nnNaAiIfF"  # with those of NaN and Inf
_BLOCK = 2**20


def read_matrix_market(file: IO[bytes], source: Source) -> RawTable:
    from scipy import io

    size = size_of(file)
    rows, columns, entries = _declared_size(file, source)
    source.check_size(rows, columns, stored=entries)
    if entries > size:
        raise source.error(f"it announces {entries:,} values and has fewer. Copy or download it again.")
    genes, barcodes = _list_beside("features|genes", source), _list_beside("barcodes", source)
    if not genes or not barcodes:
        check_filled(rows, columns, entries, source)
    elif sorted([len(genes), len(barcodes)]) != sorted([rows, columns]):
        count, size = (len(genes), rows) if len(genes) != rows else (len(barcodes), columns)
        raise source.error(f"it has {count:,} names for {size:,} rows or columns. Export it again.")
    _check_numbers(file, source)
    raw = raw_from_array(io.mmread(_Stream(file)), "Matrix Market", source)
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


def _declared_size(file: IO[bytes], source: Source) -> tuple[int, int, int]:
    """Leaves the file after the line that gives it."""
    sizes = next((line for line in iter(file.readline, b"") if line.strip()[:1] not in b"%"), b"").split()
    if len(sizes) not in (2, 3) or not all(size.isdigit() for size in sizes):
        raise source.error("no line gives its numbers of rows, columns and values. Export it again.")
    rows, columns, *entries = map(int, sizes)
    return rows, columns, entries[0] if entries else rows * columns


def _check_numbers(file: IO[bytes], source: Source) -> None:
    """SciPy's parser would read 4,75 as 4, and a zero byte crashes it."""
    for block in iter(partial(file.read, _BLOCK), b""):
        if stray := block.translate(None, _NUMBER_BYTES)[:1]:
            end = file.tell() - len(block) + block.index(stray)
            file.seek(0)
            lines = sum(file.read(min(_BLOCK, end - at)).count(b"\n") for at in range(0, end, _BLOCK))
            problem = (
                f"{quoted(repr(stray)[2:-1])} is no part of a number. Correct it, or export the file again."
            )
            raise source.error(problem, f"line {lines + 1}")
    file.seek(0)


class _Stream:
    """The file as SciPy's parser can take it. That crashes if the last line has no end, or if it can seek
    after an error; and it cuts the decimals off values that are declared to be integers.
    """

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._end = file, b"\n"
        self._start = re.sub(rb"(?i)(unsigned-)?integer", b"real", file.readline())

    def read(self, size: int) -> bytes:
        block, self._start = self._start[:size] or self._file.read(size), self._start[size:]
        if not block:
            block, self._end = self._end, b""
        return block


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
