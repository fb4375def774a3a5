"""Which rows each subsample and each fold holds."""

import math
import re
from pathlib import Path

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.samples.design import Design
from stars_cli.errors import InputError
from stars_cli.spec.run import MAX_SUBSAMPLES, SubsamplesSpec
from stars_cli.spec.tree import marked_encoding

_SMALLEST = 3
_PADDING = -1
_INDEPENDENT = Design()
_LARGEST_FILE = 500_000_000


def default_size(samples: int) -> int:
    return math.isqrt(100 * samples) if samples > 144 else 4 * samples // 5


def subsample_rows(spec: SubsamplesSpec, samples: int, design: Design = _INDEPENDENT) -> Ints:
    """A row of ascending sample numbers for each subsample. Those of whole units may end in padding."""
    if spec.indices is not None:
        return _read_rows(spec.indices, samples)
    size = default_size(samples) if spec.size == "auto" else spec.size
    if not _SMALLEST <= size < samples:
        raise InputError(
            f"subsamples.size: subsamples of {size} cannot be drawn from {samples} samples. The size must be "
            f"at least {_SMALLEST} and below the number of samples; change it, or use more samples."
        )
    # A stream for each, so that raising the count leaves the first ones as they were.
    streams = (np.random.default_rng([spec.seed, 0, index]) for index in range(spec.count))
    if (units := design.units) is None:
        return np.sort([stream.permutation(samples)[:size] for stream in streams]).astype(np.int32)
    sizes = np.bincount(units)
    is_usual = spec.size == "auto" and design.draws_subjects
    count = default_size(len(sizes)) if is_usual else round(size / samples * len(sizes))
    count = min(max(count, _SMALLEST), len(sizes) - 1)
    rows = np.full((spec.count, np.sort(sizes)[-count:].sum()), _PADDING, np.int32)
    for row, stream in zip(rows, streams, strict=True):
        drawn = np.flatnonzero(stream.permutation(len(sizes))[units] < count)
        row[: len(drawn)] = drawn
    return rows


def unpadded(row: Ints) -> Ints:
    return row if row[-1] != _PADDING else row[row != _PADDING]


def fold_rows(
    samples: int, folds: int, fold: int, seed: int, design: Design = _INDEPENDENT
) -> tuple[Ints, Ints]:
    """The training rows and the held-out rows. A series is held out in unbroken stretches."""
    random, units = np.random.default_rng([seed, 1]), design.units
    if units is None:
        held_out = random.permutation(samples) % folds == fold
    elif design.draws_subjects:
        held_out = random.permutation(units.max() + 1)[units] % folds == fold
    else:
        held_out = units * folds // (units.max() + 1) == fold
    return np.flatnonzero(~held_out), np.flatnonzero(held_out)


def constant_in_some(matrix: Floats, rows: Ints) -> Ints:
    """Variables that vary overall, but not in every subsample."""
    found = np.zeros(matrix.shape[1], bool)
    for subsample in map(unpadded, rows):
        first = matrix[subsample[0]]
        suspects = np.flatnonzero((matrix[subsample[:16]] == first).all(axis=0) & ~found)
        found[suspects] = (matrix[np.ix_(subsample, suspects)] == first[suspects]).all(axis=0)
    return np.flatnonzero(found & (matrix != matrix[0]).any(axis=0))


def _read_rows(path: Path, samples: int) -> Ints:
    rows: list[list[int]] = []
    for number, line in enumerate(_read_text(path).splitlines(), 1):
        if cells := re.findall(r"[^\s,;\"]+", line.partition("#")[0]):
            rows.append(_parse_line(cells, samples, f"{path}, line {number}"))
            if len(rows[-1]) != len(rows[0]):
                raise InputError(
                    f"{path}, line {number}: {len(rows[-1])} row numbers, but the first subsample has "
                    f"{len(rows[0])}. Make all subsamples the same size."
                )
    if not 2 <= len(rows) <= MAX_SUBSAMPLES:
        raise InputError(f"{path}: {len(rows)} subsamples. Give from 2 to {MAX_SUBSAMPLES:,}, one a line.")
    return np.sort(rows).astype(np.int32)


def _read_text(path: Path) -> str:
    try:
        if path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{path}: over the limit of {_LARGEST_FILE:,} bytes. Check subsamples.indices.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check subsamples.indices.") from error
    return raw.decode(marked_encoding(raw) or "utf-8", errors="replace")


def _parse_line(cells: list[str], samples: int, place: str) -> list[int]:
    for cell in cells:
        if not re.fullmatch(r"\d{1,12}(\.0*)?", cell) or float(cell) >= samples:
            raise InputError(
                f"{place}: {cell[:40]!r} is not a row number from 0 to {samples - 1}. Rows count from 0 "
                "(subtract 1 from R's), after samples are dropped."
            )
    row = [int(float(cell)) for cell in cells]
    if len(set(row)) < len(row):
        raise InputError(f"{place}: a row number is repeated. Draw subsamples without replacement.")
    if not _SMALLEST <= len(row) < samples:
        raise InputError(
            f"{place}: {len(row)} row numbers. Give from {_SMALLEST} to {samples - 1} on each line."
        )
    return row
