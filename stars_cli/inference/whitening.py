"""The matrix as the tests take it: independent rows, without gaps, wild values or hidden factors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import CORRELATIONS
from stars_cli.covariance.factors import leading_components
from stars_cli.covariance.standardiser import correlation_root
from stars_cli.inference.chances import SamplingDesign
from stars_cli.inference.stepwise import all_candidates, regress
from stars_cli.jit.kernels import inner_kernel

# Pairwise correlations need an eigendecomposition. Past this many variables, gaps keep the mean.
MOST_PAIRWISE = 1500
# Gaps cost a partial correlation about this many times what they cost a plain one.
MISSINGNESS_WEIGHT = 3
_FEWEST_SUBJECTS = 10
_CELLS_AT_ONCE = 2**16
# In standard deviations: of a value, and of a sample's length among those of the others.
_WILD_VALUE, _WILD_SAMPLE = 4, 2.5
# Centring p parts shifts every z-score by about √n / p.
_HARMLESS_SHIFT = 0.1
_MOST_LAGS = 3
_ROUNDING = 1e-10
# With more variables than this, their edges hardly move the estimate of a factor that they share.
_MOST_REFINED = 100
_REFINEMENTS = 6
_LEAST_VARIANCE = 1e-3


class WhitenedTable(NamedTuple):
    factor: Floats  # a unit row for each variable, in single precision; zero for a constant
    dof: float  # of a plain correlation
    samples: int  # how many of its first columns stand for a sample each
    shared: Floats | None = None  # with gaps, the share of the samples that each pair has
    missingness_noise: float = (
        0.0  # and what they add to the variance of a typical correlation, as a share of it
    )
    is_fixed: Bools | None = None  # with subjects, the variables that are constant within each
    fixed_inflation: float = 1.0  # of the variance of a correlation between two of those


def whitened_tables(matrix: Floats, sampling: SamplingDesign) -> Iterator[WhitenedTable]:
    """One version; or two, since edges may show best either within subjects or between them."""
    kind, values = CORRELATIONS[sampling.correlation], matrix
    if kind.scoring:
        values = kind.scores(matrix)
        values *= matrix.std(axis=0) / np.maximum(values.std(axis=0), 1e-300)
    depths = np.empty((len(matrix), 0)) if sampling.depths is None else sampling.depths
    factor, spreads = _unit_rows(values, depths)
    dof = len(values) - 1 - sampling.degrees_lost - depths.shape[1]
    for whitened in _independent(factor, sampling, dof):
        if kind.matrix and whitened.samples:
            whitened = whitened._replace(
                factor=_normalised(correlation_root(whitened.factor.T, kind)), samples=0
            )
        loadings = _loadings(whitened.factor, sampling, spreads)
        if loadings.any():
            yield whitened._replace(factor=without_factors(whitened.factor, loadings, whitened.dof))
        else:
            yield whitened


def uses_pairwise(sampling: SamplingDesign, size: int) -> bool:
    return sampling.subjects is None and sampling.times is None and size <= MOST_PAIRWISE


def _independent(factor: Floats, sampling: SamplingDesign, dof: int) -> Iterator[WhitenedTable]:
    size, count = factor.shape
    observed, subjects = sampling.observed, sampling.subjects
    if observed is not None and not observed.all() and uses_pairwise(sampling, size):
        seen = observed.astype(np.float32)
        shared = seen.T @ seen / count
        root = correlation_root(
            np.where(observed, factor.T.astype(float), np.nan), CORRELATIONS[sampling.correlation]
        )
        noise = 1 / float(shared.mean()) - 1
        yield WhitenedTable(_normalised(root), dof / (1 + MISSINGNESS_WEIGHT * noise), 0, shared, noise)
        return
    rows = factor.T if sampling.times is None else innovations(factor.T, sampling.times, subjects)
    if subjects is None:
        unit = factor if sampling.times is None else _unit_rows(rows)[0]
        yield WhitenedTable(unit if sampling.is_binary else _winsorised(unit), dof, count)
        return
    people = len(np.unique(subjects))
    contrasts, is_fixed = subject_contrasts(rows.astype(float), subjects)
    if varies_within := is_fixed.mean() < 0.5:
        yield WhitenedTable(
            _normalised(contrasts), dof, count, is_fixed=is_fixed, fixed_inflation=count / people
        )
    if not varies_within or people - sampling.degrees_lost >= _FEWEST_SUBJECTS:
        means = _unit_rows(subject_means(factor.T, subjects))[0]
        yield WhitenedTable(means if sampling.is_binary else _winsorised(means), dof - count + people, people)


def _unit_rows(values: Floats, covariates: Floats | None = None) -> tuple[Floats, Floats]:
    """Each column, centred and less its projection on the covariates, as a unit row; and its length."""
    count, size = values.shape
    factor, lengths = np.empty((size, count), np.float32), np.empty(size)
    step = max(_CELLS_AT_ONCE // count, 16)
    basis = np.column_stack([np.full(count, count**-0.5), *([] if covariates is None else [covariates])])
    for start in range(0, size, step):
        block = slice(start, start + step)
        # From its first value, so that a constant becomes exactly zero.
        part = np.subtract(values[:, block], values[0, block], dtype=float)
        part -= basis @ (basis.T @ part)
        lengths[block] = normalise(part.T)
        factor[block] = part.T
    return factor, lengths


def _normalised(columns: Floats) -> Floats:
    normalise(columns.T)
    return np.ascontiguousarray(columns.T, np.float32)


def _winsorised(factor: Floats) -> Floats:
    """In place, with wild samples weighted down and wild values clipped. Either can make an edge alone."""
    count = factor.shape[1]
    weights, bound = np.ones(count, np.float32), _WILD_VALUE / count**0.5
    # Twice, since the wildest hide the others.
    for _ in range(2):
        lengths = np.sqrt(np.einsum("ij,ij->j", factor, factor)) + 1e-9
        middle = np.median(lengths)
        limit = max(middle + _WILD_SAMPLE * 1.48 * np.median(np.abs(lengths - middle)), lengths.mean())
        shrinkage = np.minimum(limit / lengths, 1)
        weights *= shrinkage
        _winsorise_rows(factor, shrinkage.astype(np.float32), weights / np.linalg.norm(weights), bound)
    return factor


@inner_kernel
def _winsorise_rows(factor: Floats, shrinkage: Floats, constant: Floats, bound: float) -> None:
    """Each is weighted and then clipped, and after either step is centred and given unit length."""
    for row in factor:
        for i in range(len(row)):
            row[i] *= shrinkage[i]
        for limit in (np.float32(bound), np.float32(2)):
            along = squares = np.float32(0)
            for i in range(len(row)):
                along += row[i] * constant[i]
            for i in range(len(row)):
                row[i] -= along * constant[i]
                squares += row[i] * row[i]
            gain = np.float32(1 / math.sqrt(squares) if squares > 0 else 0)
            for i in range(len(row)):
                row[i] = min(max(row[i] * gain, -limit), limit)


def _loadings(factor: Floats, sampling: SamplingDesign, spreads: Floats) -> Floats:
    """Variables × factors: the mean that centring took from each composition, then the hidden ones."""
    small = [
        parts for parts in sampling.compositions if len(parts) * _HARMLESS_SHIFT < factor.shape[1] ** 0.5
    ]
    loadings = np.zeros((len(factor), len(small)), np.float32)
    for column, parts in enumerate(small):
        loadings[parts, column] = spreads[parts].mean() / np.where(spreads[parts] > 0, spreads[parts], np.inf)
    if sampling.latent:
        hidden = leading_components(factor.T, sampling.latent)[1]
        loadings = np.column_stack([loadings, hidden * (spreads > 0)[:, None]])
    return loadings


def innovations(values: Floats, times: Floats, subjects: Ints | None) -> Floats:
    """What each variable's last few values do not predict, by the Levinson–Durbin recursion.

    Rows are taken as evenly spaced. Those early in a series are predicted from as many as precede them.
    """
    series = np.zeros(len(values), int) if subjects is None else subjects
    order = np.lexsort((times, series))
    position = np.arange(len(order)) - series[order].searchsorted(series[order])
    forward = values[order] - values.mean(axis=0)
    backward, result = forward.copy(), np.empty(values.shape)
    result[order] = forward
    gain = np.ones(values.shape[1])
    for lag in range(1, min(_MOST_LAGS, position.max()) + 1):
        late = np.flatnonzero(position >= lag)
        ahead, behind = forward[late], backward[late - 1]
        # Burg's estimate of the partial autocorrelation, which cannot pass ±1.
        energy = np.maximum((ahead**2 + behind**2).sum(axis=0), np.finfo(float).tiny)
        reflection = 2 * (ahead * behind).sum(axis=0) / energy
        if lag > 1:
            reflection *= reflection**2 * len(late) > 4
        forward[late], backward[late] = ahead - reflection * behind, behind - reflection * ahead
        gain /= np.sqrt(np.maximum(1 - reflection**2, _ROUNDING))
        result[order[late]] = forward[late] * gain
    return result


def subject_means(values: Floats, subjects: Ints) -> Floats:
    order = np.argsort(subjects, kind="stable")
    _, firsts, sizes = np.unique(subjects[order], return_index=True, return_counts=True)
    return np.add.reduceat(values[order], firsts) / sizes[:, None]


def subject_contrasts(values: Floats, subjects: Ints) -> tuple[Floats, Bools]:
    """Each subject's mean and contrasts, scaled to one variance; and the variables constant in subjects.

    The rows come out centred, as a generalised least-squares fit of the mean leaves them.
    """
    _, firsts, codes, sizes = np.unique(subjects, return_index=True, return_inverse=True, return_counts=True)
    values = values - values.mean(axis=0)
    roots = np.sqrt(sizes)[:, None]
    sums = subject_means(values, subjects) * roots
    # The Householder reflection that turns a subject's first row into its sum.
    rows = values - ((sums + values[firsts]) / (roots + 1))[codes]
    rows[firsts] = 0
    within = np.square(rows).sum(axis=0) / max(len(values) - len(sizes), 1)
    total = values.var(axis=0)
    is_fixed = within <= _ROUNDING * total
    between = np.maximum(np.square(sums).sum(axis=0) - within * (len(sizes) - 1), 0)
    between /= max(len(values) - sizes @ sizes / len(values), 1)
    spreads = np.sqrt(np.maximum(within + sizes[:, None] * between, np.finfo(float).tiny))
    sums, ones = sums / spreads, roots / spreads * spreads[0]
    rows *= ~is_fixed / np.sqrt(np.where(is_fixed, 1, within))
    rows[firsts] = sums - ones * ((ones * sums).sum(axis=0) / np.square(ones).sum(axis=0))
    return rows, is_fixed


def squared_lengths(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)


def normalise(rows: Floats) -> Floats:
    """In place, to unit length. Returns the lengths that the rows had."""
    lengths = np.sqrt(squared_lengths(rows))
    rows *= 1 / np.where(lengths > 0, lengths, np.inf)[:, None]
    return lengths


def without_factors(factor: Floats, loadings: Floats, dof: float) -> Floats:
    """Unit rows, from unit rows and their loadings, by EM under a sparse precision matrix.

    Subtracting an estimate of the factors would leave the rows dependent, and every partial correlation
    negative. So the estimate's own variance is put back, as one more column for each factor.
    """
    size = len(factor)
    spreads: Floats = np.ones(size, np.float32)
    for _ in range(2 + 200 // size):
        restored = _less_factors(factor, loadings, loadings / spreads[:, None] ** 2)
        spreads = np.maximum(normalise(restored), _LEAST_VARIANCE**0.5)
    for _ in range(_REFINEMENTS if size <= _MOST_REFINED else 0):
        fits = regress(restored, restored @ restored.T, *all_candidates(size), dof)
        unexplained = np.maximum(squared_lengths(fits.residuals), _LEAST_VARIANCE)
        precision = (np.eye(size) - fits.slopes.reshape(size, size)) / unexplained[:, None]
        weights = (precision + precision.T) / np.outer(2 * spreads, spreads) @ loadings
        if np.linalg.eigvalsh(loadings.T @ weights)[0] <= 0:
            break
        restored = _less_factors(factor, loadings, weights.astype(np.float32))
        spreads = np.maximum(normalise(restored), _LEAST_VARIANCE**0.5)
    return restored


def _less_factors(factor: Floats, loadings: Floats, weights: Floats) -> Floats:
    """`weights` is the precision matrix times the loadings."""
    eigenvalues, vectors = np.linalg.eigh(loadings.T @ weights)
    is_known = eigenvalues > 1e-6 * eigenvalues[-1]
    root = vectors[:, is_known] / np.sqrt(eigenvalues[is_known])
    scores = np.column_stack([-(weights @ root).T @ factor, np.eye(root.shape[1], dtype=np.float32)])
    restored: Floats = np.dot(loadings @ root, scores)
    restored[:, : factor.shape[1]] += factor
    return restored
