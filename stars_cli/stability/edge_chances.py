"""The chance that each pair is an edge, by empirical Bayes."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.stability.chance_list import EdgeChances
from stars_cli.stability.cleaning import MOST_PAIRWISE, CleanedTable, cleaned_tables, uses_pairwise
from stars_cli.stability.mixture import chances_in_clusters, fit_mixture, null_width
from stars_cli.stability.partial_tests import PairTests, pair_tests
from stars_cli.stability.sampling import Sampling

_LEAST_LISTED = 0.005
# The log odds against there being any edge, before the scores are seen.
_DOUBT = 2.0
# The largest leak that is estimated, and the one assumed if that is not enough: see `_less_leaks`.
_LEAKS_OF_MEASUREMENTS, _LEAKS_OF_COUNTS = (0.25, 0.2), (0.8, 0.3)
_UPPER_QUARTILE = 1.2  # of a standard normal's size, and a little
# In a cluster, no one neighbour carries this much of a pair's indirect correlation.
_ONE_CARRIERS_SHARE = 0.65
_DEGREE_STEPS = 5
_CERTAINTY = 1 - 1e-9
_FEWEST_DEGREES, _FEWEST_PARTS = 6, 5
_WIDE_NULL, _MANY_GAPS, _MANY_NEIGHBOURS = 1.3, 0.1, 30


def edge_chances(matrix: Floats, sampling: Sampling) -> EdgeChances:
    """Of samples × variables."""
    versions = (_chances(cleaned, sampling) for cleaned in cleaned_tables(matrix, sampling))
    return max(versions, key=lambda found: (not found.is_withheld, found.chances @ found.chances))


def _chances(cleaned: CleanedTable, sampling: Sampling) -> EdgeChances:
    """Pairs that other variables link have a mixture of their own: in a cluster, nearly all are edges."""
    tests, size = pair_tests(cleaned), len(cleaned.factor)
    is_linked = tests.indirect > math.sqrt(2 * math.log(max(tests.counts.sum(), 20))) - 0.4
    scores = np.abs(tests.scores)
    linked, unlinked = np.flatnonzero(is_linked), np.flatnonzero(~is_linked)  # quicker than masks
    width = null_width(scores[unlinked], tests.counts[unlinked])
    scores /= width
    leaks = _LEAKS_OF_COUNTS if sampling.is_binary or sampling.compositions else _LEAKS_OF_MEASUREMENTS
    scores[linked] = _less_leaks(scores[linked], tests.carried[linked] / width, *leaks)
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
    if reason := _reason_to_withhold(cleaned, sampling):
        return replace(found, caveats=[f"The chances of the edges are withheld: {reason}"], is_withheld=True)
    return replace(found, caveats=[*_caveats(found, sampling, size, width)])


def _less_leaks(scores: Floats, carried: Floats, largest: float, assumed: float) -> Floats:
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
    chances = _favour_hubs(pairs, chances, true_edges, size)
    return EdgeChances(pairs, chances, tests.partials[listed].astype(float), true_edges, float(unlisted))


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


def _reason_to_withhold(cleaned: CleanedTable, sampling: Sampling) -> str | None:
    if cleaned.freedom < _FEWEST_DEGREES:
        return f"they need about {_FEWEST_DEGREES + 1} independent samples, and one more for each covariate."
    if any(len(parts) < _FEWEST_PARTS for parts in sampling.compositions):
        return (
            f"with fewer than {_FEWEST_PARTS} parts, an edge cannot be told from their being shares of a "
            "whole. Use more parts."
        )
    return None


def _caveats(found: EdgeChances, sampling: Sampling, size: int, width: float) -> Iterator[str]:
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
    gaps = 0 if sampling.observed is None else 1 - sampling.observed.mean()
    if gaps > _MANY_GAPS and not uses_pairwise(sampling, size):
        yield (
            f"With subjects, times or over {MOST_PAIRWISE:,} variables, the chances take the mean for each "
            f"gap. With {gaps:.0%} of values missing, they may be too high for two neighbours of one "
            "variable. Drop the variables with most gaps."
        )
