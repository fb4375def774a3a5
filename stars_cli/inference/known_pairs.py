"""What a list of known pairs does to the prior odds. The table itself tells how far to trust the list."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.candidates import union
from stars_cli.inference.chances import SamplingDesign
from stars_cli.pairs import locate


class ListedPlaces(NamedTuple):
    """Places among the candidates."""

    favoured: Ints
    doubted: Ints

    def others(self, chances: Floats) -> Floats:
        """Edges that the list foretold say nothing of how many lie outside it."""
        others = chances.copy()
        others[self.favoured] = 0
        return others

    def odds(self, odds: Floats, chances: Floats) -> Floats:
        """The prior odds, changed in place. A listed pair is judged by the others, never by itself."""
        found, expected = _of_others(odds, chances, self.favoured)
        # A share of the list is right, and the rest are like any pair. One wrong pair is added to start.
        right = np.maximum(found - expected, 0) / (len(self.favoured) - expected)
        odds[self.favoured] = (odds[self.favoured] + right) / (1 - right)
        found, expected = _of_others(odds, chances, self.doubted)
        odds[self.doubted] *= np.minimum((found + 1) / (expected + 1), 1)
        return odds


def _of_others(odds: Floats, chances: Floats, places: Ints) -> tuple[Floats, Floats]:
    """For each of some pairs, the edges found among the others, and those that their odds foretell."""
    found, expected = chances[places].astype(float), 1 - 1 / (1 + odds[places].astype(float))
    return found.sum() - found, expected.sum() - expected


class KnownPairs(NamedTuple):
    """Each is ascending."""

    favoured: Ints  # with a factor below 1
    doubted: Ints  # above 1
    forbidden: Ints

    @classmethod
    def of(cls, sampling: SamplingDesign) -> "KnownPairs":
        pairs, factors = sampling.listed_pairs, sampling.penalty_factors
        if pairs is None or factors is None:
            return NONE_KNOWN
        return cls(pairs[factors < 1], pairs[(factors > 1) & (factors < np.inf)], pairs[factors == np.inf])

    def allowed(self, pairs: Ints) -> Ints:
        return pairs[~locate(self.forbidden, pairs)[1]]

    def candidates(self, pairs: Ints) -> Ints:
        return union(self.allowed(pairs), self.favoured)

    def among(self, candidates: Ints) -> ListedPlaces:
        located = (locate(candidates, pairs) for pairs in (self.favoured, self.doubted))
        return ListedPlaces(*(places[is_there] for places, is_there in located))


NONE_KNOWN = KnownPairs(*np.empty((3, 0), np.int64))
