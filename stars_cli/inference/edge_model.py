"""The chance that each pair is an edge. docs/chances.md states this model, and the reason for each constant.

Each sweep regresses every variable on its likely neighbours, tests every candidate pair given those, and
moves the pair's chance towards its posterior. All pairs move at once, so the order of columns has no effect.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.candidates import CandidateLists, most_correlated, union
from stars_cli.inference.chances import EdgeChances, SamplingDesign
from stars_cli.inference.deflation import Deflation
from stars_cli.inference.known_pairs import NONE_KNOWN, KnownPairs
from stars_cli.inference.neighbours import (
    NUGGET,
    Paths,
    Regressions,
    regress,
    residuals_and_misfits,
    two_step_paths,
)
from stars_cli.inference.whitening import WhitenedTable, normalise, whitened_tables
from stars_cli.pairs import locate

# The likelihood.
_LEAST_SCORE = 2.25  # in standard errors
_LEAK, _CROWDING, _MISFIT = 0.4, 0.2, 0.3
# The prior.
_LEAST_DEGREE, _BASE_DEGREE, _LINKED_ODDS = 0.1, 0.2, 0.2
_CLUSTER_ODDS, _EVEN = 140.0, 0.5
_MISSED = 4.5
_DOUBT = 2.0  # the log odds against there being any edge
# The computation.
_CANDIDATES, _SWEEPS, _STEP = 20, 6, 0.6
_STRENGTHS, _STRONGEST, _STRENGTH_SPREAD, _EDGES_BEFOREHAND = 8, 1.2, 0.2, 10
_LEAST_LISTED, _COPY = 0.005, 0.99999
# Where the chances are withheld, or the result says that the model does not fit.
_FEWEST_DEGREES, _FEWEST_PARTS, _MANY_NEIGHBOURS = 6, 5, 30


class _Tests(NamedTuple):
    """Of each pair."""

    partials: Floats
    squares: Floats  # of its size
    variances: Floats  # of its size under the null hypothesis
    indirect: Floats  # the correlation that neighbours account for
    links: Floats  # from 0 to 1: how surely that is not zero


class _Pairs(NamedTuple):
    first: Ints
    second: Ints
    size: int

    def degrees(self, values: Floats) -> Floats:
        """For each variable, the sum over its pairs."""
        sums = np.bincount(self.first, values, self.size) + np.bincount(self.second, values, self.size)
        return sums.astype(np.float32)

    def over_neighbours(self, values: Floats, chances: Floats) -> Floats:
        """For each variable, the sum of the other ends' values, weighted by the chances."""
        sums = np.bincount(self.first, chances * values[self.second], self.size)
        return (sums + np.bincount(self.second, chances * values[self.first], self.size)).astype(np.float32)

    def at_ends(self, values: Floats) -> Floats:
        """2 × pairs: the sum over each end's other pairs."""
        degrees = self.degrees(values)
        return np.maximum([degrees[self.first] - values, degrees[self.second] - values], 0)


def edge_chances(matrix: Floats, sampling: SamplingDesign, among: Ints | None = None) -> EdgeChances:
    """Of samples × variables, with NaN for a missing value. `among` replaces the search for candidates."""
    known = KnownPairs.of(sampling)
    versions = (
        _judged(fit_edges(table, among, known)[0], table, sampling)
        for table in whitened_tables(matrix, sampling)
    )
    return max(versions, key=lambda found: (not found.is_withheld, found.chances @ found.chances))


def fit_edges(
    table: WhitenedTable, among: Ints | None = None, known: KnownPairs = NONE_KNOWN
) -> tuple[EdgeChances, Deflation]:
    exact, table = table, table.for_tests()
    size, matrix = len(table.rows), Deflation(table.rows, table.loadings)
    pairs = known.candidates(most_correlated(matrix.rows(), _CANDIDATES) if among is None else among)
    pairs, copies = _without_copies(pairs, matrix.correlations(*np.divmod(pairs, size)), size)
    strengths = np.geomspace(min(_LEAST_SCORE / max(table.dof, 1) ** 0.5, 0.6), _STRONGEST, _STRENGTHS)
    mixture, chances = np.full(_STRENGTHS, 1 / _STRENGTHS), np.zeros(len(pairs), np.float32)
    other_variances, misfits = np.ones((2, len(pairs)), np.float32), np.zeros(size, np.float32)
    for is_last in (False, True):
        ends = _Pairs(*np.divmod(pairs, size), size)
        lists, inflation = CandidateLists.of(*ends), table.inflation(ends.first, ends.second)
        listed = known.among(pairs)
        for _ in range(_SWEEPS):
            fits = regress(matrix.entries, lists, chances, other_variances)
            tests = _tests(fits, ends, table.dof / inflation / _conditioning(table, fits, ends), table.dof)
            paths = two_step_paths(lists, chances, tests.partials)
            variances = _null_variances(tests, ends, chances, misfits)
            factors = _bayes_factors(tests, paths, variances, strengths, mixture)
            prior = listed.odds(_prior_odds(tests, paths, ends, listed.others(chances)), chances)
            odds = prior * factors.sum(axis=0)
            posterior = odds / (1 + odds)
            edges = factors @ (posterior / factors.sum(axis=0)) + _EDGES_BEFOREHAND / _STRENGTHS
            mixture, chances = edges / edges.sum(), chances + _STEP * (posterior - chances)
            other_variances = fits.other_variances
            matrix.update(partial(_times_precision, fits, ends))
        if is_last:
            break
        residuals, misfits = residuals_and_misfits(matrix.rows(), lists, fits)
        misfits = (misfits + ends.over_neighbours(misfits, chances)) / (1 + ends.degrees(chances))
        if table.rows is not table.samples:  # but only a root of S
            misfits[:] = 0
        if among is None and size > _CANDIDATES + 1:
            # An edge that other paths cancel shows only in the residuals.
            normalise(residuals)
            residuals[copies.later] = 0
            wider = union(pairs, known.allowed(most_correlated(residuals, _CANDIDATES)))
            places, pairs = locate(wider, pairs)[0], wider
            before = chances, other_variances
            chances, other_variances = np.zeros(len(pairs), np.float32), np.ones((2, len(pairs)), np.float32)
            chances[places], other_variances[:, places] = before
    if exact is not table:  # for the weights
        matrix = Deflation(exact.rows, exact.loadings)
        for _ in range(2):
            fits = regress(matrix.entries, lists, chances, fits.other_variances)
            matrix.update(partial(_times_precision, fits, ends))
    return _listed(pairs, posterior.astype(float), _weights(fits, tests), copies, size), matrix


def _conditioning(table: WhitenedTable, fits: Regressions, ends: _Pairs) -> Floats | float:
    """What the errors of ordinal variables add to each pair's variance, mostly by the better of its tests."""
    if table.attenuation is None:
        return 1.0
    both = np.array([ends.first, ends.second])
    each = table.conditioning(both, fits.own_variances) * table.conditioning(both[::-1], fits.other_variances)
    return 1 / np.mean(1 / each, axis=0)


def _tests(fits: Regressions, ends: _Pairs, samples: Floats, dof: float) -> _Tests:
    """Either end's neighbours separate a pair that is no edge, so there are two tests of it.

    They are averaged with the weights that give most power: all on a leaf's, for instance, and none on its
    hub's, whose many neighbours leave little to test.
    """
    partials = fits.covariances / np.sqrt(fits.own_variances * fits.other_variances)
    # What each end's own neighbours leave of its variance, as a share of what the other end's do.
    kept = np.minimum(fits.own_variances / fits.other_variances[::-1], 1)
    weights = np.sqrt(kept) * (1.03 - kept[::-1])
    weights /= weights.sum(axis=0)
    variances = 1 - 2 * weights.prod(axis=0) * (1 - np.sqrt(kept.prod(axis=0)))
    neighbours = (fits.neighbours[ends.first] + fits.neighbours[ends.second]) / 2
    indirect = fits.correlations - (weights * fits.covariances).sum(axis=0)
    partials = np.clip((weights * partials).sum(axis=0), -0.9999, 0.9999)
    return _Tests(
        partials,
        # Wallace's approximation, since Fisher's z has tails too heavy for few samples and many pairs.
        -np.log1p(-np.square(partials)),
        variances / np.maximum(samples - 1.5 - neighbours, 1),
        indirect,
        np.minimum(np.square(indirect) * (max(dof, 0) / _LEAST_SCORE**2), 1) ** 2,
    )


def _null_variances(tests: _Tests, ends: _Pairs, chances: Floats, misfits: Floats) -> Floats:
    """Tests are less exact around edges that other paths compete with, and where regressions fit badly."""
    linked = np.sqrt(ends.at_ends(chances * tests.links).prod(axis=0))
    # What a linear regression fails to remove does not shrink as samples are added.
    bias = np.sqrt(misfits[ends.first] * misfits[ends.second])
    return tests.variances + linked * (_CROWDING * tests.variances + _MISFIT * bias)


def _bayes_factors(
    tests: _Tests, paths: Paths, variances: Floats, strengths: Floats, mixture: Floats
) -> Floats:
    """Strengths × pairs: the weighted likelihood of an edge of that strength, over that of no edge."""
    squares = tests.squares
    # A neighbour that is measured with noise lets through some of what it carries, with the same sign.
    leaky = variances + _LEAK**2 * paths.carried_squares
    with_leak = -squares / (2 * np.where(tests.partials * paths.carried > 0, leaky, variances))
    absent = np.logaddexp(
        -squares / (2 * variances) - np.log(2 * np.sqrt(variances)),
        with_leak - np.log(np.sqrt(variances) + np.sqrt(leaky)),
    )
    sizes, factors = np.sqrt(squares), np.empty((len(strengths), len(squares)), np.float32)
    for row, strength, weight in zip(factors, strengths.tolist(), mixture.tolist(), strict=True):
        spread = variances + (_STRENGTH_SPREAD * strength) ** 2
        row[:] = -np.square(sizes - strength) / (2 * spread) - absent + np.log(weight / (2 * np.sqrt(spread)))
    top = factors.max(axis=0)  # capped alone, so that an overwhelming edge still counts for its own strength
    return np.exp(np.maximum(factors - top, -40) + np.clip(top, -30, 30))


def _prior_odds(tests: _Tests, paths: Paths, ends: _Pairs, chances: Floats) -> Floats:
    """A pair is judged by the edges around it, and never by itself."""
    others, edges = ends.at_ends(chances), float(chances.sum())
    # Chung and Lu's odds. A variable without edges is likelier to have one where most variables do.
    base = _LEAST_DEGREE + _BASE_DEGREE * float(np.minimum(ends.degrees(chances), 1).mean())
    scale = (2 * edges + 1) / (2 * edges + 1 + base * ends.size) ** 2
    by_degree = (base + others).prod(axis=0) * scale
    # Pairs that nothing links get the share of those odds that such pairs turn out to need.
    found, expected = edges - float(chances @ tests.links), max(edges - float(by_degree @ tests.links), 0)
    share = min((found + 1) / (expected + 1), 1)
    # And more where many of their edges are in doubt, since others then lie below what the data can show.
    in_doubt = float((chances * (1 - chances)) @ (1 - tests.links)) / (edges + _EDGES_BEFOREHAND)
    by_degree *= tests.links + (1 - tests.links) * share * (1 + _MISSED * (share * in_doubt) ** 2)
    room = (1 + others).prod(axis=0)
    agreeing = np.maximum(paths.signs * np.sign(tests.partials), 0)
    in_cluster = np.maximum(np.square(agreeing) - paths.sign_squares, 0) / room
    # In a cluster a variable's edges are of one strength. A few strong ones among faint ones make none.
    sizes = chances * tests.squares
    evenness = np.square(ends.degrees(sizes)) / (
        ends.degrees(chances) * ends.degrees(sizes * tests.squares) + 1e-12
    )
    even = np.square(np.minimum(evenness / _EVEN, 1))
    in_cluster *= even[ends.first] * even[ends.second]
    return by_degree + _LINKED_ODDS * tests.links / np.sqrt(room) + _CLUSTER_ODDS * in_cluster


def _times_precision(fits: Regressions, ends: _Pairs, vector: Floats) -> Floats:
    """Θij is −βij over the residual variance of i. The two regressions' values of it are averaged."""
    precisions = 1 / fits.residual_variances
    entries = (fits.slopes[0] * precisions[ends.first] + fits.slopes[1] * precisions[ends.second]) / 2
    ahead = np.bincount(ends.first, entries * vector[ends.second], ends.size)
    return precisions * vector - ahead - np.bincount(ends.second, entries * vector[ends.first], ends.size)


def _weights(fits: Regressions, tests: _Tests) -> Floats:
    """A partial correlation given all other variables is the geometric mean of the two slopes."""
    products = (fits.covariances / fits.other_variances).prod(axis=0) / (1 - NUGGET) ** 2
    sizes = np.where(products > 0, np.sqrt(np.clip(products, 0, 1)), np.abs(tests.partials))
    return np.copysign(sizes, tests.partials).astype(float)


class _Copies(NamedTuple):
    """Variables that repeat an earlier one, which stands for them. Each gets an edge to it, and no other."""

    earlier: Ints
    later: Ints
    signs: Floats


def _without_copies(pairs: Ints, correlations: Floats, size: int) -> tuple[Ints, _Copies]:
    first, second = np.divmod(pairs, size)
    same = np.flatnonzero(np.abs(correlations) > _COPY)
    same = same[np.unique(second[same], return_index=True)[1]]
    is_copy = np.bincount(second[same], minlength=size) > 0
    return pairs[~(is_copy[first] | is_copy[second])], _Copies(
        first[same], second[same], np.sign(correlations[same])
    )


def _listed(pairs: Ints, chances: Floats, weights: Floats, copies: _Copies, size: int) -> EdgeChances:
    # The log of the Bayes factor for some edges against none, if the prior expects as many as are found.
    chances = np.minimum(chances, 1 - 1e-9)
    chances /= 1 + np.exp(_DOUBT + np.sum(np.log1p(-chances) + chances))
    # Any two of k copies could be joined, and k − 1 pairs are.
    of_copies = 2 / (1 + np.bincount(copies.earlier, minlength=size)[copies.earlier])
    pairs = np.append(pairs, copies.earlier * size + copies.later)
    chances, weights = np.append(chances, of_copies), np.append(weights, copies.signs)
    order = np.argsort(pairs, kind="stable")
    listed = order[chances[order] >= _LEAST_LISTED]
    unlisted = max(chances.sum() - chances[listed].sum(), 0) / max(size * (size - 1) // 2 - len(listed), 1)
    return EdgeChances(pairs[listed], chances[listed], weights[listed], float(chances.sum()), float(unlisted))


def _judged(found: EdgeChances, table: WhitenedTable, sampling: SamplingDesign) -> EdgeChances:
    reason = None
    if table.dof < _FEWEST_DEGREES:
        reason = (
            f"they need about {_FEWEST_DEGREES + 1} independent samples, and one more for each covariate."
        )
    elif any(len(parts) < _FEWEST_PARTS for parts in sampling.compositions):
        reason = (
            f"with fewer than {_FEWEST_PARTS} parts, an edge cannot be told from their being shares of a "
            "whole. Use more parts."
        )
    if reason:
        return replace(found, caveats=[f"The chances of the edges are withheld: {reason}"], is_withheld=True)
    if (degree := 2 * found.true_edges / len(table.rows)) > _MANY_NEIGHBOURS:
        caveat = (
            f"The data shows about {degree:.0f} neighbours a variable. The chances assume a sparse network, "
            "so many of these edges may be faint or indirect. If a few hidden factors cause them, set "
            "model.latent."
        )
        return replace(found, caveats=[caveat])
    return found
