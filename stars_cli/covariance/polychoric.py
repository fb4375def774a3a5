"""Polychoric and polyserial correlations, by maximum likelihood in two steps.

An ordinal variable is a standard normal one, cut at the thresholds that give its levels their shares.
Each pair's correlation then maximises the likelihood of the samples that have both values.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.jit.kernels import inner_kernel

# Where no two samples contradict a perfect correlation, the likelihood rises all the way to it.
# It is then multiplied by this power of 1 − ρ², which acts about like half a sample in the empty cell.
_PRIOR = 2.0
_LARGEST, _SETTLED, _MOST_STEPS = 0.9999, 1e-6, 60
_FAR = 40.0  # stands for an infinite threshold
_TINY = 1e-300
_NODES = 12


class Margins(NamedTuple):
    """Each has a row for each variable."""

    scores: Floats  # the mean normal value behind each level, or a standardised measurement; 0 if missing
    codes: Ints  # the level, from 0; 0 for a measurement; −1 if missing
    levels: Ints  # how many; 0 for a measurement
    shares: Floats  # of the samples below each level, and then 1
    thresholds: Floats  # the normal quantiles of those


class _Work(NamedTuple):
    """For one pair. The second variable is mirrored where that makes their correlation positive."""

    counts: Floats  # levels × levels
    corners: Floats  # 2 × thresholds × thresholds: see `_fill_corners`
    second: Floats  # 2 × thresholds: its shares and thresholds
    extremes: Floats  # 2 × levels: its least and greatest score at each level of the first
    rules: Floats  # 4 × nodes: the nodes and weights of Gauss–Legendre on (0, 1), and of Gauss–Laguerre
    tangents: Floats


def margins_of(data: Floats, is_ordinal: Bools) -> Margins:
    """Of samples × variables. Only the levels that occur count, so a subsample may lack some."""
    columns, quantile = np.ascontiguousarray(data.T, float), NormalDist().inv_cdf
    scores, codes = np.zeros(columns.shape), np.where(columns == columns, 0, -1).astype(np.int32)
    cuts: dict[int, tuple[Floats, Floats]] = {}
    for j, column in enumerate(columns):
        values = column[seen := column == column]
        if not len(values) or values.min() == values.max():
            continue
        if not is_ordinal[j]:
            values = (values - values[0]) / np.ptp(values)
            scores[j, seen] = (values - values.mean()) / values.std()
            continue
        _, levels, counts = np.unique(values, return_inverse=True, return_counts=True)
        below = np.append(0, counts.cumsum()) / len(values)
        cuts[j] = below, np.array([-_FAR, *map(quantile, below[1:-1].tolist()), _FAR])
        means = -np.diff(np.exp(-np.square(cuts[j][1]) / 2)) / (math.sqrt(2 * math.pi) * np.diff(below))
        scores[j, seen], codes[j, seen] = means[levels], levels
    counts = np.zeros(len(columns), np.int64)
    counts[list(cuts)] = [len(below) - 1 for below, _ in cuts.values()]
    padded = np.zeros((2, len(columns), counts.max() + 1))
    for j, both in cuts.items():
        padded[:, j, : counts[j] + 1] = both
    return Margins(scores, codes, counts, padded[0], padded[1])


def _quadrature_rules() -> Floats:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    return np.array([(nodes + 1) / 2, weights / 2, *np.polynomial.laguerre.laggauss(_NODES)])


_RULES = _quadrature_rules()


def polychoric(margins: Margins) -> tuple[Floats, Floats]:
    """The correlations, which need not be positive semidefinite; and how many normal samples each is worth.

    Those are two matrices: the numbers that would give the same likelihood ratio against 0, and the same
    standard error. A constant variable's row is zero.
    """
    scores, seen, most = margins.scores, (margins.codes >= 0).astype(float), margins.shares.shape[1]
    squares, shared = np.square(scores), seen @ seen.T
    products, lengths = scores @ scores.T, np.sqrt(squares @ seen.T)
    correlations = products / np.maximum(lengths * lengths.T, _TINY)
    variances = squares.sum(axis=1) / np.maximum(seen.sum(axis=1), 1)
    samples = np.array([shared * np.outer(variances, variances)] * 2)  # the information at 0
    shapes = (most, most), (2, most, most), (2, most), (2, most)
    work = _Work._make([*map(np.zeros, shapes), _RULES, np.zeros(_NODES)])
    _fit_pairs(margins, products, work, correlations, samples)
    return correlations, samples


@inner_kernel
def _fit_pairs(margins: Margins, slopes: Floats, work: _Work, correlations: Floats, samples: Floats) -> None:
    """`slopes` are those of the log-likelihoods at 0. The secant method finds where they vanish."""
    for j in range(len(slopes)):
        for k in range(len(slopes)):
            if margins.levels[j] == 0 or (margins.levels[k] > 0 and k >= j) or abs(slopes[j, k]) < 1e-9:
                continue
            sign = 1.0 if slopes[j, k] > 0 else -1.0
            prior = 0.0 if _tabulate(margins, j, k, sign, work) else _PRIOR
            low, high, last, last_slope, information, gain = 0.0, _LARGEST, 0.0, abs(slopes[j, k]), 0.0, 0.0
            rho = min(last_slope / samples[0, j, k], (1 + abs(correlations[j, k])) / 2, 0.99)
            for _ in range(_MOST_STEPS):
                if margins.levels[k] > 0:
                    slope, gain = _of_table(margins, j, margins.levels[k], rho, work)
                else:
                    slope, gain = _of_series(margins, j, k, sign, rho)
                slope -= 2 * prior * rho / (1 - rho * rho)
                low, high = (rho, high) if slope > 0 else (low, rho)
                information, last, last_slope = (last_slope - slope) / (rho - last), rho, slope
                rho = last + slope / information if information > 0 else 2.0
                if not low <= rho <= high:
                    rho = (low + high) / 2
                if abs(rho - last) < _SETTLED:
                    break
            correlations[j, k] = correlations[k, j] = sign * rho
            if rho > 1e-3:  # below that, rounding would decide
                rest = 1 - rho * rho
                samples[0, j, k] = samples[0, k, j] = -2 * gain / math.log(rest)
                samples[1, j, k] = samples[1, k, j] = information * rest * rest


@inner_kernel
def _tabulate(margins: Margins, j: int, k: int, sign: float, work: _Work) -> bool:
    """Fills `work`. Returns whether the two variables put any two samples in opposite orders."""
    rows, columns = margins.levels[j], margins.levels[k]
    for b in range(columns + 1):
        at = b if sign > 0 else columns - b
        work.second[0, b] = margins.shares[k, at] if sign > 0 else 1 - margins.shares[k, at]
        work.second[1, b] = sign * margins.thresholds[k, at]
    least, greatest = work.extremes[0], work.extremes[1]
    for a in range(rows):
        least[a], greatest[a] = 1e300, -1e300
        for b in range(max(columns, 1)):
            work.counts[a, b] = 0
    for i in range(margins.codes.shape[1]):
        row, column, score = margins.codes[j, i], margins.codes[k, i], sign * margins.scores[k, i]
        if row >= 0 and column >= 0:
            work.counts[row, column if sign > 0 else max(columns - 1 - column, 0)] += 1
            least[row], greatest[row] = min(least[row], score), max(greatest[row], score)
    highest = -1e300
    for a in range(rows):
        if least[a] < highest:
            return True
        highest = max(highest, greatest[a])
    return False


@inner_kernel
def _of_table(margins: Margins, j: int, columns: int, rho: float, work: _Work) -> tuple[float, float]:
    """The slope of the log-likelihood of two ordinal variables, and its gain over independence."""
    _fill_corners(margins, j, columns, rho, work)
    first, second, missed, density = margins.shares[j], work.second[0], work.corners[0], work.corners[1]
    slope = gain = 0.0
    for a in range(margins.levels[j]):
        for b in range(columns):
            count = work.counts[a, b]
            if count > 0:
                overlap = max(min(first[a + 1], second[b + 1]) - max(first[a], second[b]), 0.0)
                chance = max(overlap - _difference(missed, a, b), _TINY)
                slope += count * (_difference(density, a, b) / chance if chance > _TINY else -1e12)
                gain += count * math.log(chance / ((first[a + 1] - first[a]) * (second[b + 1] - second[b])))
    return slope, gain


@inner_kernel
def _difference(corners: Floats, a: int, b: int) -> float:
    return float((corners[a + 1, b + 1] - corners[a, b + 1]) - (corners[a + 1, b] - corners[a, b]))


@inner_kernel
def _fill_corners(margins: Margins, j: int, columns: int, rho: float, work: _Work) -> None:
    """At each two thresholds: how far the distribution function is below that at ρ = 1, and the density.

    The first is the integral of the second over ρ, here in t = √((1 − ρ) / (1 + ρ)). Far from the diagonal
    it is taken from ρ = 1, so that a cell keeps its relative accuracy however unlikely it is.
    """
    rows, rules, tangents = margins.levels[j], work.rules, work.tangents
    square = (1 - rho) / (1 + rho)
    span = -math.log(square) / 2
    for node in range(_NODES):
        tangents[node] = math.exp(-span * rules[0, node])
    for a in range(rows + 1):
        for b in range(columns + 1):
            work.corners[0, a, b] = work.corners[1, a, b] = 0
            if a == 0 or b == 0 or a == rows or b == columns:
                continue
            h, k = margins.thresholds[j, a], work.second[1, b]
            apart, along, total = (h - k) * (h - k) / 8, (h + k) * (h + k) / 8, 0.0
            if apart > 2 * square:
                for node in range(_NODES):
                    t2 = 1 / (1 / square + rules[2, node] / apart)
                    total += rules[3, node] * math.exp(-along * (1 + t2)) * t2 * math.sqrt(t2) / (1 + t2)
                missed = total * math.exp(-apart * (1 + 1 / square)) / (2 * math.pi * apart)
            else:
                for node in range(_NODES):
                    t = tangents[node]
                    height = math.exp(-(apart / (t * t) + along) * (1 + t * t))
                    total += rules[1, node] * height * t / (1 + t * t)
                first, second = margins.shares[j, a], work.second[0, b]
                missed = min(first, second) - first * second - total * span / math.pi
            density = math.exp(-(apart / square + along) * (1 + square)) / math.sqrt(1 - rho * rho)
            work.corners[0, a, b], work.corners[1, a, b] = missed, density / (2 * math.pi)


@inner_kernel
def _of_series(margins: Margins, j: int, k: int, sign: float, rho: float) -> tuple[float, float]:
    """As `_of_table`, for an ordinal variable given a measurement."""
    thresholds, shares, spread = margins.thresholds[j], margins.shares[j], math.sqrt(1 - rho * rho)
    slope = gain = 0.0
    for i in range(margins.codes.shape[1]):
        level, value = margins.codes[j, i], sign * margins.scores[k, i]
        if level < 0 or margins.codes[k, i] < 0:
            continue
        chance = change = 0.0
        # Tail areas on the side away from the mean, which are exact where they are small.
        side = 1.0 if thresholds[level] + thresholds[level + 1] > 2 * rho * value else -1.0
        for end in range(2):
            cut, weight = thresholds[level + end], 2.0 * end - 1
            if abs(cut) < _FAR:
                z = (cut - rho * value) / spread
                chance -= weight * side * math.erfc(side * z / math.sqrt(2)) / 2
                change += weight * math.exp(-z * z / 2) * (rho * cut - value)
            elif side * cut < 0:
                chance += 1
        scale = math.sqrt(2 * math.pi) * spread * spread * spread
        slope += change / (scale * chance) if chance > _TINY else -1e12
        gain += math.log(max(chance, _TINY) / (shares[level + 1] - shares[level]))
    return slope, gain
