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
from stars_cli.inference.neighbours import NUGGET, Paths, Regressions, regress, residual_rows, two_step_paths
from stars_cli.inference.whitening import WhitenedTable, normalise, whitened_tables
from stars_cli.pairs import locate

# The likelihood.
_WEAKEST_EDGE = 2.5  # in standard errors
_LEAK = 0.5
_CONFLICT, _CROWDING = 3.0, 1.0
_LINK_SCORE = 2.5  # in standard errors
# The prior.
_BASE_DEGREE = 0.25
_LINKED_ODDS, _CLUSTER_ODDS = 0.25, 100.0
_MISSED = 1.5  # edges, for each unit of variance among those in doubt
_DOUBT = 2.0  # the log odds against there being any edge
# The computation.
_CANDIDATES, _SWEEPS, _STEP, _SHARE_POWER = 20, 8, 0.5, 0.75
_STRENGTHS, _STRONGEST, _STRENGTH_SPREAD, _EDGES_BEFOREHAND = 8, 1.2, 0.2, 5
_LEAST_LISTED, _COPY = 0.005, 0.99999
# Where the chances are withheld, or the result says that the model does not fit.
_FEWEST_DEGREES, _FEWEST_PARTS, _MANY_NEIGHBOURS = 6, 5, 30


class _Tests(NamedTuple):
    """Of each pair."""

    partials: Floats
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

    def at_ends(self, values: Floats) -> Floats:
        """2 × pairs: the sum over each end's other pairs."""
        degrees = self.degrees(values)
        return np.maximum([degrees[self.first] - values, degrees[self.second] - values], 0)


def edge_chances(matrix: Floats, sampling: SamplingDesign, among: Ints | None = None) -> EdgeChances:
    """Of samples × variables, with NaN for a missing value. `among` replaces the search for candidates."""
    versions = (
        _judged(fit_edges(table, among)[0], table, sampling) for table in whitened_tables(matrix, sampling)
    )
    return max(versions, key=lambda found: (not found.is_withheld, found.chances @ found.chances))


def fit_edges(table: WhitenedTable, among: Ints | None = None) -> tuple[EdgeChances, Deflation]:
    size, matrix = len(table.rows), Deflation(table.rows, table.loadings)
    pairs = most_correlated(matrix.rows(), _CANDIDATES) if among is None else among
    pairs, copies = _without_copies(pairs, matrix.correlations(*np.divmod(pairs, size)), size)
    strengths = np.geomspace(min(_WEAKEST_EDGE / max(table.dof, 1) ** 0.5, 0.6), _STRONGEST, _STRENGTHS)
    mixture, chances = np.full(_STRENGTHS, 1 / _STRENGTHS), np.zeros(len(pairs), np.float32)
    other_variances = np.ones((2, len(pairs)), np.float32)
    for is_last in (False, True):
        ends = _Pairs(*np.divmod(pairs, size), size)
        lists, inflation = CandidateLists.of(*ends), table.inflation(ends.first, ends.second)
        for _ in range(_SWEEPS):
            fits = regress(matrix.entries, lists, chances**_SHARE_POWER, other_variances)
            tests = _tests(fits, ends, table.dof / inflation, table.dof)
            paths = two_step_paths(lists, chances, tests.partials)
            factors = _bayes_factors(tests, paths, ends, chances, strengths, mixture)
            odds = _prior_odds(tests, paths, ends, chances) * factors.sum(axis=0)
            posterior = odds / (1 + odds)
            edges = factors @ (posterior / factors.sum(axis=0)) + _EDGES_BEFOREHAND / _STRENGTHS
            mixture, chances = edges / edges.sum(), chances + _STEP * (posterior - chances)
            other_variances = fits.other_variances
            matrix.update(partial(_times_precision, fits, ends))
        if not is_last and among is None and size > _CANDIDATES + 1:
            # An edge that other paths cancel shows only in the residuals.
            normalise(residuals := residual_rows(matrix.rows(), lists, fits.slopes))
            residuals[copies.later] = 0
            wider = union(pairs, most_correlated(residuals, _CANDIDATES))
            known, pairs = locate(wider, pairs)[0], wider
            before = chances, other_variances
            chances, other_variances = np.zeros(len(pairs), np.float32), np.ones((2, len(pairs)), np.float32)
            chances[known], other_variances[:, known] = before
    return _listed(pairs, posterior.astype(float), _weights(fits, tests), copies, size), matrix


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
    return _Tests(
        np.clip((weights * partials).sum(axis=0), -0.9999, 0.9999),
        variances / np.maximum(samples - 1.5 - neighbours, 1),
        indirect,
        np.minimum(np.square(indirect) * (max(dof, 0) / _LINK_SCORE**2), 1) ** 2,
    )


def _bayes_factors(
    tests: _Tests, paths: Paths, ends: _Pairs, chances: Floats, strengths: Floats, mixture: Floats
) -> Floats:
    """Strengths × pairs: the weighted likelihood of an edge of that strength, over that of no edge."""
    # Wallace's approximation, since Fisher's z has tails too heavy for few samples and many pairs.
    squares = -np.log1p(-np.square(tests.partials))
    # Tests are less exact around edges that other paths compete with, unless those make a cluster.
    strain = np.where(tests.partials * tests.indirect < 0, np.float32(_CONFLICT), np.float32(_CROWDING))
    strain /= 1 + np.square(2 * _agreeing(tests, paths))
    variances = tests.variances * (1 + np.sqrt(ends.at_ends(chances * tests.links * strain).prod(axis=0)))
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
        logs = np.clip(-np.square(sizes - strength) / (2 * spread) - absent, -30, 30)
        row[:] = weight * np.exp(logs) / (2 * np.sqrt(spread))
    return factors


def _prior_odds(tests: _Tests, paths: Paths, ends: _Pairs, chances: Floats) -> Floats:
    """A pair is judged by the edges around it, and never by itself."""
    others, edges = ends.at_ends(chances), float(chances.sum())
    # Chung and Lu's odds, with every degree shrunk towards the mean.
    scale = (2 * edges + 1) / (2 * edges + 1 + _BASE_DEGREE * ends.size) ** 2
    by_degree = (_BASE_DEGREE + others).prod(axis=0) * scale
    # Pairs that nothing links get the share of those odds that such pairs turn out to need.
    found, expected = edges - float(chances @ tests.links), max(edges - float(by_degree @ tests.links), 0)
    share = min((found + 1) / (expected + 1), 1)
    # And more where many of their edges are in doubt, since others then lie below what the data can show.
    in_doubt = float((chances * (1 - chances)) @ (1 - tests.links)) / (edges + _EDGES_BEFOREHAND)
    by_degree *= tests.links + (1 - tests.links) * share * (1 + _MISSED * share**2 * in_doubt)
    room = (1 + others).prod(axis=0)
    in_cluster = np.maximum(np.square(_agreeing(tests, paths)) - paths.sign_squares, 0) / room
    return by_degree + _LINKED_ODDS * tests.links / np.sqrt(room) + _CLUSTER_ODDS * in_cluster


def _agreeing(tests: _Tests, paths: Paths) -> Floats:
    """The faint paths that have the pair's own sign, less those that have the other."""
    return np.maximum(paths.signs * np.sign(tests.partials), 0)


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
