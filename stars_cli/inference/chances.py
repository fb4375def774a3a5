"""What the chances are computed from besides the matrix, and what they are once computed."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.levels import Levels
from stars_cli.pairs import locate, values_at

# Raised whenever the chances of a table would change, so that stored ones are computed again.
MODEL_VERSION = 3
NEAREST = 20
# The expected F1 is never largest for no edges at all, so hopeless ones are left out first.
_LEAST_KEPT = 0.2
# Where many edges are in doubt, more lie below what the data can show: this many for each unit of variance.
_UNSEEN_EDGES = 10


@dataclass(frozen=True)
class SamplingDesign:
    """The defaults describe independent rows of measurements."""

    degrees_lost: int = 0  # to covariates whose effects were taken out, the mean aside
    subjects: Ints | None = None  # a code for each row
    times: Floats | None = None  # of each row; a series within each subject
    compositions: tuple[range, ...] = ()  # the columns of each table whose rows were centred
    depths: Floats | None = None  # columns that tell how deeply the samples were read
    correlation: str = "pearson"
    latent: int = 0  # hidden factors that the model allows for
    closures: Floats | None = None  # see `Dataset.closures`
    # Of `model.penalty_factors`: ascending i·p + j, and a factor for each. 0 is known, and inf forbidden.
    listed_pairs: Ints | None = None
    penalty_factors: Floats | None = None
    levels: Levels | None = None  # under a polychoric correlation

    def of_rows(self, rows: Ints, samples: int) -> "SamplingDesign":
        return replace(
            self,
            degrees_lost=round(self.degrees_lost * len(rows) / samples),
            subjects=None if self.subjects is None else self.subjects[rows],
            times=None if self.times is None else self.times[rows],
            depths=None if self.depths is None else self.depths[rows],
        )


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
    # Each variable's pairs with the `NEAREST` that it correlates with most, to spare modules the search.
    nearest: Ints = field(default_factory=lambda: np.empty(0, np.int64))

    def at(self, pairs: Ints) -> Floats:
        """The chance of each of any pairs."""
        return values_at(pairs, self.pairs, self.chances, self.unlisted_chance)

    def likeliest(self, count: int) -> Ints:
        """Ascending. There are fewer if fewer have any chance to speak of."""
        return self.pairs[np.sort(np.argsort(-self.chances, kind="stable")[:count])]

    def best_cut(self, among: Ints | None = None) -> Cut:
        """The likeliest pairs, as many as make the expected F1 largest."""
        places: Ints = np.arange(len(self.pairs))
        if among is not None:
            places, known = locate(self.pairs, among)
            places = places[known]
        places = places[self.chances[places] >= _LEAST_KEPT]
        places = places[np.argsort(-self.chances[places], kind="stable")]
        correct = np.append(0, np.cumsum(self.chances[places]))
        edges = self.true_edges + _UNSEEN_EDGES * self.chances @ (1 - self.chances)
        f1 = 2 * correct / np.maximum(np.arange(len(correct)) + edges, 1)
        count = int(f1.argmax())
        return Cut(np.sort(self.pairs[places[:count]]), float(correct[count]), float(f1[count]))
