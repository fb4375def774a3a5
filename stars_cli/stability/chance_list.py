"""The chances of the pairs, once computed, and the F1 to expect of a set of pairs. Needs no kernel."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.pairs import locate, values_at

# The expected F1 is never largest for no edges at all, so hopeless ones are left out first.
_LEAST_KEPT = 0.3


class Cut(NamedTuple):
    """Some pairs, and what the chances say of them."""

    pairs: Ints  # ascending
    correct: float
    f1: float


@dataclass(frozen=True)
class EdgeChances:
    """Plain arrays and values, so that they can be stored."""

    pairs: Ints  # ascending i·p + j
    chances: Floats
    weights: Floats  # signed partial correlations
    true_edges: float  # expected among all pairs
    unlisted_chance: float = 0.0  # of any other pair
    caveats: list[str] = field(default_factory=list)  # where the assumptions are in doubt, with a remedy
    is_withheld: bool = False  # the chances rank the pairs, but are not to be shown; a caveat says why

    def at(self, pairs: Ints) -> Floats:
        """The chance of each of any pairs."""
        return values_at(pairs, self.pairs, self.chances, self.unlisted_chance)

    def best_cut(self, among: Ints | None = None) -> Cut:
        """The likeliest pairs, as many as make the expected F1 largest."""
        places: Ints = np.arange(len(self.pairs))
        if among is not None:
            places, known = locate(self.pairs, among)
            places = places[known]
        places = places[self.chances[places] >= _LEAST_KEPT]
        places = places[np.argsort(-self.chances[places], kind="stable")]
        correct = np.append(0, np.cumsum(self.chances[places]))
        f1 = 2 * correct / np.maximum(np.arange(len(correct)) + self.true_edges, 1)
        count = int(f1.argmax())
        return Cut(np.sort(self.pairs[places[:count]]), float(correct[count]), float(f1[count]))
