"""The permutation test: which samples may change groups, each pair's score, and the p- and q-values."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.differential.influences import PooledFit

# A difference is reported at this q-value or below.
REPORTED_Q = 0.1
PAIRS_AT_ONCE = 128
# In standard deviations. One sample in which two rare variables meet should not decide.
_CLIP = 4
# Scores are counted in bins this fine, up to this many bins.
_BINS_PER_UNIT, _BINS = 100, 2000
# Of the scores of pairs that are no edge, this many are enough to know their distribution.
_SCORES_COUNTED = 20_000_000
# In standard errors: the scores that are checked against a refit, and by how much they may exceed it.
CLEAR, _SLACK = 2, 0.5


def membership(labels: Ints) -> Bools:
    """Groups × rows, from the number of each row's group."""
    return np.equal.outer(np.arange(labels.max() + 1), labels)


@dataclass(frozen=True)
class Cells:
    """A cell is the rows that one independent unit, such as a subject, has in one group.

    A unit with cells in several groups shuffles its own labels. Other cells are shuffled within strata.
    """

    rows: Ints  # cell after cell
    starts: Ints  # of each cell among them
    labels: Ints  # the number of its group
    strata: Ints  # numbered from 0
    blocks: Ints  # cells with the same number may exchange their labels

    @classmethod
    def of(cls, labels: Ints, units: Ints, strata: Ints) -> "Cells":
        """From a value for each row. A unit is in the stratum of its first row."""
        count = labels.max() + 1
        codes = count * units + labels
        rows = np.argsort(codes, kind="stable")
        codes, starts = np.unique(codes[rows], return_index=True)
        _, firsts, owners, sizes = np.unique(
            codes // count, return_index=True, return_inverse=True, return_counts=True
        )
        of_cells = np.unique(strata[rows[starts[firsts[owners]]]], return_inverse=True)[1]
        blocks = np.where(sizes[owners] > 1, len(codes) + owners, of_cells)
        return cls(rows, starts, codes % count, of_cells, np.unique(blocks, return_inverse=True)[1])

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

    def relabellings(self, count: int, seed: int) -> Ints:
        """Each cell's group: as it is, and then in `count` random ways."""
        random = np.random.default_rng([seed, 2])
        labels = np.tile(self.labels.astype(np.int8), (count + 1, 1))
        for block in range(self.blocks.max() + 1):
            members = np.flatnonzero(self.blocks == block)
            labels[1:, members] = random.permuted(labels[1:, members], axis=1)
        return labels

    def smallest_p_value(self) -> float:
        """That any data could give. Exchanging groups whole changes nothing, where it can be done."""
        sizes = np.array([np.bincount(self.blocks, members) for members in membership(self.labels)])
        twins = np.unique(sizes, axis=0, return_counts=True)[1]
        above, below = (
            sum(math.lgamma(size + 1) for size in each) for each in ([*twins, *sizes.flat], sizes.sum(axis=0))
        )
        return min(math.exp(above - below), 1.0)


def centring_inflation(labels: Ints, units: Ints, covariates: list[Floats]) -> float:
    """How much more the true groups' correlations vary than those of relabelled ones.

    Each true group has lost degrees of freedom to its own mean and `covariates`, which are orthonormal.
    For one pair the effect is slight, but summed over thousands it would pass for a difference.
    """
    counts, inflations = np.empty((2, len(covariates)))
    for group, basis in enumerate(covariates):
        _, codes, sizes = np.unique(units[labels == group], return_inverse=True, return_counts=True)
        sums = np.zeros((len(sizes), basis.shape[1]))
        np.add.at(sums, codes, basis)
        lost = 1 + (np.square(sums).sum(axis=1) / sizes).sum()
        counts[group], inflations[group] = len(sizes), len(sizes) / max(len(sizes) - lost, 0.5)
    return float(np.average(inflations, weights=counts.sum() - counts))


class Welch:
    """Welch's test of equal means, under every relabelling at once.

    Its t² is the sum of the groups' squared distances from their common mean, in their standard errors.
    """

    def __init__(self, labels: Ints, inflation: float) -> None:
        """From `Cells.relabellings` and `centring_inflation`."""
        self._counts, self._inflation = np.bincount(labels[0]).tolist(), inflation
        self._members = [(labels == group).astype(np.float32) for group in range(len(self._counts) - 1)]

    def __call__(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Of cells × columns: t² under each relabelling; and each true group's mean and its variance."""
        limit = _CLIP * np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
        values = np.clip(values, -limit, limit)
        values -= values.mean(axis=0)
        groups = list(self._means_and_variances(values))
        (common, uncertainty), squares = groups[0], np.zeros_like(groups[0][0])
        # Group by group, since the closed form loses all digits if one group's variance is tiny.
        for number, (mean, variance) in enumerate(groups[1:], 2):
            gap, total = mean - common, uncertainty + variance
            squares += np.square(gap) / total
            if number < len(groups):
                common, uncertainty = common + gap * (uncertainty / total), variance * (uncertainty / total)
        squares[0] /= self._inflation
        means, variances = (np.array([each[0] for each in part], float) for part in zip(*groups, strict=True))
        return squares, means, variances * self._inflation

    def _means_and_variances(self, values: Floats) -> Iterator[tuple[Floats, Floats]]:
        squares = np.square(values)
        total = squares.sum(axis=0)
        moments = [(members @ values, members @ squares) for members in self._members]
        # The last group's sums are what the others leave of the totals.
        moments.append((-sum(each[0] for each in moments), total - sum(each[1] for each in moments)))
        for (mean, variance), count in zip(moments, self._counts, strict=True):
            mean /= count
            variance -= count * np.square(mean)
            np.maximum(variance, 1e-6 * total + 1e-20, out=variance)
            variance /= count * max(count - 1, 1)
            yield mean, variance


@dataclass(frozen=True)
class Scores:
    """Of some pairs. Those of several sets add up to those of all."""

    # Groups × pairs: how far each group's weight lies from the pooled one, to first order; and its variance.
    shifts: Floats
    variances: Floats
    # 3 × (1 + relabellings): the largest t², the sum of the edges' t², and that of all large ones' excess.
    statistics: Floats
    histograms: Ints  # 2 × bins: the relabelled |t| of other pairs, and of edges


def score_pairs(fit: PooledFit, which: range, cells: Cells, labels: Ints, inflation: float) -> Scores:
    welch, degrees = Welch(labels, inflation), int(cells.labels.max())
    counted = 1 + max(_SCORES_COUNTED // len(fit.pairs), 20)
    is_edge = fit.is_edge[which.start : which.stop]
    # The largest t² among the few edges then counts for about as much as that among all pairs.
    head_start = 2 * np.log(len(fit.pairs) / max(fit.is_edge.sum(), 1))
    notable = degrees + 3 * degrees**0.5  # about two standard deviations above the mean of t²
    shifts, variances = np.empty((2, degrees + 1, len(which)))
    statistics, histograms = np.zeros((3, len(labels))), np.zeros((2, _BINS), np.int64)
    for at in range(0, len(which), PAIRS_AT_ONCE):
        here = slice(at, at + PAIRS_AT_ONCE)
        some = slice(which[here].start, which[here].stop)
        squares, shifts[:, here], variances[:, here] = welch(cells.means(fit.influences(some)))
        edges = squares[:, is_edge[here]]
        histograms[0] += histogram(squares[1:counted]) - histogram(edges[1:counted])
        histograms[1] += histogram(edges[1:])
        of_edges = edges.max(axis=1, initial=-head_start) + head_start
        statistics[0] = np.max([statistics[0], squares.max(axis=1), of_edges], axis=0)
        statistics[1] += edges.sum(axis=1)
        statistics[2] += np.maximum(squares, notable, out=squares).sum(axis=1)
    scales = fit.scales(np.arange(which.start, which.stop))
    return Scores(shifts / scales, variances / np.square(scales), statistics, histograms)


def joined(parts: Sequence[Scores]) -> Scores:
    statistics = np.sum([part.statistics for part in parts], axis=0)
    statistics[0] = np.max([part.statistics[0] for part in parts], axis=0)
    return Scores(
        np.hstack([part.shifts for part in parts]),
        np.hstack([part.variances for part in parts]),
        statistics,
        np.sum([part.histograms for part in parts], axis=0),
    )


def confirmed(shifts: Floats, variances: Floats, own: Callable[[Ints], Floats]) -> Floats:
    """Each column's |t|, as far as the groups' `own` values in some columns bear it out.

    Influences hold to first order. With thousands of samples, the rest shows beside a large difference.
    """
    gaps = shifts - np.average(shifts, axis=0, weights=1 / variances)
    sizes = np.sqrt((np.square(gaps) / variances).sum(axis=0))
    places = np.flatnonzero(sizes > CLEAR)
    shown = (own(places) * (gaps / variances)[:, places]).sum(axis=0) / sizes[places]
    sizes[places] = np.clip(shown + _SLACK, CLEAR, sizes[places])
    return sizes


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


def histogram(squares: Floats) -> Ints:
    """Of |t|, from t²."""
    return np.bincount(_bins(np.sqrt(squares)).ravel(), minlength=_BINS)
