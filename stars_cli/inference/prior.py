"""The odds of an edge before its own test: from the edges around it, and from a list of known pairs."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.candidates import Pairs, union
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.neighbours import Paths
from stars_cli.inference.pair_tests import Tests
from stars_cli.pairs import locate

# docs/chances.md gives the reason for each.
EDGES_BEFOREHAND = 10
_LEAST_DEGREE, _BASE_DEGREE, _MISSED = 0.1, 0.2, 4.5
_LINKED_ODDS, _LEAST_CARRIED = 0.1, 1 / 3  # the second in standard errors
_CLUSTER_ODDS, _EVEN = 220.0, 0.5


def prior_odds(tests: Tests, paths: Paths, pairs: Pairs, chances: Floats) -> Floats:
    """A pair is judged by the edges around it, and never by itself."""
    others = pairs.at_ends(chances)
    room = (1 + others[0]) * (1 + others[1])
    # Among very many pairs some seem linked by luck, so a path of two edges has to bear the link out.
    linked = tests.links * np.minimum(paths.carried_squares / (_LEAST_CARRIED**2 * tests.variances), 1)
    return (
        _by_degree(tests.links, pairs, chances, others)
        + _LINKED_ODDS * linked / np.sqrt(room)
        + _CLUSTER_ODDS * _in_cluster(tests, paths, pairs, chances) / room
    )


def _by_degree(links: Floats, pairs: Pairs, chances: Floats, others: tuple[Floats, Floats]) -> Floats:
    """Chung and Lu's odds. A variable without edges is likelier to have one where most variables do."""
    edges = float(chances.sum())
    base = _LEAST_DEGREE + _BASE_DEGREE * float(np.minimum(pairs.degrees(chances), 1).mean())
    scale = (2 * edges + 1) / (2 * edges + 1 + base * pairs.size) ** 2
    odds = (base + others[0]) * (base + others[1]) * scale
    # Pairs that nothing links get the share of those odds that such pairs turn out to need.
    found, expected = edges - float(chances @ links), max(edges - float(odds @ links), 0)
    share = min((found + 1) / (expected + 1), 1)
    # And more where many of their edges are in doubt, since others then lie below what the data can show.
    in_doubt = float((chances * (1 - chances)) @ (1 - links)) / (edges + EDGES_BEFOREHAND)
    return odds * (links + (1 - links) * (share * (1 + _MISSED * (share * in_doubt) ** 2)))


def _in_cluster(tests: Tests, paths: Paths, pairs: Pairs, chances: Floats) -> Floats:
    """The pairs of common neighbours whose faint paths have the pair's own sign."""
    agreeing = np.maximum(paths.signs * np.sign(tests.partials), 0)
    # In a cluster a variable's edges are of one strength. A few strong ones among faint ones make none.
    sizes = chances * tests.squares
    moments = pairs.degrees(chances) * pairs.degrees(sizes * tests.squares)
    even = np.square(np.minimum(np.square(pairs.degrees(sizes)) / (_EVEN * moments + 1e-12), 1))
    return np.maximum(np.square(agreeing) - paths.sign_squares, 0) * even[pairs.first] * even[pairs.second]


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
