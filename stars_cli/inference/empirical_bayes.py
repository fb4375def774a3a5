"""The chance that each pair is an edge, from a mixture of the scores of absent edges and of real ones."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.chances import EdgeChances, SamplingDesign
from stars_cli.inference.partial_tests import PairTests, pair_tests
from stars_cli.inference.whitening import MOST_PAIRWISE, WhitenedTable, uses_pairwise, whitened_tables

_LEAST_LISTED = 0.005
# The log odds against there being any edge, before the scores are seen.
_DOUBT = 2.0
# The largest leak that is estimated, and the one assumed if that is not enough.
_ERROR_OF_MEASUREMENTS, _ERROR_OF_COUNTS = (0.25, 0.2), (0.8, 0.3)
_UPPER_QUARTILE = 1.2  # of a standard normal's size, and a little
# In a cluster, no one neighbour carries this much of a pair's indirect correlation.
_ONE_CARRIERS_SHARE = 0.65
_DEGREE_STEPS = 5
_CERTAINTY = 1 - 1e-9
_FEWEST_DEGREES, _FEWEST_PARTS = 6, 5
_WIDE_NULL, _MANY_MISSING, _MANY_NEIGHBOURS = 1.3, 0.1, 30
_BIN_WIDTH, _LARGEST_SCORE = 0.025, 12
_CENTRES = np.arange(_BIN_WIDTH / 2, _LARGEST_SCORE, _BIN_WIDTH)
# An edge's mean score is at least this; a weaker one cannot be told from none.
_WEAKEST, _MEAN_STEP = 2.0, 0.5
_CENTRAL, _WIDEST = 1.8, 4.0
# Of the log-likelihood: a loss that chance often gives.
_SLACK = 1.5
_FEWEST_CLUSTERED, _MOSTLY_POSITIVE = 30, 0.9
_PRIOR_ABSENT = 3
_NEWTON_STEPS = 100


def edge_chances(matrix: Floats, sampling: SamplingDesign) -> EdgeChances:
    """Of samples × variables."""
    versions = (_chances(whitened, sampling) for whitened in whitened_tables(matrix, sampling))
    return max(versions, key=lambda found: (not found.is_withheld, found.chances @ found.chances))


def _chances(whitened: WhitenedTable, sampling: SamplingDesign) -> EdgeChances:
    """Pairs that other variables link have a mixture of their own: in a cluster, nearly all are edges."""
    tests, size = pair_tests(whitened), len(whitened.factor)
    is_linked = tests.indirect > math.sqrt(2 * math.log(max(tests.counts.sum(), 20))) - 0.4
    scores = np.abs(tests.scores)
    linked, unlinked = np.flatnonzero(is_linked), np.flatnonzero(~is_linked)  # quicker than masks
    width = null_width(scores[unlinked], tests.counts[unlinked])
    scores /= width
    leaks = _ERROR_OF_COUNTS if sampling.is_binary or sampling.compositions else _ERROR_OF_MEASUREMENTS
    scores[linked] = _allow_for_measurement_error(scores[linked], tests.carried[linked] / width, *leaks)
    chances, log_odds = np.empty(len(scores)), -_DOUBT
    for members in (linked, unlinked):
        mixture = fit_mixture(scores[members], tests.counts[members], tests.complete_from / width)
        chances[members] = mixture.chances
        log_odds += mixture.evidence
    in_cluster = np.flatnonzero(is_linked & (tests.carried < _ONE_CARRIERS_SHARE * np.abs(tests.explained)))
    aligned = np.copysign(scores[in_cluster], (tests.scores * tests.explained)[in_cluster])
    chances[in_cluster] = np.maximum(chances[in_cluster], chances_in_clusters(aligned))
    chances *= _CERTAINTY / (1 + math.exp(-log_odds))
    found = _listed(tests, chances, size)
    if reason := _reason_to_withhold(whitened, sampling):
        return replace(found, caveats=[f"The chances of the edges are withheld: {reason}"], is_withheld=True)
    return replace(found, caveats=[*_caveats(found, sampling, size, width)])


def _allow_for_measurement_error(scores: Floats, carried: Floats, largest: float, assumed: float) -> Floats:
    """A variable that is measured with noise separates its neighbours only in part.

    So some share of the correlation that it carries leaks into their test, however many samples there are.
    That share is the least that makes the pairs in doubt look like absent edges.
    """
    in_doubt = np.flatnonzero((carried > 2) & (scores < carried + 3))
    leak = 0.0
    if len(in_doubt):
        # The leak that each pair would need to be within the quartile.
        needed = np.sqrt(np.maximum((scores[in_doubt] / _UPPER_QUARTILE) ** 2 - 1, 0)) / carried[in_doubt]
        leak = float(np.quantile(needed, 0.75))
    leaked = carried * (leak if leak <= largest else assumed)
    return np.maximum(scores / np.sqrt(1 + leaked**2), scores - 2 * leaked)


def _listed(tests: PairTests, chances: Floats, size: int) -> EdgeChances:
    true_edges = float(chances @ tests.counts)
    listed = np.flatnonzero((chances >= _LEAST_LISTED) & (tests.counts == 1))
    pairs, chances = tests.pairs[listed], chances[listed]
    unlisted = max(true_edges - chances.sum(), 0) / max(tests.counts.sum() - len(pairs), 1)
    chances = _with_degree_prior(pairs, chances, true_edges, size)
    return EdgeChances(pairs, chances, tests.partials[listed].astype(float), true_edges, float(unlisted))


def _with_degree_prior(pairs: Ints, chances: Floats, true_edges: float, size: int) -> Floats:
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


def _reason_to_withhold(whitened: WhitenedTable, sampling: SamplingDesign) -> str | None:
    if whitened.dof < _FEWEST_DEGREES:
        return f"they need about {_FEWEST_DEGREES + 1} independent samples, and one more for each covariate."
    if any(len(parts) < _FEWEST_PARTS for parts in sampling.compositions):
        return (
            f"with fewer than {_FEWEST_PARTS} parts, an edge cannot be told from their being shares of a "
            "whole. Use more parts."
        )
    return None


def _caveats(found: EdgeChances, sampling: SamplingDesign, size: int, width: float) -> Iterator[str]:
    if width > _WIDE_NULL:
        yield (
            f"Faint associations are everywhere: unrelated-looking pairs score {width:.1f} times as high as "
            "chance allows, so an edge's chance says only how far it stands out from them. Batches, related "
            "samples and hidden factors do this; see metadata.adjust, metadata.subject and model.latent."
        )
    elif (degree := 2 * found.true_edges / size) > _MANY_NEIGHBOURS:
        yield (
            f"The data shows about {degree:.0f} neighbours a variable. The chances assume a sparse network, "
            "so many of these edges may be faint or indirect. If a few hidden factors cause them, set "
            "model.latent."
        )
    missing = 0 if sampling.observed is None else 1 - sampling.observed.mean()
    if missing > _MANY_MISSING and not uses_pairwise(sampling, size):
        yield (
            f"With subjects, times or over {MOST_PAIRWISE:,} variables, the chances take the mean for each "
            f"gap. With {missing:.0%} of values missing, they may be too high for two neighbours of one "
            "variable. Drop the variables with most gaps."
        )


class Mixture(NamedTuple):
    chances: Floats  # that each score is an edge's
    evidence: float  # the log of the likelihood's ratio to that of no edges


def null_width(scores: Floats, counts: Floats) -> float:
    """The spread of the scores near zero, as far as it is surely more than 1. All scores are sizes."""
    bins = _bins(scores)
    histogram, seen = (np.bincount(bins, weights, len(_CENTRES)) for weights in (counts, None))
    if len(counts) and counts.max() > 1:
        seen = np.bincount(bins[counts > 1], minlength=len(_CENTRES))
    widths, width = np.geomspace(1, _WIDEST, 140), 1.0
    while True:
        central = _CENTRAL * width > _CENTRES
        squares = _CENTRES[central] ** 2 / (2 * widths[:, None] ** 2)
        shares = histogram[central] / max(histogram[central].sum(), 1)
        losses = (squares @ shares + np.log(np.exp(-squares).sum(axis=1))) * seen[central].sum()
        narrowest = float(widths[np.argmax(losses <= losses.min() + _SLACK)])
        if narrowest <= width:
            return width
        width = narrowest


def fit_mixture(scores: Floats, counts: Floats, blind_below: float = 0) -> Mixture:
    """Of the sizes of scores whose null is standard normal. Those below `blind_below` are only counted."""
    means = np.append(0, np.arange(max(_WEAKEST, blind_below - 1), _LARGEST_SCORE + _MEAN_STEP, _MEAN_STEP))
    densities = np.exp(-0.5 * (_CENTRES[:, None] - means) ** 2) + np.exp(
        -0.5 * (_CENTRES[:, None] + means) ** 2
    )
    densities /= densities.sum(axis=0)
    bins = _bins(scores)
    histogram = np.bincount(bins, counts, len(_CENTRES))
    is_blind = blind_below > _CENTRES
    is_seen = ~is_blind & (histogram > 0)
    lumped = np.vstack([densities[is_seen], densities[is_blind].sum(axis=0) + 1e-300])
    totals = np.append(histogram[is_seen], histogram[is_blind].sum())
    weights = _weights(lumped, totals)
    by_bin = densities[:, 1:] @ weights[1:] / (densities @ weights)
    return Mixture(by_bin[bins], float(totals @ np.log(lumped @ weights / lumped[:, 0])))


def chances_in_clusters(scores: Floats) -> Floats:
    """Of signed scores that are nearly all positive, which absent edges' are not; else zeros.

    Within a large cluster each edge is too faint for `fit_mixture`, but together they leave no doubt.
    """
    if len(scores) < _FEWEST_CLUSTERED or np.mean(scores > 0) < _MOSTLY_POSITIVE:
        return np.zeros(len(scores))
    mean, absent = float(np.median(scores)), 2 * (np.count_nonzero(scores <= 0) + 1) / len(scores)
    for _ in range(10):
        chances = 1 - 1 / (1 + (1 - absent) / absent * np.exp(np.minimum(mean * (scores - mean / 2), 30)))
        absent = (len(scores) - chances.sum() + 1) / (len(scores) + 2)
    return chances


def _bins(scores: Floats) -> Ints:
    return np.minimum(scores / _BIN_WIDTH, len(_CENTRES) - 1).astype(np.intp)


def _weights(densities: Floats, totals: Floats) -> Floats:
    """The most probable, given one edge and a few absent ones beforehand.

    By Newton's method, since EM takes thousands of steps to rid a large table of weak components.
    """
    size = densities.shape[1]
    prior = np.append(_PRIOR_ABSENT, np.full(size - 1, 1 / (size - 1)))
    mass = totals.sum() + prior.sum()
    weights = np.append(1, np.full(size - 1, 1e-3))
    for _ in range(_NEWTON_STEPS):
        shares = densities * weights / (densities @ weights)[:, None]
        gradient = totals @ shares + prior - mass * weights
        # Steps are relative, which keeps the system well scaled.
        curvature = shares.T * totals @ shares + np.diag(prior + np.maximum(-gradient, 0))
        step = np.linalg.solve(curvature, gradient)
        weights *= 1 + step * min(1, 0.9 / max(-step.min(), 1e-9))
        if step @ gradient < 1e-6:
            break
    return weights / weights.sum()
