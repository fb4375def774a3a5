"""Tables of edges, and how well an estimated edge set matches the true one."""

import csv
import io
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.errors import InputError
from stars_cli.report.escaping import exact_name

STANDARD_INPUT = "-"


@dataclass(frozen=True)
class Score:
    precision: float
    recall: float
    f1: float
    edges: int
    true_edges: int
    correct_edges: int


def score_pairs(estimated: Ints, truth: Ints) -> Score:
    """Compare an estimated graph with the true one.

    Parameters
    ----------
    estimated, truth : array of int
        Each edge i < j of p variables as i·p + j.

    Returns
    -------
    Score
        Precision, recall, F1 and the counts. A ratio with nothing to divide by is 0.

    Examples
    --------
    >>> score_pairs(np.array([1, 2]), np.array([1, 5])).f1
    0.5
    """
    estimated, truth = np.unique(estimated), np.unique(truth)
    correct = len(np.intersect1d(estimated, truth, assume_unique=True))
    return Score(
        precision=correct / max(len(estimated), 1),
        recall=correct / max(len(truth), 1),
        f1=2 * correct / max(len(estimated) + len(truth), 1),
        edges=len(estimated),
        true_edges=len(truth),
        correct_edges=correct,
    )


def read_pairs(path: str, numbers: dict[str, int]) -> Ints:
    """A code for each edge of the table. `numbers` gains its names, and is shared by tables to compare."""
    label = "standard input" if path == STANDARD_INPUT else path
    codes = []
    for source, target in _edges(io.StringIO(_text(path, label), newline=""), label):
        i, j = numbers.setdefault(source, len(numbers)), numbers.setdefault(target, len(numbers))
        codes.append(min(i, j) << 32 | max(i, j))
    return np.array(codes, dtype=np.int64)


def _text(path: str, label: str) -> str:
    try:
        raw = sys.stdin.buffer.read() if path == STANDARD_INPUT else Path(path).read_bytes()
        return raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{label}: {error.strerror}; give an edge table such as results/edges.tsv") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{label}, line {line}: not UTF-8 text; give an uncompressed UTF-8 table") from None


def _edges(lines: Iterable[str], label: str) -> Iterator[tuple[str, str]]:
    reader = csv.reader(lines, delimiter="\t", strict=True)
    rows = (row for row in reader if any(row))
    try:
        columns = _end_columns(next(rows, None), label, reader.line_num)
        for row in rows:
            source, target = (exact_name(row[column]) if column < len(row) else "" for column in columns)
            if not source or not target:
                raise InputError(
                    f"{label}, line {reader.line_num}: the source or target is missing; "
                    "give both names, separated by a tab"
                )
            if source == target:
                raise InputError(f"{label}, line {reader.line_num}: {source} is joined to itself; remove it")
            yield source, target
    except csv.Error as error:
        raise InputError(f"{label}, line {reader.line_num}: {error}; check its quotation marks") from None


def _end_columns(header: list[str] | None, label: str, line: int) -> tuple[int, int]:
    if header is None:
        raise InputError(f"{label} is empty; even a table of no edges needs the header source<tab>target")
    names = [name.strip().lower() for name in header]
    if "source" not in names or "target" not in names:
        raise InputError(
            f"{label}, line {line}: no source and target columns among {str(header)[:80]}; "
            "give a tab-separated table with that header, such as edges.tsv"
        )
    return names.index("source"), names.index("target")
