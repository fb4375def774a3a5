"""Missing values, by EM for a normal model. They may depend on the values seen, but not on their own.

EM replaces each by its conditional mean, and adds its conditional covariance to S. Here one random draw
stands for that covariance, so that S stays a product of rows and no p × p matrix is needed.
"""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel

# A step leaves at most the missing share of the error before it. The steps end when this much is left.
_ERROR_LEFT, _MOST_STEPS = 0.01, 30
_PASSES = 4


def impute(values: Floats) -> tuple[Floats, Floats]:
    """The values with a conditional mean for each NaN; and a draw of the errors, zero where it was seen."""
    is_missing, (count, size) = np.isnan(values), values.shape
    seen = np.maximum(count - is_missing.sum(axis=0), 1)
    # From the largest value first, so that a constant becomes exactly zero.
    origins = np.nan_to_num(np.fmax.reduce(values, axis=0))
    means = np.where(is_missing, 0, values - origins)
    origins += (shifts := means.sum(axis=0) / seen)
    means = np.ascontiguousarray((means - shifts) * ~is_missing)
    samples, variables = np.nonzero(is_missing)
    random, errors = np.random.default_rng(0), np.zeros(means.shape)
    errors[samples, variables] = (
        random.normal(size=len(samples)) * np.sqrt(np.square(means).sum(axis=0) / seen)[variables]
    )
    # S is shrunk towards its diagonal, the more so the fewer samples there are for each variable.
    shrinkage, share = size / (size + count), min(max(1 - seen.min() / count, 1e-3), 0.99)
    starts = samples.searchsorted(np.arange(count + 1))
    for _ in range(min(math.ceil(math.log(_ERROR_LEFT, share * (2 - share))) + 1, _MOST_STEPS)):
        origins += (shifts := means.mean(axis=0))
        means -= shifts
        spreads = np.sqrt((np.square(means).sum(axis=0) + np.square(errors).sum(axis=0)) / count)
        means, errors = (each / np.where(spreads > 0, spreads, 1) for each in (means, errors))
        basis = _precision_basis(
            np.vstack([means, errors[np.diff(starts) > 0]]) / math.sqrt(count), shrinkage
        )
        _update(means, means @ basis, basis, starts, variables, np.zeros((_PASSES, len(samples))))
        draws = random.normal(0, math.sqrt(shrinkage), (_PASSES, len(samples)))
        _update(errors, errors @ basis, basis, starts, variables, draws)
        means, errors = means * spreads, errors * spreads
    return np.where(is_missing, means + origins, values), errors


def _precision_basis(rows: Floats, shrinkage: float) -> Floats:
    """B, such that the inverse of (1 − δ) rowsᵀ · rows + δI is (I − BBᵀ) / δ. It has at most p columns."""
    ridge = shrinkage / (1 - shrinkage)
    if len(rows) < rows.shape[1]:
        root = np.linalg.cholesky(rows @ rows.T + ridge * np.eye(len(rows)))
        return rows.T @ np.linalg.inv(root).T
    eigenvalues, vectors = np.linalg.eigh(rows.T @ rows)
    eigenvalues = np.maximum(eigenvalues, 0)
    return np.ascontiguousarray(vectors * np.sqrt(eigenvalues / (eigenvalues + ridge)))


@inner_kernel
def _update(
    values: Floats, scores: Floats, basis: Floats, starts: Ints, variables: Ints, draws: Floats
) -> None:
    """Gibbs sampling of each sample's missing values. Without draws, it converges to their means."""
    for sample in range(len(values)):
        score = scores[sample]
        for noise in draws:
            for cell in range(starts[sample], starts[sample + 1]):
                variable = variables[cell]
                row, fitted, precision = basis[variable], 0.0, 1.0
                for k in range(len(row)):
                    fitted += row[k] * score[k]
                    precision -= row[k] * row[k]
                change = (fitted - values[sample, variable]) / precision + noise[cell] / math.sqrt(precision)
                values[sample, variable] += change
                for k in range(len(row)):
                    score[k] += change * row[k]
