"""How many subsamples have each edge, and the instability that follows."""

from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.pairs import locate as locate

PILOT = 2  # the first subsamples, which bound the λ that the others are fitted at
# Past this share of all pairs, a count for every pair takes little more room than a list of them.
_DENSE_SHARE = 1 / 32


class EdgeTally:
    """Takes memory in proportion to the distinct edges seen."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._pairs: Ints = np.empty(0, np.int64)
        self._counts: Ints = np.empty(0, np.uint16)
        self._dense: Ints | None = None
        self.graphs = 0

    def add(self, pairs: Ints) -> None:
        self.graphs += 1
        if self._dense is None and len(self._pairs) + len(pairs) > _DENSE_SHARE * self._size**2 / 2:
            self._dense = np.zeros(self._size**2, np.uint16)
            self._dense[self._pairs] = self._counts
        if self._dense is not None:
            self._dense[pairs] += 1
            return
        places, known = locate(self._pairs, pairs)
        self._counts[places[known]] += 1
        self._pairs = np.insert(self._pairs, places[~known], pairs[~known])
        self._counts = np.insert(self._counts, places[~known], 1)

    def seen(self) -> tuple[Ints, Ints]:
        """The ascending pairs that are in any graph, and in how many."""
        if self._dense is None:
            return self._pairs, self._counts
        pairs = np.flatnonzero(self._dense > 0)
        return pairs, self._dense[pairs]

    def stability(self) -> "EdgeStability":
        histogram = np.bincount(self.seen()[1], minlength=self.graphs + 1)
        histogram[0] = self._size * (self._size - 1) // 2 - histogram.sum()
        return EdgeStability(tuple(histogram.tolist()))


@dataclass(frozen=True)
class EdgeStability:
    """Sums are of whole numbers, so nothing depends on the order in which graphs arrive."""

    histogram: tuple[int, ...]  # how many pairs are edges in 0, 1, …, N subsamples

    @property
    def subsamples(self) -> int:
        return len(self.histogram) - 1

    @property
    def pair_count(self) -> int:
        return sum(self.histogram)

    @property
    def mean_edges(self) -> float:
        return sum(seen * pairs for seen, pairs in enumerate(self.histogram)) / self.subsamples

    @property
    def mean_frequency(self) -> float:
        return self.mean_edges / self.pair_count

    @property
    def instability(self) -> float:
        """D̂"""
        count = self.subsamples
        splits = sum(seen * (count - seen) * pairs for seen, pairs in enumerate(self.histogram))
        return 4 * splits / (count * count * self.pair_count)

    @property
    def upper_bound(self) -> float:
        """D̂ᵘᵇ"""
        return 4 * self.mean_frequency * (1 - self.mean_frequency)

    @property
    def within_variability(self) -> float:
        """Δ̂"""
        return max(self.upper_bound - self.instability, 0.0)
