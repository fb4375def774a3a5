"""What an estimator takes and gives."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np

from stars_cli.arrays import Floats, Ints, missing_as_zero
from stars_cli.covariance.correlations import CovarianceOptions
from stars_cli.covariance.matrix import FINEST_IN_SINGLE_PRECISION, Covariance
from stars_cli.covariance.standardiser import Standardiser
from stars_cli.estimators.penalties import PenaltyFactors


@dataclass(frozen=True)
class Options(CovarianceOptions):
    penalize_diagonal: bool = True
    symmetrize: Literal["or", "and"] = "or"
    fields: bool = True
    screen: bool = True
    penalty_factors: PenaltyFactors | None = None
    # The optimality violation at which a fit is accepted, for variables of unit variance.
    tolerance: float = 1e-4
    edges_only: bool = False  # nothing will be read of the weights or the likelihood
    # Passed again with the same data, so that what is derived from them can be kept there.
    memo: dict[Hashable, Any] | None = field(default=None, compare=False, repr=False)


class Fit(NamedTuple):
    """The graph at one penalty."""

    pairs: Ints  # edge i < j of p variables is the int64 i·p + j; ascending
    weights: Floats
    violation: float  # of the optimality conditions; NaN if unknown
    converged: bool
    # Mean log-likelihood per row of the given samples. Stays valid after the estimator moves on.
    log_likelihood: Callable[[Floats], float] | None = None
    precision_diagonal: Floats | None = None  # Θjj, of the graphical lasso
    coefficients: int | None = None  # non-zero ones, of node-wise regressions; else each edge is one


# Takes samples × variables and descending penalties; fits each penalty only when it is asked for.
Estimator: TypeAlias = Callable[[Floats, Floats, Options], Iterator[Fit]]
# The same for the regressions of some nodes alone. Its pairs are directed: response·p + predictor.
BlockEstimator: TypeAlias = Callable[[Floats, Floats, Options, range], Iterator[Fit]]


def standardiser_of(data: Floats, options: Options) -> Standardiser:
    """As the solvers take it. From the memo, if that has one of this very array."""
    # Covariances could overflow single precision.
    may_be_single = options.standardize and options.tolerance >= FINEST_IN_SINGLE_PRECISION
    precision = np.float32 if may_be_single else np.float64
    memo = {} if options.memo is None else options.memo
    key = precision, options.standardize, options.correlation, options.latent
    known, standardiser = memo.get(key, (None, None))
    if known is not data:
        memo[key] = data, (standardiser := Standardiser(data, options, precision))
    return cast(Standardiser, standardiser)


def gaussian_covariance(data: Floats, options: Options) -> Covariance:
    """The correlation matrix, or the covariance over the row count. A constant variable's row is zero."""
    return standardiser_of(data, options).covariance


def spin_covariance(spins: Floats, options: Options) -> Covariance:
    """The covariance of ±1 variables, or their mean products in the model without fields."""
    spins = missing_as_zero(spins)
    centred = spins - spins.mean(axis=0) if options.fields else spins
    return Covariance(centred / np.sqrt(len(spins)))
