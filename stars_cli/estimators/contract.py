"""What an estimator takes and gives."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias

from stars_cli.arrays import Floats, Ints


@dataclass(frozen=True)
class Options:
    standardize: bool = True
    penalize_diagonal: bool = True
    symmetrize: Literal["or", "and"] = "or"
    correlation: Literal["pearson", "spearman"] = "pearson"
    fields: bool = True
    screen: bool = True
    latent: int = 0  # hidden factors
    # The optimality violation at which a fit is accepted, for variables of unit variance.
    tolerance: float = 1e-4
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
