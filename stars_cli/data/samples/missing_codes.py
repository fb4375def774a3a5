"""Numbers such as -99 or 999 that stand for no value."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, random_subset
from stars_cli.data.table import Matrix, is_sparse

_LARGE = [
    *(10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 4)),
    *(digit * (10**digits // 9) for digits in range(2, 6) for digit in (6, 7, 8)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CODES = np.sort([*_LARGE, *(-code for code in _LARGE), *range(-9, 0), 7, 8, 9, -100, -1000, -32768])
_COLUMNS_JUDGED = 200


class Code(NamedTuple):
    value: float
    cells: int
    columns: list[int]
    is_value_elsewhere: bool  # so that it cannot be declared missing in the whole table


def find_codes(values: Matrix) -> list[Code]:
    """Customary codes that lie beyond a gap in their columns, and recur as other extremes do not."""
    if is_sparse(values):
        ends = np.vstack([values.min(axis=0).toarray(), values.max(axis=0).toarray()])
    else:
        ends = np.array([np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)])
    is_code = _are_codes(ends)
    suspects = np.flatnonzero(is_code.any(axis=0))
    beyond: dict[float, dict[int, int]] = defaultdict(dict)
    within: dict[float, int] = defaultdict(int)
    for j in suspects[random_subset(len(suspects), _COLUMNS_JUDGED)]:
        column = values[:, [j]].toarray() if is_sparse(values) else values[:, j]
        levels, counts = np.unique(column[~np.isnan(column)], return_counts=True)
        outside = _count_beyond_gap(levels), _count_beyond_gap(levels[::-1])
        for at in np.flatnonzero(_are_codes(levels)):
            if at >= len(levels) - outside[0] or at < outside[1]:
                beyond[float(levels[at])][int(j)] = int(counts[at])
            else:
                within[float(levels[at])] += 1
    codes = []
    for value, found in beyond.items():
        cells = sum(found.values())
        if len(found) > within[value] / 2 and _is_no_accident(value, cells, len(found), ends[~is_code]):
            is_elsewhere = len(suspects) <= _COLUMNS_JUDGED and (values == value).sum() > 1.1 * cells
            codes.append(Code(value, cells, list(found), bool(is_elsewhere)))
    return sorted(codes, key=lambda code: -code.cells)


def _are_codes(values: Floats) -> Bools:
    return _CODES[np.searchsorted(_CODES[:-1], values)] == values


def _count_beyond_gap(levels: Floats) -> int:
    """How many of the last of these ordered values are codes that a gap parts from the others."""
    is_code = _are_codes(levels)
    # Codes at the other end are no part of the range, except for small ones, which may be a scale's.
    start = int(np.argmin(is_code & (np.abs(levels) > 10)))
    for at in range(max(len(levels) - int(np.argmin(is_code[::-1])), start + 2), len(levels)):
        gap, reach = abs(levels[at] - levels[at - 1]), abs(levels[at - 1] - levels[start])
        is_scale = reach == at - 1 - start and reach <= 10
        is_below_positive = levels[at] < 0 <= min(levels[start], levels[at - 1])
        if abs(levels[at]) > 10:
            is_apart = gap > reach or (is_below_positive and gap > reach / 10)
        elif is_scale:
            is_apart = gap >= 2
        else:
            is_apart = at - start > 10 and gap >= (1 if is_below_positive else max(reach / 2, 2))
        if is_apart:
            return len(levels) - at
    return 0


def _is_no_accident(value: float, cells: int, columns: int, other_ends: Floats) -> bool:
    """Skewed counts have isolated extremes too, but at one number no more than at the next."""
    ratios = other_ends / value
    alike = int(np.count_nonzero((ratios > 0.5) & (ratios < 2)))
    if abs(value) < 10:
        return cells >= 5 and columns > alike
    if cells >= 3:
        return columns > 8 * alike / abs(value)
    return not alike and (value < 0 or value > 900)
