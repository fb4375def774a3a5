"""The graphical lasso on its own, with checked input and precision matrices."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from stars_cli.arrays import Floats
from stars_cli.covariance.matrix import GivenCovariance
from stars_cli.errors import GstarsWarning, InputError
from stars_cli.estimators.contract import Fit, Options, gaussian_covariance
from stars_cli.estimators.gaussian.glasso import glasso_of
from stars_cli.estimators.penalties import PenaltyFactors
from stars_cli.machine import one_thread

# Of a correlation matrix: what printing it to six digits can do to its symmetry and eigenvalues.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class GlassoFit:
    """The graphical lasso's solution at one λ.

    Attributes
    ----------
    penalty : float
    precision : csr_array
        Θ.
    violation : float
        Of the optimality conditions, for variables of unit variance.
    converged : bool

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> stars_cli.glasso_path(data, 0.2)[0].converged
    True
    """

    penalty: float
    precision: csr_array
    violation: float
    converged: bool


def glasso_path(
    data: ArrayLike,
    lambdas: ArrayLike,
    *,
    is_covariance: bool = False,
    standardize: bool = True,
    penalize_diagonal: bool = True,
    penalty_factors: ArrayLike | None = None,
    tolerance: float = 1e-4,
) -> list[GlassoFit]:
    """Minimise −log det Θ + tr(SΘ) + λ Σ|Θij| for each λ, with screening and warm starts.

    Parameters
    ----------
    data : array
        Samples × variables, with no missing values and no constant column.
    lambdas : float or list of float
        Positive, in any order.
    is_covariance : bool
        `data` is a covariance or correlation matrix.
    standardize : bool
        S is the correlation matrix; otherwise the covariance, over n and not n − 1.
    penalize_diagonal : bool
        True is the problem of R's huge, and False that of scikit-learn.
    penalty_factors : array, optional
        Symmetric, variables × variables. Each multiplies λ for its pair: 0 leaves it unpenalised, and inf
        forbids it. The diagonal is not used.
    tolerance : float
        The violation of the optimality conditions at which a fit is accepted.

    Returns
    -------
    list of GlassoFit
        In the order of `lambdas`.

    Examples
    --------
    >>> import stars_cli
    >>> data = stars_cli.simulate.simulate("hub", 300, 20, seed=0).data
    >>> [fit.precision.nnz for fit in stars_cli.glasso_path(data, [0.9])]
    [20]
    """
    matrix, penalties = _checked_matrix(data), _checked_penalties(lambdas)
    if not 0 < tolerance < 1:
        raise InputError(f"tolerance is {tolerance}. Give a number between 0 and 1, such as 1e-4.")
    descending = np.unique(penalties)[::-1].copy()
    listed = None if penalty_factors is None else _checked_factors(penalty_factors, matrix.shape[1])
    options = Options(
        standardize=standardize,
        penalize_diagonal=penalize_diagonal,
        penalty_factors=listed,
        tolerance=tolerance,
    )
    with one_thread():
        covariance = (
            _checked_covariance(matrix, standardize)
            if is_covariance
            else gaussian_covariance(_checked_samples(matrix), options)
        )
        fits = {
            penalty: GlassoFit(penalty, _precision(fit), float(fit.violation), fit.converged)
            for penalty, fit in zip(
                descending.tolist(), glasso_of(covariance, descending, options), strict=True
            )
        }
    if failed := [f"{penalty:.4g}" for penalty, fit in fits.items() if not fit.converged]:
        message = f"No convergence at λ = {', '.join(failed)}. Standardise, or raise λ or the tolerance."
        warnings.warn(message, GstarsWarning, stacklevel=2)
    return [fits[penalty] for penalty in penalties.tolist()]


def _precision(fit: Fit) -> csr_array:
    assert fit.precision_diagonal is not None
    diagonal, size = fit.precision_diagonal, len(fit.precision_diagonal)
    i, j = np.divmod(fit.pairs, size)
    off_diagonal, nodes = -fit.weights * np.sqrt(diagonal[i] * diagonal[j]), np.arange(size)
    places = np.concatenate([i, j, nodes], dtype=np.int32), np.concatenate([j, i, nodes], dtype=np.int32)
    return csr_array((np.concatenate([off_diagonal, off_diagonal, diagonal]), places), shape=(size, size))


def _numbers(values: ArrayLike, name: str) -> Floats:
    dense = values.toarray() if hasattr(values, "toarray") else values
    try:
        if np.iscomplexobj(dense):
            raise TypeError("they are complex")
        return np.ma.filled(np.ma.asarray(dense, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold real numbers only ({error}).") from None


def _checked_matrix(data: ArrayLike) -> Floats:
    matrix = _numbers(data, "data")
    if matrix.ndim != 2 or min(matrix.shape) < 2:
        raise InputError(f"data has shape {matrix.shape}. Give a matrix of at least 2 rows and 2 columns.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"data[{row}, {column}] is {matrix[row, column]}. Drop or fill such values first.")
    return np.ascontiguousarray(matrix)


def _checked_penalties(lambdas: ArrayLike) -> Floats:
    penalties = np.atleast_1d(_numbers(lambdas, "lambdas"))
    if penalties.ndim != 1 or not len(penalties) or not (np.isfinite(penalties) & (penalties > 0)).all():
        raise InputError("lambdas must be one positive number, or a list of them.")
    return penalties


def _checked_factors(given: ArrayLike, size: int) -> PenaltyFactors:
    factors = _numbers(given, "penalty_factors")
    if factors.shape != (size, size):
        raise InputError(f"penalty_factors has shape {factors.shape}. Give a matrix of {size} × {size}.")
    factors = np.where(np.eye(size, dtype=bool), 1, factors)
    for is_wrong, remedy in (
        (~(factors >= 0), "Give 0 for a known pair, inf for a forbidden one, or any number between"),
        (~np.isclose(factors, factors.T, atol=0), "Pairs have no direction, so make the matrix symmetric"),
    ):
        for row, column in np.argwhere(is_wrong)[:1]:
            raise InputError(f"penalty_factors[{row}, {column}] is {factors[row, column]:g}. {remedy}.")
    pairs = np.flatnonzero(np.triu(factors != 1))
    return PenaltyFactors(pairs, np.abs(factors.ravel()[pairs]))


def _checked_samples(matrix: Floats) -> Floats:
    if matrix.shape[0] == matrix.shape[1] and np.allclose(matrix, matrix.T, atol=0):
        raise InputError(
            "data is symmetric, so it can hardly be samples. For a covariance, set is_covariance."
        )
    if len(constant := np.flatnonzero(np.ptp(matrix, axis=0) == 0)):
        raise InputError(
            f"data[:, {constant[0]}] is constant, so it has no precision. Drop such columns first."
        )
    return matrix


def _checked_covariance(covariance: Floats, standardize: bool) -> GivenCovariance:
    if covariance.shape[0] != covariance.shape[1]:
        raise InputError(
            f"data has shape {covariance.shape}, but a covariance is square. Unset is_covariance."
        )
    if len(flat := np.flatnonzero(covariance.diagonal() <= 0)):
        raise InputError(f"data[{flat[0]}, {flat[0]}] is not a positive variance. Drop such variables first.")
    spreads = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(spreads, spreads)
    if np.abs(correlation - correlation.T).max() > _ROUNDING:
        raise InputError("data is not symmetric, as a covariance is. For samples, unset is_covariance.")
    values = np.linalg.eigvalsh(correlation)
    if values[0] < -_ROUNDING * len(values):
        raise InputError(
            f"data is not positive semidefinite: standardised, it has the eigenvalue {values[0]:.3g}. "
            "Give the samples, or the nearest valid matrix."
        )
    given = correlation if standardize else covariance
    return GivenCovariance((given + given.T) / 2)
