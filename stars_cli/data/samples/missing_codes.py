"""Numbers such as -99 or 999 that stand for no value."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints, random_subset
from stars_cli.data.table import Matrix, is_sparse

_LARGE = [
    *(10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 4)),
    *(digit * (10**digits // 9) for digits in range(2, 6) for digit in (6, 7, 8)),
    *(99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99),
]
_CODES = np.sort([*_LARGE, *(-code for code in _LARGE), *range(-9, 0), 7, 8, 9, -100, -1000, -32768])
_COLUMNS_JUDGED = 200
# A spike lies this many standard deviations from the middle of a column that has so many other values.
_FAR, _FEWEST_LEVELS = 3.5, 6
_FEWEST_CELLS, _MOST_SPIKES, _TOWERING = 5, 3, 8
_LEAST_GAP = 2.5  # above many zeros, in interquartile ranges
_TOP_RATING, _LEAST_INTENSITY = 10, 100


class Code(NamedTuple):
    value: float
    cells: int
    columns: list[int]
    is_value_elsewhere: bool  # so that it cannot be declared missing in the whole table
    is_censored: bool = False  # zeros, where the other values end abruptly as at a limit of detection

    @property
    def text(self) -> str:
        """Which reads back as the same number."""
        return repr(self.value + 0).removesuffix(".0")


def find_codes(values: Matrix) -> list[Code]:
    """The commonest first."""
    codes = {code.value: code for code in _customary_codes(values)}
    for code in _spikes(values):
        if code.value not in codes or code.cells > codes[code.value].cells:
            codes[code.value] = code
    return sorted(codes.values(), key=lambda code: -code.cells)


def _spikes(values: Matrix) -> list[Code]:
    """Any number that repeats exactly, where measurements are too sparse to coincide."""
    columns = random_subset(values.shape[1], _COLUMNS_JUDGED)
    some = values[:, columns].toarray() if is_sparse(values) else values.take(columns, axis=1)
    # Intensities range over orders of magnitude, so that 0 is far from them only in logarithms.
    are_intensities = not np.any((some != 0) & (some <= _LEAST_INTENSITY))
    apart: dict[float, list[int]] = defaultdict(list)
    recurring, is_unclear, lower_tails = set(), np.zeros(len(columns), bool), []
    for j, column in enumerate(some.T):
        levels, counts = np.unique(column[column == column], return_counts=True)
        if len(levels) <= _FEWEST_LEVELS:
            is_unclear[j] = not len(levels) or np.ptp(levels) > _TOP_RATING
            continue
        places = np.log1p(levels) if are_intensities else levels
        for at in {*_isolated(places, counts), *_towering_codes(levels, counts)}:
            if levels[at] == 0 and counts[at] > len(column) / 10:
                least, low, high, most = np.quantile(np.delete(places, at), [0, 0.25, 0.75, 1])
                if least < _LEAST_GAP * (high - low):  # no more than the step below one read
                    continue
                lower_tails.append((low - least) / (most - high))
            apart[float(levels[at])].append(j)
            if counts[at] >= _FEWEST_CELLS * np.sort(counts)[len(counts) // 4]:
                recurring.add(float(levels[at]))
    codes = []
    for value, found in apart.items():
        if value not in recurring and (len(found) < _FEWEST_CELLS or _may_coincide(value, some)):
            continue
        cells = (some == value).sum(axis=0)
        ordinary = np.delete(cells * ~is_unclear, found)
        # Where most values are 0, as in single cells, it is one of them.
        if len(found) <= np.count_nonzero(ordinary) / 2 or (
            not value and cells[found].mean() > len(some) / 2
        ):
            continue
        is_elsewhere = bool(ordinary.sum() > 0.1 * cells[found].sum())
        is_censored = not value and len(lower_tails) >= _FEWEST_CELLS and bool(np.median(lower_tails) < 0.5)
        if is_elsewhere:
            count, holders = cells[found].sum(), columns[found]
        else:
            is_implicit = is_sparse(values) and not value
            cells = len(some) - (values != 0).sum(axis=0) if is_implicit else (values == value).sum(axis=0)
            count, holders = cells.sum(), np.flatnonzero(cells)
        codes.append(Code(value, int(count), holders.tolist(), is_elsewhere, is_censored))
    # A spike of its own in each variable is its limit of detection.
    return [code for code in codes if len(codes) <= _MOST_SPIKES or len(code.columns) > 1]


def _may_coincide(value: float, values: Floats) -> bool:
    """Extremes repeat within a sample of scaled counts, and among counts as often as the next number does."""
    is_equal, near = values == value, np.count_nonzero(np.abs(values - value) <= min(abs(value), 1))
    return bool(is_equal.any(axis=1).sum() < _FEWEST_CELLS or near > 1.3 * is_equal.sum())


def _towering_codes(levels: Floats, counts: Ints) -> list[int]:
    """The positions of customary codes amid the measurements, where they are far commoner than any."""
    suspects = np.flatnonzero(counts[1:-1] > _TOWERING * np.sort(counts)[len(counts) // 2]) + 1
    return [
        at
        for at in suspects[_are_codes(levels[suspects]) & (np.abs(levels[suspects]) > _TOP_RATING)]
        if counts[at] > _TOWERING * np.sort(counts[max(at - 5, 0) : at + 6])[-2]
    ]


def _isolated(levels: Floats, counts: Ints) -> Ints:
    """The positions of the ordered levels that are far out, with hardly a value in the nearest quarter."""
    # A spike must not pull the quartiles towards itself.
    shares = np.cumsum(np.minimum(counts, 3 * np.sort(counts)[len(counts) // 2]))
    low, middle, high = levels[shares.searchsorted(shares[-1] * np.array([0.25, 0.5, 0.75]))]
    far = np.flatnonzero(np.abs(levels - middle) > _FAR * (high - low) / 1.35)
    reach, below = np.abs(levels[far] - middle) / 4, np.append(0, np.cumsum(counts))
    near = (
        below[levels.searchsorted(levels[far] + reach, "right")]
        - below[levels.searchsorted(levels[far] - reach)]
    )
    return far[near - counts[far] <= counts[far] / 20]


def _customary_codes(values: Matrix) -> list[Code]:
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
    return codes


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
