"""The permutation test: which samples may change groups, each pair's score, and the p- and q-values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.differential.influences import PooledFit

_PAIRS_AT_ONCE = 128
# In standard deviations. One sample in which two rare variables meet should not decide.
_CLIP = 4
# Scores are counted in bins this fine, up to this many bins.
_BINS_PER_UNIT, _BINS = 100, 2000
# Of the scores of pairs that are no edge, this many are enough to know their distribution.
_SCORES_COUNTED = 20_000_000
_NOTABLE_SQUARE = 4


@dataclass(frozen=True)
class Cells:
    """A cell is the rows that one independent unit, such as a subject, has in one group.

    A unit with a cell in each group swaps the two. The other cells are shuffled within their stratum.
    """

    rows: Ints  # cell after cell
    starts: Ints  # of each cell among them
    is_second: Bools
    strata: Ints  # numbered from 0
    paired: Ints  # cells of the first group whose unit's other cell comes next

    @classmethod
    def of(cls, is_second: Bools, units: Ints, strata: Ints) -> "Cells":
        """From a value for each row. A unit is in the stratum of its first row."""
        codes = 2 * units + is_second
        rows = np.argsort(codes, kind="stable")
        codes, starts = np.unique(codes[rows], return_index=True)
        paired = np.flatnonzero(np.diff(codes // 2) == 0)
        of_cells = strata[rows[starts]]
        of_cells[paired + 1] = of_cells[paired]
        return cls(rows, starts, codes % 2 == 1, np.unique(of_cells, return_inverse=True)[1], paired)

    @property
    def counts(self) -> tuple[int, int]:
        return int((~self.is_second).sum()), int(self.is_second.sum())

    def means(self, values: Floats) -> Floats:
        """Of each cell's rows, less the mean of its stratum."""
        means = values[self.rows]
        if len(self.starts) < len(self.rows):
            means = np.add.reduceat(means, self.starts)
            means /= np.diff(self.starts, append=len(self.rows))[:, None]
        for stratum in range(self.strata.max() + 1):
            members = self.strata == stratum if self.strata.any() else slice(None)
            means[members] -= means[members].mean(axis=0)
        return means

    def relabellings(self, count: int, seed: int) -> Bools:
        """Whether each cell is in the second group: as it is, and then in `count` random ways."""
        random = np.random.default_rng([seed, 2])
        labels = np.tile(self.is_second, (count + 1, 1))
        for members in self._shuffled():
            labels[1:, members] = random.permuted(labels[1:, members], axis=1)
        swaps = random.random((count, len(self.paired))) < 0.5
        labels[1:, self.paired], labels[1:, self.paired + 1] = swaps, ~swaps
        return labels

    def smallest_p_value(self) -> float:
        """That any data could give. Exchanging the groups whole changes nothing, where it can be done."""
        sizes = [(len(members), int(self.is_second[members].sum())) for members in self._shuffled()]
        ways = 2 ** len(self.paired) * math.prod(math.comb(*size) for size in sizes)
        return min((1 + all(total == 2 * second for total, second in sizes)) / ways, 1.0)

    def _shuffled(self) -> list[Ints]:
        is_single = np.ones(len(self.starts), bool)
        is_single[self.paired] = is_single[self.paired + 1] = False
        return [np.flatnonzero(is_single & (self.strata == each)) for each in range(self.strata.max() + 1)]


def centring_inflation(is_second: Bools, units: Ints, covariates: list[Floats]) -> float:
    """How much more the true groups' correlations vary than those of relabelled ones.

    Each true group has lost degrees of freedom to its own mean and `covariates`, which are orthonormal.
    For one pair the effect is slight, but summed over thousands it would pass for a difference.
    """
    variance = inflated = 0.0
    for members, basis in zip((~is_second, is_second), covariates, strict=True):
        _, codes, sizes = np.unique(units[members], return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), basis.shape[1]))
        np.add.at(sums, codes, basis)
        lost = 1 + (np.square(sums).sum(axis=1) / sizes).sum()
        variance += 1 / len(sizes)
        inflated += 1 / max(len(sizes) - lost, 0.5)
    return inflated / variance


@dataclass(frozen=True)
class Scores:
    """Of some pairs. Those of several sets add up to those of all."""

    observed: Floats  # Welch's t of each pair, positive where the second group's association is larger
    errors: Floats  # its standard error, as a partial correlation
    # 3 × (1 + relabellings): the largest t², the sum of the edges' t², and that of all large ones' excess.
    statistics: Floats
    histograms: Ints  # 2 × bins: the relabelled |t| of other pairs, and of edges


def score_pairs(fit: PooledFit, which: range, cells: Cells, labels: Bools, inflation: float) -> Scores:
    """`labels` is from `Cells.relabellings`, and `inflation` from `centring_inflation`."""
    members = labels.astype(np.float32)
    counted = 1 + max(_SCORES_COUNTED // len(fit.pairs), 20)
    variances = np.square(fit.residuals).mean(axis=0)
    is_edge = fit.is_edge[which.start : which.stop]
    # The largest t² among the few edges then counts for about as much as that among all pairs.
    head_start = 2 * np.log(len(fit.pairs) / max(fit.is_edge.sum(), 1))
    observed, errors = np.empty((2, len(which)))
    statistics, histograms = np.zeros((3, len(labels))), np.zeros((2, _BINS), np.int64)
    for at in range(0, len(which), _PAIRS_AT_ONCE):
        here = slice(at, at + _PAIRS_AT_ONCE)
        some = slice(which[here].start, which[here].stop)
        scores, errors[here] = _welch(_clipped(cells.means(fit.influences(some))), members, cells.counts)
        scores[0] /= np.sqrt(inflation)
        observed[here] = scores[0]
        sizes = np.abs(scores, out=scores)
        edges = sizes[:, is_edge[here]]
        histograms[0] += _histogram(sizes[1:counted]) - _histogram(edges[1:counted])
        histograms[1] += _histogram(edges[1:])
        squares = np.square(sizes, out=sizes)
        of_edges = np.square(edges).max(axis=1, initial=-head_start) + head_start
        statistics[0] = np.max([statistics[0], squares.max(axis=1), of_edges], axis=0)
        statistics[1] += np.square(edges).sum(axis=1)
        statistics[2] += np.maximum(squares, _NOTABLE_SQUARE, out=squares).sum(axis=1)
    first, second = np.divmod(fit.pairs[which.start : which.stop], len(variances))
    errors *= np.sqrt(inflation / np.maximum(variances[first] * variances[second], 1e-12))
    return Scores(observed, errors, statistics, histograms)


def joined(parts: Sequence[Scores]) -> Scores:
    statistics = np.sum([part.statistics for part in parts], axis=0)
    statistics[0] = np.max([part.statistics[0] for part in parts], axis=0)
    return Scores(
        np.concatenate([part.observed for part in parts]),
        np.concatenate([part.errors for part in parts]),
        statistics,
        np.sum([part.histograms for part in parts], axis=0),
    )


def overall_p_value(scores: Scores) -> float:
    """The smallest p-value of the three statistics, judged against the same for each relabelling."""
    # A relabelling that repeats the true groups must tie with them, whatever the rounding.
    ranks = [len(row) - np.sort(row).searchsorted(row * (1 - 1e-6)) for row in scores.statistics]
    best = np.min(ranks, axis=0)
    return float(np.mean(best <= best[0]))


def q_values(sizes: Floats, is_edge: Bools, histograms: Ints) -> Floats:
    """Weighted Benjamini–Hochberg on each |t|. The few edges have half of the weight between them.

    Each discovery after the first counts as half. That leaves a margin for the little that a large
    difference leaks into the pairs around it.
    """
    kinds = is_edge.astype(int)
    p_values = _tails(histograms)[kinds, _bins(sizes)]
    weighted = p_values * _burdens(is_edge)[kinds]
    order = np.argsort(weighted)[::-1]
    q = np.empty(len(sizes))
    q[order] = np.minimum.accumulate(weighted[order] * 2 / (1 + np.arange(len(order), 0, -1)))
    return np.clip(q, p_values, 1)


def least_reported(is_edge: Bools, histograms: Ints, q: float) -> float:
    """The |t| at which a lone difference in an edge reaches this q-value. Infinite if none can."""
    kind = int(is_edge.any())
    reaching = np.flatnonzero(_tails(histograms)[kind] * _burdens(is_edge)[kind] <= q)
    return reaching[0] / _BINS_PER_UNIT if len(reaching) else np.inf


def _burdens(is_edge: Bools) -> Ints:
    counts = np.bincount(is_edge, minlength=2)
    return counts * np.count_nonzero(counts)


def _tails(histograms: Ints) -> Floats:
    at_least = 1 + np.cumsum(histograms[:, ::-1], axis=1)[:, ::-1]
    return at_least / at_least[:, :1]


def _bins(sizes: Floats) -> Ints:
    return np.minimum(sizes * _BINS_PER_UNIT, _BINS - 1).astype(np.intp)


def _histogram(sizes: Floats) -> Ints:
    return np.bincount(_bins(sizes).ravel(), minlength=_BINS)


def _clipped(values: Floats) -> Floats:
    limit = _CLIP * np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    return np.clip(values, -limit, limit, out=values)


def _welch(values: Floats, members: Floats, counts: tuple[int, int]) -> tuple[Floats, Floats]:
    """The t of each column under each row of labels, and its standard error under the first."""
    values -= values.mean(axis=0)
    squares = np.square(values)
    sums, variances = members @ values, members @ squares
    # The first group's sums are what the second's leave of the totals.
    first, second = (1 / (count * max(count - 1, 1)) for count in counts)
    total = squares.sum(axis=0)
    variances *= second - first
    variances += first * total
    variances -= np.square(sums) * (first / counts[0] + second / counts[1])
    errors = np.sqrt(np.maximum(variances, 1e-6 * first * total + 1e-30, out=variances), out=variances)
    sums *= 1 / counts[0] + 1 / counts[1]
    sums /= errors
    return sums, errors[0]
