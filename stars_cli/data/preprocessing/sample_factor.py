"""One factor that scales every value of a sample: its dilution, mutation burden or depth."""

import math

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints, random_subset
from stars_cli.data.preprocessing.transforms import column_blocks
from stars_cli.data.table import Matrix, is_sparse

FEWEST_VARIABLES = 10  # fewer that all rise together are as likely to be a dense network
_ROWS, _COLUMNS = 1500, 80
_EXCEPTIONS = 0.2  # the share of variables that "nearly all" may leave out
SOME_ZEROS = 0.1
_LEAST_FLOOR, _LEAST_UNEXPLAINED = 0.6, 0.2  # as shares of the typical correlation
# A correlation that all pairs share makes edges from this many standard errors, and from this size.
_HARMFUL_SCORE, _LEAST_CORRELATION = 0.5, 0.02
_SHORTEST_RUN, _CELLS_FOR_RUNS = 15, 150_000  # a shorter run is as likely to be a module
_LEAST_STEP, _LEAST_STEP_SCORE = 0.15, 4  # in correlation, and in standard errors


def shared_correlation(values: Floats, rows: Ints) -> float:
    """That of a typical pair in these rows, if nearly all pairs have about as much of it; else 0.

    In a network, correlations fade with distance, or else pass through a hub. A factor of the samples puts
    a floor under all of them, which no tree of direct links accounts for.
    """
    rows, columns = rows[random_subset(len(rows), _ROWS)], random_subset(values.shape[1], _COLUMNS)
    correlations, error = _correlations(values[np.ix_(rows, columns)]), 1 / math.sqrt(len(rows))
    if (size := len(correlations)) < FEWEST_VARIABLES:
        return 0.0
    usual = np.median(_off_diagonal(correlations), axis=1)
    shared = float(np.median(usual))
    # The median of few pairs is uncertain too.
    least = max((_HARMFUL_SCORE + 8 / size) * error, _LEAST_CORRELATION) * (1 - shared**2)
    if abs(shared) < least:
        return 0.0
    affected = np.flatnonzero(usual / shared > 0.25)
    if len(affected) < (1 - _EXCEPTIONS) * size:
        return 0.0
    unexplained = np.median(_off_diagonal(correlations - _along_tree(correlations))) * np.sign(shared)
    if unexplained < max(least, _LEAST_UNEXPLAINED * abs(shared) * (1 - abs(shared))):
        return 0.0
    if shared < 0:  # as no network makes nearly all pairs
        return shared
    low, high = np.quantile(_off_diagonal(correlations[np.ix_(affected, affected)]), [0.1, 0.75])
    # Sampling error alone moves those quantiles so far.
    noise = error * (1 - shared**2)
    is_even = low + 1.28 * noise > _LEAST_FLOOR * shared and high - 0.67 * noise < shared / _LEAST_FLOOR
    return shared if is_even else 0.0


def _off_diagonal(square: Floats) -> Floats:
    return square[~np.eye(len(square), dtype=bool)].reshape(len(square), -1)


def _along_tree(correlations: Floats) -> Floats:
    """The correlations that the best-fitting tree would give (Chow and Liu's, by Prim's algorithm)."""
    implied, strengths = np.eye(len(correlations)), np.abs(correlations)
    is_joined, parents = np.arange(len(implied)) == 0, np.zeros(len(implied), int)
    best = strengths[0]
    for _ in range(len(implied) - 1):
        new = int(np.argmax(np.where(is_joined, -1, best)))
        links = correlations[new, parents[new]] * implied[parents[new], is_joined]
        implied[new, is_joined] = implied[is_joined, new] = links
        is_joined[new] = True
        parents, best = np.where(strengths[new] > best, new, parents), np.maximum(strengths[new], best)
    return implied


def _correlations(values: Floats) -> Floats:
    """Of the columns that vary, with wild values clipped."""
    scaled = _standardised(np.clip(_standardised(values[:, np.ptp(values, axis=0) > 0]), -3, 3))
    return scaled.T @ scaled / len(scaled)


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
    return bool(np.quantile(np.abs(slopes - 1) - 2 * np.sqrt(errors), 1 - _EXCEPTIONS) < 0.05)


def are_scaled_reads(amounts: Floats) -> bool:
    """Whether many values are their sample's least above zero, as single reads are once normalised."""
    least = np.where(amounts > 0, amounts, np.inf).min(axis=1)
    return bool(
        np.sum(amounts == least[:, None]) > 0.1 * np.sum(amounts > 0) + len(least)
        and least.min() < np.median(least)
    )


def level_covariates(values: Floats, observed: Bools | None, *, binary: bool) -> list[Floats]:
    """Pairs of standardised columns: a measure of each sample's level, and a curve of it.

    One measure is the mean standardised value. The other, for spins or for values that often lie at their
    variable's floor, is the share of variables above it.
    """
    sums, above, start = np.zeros(len(values)), np.zeros(len(values)), 0
    for part in column_blocks(values):
        seen = True if observed is None else observed[:, start : start + part.shape[1]]
        sums += (_standardised(part) * seen).sum(axis=1)
        above += ((part > part.min(axis=0)) & seen).sum(axis=1)
        start += part.shape[1]
    counts = values.shape[1] if observed is None else np.maximum(observed.sum(axis=1), 1)
    means, shares = sums / counts, (above + 0.5) / (counts + 1)
    pairs = [] if binary else [(means, np.square(means - means.mean()))]
    if binary or np.mean(above / counts) < 1 - SOME_ZEROS - 1 / len(values):
        pairs.append((shares, np.log(shares / (1 - shares))))
    return [_standardised(np.column_stack(pair)) for pair in pairs]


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
    """Cuts where the two sides differ most, if the difference sets in at once.

    The contrast between the far columns must tell those just left of the cut from those just right of it.
    It does not where columns are sorted by abundance, or where only neighbouring columns are related.
    """
    if (size := len(columns)) < 2 * _SHORTEST_RUN:
        return [columns]
    part = logs[:, columns.start : columns.stop]
    level = _standardised(part.mean(axis=1, keepdims=True))
    rest = _standardised(part - level @ (level.T @ part) / len(part))
    lefts = np.arange(_SHORTEST_RUN, size - _SHORTEST_RUN + 1)
    sums = np.cumsum(rest - rest.mean(axis=1, keepdims=True), axis=1)[:, lefts - 1]
    cut = int(lefts[np.argmax(np.einsum("ij,ij->j", sums, sums) / (lefts * (size - lefts)))])
    near = min(min(cut, size - cut) // 2, _COLUMNS // 4)
    contrast = rest[:, : cut - near].mean(axis=1) - rest[:, cut + near :].mean(axis=1)
    left, right = np.split(
        _standardised(contrast[:, None])[:, 0] @ rest[:, cut - near : cut + near] / len(rest), 2
    )
    step = np.median(left) - np.median(right)
    margin = np.quantile(left, _EXCEPTIONS) - np.quantile(right, 1 - _EXCEPTIONS)
    if step < max(_LEAST_STEP, _LEAST_STEP_SCORE / math.sqrt(len(rest))) or margin < step / 3:
        return [columns]
    return [*_runs(logs, columns[:cut]), *_runs(logs, columns[cut:])]
