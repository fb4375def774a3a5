"""The evidence for each pair: its partial correlation, and how likely that is with an edge and without."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.inference.candidates import Pairs
from stars_cli.inference.neighbours import Paths, Regressions

# docs/chances.md gives the reason for each.
_LEAST_SCORE = 2.25  # in standard errors
_STRENGTHS, _STRONGEST, _STRENGTH_SPREAD = 8, 1.2, 0.2
_LEAK, _MISFIT = 0.4, 0.3
_CROWDING, _HALF_CROWDED = 2.0, 0.5
# These only keep the arithmetic finite.
_LEAST_WEIGHT, _LARGEST_LOG = 0.03, 30


class Tests(NamedTuple):
    """Of each pair."""

    partials: Floats
    squares: Floats  # of its size
    variances: Floats  # of its size, by sampling alone
    links: Floats  # from 0 to 1: how surely neighbours account for some of the pair's correlation


def pair_tests(fits: Regressions, pairs: Pairs, samples: Floats, dof: float) -> Tests:
    """Either end's neighbours separate a pair that is no edge, so there are two tests of it.

    They are averaged with the weights that give most power: all on a leaf's, for instance, and none on its
    hub's, whose many neighbours leave little to test.
    """
    # What each end's own neighbours leave of its variance, as a share of what the other end's do.
    kept = np.minimum(fits.own_variances / fits.other_variances[::-1], 1)
    weights = np.sqrt(kept) * (1 + _LEAST_WEIGHT - kept[::-1])
    weights /= weights[0] + weights[1]
    covariances = weights * fits.covariances
    partials = (covariances / np.sqrt(fits.own_variances * fits.other_variances)).sum(axis=0)
    partials = np.clip(partials, -0.9999, 0.9999)
    variances = 1 - 2 * weights[0] * weights[1] * (1 - np.sqrt(kept[0] * kept[1]))
    neighbours = (fits.neighbours[pairs.first] + fits.neighbours[pairs.second]) / 2
    indirect = fits.correlations - covariances[0] - covariances[1]
    # Wallace's approximation, since Fisher's z has tails too heavy for few samples and many pairs.
    return Tests(
        partials,
        -np.log(1 - np.square(partials)),
        variances / np.maximum(samples - 1.5 - neighbours, 1),
        np.square(np.minimum(np.square(indirect) * (max(dof, 0) / _LEAST_SCORE**2), 1)),
    )


def null_variances(tests: Tests, pairs: Pairs, chances: Floats, misfits: Floats) -> Floats:
    """Tests are less exact around edges that other paths compete with, and where regressions fit badly."""
    linked = chances * tests.links
    # Of several neighbours that would do equally well, the one that wins owes something to luck.
    rivals = np.sqrt(np.multiply(*pairs.at_ends(linked * (1 - chances))))
    # What a linear regression fails to remove does not shrink as samples are added.
    bias = np.sqrt(misfits[pairs.first] * misfits[pairs.second] * np.multiply(*pairs.at_ends(linked)))
    return tests.variances * (1 + _CROWDING * rivals / (rivals + _HALF_CROWDED)) + _MISFIT * bias


def edge_strengths(dof: float) -> Floats:
    """The sizes that an edge may have."""
    return np.geomspace(min(_LEAST_SCORE / max(dof, 1) ** 0.5, _STRONGEST / 2), _STRONGEST, _STRENGTHS)


def bayes_factors(
    tests: Tests, paths: Paths, variances: Floats, strengths: Floats, mixture: Floats
) -> Floats:
    """Strengths × pairs: the weighted likelihood of an edge of that strength, over that of no edge."""
    # A neighbour that is measured with noise lets through some of what it carries, with the same sign.
    leak = _LEAK**2 * paths.carried_squares
    exponent = tests.squares / (2 * (variances + leak * (tests.partials * paths.carried > 0)))
    # The density without an edge, times exp(exponent): an even mixture of no leak and a leak.
    plain = np.exp(np.maximum(exponent - tests.squares / (2 * variances), -_LARGEST_LOG))
    absent = plain / np.sqrt(variances) + 2 / (np.sqrt(variances) + np.sqrt(variances + leak))
    means, weights = (each.astype(np.float32)[:, None] for each in (strengths, mixture))
    spreads = variances + np.square(_STRENGTH_SPREAD * means)
    logs = np.square(np.sqrt(tests.squares) - means)
    logs /= -2 * spreads
    # Only a pair's largest is capped, so that an overwhelming edge still counts for its own strength.
    logs -= (top := logs.max(axis=0))
    factors = np.exp(np.maximum(logs, -_LARGEST_LOG, out=logs), out=logs)
    factors *= weights / np.sqrt(spreads)
    factors *= np.exp(np.clip(top + exponent, -_LARGEST_LOG, _LARGEST_LOG)) / absent
    return factors
