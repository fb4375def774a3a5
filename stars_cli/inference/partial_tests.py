"""A z-score for pairs of variables, from their partial correlation.

Either variable's neighbours separate it from a variable that it has no edge to, so a pair has two tests.
They are averaged with the weights that give most power: all on a leaf's, for instance, and none on its
hub's. The weights ignore the pair itself, so the score of an absent edge is close to standard normal.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.factors import leading_components
from stars_cli.inference.stepwise import (
    Regressions,
    all_candidates,
    candidates_of,
    most_correlated,
    regress,
    sampled_pairs,
)
from stars_cli.inference.whitening import (
    MISSINGNESS_WEIGHT,
    WhitenedTable,
    normalise,
    squared_lengths,
)
from stars_cli.pairs import locate

# Up to this many variables, every pair is tested.
MOST_COMPLETE = 1500
_CANDIDATE_PAIRS, _FEWEST_CANDIDATES, _MOST_CANDIDATES = 250_000, 12, 96
_PAIRS_AT_ONCE = 2**14
_VARIANCE_PATTERNS = 12
_LARGEST_PARTIAL = 0.99999
# The product of two kurtoses is 9 for normal variables.
_NORMAL_KURTOSES = 10


class PairTests(NamedTuple):
    pairs: Ints  # ascending
    counts: Floats  # how many pairs each stands for; more than one if it is of a sample
    complete_from: float  # nearly all pairs with a larger |z| are here
    scores: Floats  # signed z
    partials: Floats
    explained: Floats  # the correlation that neighbours account for, in the units of `scores`
    carried: Floats  # the size of the largest part of it that one of them carries
    indirect: Floats  # its own size, as a z-score against what they would explain by chance


class _Shapes(NamedTuple):
    """Of each variable's residuals."""

    skews: Floats
    kurtoses: Floats
    patterns: Floats  # mean(a²b²) / (mean(a²) mean(b²)) is 1 + the product of a's row and b's


def pair_tests(whitened: WhitenedTable) -> PairTests:
    """Pairs with a constant variable are left out."""
    factor, size = whitened.factor, len(whitened.factor)
    varies = squared_lengths(factor) > 0
    pairs: Ints
    counts: Floats
    ahead: Ints
    behind: Ints
    # A matrix no larger than a few copies of the data spares each candidate list its products.
    whole = factor @ factor.T if size <= max(MOST_COMPLETE, 4 * factor.shape[1]) else None
    if size <= MOST_COMPLETE:
        pairs = np.flatnonzero(np.triu(np.outer(varies, varies), 1))
        counts, complete_from = np.ones(len(pairs)), 0.0
        (starts, members), ahead, behind = (
            all_candidates(size),
            pairs,
            pairs * size - pairs // size * (size**2 - 1),
        )
    else:
        pairs, counts, complete_from = _promising_pairs(whitened, whole, varies)
        starts, members, ahead, behind = candidates_of(pairs, size)
    fits = regress(factor, whole, starts, members, whitened.dof)
    shapes = _shapes(fits.residuals[:, : whitened.samples]) if whitened.samples else None
    columns = np.empty((5, len(pairs)), np.float32)
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        part = slice(start, start + _PAIRS_AT_ONCE)
        second = pairs[part] - (first := pairs[part] // size) * size
        columns[:, part] = _combined(whitened, fits, first, second, ahead[part], behind[part])
        if shapes is not None:
            columns[0, part] = _for_any_shape(columns[0, part], whitened, shapes, first, second)
    return PairTests(pairs, counts, complete_from, *columns)


def _promising_pairs(
    whitened: WhitenedTable, whole: Floats | None, varies: Bools
) -> tuple[Ints, Floats, float]:
    """Those whose values or residuals correlate most, and a sample that stands for the rest."""
    factor, size = whitened.factor, len(whitened.factor)
    count = int(np.clip(_CANDIDATE_PAIRS // size, _FEWEST_CANDIDATES, _MOST_CANDIDATES))
    likely = _distinct(most_correlated(factor, count))
    residuals = regress(factor, whole, *candidates_of(likely, size)[:2], whitened.dof).residuals
    normalise(residuals)
    likely = _distinct(likely, most_correlated(residuals, count))
    pairs = _distinct(likely, sampled_pairs(size))
    pairs = pairs[varies[pairs // size] & varies[pairs % size]]
    is_likely = locate(likely, pairs)[1]
    rest = varies.sum() * (varies.sum() - 1) / 2 - is_likely.sum()
    counts = np.where(is_likely, 1, rest / max((~is_likely).sum(), 1))
    # The score that chance gives a quarter as many of a variable's pairs as its list holds.
    return pairs, counts, -NormalDist().inv_cdf(count / 8 / size)


def _distinct(*pairs: Ints) -> Ints:
    ordered = np.sort(np.concatenate(pairs))
    return ordered[np.diff(ordered, prepend=-1) > 0]


def _combined(
    whitened: WhitenedTable, fits: Regressions, first: Ints, second: Ints, ahead: Ints, behind: Ints
) -> tuple[Floats, ...]:
    """The last five of `PairTests`. `ahead` and `behind` are places in the two ends' candidate lists."""
    left_first, left_second = fits.unexplained[ahead], fits.unexplained[behind]
    # What each end's own neighbours leave of its variance, as a share of what the other's do.
    share_first = np.minimum(left_first / fits.remaining[behind], 1)
    share_second = np.minimum(left_second / fits.remaining[ahead], 1)
    weight = np.sqrt(share_first) * (1.02 - share_second)
    weight /= weight + np.sqrt(share_second) * (1.02 - share_first)
    other = 1 - weight

    def mean(entries: Floats) -> Floats:
        return weight * entries.take(ahead) + other * entries.take(behind)

    variances = 1 - 2 * weight * other * (1 - np.sqrt(share_first * share_second))
    if whitened.shared is not None:
        # Gaps add noise to the pair's correlation and to those of its neighbours, and none is explained away.
        shared = np.maximum(whitened.shared[first, second], 1e-6)
        unexplained = (
            weight * left_first * fits.remaining[ahead] + other * left_second * fits.remaining[behind]
        )
        own, neighbours = 1 / shared - 1, 2 * whitened.missingness_noise * (1 - unexplained)
        variances *= (1 + (own + neighbours) / unexplained) / (
            1 + MISSINGNESS_WEIGHT * whitened.missingness_noise
        )
    partials = np.clip(mean(fits.credited), -_LARGEST_PARTIAL, _LARGEST_PARTIAL)
    dofs = whitened.dof - 1.5 - weight * fits.degrees[first] - other * fits.degrees[second]
    # Wallace's approximation, since Fisher's z has tails too heavy for few samples and many pairs.
    scores = np.sqrt(-np.log1p(-partials * partials) * np.maximum(dofs, 0) / variances)
    root = max(whitened.dof, 0) ** 0.5
    by_chance = np.sqrt(np.maximum(weight**2 * (1 - left_first) + other**2 * (1 - left_second), 1e-4))
    explained = mean(fits.indirect) * root
    carried, indirect = mean(fits.carried) * root, np.abs(explained) / by_chance
    return np.copysign(scores, partials), mean(fits.partials), explained, carried, indirect


def _shapes(residuals: Floats) -> _Shapes:
    """Overwrites the residuals."""
    size, count = residuals.shape
    normalise(residuals)
    skews = np.einsum("ij,ij,ij->i", residuals, residuals, residuals) * count**0.5
    squares = np.square(residuals, out=residuals)
    kurtoses = squared_lengths(squares) * count
    squares -= squares.mean(axis=1, keepdims=True)
    spreads = normalise(squares) * count**0.5
    # Only patterns of variance that many variables share count, not one pair's own coincidences.
    scores, vectors = leading_components(squares.T, _VARIANCE_PATTERNS)
    eigenvalues = squared_lengths(scores.T)
    is_shared = eigenvalues > 1.1 * (1 + (size / count) ** 0.5) ** 2
    patterns = vectors[:, is_shared] * np.sqrt(eigenvalues[is_shared] - 1 - size / count)
    return _Shapes(skews, kurtoses, np.ascontiguousarray(patterns * spreads[:, None]))


def _for_any_shape(
    scores: Floats, whitened: WhitenedTable, shapes: _Shapes, first: Ints, second: Ints
) -> Floats:
    """Normal theory's z is too large where two variables vary in the same samples, or are seldom large."""
    shared = np.einsum("ij,ij->i", shapes.patterns.take(first, axis=0), shapes.patterns.take(second, axis=0))
    inflation = np.maximum(1 + shared, 1).astype(scores.dtype)
    if whitened.is_fixed is not None:
        inflation[whitened.is_fixed[first] & whitened.is_fixed[second]] = whitened.fixed_inflation
    scores = scores / np.sqrt(inflation)
    # A sum of rare large products has the tail of a Poisson count, whose signed deviance is near normal.
    jumps = np.maximum(
        np.sign(scores) * shapes.skews[first] * shapes.skews[second],
        np.sqrt(
            np.maximum(shapes.kurtoses[first] * shapes.kurtoses[second] / inflation - _NORMAL_KURTOSES, 0)
        ),
    )
    excess = np.maximum(jumps * np.abs(scores) / whitened.samples**0.5, 0.01)
    return scores * np.sqrt(2 * ((1 + excess) * np.log1p(excess) - excess)) / excess
