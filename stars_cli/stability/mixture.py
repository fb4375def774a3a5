"""Scores as a mixture of absent edges, which are normal about zero, and of edges of any strength."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints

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
