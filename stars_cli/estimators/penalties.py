"""Penalties that differ from pair to pair: that of a listed pair is λ times its factor."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import Covariance


@dataclass(frozen=True, eq=False)
class PenaltyFactors:
    """A factor of 0 leaves a pair unpenalised, and inf forbids it. Pairs that are not listed have 1."""

    pairs: Ints  # ascending i·p + j, with i < j
    factors: Floats

    def tobytes(self) -> bytes:
        return self.pairs.astype("<i8").tobytes() + self.factors.astype("<f8").tobytes()

    def by_node(self, nodes: Ints, size: int) -> tuple[Ints, Ints, Floats]:
        """The pairs among `nodes`, numbered by their place there, as a compressed sparse row matrix."""
        places = np.full(size, -1)
        places[nodes] = np.arange(len(nodes))
        ends = places[np.array(np.divmod(self.pairs, size))]
        is_inside = (ends >= 0).all(axis=0)
        rows, columns = ends[:, is_inside].ravel(), ends[::-1, is_inside].ravel()
        order = np.argsort(rows, kind="stable")
        starts = rows[order].searchsorted(np.arange(len(nodes) + 1))
        return starts, columns[order], np.tile(self.factors[is_inside], 2)[order]

    def without_favour(self, size: int) -> "PenaltyFactors":
        """For the grid of λ, which would else start far above where any ordinary pair enters.

        Factors below 1 are raised to 1; or, if every pair that may enter has such a factor, to the largest.
        """
        usual = 1.0
        if len(self.pairs) == size * (size - 1) // 2:
            usual = min(self.factors[np.isfinite(self.factors)].max(initial=0), 1.0) or 1.0
        return replace(self, factors=np.maximum(self.factors, usual))


NO_FACTORS = PenaltyFactors(np.empty(0, np.int64), np.empty(0))


def over_factors(covariance: Covariance, listed: PenaltyFactors | None) -> Covariance:
    """Sij over its pair's factor, which exceeds λ just where Sij exceeds its penalty. For screening alone."""
    return covariance if listed is None else _Ratios(covariance, listed)


class _Ratios(Covariance):
    """Is only read in tiles, whose entries are exact."""

    def __init__(self, covariance: Covariance, listed: PenaltyFactors) -> None:
        super().__init__(np.empty((0, covariance.size)))
        self.is_held_whole = False
        self._covariance, self._listed = covariance, listed

    def tiles(self) -> Iterator[tuple[int, int, Floats]]:
        sources, targets = np.divmod(self._listed.pairs, self.size)
        for top, left, tile in self._covariance.tiles():
            near = slice(*sources.searchsorted([top, top + tile.shape[0]]))
            inside = (targets[near] >= left) & (targets[near] < left + tile.shape[1])
            rows, columns, ratios = sources[near][inside] - top, targets[near][inside] - left, tile.copy()
            entries = tile[rows, columns]
            with np.errstate(all="ignore"):
                ratios[rows, columns] = np.where(entries, entries / self._listed.factors[near][inside], 0)
            if top == left:
                ratios[columns, rows] = ratios[rows, columns]
            yield top, left, ratios

    def rough_tiles(self) -> Iterator[tuple[int, int, Floats, float]]:
        return ((*tile, 0.0) for tile in self.tiles())
