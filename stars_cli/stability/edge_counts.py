"""How many subsamples have each edge, and the instability that follows."""

from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.pairs import locate

PILOT = 2  # the first subsamples, which bound the λ that the others are fitted at
# A count for every pair is quicker than a list of pairs. It is used from the first share of all pairs on
# where it is small anyway, and from the second, where it takes little more room than the list.
_DENSE_SHARE_IF_SMALL, _DENSE_SHARE = 1 / 256, 1 / 4
_SMALL = 5000


class EdgeCounter:
    """Takes memory in proportion to the distinct edges seen."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._pairs: Ints = np.empty(0, np.int64)
        self._counts: Ints = np.empty(0, np.uint16)
        self._dense: Ints | None = None
        self.sums: list[tuple[int, int]] = []  # of the counts and of their squares, after each graph

    @property
    def graphs(self) -> int:
        return len(self.sums)

    def add(self, pairs: Ints) -> None:
        share = _DENSE_SHARE_IF_SMALL if self._size <= _SMALL else _DENSE_SHARE
        if self._dense is None and len(self._pairs) + len(pairs) > share * self._size**2 / 2:
            self._dense = np.zeros(self._size**2, np.uint16)
            self._dense[self._pairs] = self._counts
        if self._dense is not None:
            before = self._dense.take(pairs)
            self._dense[pairs] = before + 1
        else:
            places, known = locate(self._pairs, pairs)
            before = self._counts[places[known]]
            self._counts[places[known]] = before + 1
            self._pairs = np.insert(self._pairs, places[~known], pairs[~known])
            self._counts = np.insert(self._counts, places[~known], 1)
        total, squares = self.sums[-1] if self.sums else (0, 0)
        self.sums.append((total + len(pairs), squares + 2 * int(before.sum(dtype=np.int64)) + len(pairs)))

    def seen(self) -> tuple[Ints, Ints]:
        """The ascending pairs that are in any graph, and in how many."""
        if self._dense is None:
            return self._pairs, self._counts
        pairs = np.flatnonzero(self._dense > 0)
        return pairs, self._dense[pairs]

    def stability(self) -> "EdgeStability":
        return EdgeStability.of(count_histogram(self.seen()[1], self.graphs, self._size))


def count_histogram(counts: Ints, graphs: int, size: int) -> Ints:
    """How many pairs are edges in 0, 1, …, N graphs, from the counts of those that are in any."""
    histogram = np.bincount(counts, minlength=graphs + 1)
    histogram[0] = size * (size - 1) // 2 - histogram.sum()
    return histogram


@dataclass(frozen=True)
class EdgeVariability:
    """Sums are of whole numbers, so nothing depends on the order in which graphs arrive."""

    subsamples: int
    pair_count: int
    total: int  # over pairs, of the number of subsamples that have the edge
    squares: int  # the same, of its square

    @property
    def mean_edges(self) -> float:
        return self.total / self.subsamples

    @property
    def mean_frequency(self) -> float:
        return self.mean_edges / self.pair_count

    @property
    def instability(self) -> float:
        """D̂"""
        count = self.subsamples
        return 4 * (count * self.total - self.squares) / (count * count * self.pair_count)

    @property
    def upper_bound(self) -> float:
        """D̂ᵘᵇ"""
        return 4 * self.mean_frequency * (1 - self.mean_frequency)

    @property
    def within_variability(self) -> float:
        """Δ̂"""
        return max(self.upper_bound - self.instability, 0.0)


@dataclass(frozen=True)
class EdgeStability(EdgeVariability):
    histogram: tuple[int, ...]  # how many pairs are edges in 0, 1, …, N subsamples

    @classmethod
    def of(cls, histogram: Ints) -> "EdgeStability":
        pairs, seen = histogram.astype(np.int64), np.arange(len(histogram))
        sums = int(pairs.sum()), int(pairs @ seen), int(pairs @ seen**2)
        return cls(len(histogram) - 1, *sums, tuple(pairs.tolist()))
