"""What the numbers of a table say of where the samples are."""

import math
from collections.abc import Iterator

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.table import Clue, Matrix, Side, is_sparse

_SIDE = 200  # of the part whose levels are judged
_LINES_SUMMED = 12
_WHOLES = (1, 100, 1e4, 1e6)
# Too little to turn a table round alone: a factor that all variables share makes the samples differ in level.
_LEVELS_AT_MOST = 2.9
_LEVELS_AT_MOST_IF_WEAK = 0.9
_FEW_VALUES = 10


def value_clues(values: Matrix, judged: range) -> list[Clue]:
    """From the columns in `judged`."""
    height, width = values.shape[0], len(judged)
    if min(height, width) < 3:
        return []
    part = _dense(values[np.ix_(_spread(height, _SIDE), judged.start + _spread(width, _SIDE))])
    rows, columns = (
        values[_spread(height, _LINES_SUMMED)][:, judged.start : judged.stop],
        values[:, judged.start + _spread(width, _LINES_SUMMED)],
    )
    with np.errstate(all="ignore"):  # infinities are refused later, by name
        margins = [
            *_margins(_dense(rows), "rows", "columns"),
            *_margins(_dense(columns).T, "columns", "rows"),
        ]
        has_few_values = len(np.unique(part)) <= _FEW_VALUES
        return [*margins, *_levels(part, has_few_values), *_shape(height, width, has_few_values)]


def _spread(size: int, count: int) -> np.ndarray:
    return np.linspace(0, size - 1, min(size, count)).astype(int)


def _dense(values: Matrix) -> Floats:
    return values.toarray() if is_sparse(values) else values


def _margins(lines: Floats, side: Side, other: Side) -> Iterator[Clue]:
    """Samples are scaled to a whole, and variables to a mean of 0 and a variance of 1."""
    lines = np.nan_to_num(lines, nan=0)
    sums, length = lines.sum(axis=1), lines.shape[1]
    if lines.min() < 0:
        if abs(sums).max() < 0.01 * length and abs(lines.std(axis=1) - 1).max() < 0.01 + 1 / length:
            yield Clue(other, f"its {side} are standardised", 2.5, "values")
        return
    # Long lines have nearly equal sums by chance alone.
    by_chance = math.sqrt(lines.var(axis=0).sum())
    if not np.ptp(sums) < min(0.1 * by_chance, 0.02 * sums.max()):
        return
    if any(abs(sums.mean() / whole - 1) < 0.01 for whole in _WHOLES):
        yield Clue(side, f"its {side} each sum to {sums.mean():,.0f}", 5, "values")
    elif (lines % 1 == 0).all() and not lines.all() and lines.max() > _FEW_VALUES:
        yield Clue(side, f"its {side} have equal totals, as rarefied samples do", 4, "values")


def _levels(part: Floats, has_few_values: bool) -> Iterator[Clue]:
    """Variables differ in level far more than samples do."""
    is_known = np.isfinite(part)
    known = part[is_known]
    if not known.size or known.min() == known.max():
        return
    levels, counts = np.unique(known, return_counts=True)
    ranks = np.zeros(part.shape)
    ranks[is_known] = (np.cumsum(counts) - counts / 2)[levels.searchsorted(known)] / known.size - 0.5
    (height, width), of_rows, of_columns = part.shape, ranks.mean(axis=1), ranks.mean(axis=0)
    noise = (ranks - of_rows[:, None] - of_columns).var() * part.size / ((height - 1) * (width - 1))
    # Each variance less what noise gives it, and above a floor that noise alone hardly reaches.
    floor = 0.01 * ranks.var() + 3 * noise / math.sqrt(part.size * min(height, width))
    rows = max(0, of_rows.var(ddof=1) - noise / width) + floor
    columns = max(0, of_columns.var(ddof=1) - noise / height) + floor
    # Centring takes away the levels of variables, and the items of a questionnaire share one scale.
    is_centred = 0.2 < np.mean(known < 0) < 0.8
    most = _LEVELS_AT_MOST_IF_WEAK if is_centred or has_few_values else _LEVELS_AT_MOST
    weight = min(most, 2.4 * abs(math.log(rows / columns)) - 1)
    if weight > 0:
        varied, samples_in = ("rows", "columns") if rows > columns else ("columns", "rows")
        reason = f"its {varied} differ in level more than its {samples_in}"
        yield Clue(samples_in, reason, weight, "values")  # type: ignore[arg-type]


def _shape(height: int, width: int, has_few_values: bool) -> Iterator[Clue]:
    longer, shorter = ("rows", "columns") if height > width else ("columns", "rows")
    reason = f"it has {height:,} rows and {width:,} columns"
    if max(height, width) < 10 * min(height, width):
        return
    # Few studies measure a thousand samples, unless by questionnaire; many measure a thousand variables.
    if has_few_values or width < height < 1000:
        yield Clue(longer, reason, 1, "shape")  # type: ignore[arg-type]
    elif min(height, width) < 200 and max(height, width) >= 1000:
        yield Clue(shorter, reason, 0.3, "shape")  # type: ignore[arg-type]
