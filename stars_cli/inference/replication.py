"""Edges and modules that were found in some samples, tested in others. docs/replicate.md has the reasons."""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr, ndtri

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.edge_model import fit_edges
from stars_cli.inference.false_discoveries import REPORTED_Q, q_values
from stars_cli.inference.partials import Conditioning, Partials, most_neighbours, possible_edges
from stars_cli.inference.whitening import whitened_tables

_STRENGTHS, _EM_STEPS, _THRESHOLD_STEPS = 40, 100, 20
_AT_THRESHOLD, _HIGHEST_THRESHOLD = 0.2, 4.0  # a share of the edges; standard errors
_MOST_LEARNT_FROM = 20_000  # edges
_PERMUTATIONS = 999


def conditioning_again(values: Floats, sampling: SamplingDesign, likely: Ints) -> Conditioning:
    """On the likely edges of both cohorts. Without the second's, its indirect paths would pass for edges."""
    size = values.shape[1]
    fits = ((fit_edges(table)[0], table) for table in whitened_tables(values, sampling))
    chances, table = max(fits, key=lambda fit: fit[0].chances @ fit[0].chances)
    first, second = possible_edges(chances, size)
    own = first * size + second
    # The likeliest of either come first, in case a variable has more than the samples allow.
    pairs = np.append(likely, own)[np.argsort(np.r_[: len(likely), : len(own)], kind="stable")]
    pairs = pairs[np.sort(np.unique(pairs, return_index=True)[1])]
    return Conditioning(table, np.divmod(pairs, size), most_neighbours(table))


def one_sided_q_values(found: Floats, again: Partials) -> Floats:
    """Of each partial correlation having the sign that was found."""
    return q_values(ndtr(-again.scores * np.sign(found)))


def powers(found: Floats, errors: Floats, chances: Floats, errors_again: Floats) -> Floats:
    """The probability that each edge replicates, if it is real with its chance, and the cohorts are alike.

    An edge passed the threshold of selection partly by luck. So the true strengths are estimated from
    all edges together, as a mixture in which each strength is seen only as often as it passes.
    """
    if not len(found):
        return np.empty(0)
    sizes = np.arctanh(np.abs(found))
    threshold = min(float(np.quantile(sizes / errors, _AT_THRESHOLD)), _HIGHEST_THRESHOLD)
    scores = np.minimum(sizes / errors, threshold + 6)  # beyond which luck has no part
    means = np.linspace(0, threshold + 6, _STRENGTHS + 1)[1:]
    # Edges are selected by other evidence too, so the threshold is itself blurred by a standard error.
    mixture = ndtr((means - threshold) / math.sqrt(2))
    likelihoods = np.exp(-np.square(scores[:, None] - means) / 2) / mixture
    some = slice(None, None, -(-len(found) // _MOST_LEARNT_FROM))
    for _ in range(_EM_STEPS):
        mixture = mixture * ((chances[some] / (likelihoods[some] @ mixture)) @ likelihoods[some]) + 1e-12
    posterior = likelihoods * mixture / (likelihoods @ mixture)[:, None]
    scores_again = (sizes[:, None] + (means - scores[:, None]) * errors[:, None]) / errors_again[:, None]
    # Benjamini and Hochberg's threshold depends in turn on how many pass it.
    power = np.ones(len(found))
    for _ in range(_THRESHOLD_STEPS):
        level = REPORTED_Q * max(power.sum(), 1) / len(found)
        power = chances * (posterior * ndtr(scores_again + ndtri(level))).sum(axis=1) + (1 - chances) * level
    return power


class Preservation(NamedTuple):
    """For each module."""

    coherence: Floats
    by_chance: Floats  # the mean coherence of random sets of as many variables
    q_values: Floats


def coherences(rows: Floats, signs: csr_array) -> Floats:
    """The mean correlation of each module's unit rows, with those turned that fall as its score rises."""
    sizes = np.diff(signs.indptr)
    return (np.square(signs @ rows).sum(axis=1) - sizes) / (sizes * (sizes - 1))


def preservation(rows: Floats, signs: csr_array, seed: int) -> Preservation:
    """`signs` is modules × variables, with ±1 for a member."""
    random, found = np.random.default_rng([seed, 6]), coherences(rows, signs)
    draws = np.empty((_PERMUTATIONS, len(found)))
    for draw in draws:
        others = random.permutation(len(rows))[signs.indices]
        draw[:] = coherences(rows, csr_array((signs.data, others, signs.indptr), signs.shape))
    p_values = (1 + (draws >= found - 1e-6).sum(axis=0)) / (1 + _PERMUTATIONS)
    return Preservation(found, draws.mean(axis=0), q_values(p_values))
