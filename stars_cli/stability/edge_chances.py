"""The chance that each pair is an edge, by empirical Bayes, and the F1 to expect of a set of pairs."""

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.contract import Options
from stars_cli.estimators.moments import gaussian_moments
from stars_cli.stability.partial_tests import pair_scores
from stars_cli.stability.sampling import Sampling
from stars_cli.stability.tally import locate

_BIN_WIDTH = 0.05
_BIN_CENTRES = np.arange(_BIN_WIDTH / 2, 12, _BIN_WIDTH)
# The mean |z| of an absent edge, then those that an edge may have. Below 2 the two cannot be told apart.
_MEANS = np.array([0, *np.arange(2, 12.1, 0.5)])
_MIXTURE_STEPS = 200
_DEGREE_STEPS = 5
# Pairs are kept down to the score that this many of a variable's absent edges reach, and to 1.5 at most.
_KEPT_BY_CHANCE, _LOWEST_KEPT = 50, 1.5
_CERTAINTY = 1 - 1e-9


@dataclass(frozen=True)
class Cut:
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
        places, known = locate(self.pairs, pairs)
        return np.where(known, np.append(self.chances, 0)[places], self.unlisted_chance)

    def best_cut(self, among: Ints | None = None) -> Cut:
        """The likeliest pairs, as many as make the expected F1 largest."""
        places: Ints = np.arange(len(self.pairs))
        if among is not None:
            places, known = locate(self.pairs, among)
            places = places[known]
        places = places[np.argsort(-self.chances[places], kind="stable")]
        correct = np.append(0, np.cumsum(self.chances[places]))
        f1 = 2 * correct / np.maximum(np.arange(len(correct)) + self.true_edges, 1)
        count = int(f1.argmax())
        return Cut(np.sort(self.pairs[places[:count]]), float(correct[count]), float(f1[count]))


def edge_chances(matrix: Floats, sampling: Sampling) -> EdgeChances:
    """Of samples × variables."""
    correlations = gaussian_moments(matrix, Options(correlation=sampling.correlation)).whole
    histogram, pairs, signed = _collect_scores(correlations, len(matrix) - sampling.degrees_lost)
    if not len(pairs):
        return EdgeChances(pairs, signed, signed, 0.0)
    by_bin = _chance_by_bin(histogram)
    true_edges = float(by_bin @ histogram)
    chances = np.minimum(np.interp(np.abs(signed), _BIN_CENTRES, by_bin), _CERTAINTY)
    chances = _favour_hubs(pairs, chances, true_edges, len(correlations))
    return EdgeChances(pairs, chances, np.tanh(signed / np.sqrt(len(matrix))), true_edges)


def _collect_scores(correlations: Floats, samples: int) -> tuple[Ints, Ints, Floats]:
    """The histogram of all scores, then the ascending pairs whose scores matter, and those scores."""
    size, varies = len(correlations), np.diag(correlations) > 0
    lowest = max(_LOWEST_KEPT, -NormalDist().inv_cdf(min(_KEPT_BY_CHANCE / size, 1) / 2))
    histogram = np.zeros(len(_BIN_CENTRES), np.int64)
    pairs, kept = [], []
    for node, others, scores in pair_scores(correlations, samples):
        bins = np.minimum(scores[varies[others] & varies[node]] / _BIN_WIDTH, len(histogram) - 1)
        histogram += np.bincount(bins.astype(int), minlength=len(histogram))
        high = others[scores > lowest]
        pairs.append(np.minimum(high, node) * size + np.maximum(high, node))
        kept.append(np.copysign(scores[scores > lowest], correlations[node, high]))
    ascending, order = np.unique(np.concatenate(pairs), return_index=True)
    return histogram, ascending, np.concatenate(kept)[order]


def _chance_by_bin(histogram: Ints) -> Floats:
    """Fit a mixture of folded unit normals by EM, and give the share of each bin that is not the null's."""
    densities = sum(np.exp(-0.5 * (_BIN_CENTRES[:, None] + sign * _MEANS) ** 2) for sign in (-1, 1))
    weights = np.where(_MEANS == 0, 0.99, 0.01 / (len(_MEANS) - 1))
    for _ in range(_MIXTURE_STEPS):
        weights *= (histogram / (densities @ weights)) @ densities / histogram.sum()
    joint = densities * weights
    return joint[:, 1:].sum(axis=1) / joint.sum(axis=1)


def _favour_hubs(pairs: Ints, chances: Floats, true_edges: float, size: int) -> Floats:
    """Scale each pair's odds by its ends' other edges, relative to the mean and shrunk halfway to it."""
    first, second = np.divmod(pairs, size)
    mean_degree = max(2 * true_edges / size, 1 - _CERTAINTY)
    from_other_pairs = max(mean_degree - 2 * chances.sum() / size, 0)
    odds = chances / (1 - chances)
    for _ in range(_DEGREE_STEPS):
        degrees = np.bincount(first, chances, size) + np.bincount(second, chances, size) + from_other_pairs
        factors = [(1 + (degrees[end] - chances) / mean_degree) / 2 for end in (first, second)]
        chances = 1 - 1 / (1 + odds * factors[0] * factors[1])
    return chances
