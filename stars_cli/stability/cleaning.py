"""The matrix as the tests take it: independent rows, without gaps, wild values or hidden factors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.compiled import inner_kernel
from stars_cli.estimators.contract import Options
from stars_cli.estimators.moments import Scaling
from stars_cli.estimators.pairwise import pairwise_correlations, positive_factor
from stars_cli.stability.hidden_factors import leading_components, normalise, without_factors
from stars_cli.stability.independent_rows import innovations, subject_contrasts, subject_means
from stars_cli.stability.sampling import Sampling

# Pairwise correlations need an eigendecomposition. Past this many variables, gaps keep the mean.
MOST_PAIRWISE = 1500
# Gaps cost a partial correlation about this many times what they cost a plain one.
GAP_WEIGHT = 3
_FEWEST_SUBJECTS = 10
_CELLS_AT_ONCE = 2**16
# In standard deviations: of a value, and of a sample's length among those of the others.
_WILD_VALUE, _WILD_SAMPLE = 4, 2.5
# Centring p parts shifts every z-score by about √n / p.
_HARMLESS_SHIFT = 0.1


class CleanedTable(NamedTuple):
    factor: Floats  # a unit row for each variable, in single precision; zero for a constant
    freedom: float  # of a plain correlation
    samples: int  # how many of its first columns stand for a sample each
    shared: Floats | None = None  # with gaps, the share of the samples that each pair has
    gap_noise: float = 0.0  # and what they add to the variance of a typical correlation, as a share of it
    is_fixed: Bools | None = None  # with subjects, the variables that are constant within each
    fixed_inflation: float = 1.0  # of the variance of a correlation between two of those


def cleaned_tables(matrix: Floats, sampling: Sampling) -> Iterator[CleanedTable]:
    """One version; or two, since edges may show best either within subjects or between them."""
    values = matrix
    if sampling.correlation == "spearman":
        values = Scaling(matrix, Options(correlation="spearman")).apply(matrix) * matrix.std(axis=0)
    depths = _depths(matrix, sampling.compositions)
    factor, spreads = _unit_rows(values, depths)
    freedom = len(values) - 1 - sampling.degrees_lost - depths.shape[1]
    for cleaned in _independent(factor, sampling, freedom):
        loadings = _loadings(cleaned.factor, sampling, spreads)
        if loadings.any():
            yield cleaned._replace(factor=without_factors(cleaned.factor, loadings, cleaned.freedom))
        else:
            yield cleaned


def uses_pairwise(sampling: Sampling, size: int) -> bool:
    return sampling.subjects is None and sampling.times is None and size <= MOST_PAIRWISE


def _independent(factor: Floats, sampling: Sampling, freedom: int) -> Iterator[CleanedTable]:
    size, count = factor.shape
    observed, subjects = sampling.observed, sampling.subjects
    if observed is not None and not observed.all() and uses_pairwise(sampling, size):
        seen = observed.astype(np.float32)
        shared = seen.T @ seen / count
        stand_in = positive_factor(pairwise_correlations(np.where(observed, factor.T.astype(float), np.nan)))
        noise = 1 / float(shared.mean()) - 1
        yield CleanedTable(_normalised(stand_in), freedom / (1 + GAP_WEIGHT * noise), 0, shared, noise)
        return
    rows = factor.T if sampling.times is None else innovations(factor.T, sampling.times, subjects)
    if subjects is None:
        unit = factor if sampling.times is None else _unit_rows(rows)[0]
        yield CleanedTable(unit if sampling.is_binary else _tamed(unit), freedom, count)
        return
    people = len(np.unique(subjects))
    contrasts, is_fixed = subject_contrasts(rows.astype(float), subjects)
    if varies_within := is_fixed.mean() < 0.5:
        yield CleanedTable(
            _normalised(contrasts), freedom, count, is_fixed=is_fixed, fixed_inflation=count / people
        )
    if not varies_within or people - sampling.degrees_lost >= _FEWEST_SUBJECTS:
        means = _unit_rows(subject_means(factor.T, subjects))[0]
        yield CleanedTable(means if sampling.is_binary else _tamed(means), freedom - count + people, people)


def _depths(matrix: Floats, compositions: tuple[range, ...]) -> Floats:
    """A centred, orthonormal basis for how deeply the samples were read, where zeros make that matter.

    After the centred log-ratio transform a sample's zeros share its lowest value, which falls with its depth.
    """
    columns = [np.ones(len(matrix))]
    for parts in compositions:
        values = matrix[:, parts.start : parts.stop].astype(np.float32)
        lowest = values.min(axis=1)
        values -= lowest[:, None]
        if np.mean(np.count_nonzero(values[:: 1 + len(values) // 200] == 0, axis=1) > 1) > 0.25:
            columns += [lowest, np.log(np.exp(np.minimum(values, 60, out=values), out=values).sum(axis=1))]
    return np.linalg.qr(np.column_stack(columns))[0][:, 1:].astype(np.float32)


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


def _tamed(factor: Floats) -> Floats:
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
        _tame_rows(factor, shrinkage.astype(np.float32), weights / np.linalg.norm(weights), bound)
    return factor


@inner_kernel
def _tame_rows(factor: Floats, shrinkage: Floats, constant: Floats, bound: float) -> None:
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


def _loadings(factor: Floats, sampling: Sampling, spreads: Floats) -> Floats:
    """Variables × factors: the mean that centring took from each composition, then the hidden ones."""
    small = [
        parts for parts in sampling.compositions if len(parts) * _HARMLESS_SHIFT < factor.shape[1] ** 0.5
    ]
    loadings = np.zeros((len(factor), len(small)), np.float32)
    for column, parts in enumerate(small):
        loadings[parts, column] = spreads[parts].mean() / np.where(spreads[parts] > 0, spreads[parts], np.inf)
    if sampling.latent:
        hidden = leading_components(factor, sampling.latent + 8)[1][:, -sampling.latent :]
        loadings = np.column_stack([loadings, hidden * (spreads > 0)[:, None]])
    return loadings
