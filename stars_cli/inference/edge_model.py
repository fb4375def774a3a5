"""The chance that each pair is an edge. docs/chances.md states this model, and the reason for each constant.

Each sweep regresses every variable on its likely neighbours, tests every candidate pair given those, and
moves the pair's chance towards its posterior. All pairs move at once, so the order of columns has no effect.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.candidates import CandidateLists, Pairs, most_correlated, union
from stars_cli.inference.chances import NEAREST, EdgeChances, SamplingDesign
from stars_cli.inference.deflation import Deflation
from stars_cli.inference.neighbours import NUGGET, Regressions, regress, residuals_and_misfits, two_step_paths
from stars_cli.inference.pair_tests import bayes_factors, edge_strengths, null_variances, pair_tests
from stars_cli.inference.prior import EDGES_BEFOREHAND, NONE_KNOWN, KnownPairs, prior_odds
from stars_cli.inference.whitening import WhitenedTable, normalise, whitened_tables
from stars_cli.pairs import locate

_DOUBT = 2.0  # the log odds against there being any edge
# The computation.
_CANDIDATES, _SWEEPS, _STEP = 20, 6, 0.6
_AFTER_A_TURN, _OTHERWISE = 0.5, 1.2  # factors on a step
_FACTOR_SWEEPS = 150  # more, divided by the number of a factor's variables
_LEAST_LISTED, _COPY = 0.005, 0.99999
# Where the chances are withheld, or the result says that the model does not fit.
_FEWEST_DEGREES, _FEWEST_PARTS, _MANY_NEIGHBOURS = 6, 5, 30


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
    tested = table.for_tests()
    size, matrix = len(table.rows), Deflation(tested.rows, tested.loadings)
    nearest = most_correlated(matrix.rows(), NEAREST) if among is None else among
    pairs = known.candidates(nearest)
    pairs, copies = _without_copies(pairs, matrix.correlations(*np.divmod(pairs, size)), size)
    model = _Model(tested, matrix, known, pairs)
    model.sweep()
    residuals = model.check_regressions()
    if among is None and size > _CANDIDATES + 1:
        # An edge that other paths cancel shows only in the residuals.
        normalise(residuals)
        residuals[copies.later] = 0
        model.widen(known.allowed(most_correlated(residuals, _CANDIDATES)))
    del residuals
    posterior, partials = model.sweep()
    if tested is not table:  # the weights are of the correlations in full
        model.matrix = Deflation(table.rows, table.loadings)
        for _ in range(2):
            model.regress()
    weights = _weights(model.fits, partials)
    found = _listed(model.codes, posterior.astype(float), weights, copies, size)
    return replace(found, nearest=nearest) if among is None else found, model.matrix


class _Model:
    """The candidates' chances, and the regressions that they lead to."""

    fits: Regressions

    def __init__(self, table: WhitenedTable, matrix: Deflation, known: KnownPairs, codes: Ints) -> None:
        self.table, self.matrix, self.known, self.size = table, matrix, known, len(table.rows)
        self.strengths = edge_strengths(table.dof)
        self.mixture = np.full(len(self.strengths), 1 / len(self.strengths))
        self.misfits: Floats = np.zeros(self.size, np.float32)
        self._start(codes)

    def _start(self, codes: Ints) -> None:
        self.codes, self.pairs = codes, Pairs(*np.divmod(codes, self.size), self.size)
        self.lists, self.listed = CandidateLists.of(*self.pairs), self.known.among(codes)
        self.samples = self.table.dof / self.table.inflation(self.pairs.first, self.pairs.second)
        self.chances: Floats = np.zeros(len(codes), np.float32)
        self.other_variances: Floats = np.ones((2, len(codes)), np.float32)

    def widen(self, further: Ints) -> None:
        codes, chances, other_variances = self.codes, self.chances, self.other_variances
        self._start(union(codes, further))
        places = locate(self.codes, codes)[0]
        self.chances[places], self.other_variances[:, places] = chances, other_variances

    def regress(self) -> None:
        self.fits = regress(self.matrix.entries, self.lists, self.chances, self.other_variances)
        self.other_variances = self.fits.other_variances
        self.matrix.update(partial(_times_precision, self.fits, self.pairs))

    def sweep(self) -> tuple[Floats, Floats]:
        """Several times. Returns the chance and the partial correlation of each pair."""
        table, pairs, listed = self.table, self.pairs, self.listed
        steps, moves = np.full_like(self.chances, _STEP), np.zeros_like(self.chances)
        # A factor is known only through the variables that it loads on, and settles slowly if they are few.
        members = np.count_nonzero(table.loadings, axis=0)
        for _ in range(_SWEEPS + _FACTOR_SWEEPS // members[members > 0].min(initial=_FACTOR_SWEEPS + 1)):
            self.regress()
            chances, samples = self.chances, self.samples / _conditioning(table, self.fits, pairs)
            tests = pair_tests(self.fits, pairs, samples, table.dof)
            paths = two_step_paths(self.lists, chances, tests.partials)
            variances = null_variances(tests, pairs, chances, self.misfits)
            factors = bayes_factors(tests, paths, variances, self.strengths, self.mixture)
            prior = listed.odds(prior_odds(tests, paths, pairs, listed.others(chances)), chances)
            odds = prior * factors.sum(axis=0)
            posterior = odds / (1 + odds)
            by_strength = factors @ (prior / (1 + odds)) + EDGES_BEFOREHAND / len(self.strengths)
            self.mixture = by_strength / by_strength.sum()
            # Interchangeable neighbours would swing in and out together, unless each turn shortens the step.
            turns, moves = moves * (posterior - chances) < -1e-4, posterior - chances
            steps = np.where(turns, steps * _AFTER_A_TURN, np.minimum(steps * _OTHERWISE, _STEP))
            self.chances = chances + steps * moves
        return np.clip(chances + steps / _STEP * moves, 0, 1), tests.partials

    def check_regressions(self) -> Floats:
        """Notes how badly each fits, pooled with its neighbours'. Returns their residuals."""
        residuals, misfits = residuals_and_misfits(self.matrix.rows(), self.lists, self.fits)
        if self.table.rows is self.table.samples:  # and not only a root of S
            pooled = misfits + self.pairs.times(self.chances, misfits)
            self.misfits = pooled / (1 + self.pairs.degrees(self.chances))
        return residuals


def _conditioning(table: WhitenedTable, fits: Regressions, pairs: Pairs) -> Floats | float:
    """What the errors of ordinal variables add to each pair's variance, mostly by the better of its tests."""
    if table.attenuation is None:
        return 1.0
    both = np.array([pairs.first, pairs.second])
    each = table.conditioning(both, fits.own_variances) * table.conditioning(both[::-1], fits.other_variances)
    return 1 / np.mean(1 / each, axis=0)


def _times_precision(fits: Regressions, pairs: Pairs, vector: Floats) -> Floats:
    """Θij is −βij over the residual variance of i. The two regressions' values of it are averaged."""
    precisions = 1 / fits.residual_variances
    entries = (fits.slopes[0] * precisions[pairs.first] + fits.slopes[1] * precisions[pairs.second]) / 2
    return precisions * vector - pairs.times(entries, vector)


def _weights(fits: Regressions, partials: Floats) -> Floats:
    """A partial correlation given all other variables is the geometric mean of the two slopes."""
    products = (fits.covariances / fits.other_variances).prod(axis=0) / (1 - NUGGET) ** 2
    sizes = np.where(products > 0, np.sqrt(np.clip(products, 0, 1)), np.abs(partials))
    return np.copysign(sizes, partials).astype(float)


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
