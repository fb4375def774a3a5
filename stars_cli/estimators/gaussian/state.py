"""The arrays that the regressions of a group of nodes work on."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import Covariance
from stars_cli.estimators.gaussian.lasso import WORK_ROWS
from stars_cli.estimators.penalties import NO_FACTORS, PenaltyFactors
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, aligned_empty, aligned_zeros, padded, untouched_zeros
from stars_cli.threads import share_range


class ListedPairs(NamedTuple):
    """The pairs with a penalty factor, node by node."""

    starts: Ints
    others: Ints
    factors: Floats  # the pair's, times that of the other node

    @classmethod
    def among(cls, nodes: Ints, size: int, listed: PenaltyFactors | None, factors: Floats) -> "ListedPairs":
        """`factors` are those of `nodes`, in the solver's precision."""
        starts, others, own = (listed or NO_FACTORS).by_node(nodes, size)
        with np.errstate(over="ignore"):
            return cls(starts, others, (own * factors[others]).astype(factors.dtype))


@inner_kernel
def swap_listed(listed: ListedPairs, factors: Floats, node: int) -> None:
    """Make `factors` those of one node's pairs. A second call puts all back."""
    for k in range(listed.starts[node], listed.starts[node + 1]):
        other = listed.others[k]
        factors[other], listed.factors[k] = listed.factors[k], factors[other]


class Regressions(NamedTuple):
    """Row j of each matrix belongs to node j. Rows are padded with zeros to whole vectors."""

    target: Floats  # S, scaled to a unit diagonal
    fitted: Floats  # Gram matrix · β; this and the next may have one row, which nodes take turns in
    coefficients: Floats
    factors: Floats  # the scaling makes the penalty on (j, i) λ · factors[j] · factors[i]
    listed: ListedPairs
    members: Ints  # the working set; this and the rest are scratch space
    masks: Ints
    small_gram: Floats
    work: Floats
    column: Floats


class Coefficients(NamedTuple):
    """The non-zero ones of some regressions, at one penalty."""

    responses: Ints
    predictors: Ints
    values: Floats
    violation: float
    converged: bool


class Units(NamedTuple):
    """The solvers see variables of unit variance, and penalties in multiples of the usual variance.

    So the units of the data cannot matter, nor overflow single precision.
    """

    variance: float
    gains: Floats  # one over each variable's spread

    @classmethod
    def of(cls, variances: Floats) -> "Units":
        positive = np.sort(variances[variances > 0])
        usual = float(positive[len(positive) // 2]) if len(positive) else 1.0
        return cls(usual, 1 / np.sqrt(np.where(variances > 0, variances, usual)))

    @property
    def factors(self) -> Floats:
        return self.gains * math.sqrt(self.variance)

    def precisions(self, tolerance: float) -> tuple[type, ...]:
        """Those to try, in turn. Rounding could make single precision seem to meet a very fine tolerance."""
        may_do = tolerance > np.finfo(np.float32).eps and self.gains.max() < 1e12 * self.gains.min()
        return (np.float32, np.float64) if may_do else (np.float64,)

    def tolerance_at(self, penalty: float, tolerance: float) -> float:
        """Small penalties need a smaller violation to settle the same share of edges."""
        gain = float(self.gains.min())
        return tolerance * min(1.0, max(10 * penalty * gain * gain, 1e-3))


def new_regressions(
    covariance: Covariance,
    nodes: Ints,
    units: Units,
    precision: type,
    listed: PenaltyFactors | None = None,
    one_row: bool = False,
) -> Regressions:
    """Zero coefficients for a block of S."""
    stride = padded(len(nodes))
    shape = 1 if one_row else stride, stride
    factors: Floats = np.ones(stride, precision)
    factors[: len(nodes)] = units.factors
    state = Regressions(
        target=aligned_empty((stride, stride), precision),
        fitted=aligned_zeros(shape, precision),
        coefficients=aligned_zeros(shape, precision),
        factors=factors,
        listed=ListedPairs.among(nodes, covariance.size, listed, factors),
        members=np.zeros(stride + LANES, np.uint32),
        masks=np.zeros(stride // LANES + 4, np.uint16),
        small_gram=untouched_zeros(((stride + 4) * stride,), precision),
        work=aligned_zeros((WORK_ROWS, stride + LANES), precision),
        column=aligned_zeros((stride,), precision),
    )
    state.target[len(nodes) :] = state.target[:, len(nodes) :] = 0
    used = state.target[: len(nodes), : len(nodes)]
    if covariance.is_whole_exact and precision is not np.float64:
        used[:] = covariance.block(nodes) * np.outer(units.gains, units.gains)
    elif not covariance.is_held_whole or covariance.precision is not precision:
        rows: Floats = (covariance.factor[nodes] * units.gains[:, None]).astype(precision, copy=False)
        np.matmul(rows, rows.T, out=used)
    elif np.array_equal(nodes, np.arange(covariance.size)) and np.abs(units.gains - 1).max() < 1e-14:
        used[:] = covariance.whole
    else:
        scale = partial(_scale, covariance.whole, nodes.astype(np.uint32), units.gains.astype(precision))
        share_range(partial(scale, state.target), range(len(nodes)))
    np.fill_diagonal(state.target, 1)
    return state


@inner_kernel
def _scale(covariance: Floats, nodes: Ints, gains: Floats, target: Floats, top: int, bottom: int) -> None:
    for i in range(top, bottom):
        source, row, own = covariance[nodes[i]], target[i], gains[i]
        for j in range(len(nodes)):
            row[j] = source[nodes[j]] * (own * gains[j])
