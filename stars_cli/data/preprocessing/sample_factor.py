"""One factor that scales every value of a sample: its dilution, mutation burden or depth."""

import math

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints, random_subset
from stars_cli.data.preprocessing.transforms import column_blocks
from stars_cli.data.table import Matrix, is_sparse

FEWEST_VARIABLES = 10  # fewer that all rise together are as likely to be a dense network
_ROWS, _COLUMNS = 1500, 80
_NEIGHBOURS = 3
_MOST_VARIABLES = 0.2  # the quantile that stands for "nearly all"
# A correlation that all pairs share makes edges from this many standard errors, and from this size.
_HARMFUL_SCORE, _LEAST_CORRELATION = 0.5, 0.02
_SHORTEST_RUN, _CELLS_FOR_RUNS = 15, 150_000


def shared_correlation(values: Floats, rows: Ints) -> float:
    """That of a typical pair in these rows, if nearly every variable rises with most others; else 0.

    Each variable is first regressed on its closest neighbours. In a sparse network that leaves it unrelated
    to most others, even around a hub, whereas a factor of the samples still shows in every pair.
    """
    rows, columns = rows[random_subset(len(rows), _ROWS)], random_subset(values.shape[1], _COLUMNS)
    correlations = _correlations(values[np.ix_(rows, columns)])
    if (size := len(correlations)) < FEWEST_VARIABLES:
        return 0.0
    is_pair = ~np.eye(size, dtype=bool)
    closest = np.argsort(-np.abs(correlations) * is_pair, axis=1, kind="stable")[:, :_NEIGHBOURS]
    links = correlations[closest]  # variables × their neighbours × variables
    slopes = np.linalg.solve(correlations[closest[:, :, None], closest[:, None, :]], links)
    each = np.arange(size)
    variances = correlations.diagonal() - np.einsum("ikj,ikj->ij", links, slopes)
    covariances = correlations - np.einsum("ik,ikj->ij", links[each, :, each], slopes)
    is_pair[each[:, None], closest] = False
    partials = covariances[is_pair] / np.sqrt((variances * variances.diagonal()[:, None])[is_pair])
    usual = np.median(partials.reshape(size, -1), axis=1)
    error = 1 / math.sqrt(len(rows))
    # The medians of few variables are uncertain too.
    least = max((_HARMFUL_SCORE + 8 / size) * error, _LEAST_CORRELATION)
    if np.median(usual) < least or np.quantile(usual, _MOST_VARIABLES) < np.median(usual) / 3:
        return 0.0
    return float(np.median(correlations[is_pair]))


def _correlations(values: Floats) -> Floats:
    """Of the columns that vary, with wild values clipped, and a ridge that keeps copies solvable."""
    scaled = _standardised(np.clip(_standardised(values[:, np.ptp(values, axis=0) > 0]), -3, 3))
    return scaled.T @ scaled / len(scaled) + 1e-6 * np.eye(scaled.shape[1])


def _standardised(values: Floats) -> Floats:
    centred = values - values.mean(axis=0)
    spreads = np.sqrt(np.einsum("ij,ij->j", centred, centred) / len(values))
    return centred / np.where(spreads > 0, spreads, np.inf)


def is_multiplier(amounts: Floats) -> bool:
    """Whether the factor changes nearly all amounts in one proportion, as dilution does."""
    logs = np.log(np.where(amounts > 0, amounts, np.nan))
    is_known = ~np.isnan(logs)
    logs = np.nan_to_num(logs - np.nansum(logs, axis=0) / np.maximum(is_known.sum(axis=0), 1))
    levels = logs.sum(axis=1) / np.maximum(is_known.sum(axis=1), 1)
    squares = np.maximum(levels**2 @ is_known, 1e-12)
    slopes = levels @ logs / squares
    errors = np.square(logs - np.outer(levels, slopes) * is_known).mean(axis=0) / squares
    return bool(np.quantile(np.abs(slopes - 1) - 2 * np.sqrt(errors), 1 - _MOST_VARIABLES) < 0.05)


def level_covariates(values: Floats, observed: Bools | None, *, binary: bool) -> Floats:
    """Two columns: each sample's mean standardised value, and a curve of it. For spins, the share of +1."""
    sums, start = np.zeros(len(values)), 0
    for part in column_blocks(values):
        seen = True if observed is None else observed[:, start : start + part.shape[1]]
        sums += ((part if binary else _standardised(part)) * seen).sum(axis=1)
        start += part.shape[1]
    counts = values.shape[1] if observed is None else np.maximum(observed.sum(axis=1), 1)
    levels = sums / counts
    # A limit of detection, or the floor of zero, bends the relation.
    curve = np.arctanh(sums / (counts + 1)) if binary else np.square(levels - levels.mean())
    return _standardised(np.column_stack([levels, curve]))


def level_slopes(values: Floats, level: Floats, observed: Bools | None) -> Floats:
    """Each variable's slope on a centred level, over the samples that have it."""
    if observed is None:
        return level @ values / (level @ level)
    seen = np.maximum(observed.sum(axis=0), 1)
    centred = (values - (values * observed).sum(axis=0) / seen) * observed
    return level @ centred / np.maximum(level**2 @ observed, 1e-12)


def runs_of_own_depth(counts: Matrix) -> list[range]:
    """Stretches of columns that each have a depth of their own, as tables pasted side by side do."""
    rows = random_subset(counts.shape[0], max(60, _CELLS_FOR_RUNS // counts.shape[1]))
    some = np.nan_to_num(counts[rows].toarray() if is_sparse(counts) else counts[rows])
    unit = some.min(initial=np.inf, where=some > 0)
    logs = _standardised(np.log1p(np.maximum(some, 0) / unit))
    return _runs(logs, range(logs.shape[1]))


def _runs(logs: Floats, columns: range) -> list[range]:
    """Cuts where the two sides differ most, if nearly every variable goes with its own side."""
    if (size := len(columns)) < 2 * _SHORTEST_RUN:
        return [columns]
    part = logs[:, columns.start : columns.stop]
    level = _standardised(part.mean(axis=1, keepdims=True))
    rest = part - level @ (level.T @ part) / len(part)
    lefts = np.arange(_SHORTEST_RUN, size - _SHORTEST_RUN + 1)
    sums = np.cumsum(rest, axis=1)[:, lefts - 1]
    cut = int(lefts[np.argmax(np.einsum("ij,ij->j", sums, sums) / (lefts * (size - lefts)))])
    varying = np.flatnonzero(part.any(axis=0))
    left, right = (
        side[random_subset(len(side), _COLUMNS // 2)] for side in np.split(varying, [np.sum(varying < cut)])
    )
    if min(len(left), len(right)) < FEWEST_VARIABLES:
        return [columns]
    scaled = _standardised(rest[:, np.append(left, right)])
    correlations = scaled.T @ scaled / len(scaled)
    np.fill_diagonal(correlations, 0)
    leanings = np.median(correlations[:, : len(left)], axis=1) - np.median(
        correlations[:, len(left) :], axis=1
    )
    least = max(_HARMFUL_SCORE / math.sqrt(len(logs)), _LEAST_CORRELATION)
    for side in (leanings[: len(left)], -leanings[len(left) :]):
        if np.quantile(side, _MOST_VARIABLES) < max(least, np.median(side) / 3):
            return [columns]
    return [*_runs(logs, columns[:cut]), *_runs(logs, columns[cut:])]
