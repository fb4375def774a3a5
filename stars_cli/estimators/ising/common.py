"""What the three Ising solvers share.

They take spins of ±1, or spins less what covariates lead one to expect of them. The sign of such a residual
is its spin, and the rest is the expectation. NaN and 0 mark a gap.
"""

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.estimators.contract import Options
from stars_cli.jit.kernels import kernel

# Newton steps, and coordinate sweeps within each: of the first attempt, then of the careful one.
EFFORTS = ((30, 100), (200, 5_000))
# A coupling enters on any violation above rounding, so that the graph is empty exactly from λmax.
ROUNDING = 1e-11
# A line search that fails at 2⁻³⁰ of the step is at the limit of the arithmetic.
HALVINGS = 30


def independent_fields(spins: Floats, options: Options) -> Floats:
    """The fields of the empty graph. A constant gets half a sample of its other value, to stay finite."""
    if not options.fields:
        return np.zeros(spins.shape[1])
    limit = 1 - 1 / len(spins)
    return np.arctanh(np.clip(mean_spins(spins), -limit, limit))


def mean_spins(data: Floats) -> Floats:
    return np.sign(data).sum(axis=0, dtype=np.float64) / np.maximum(np.count_nonzero(data, axis=0), 1)


@kernel
def exp_of_minus(x: float) -> float:
    """exp(−x) for x ≥ 0, to within 1e-13. Unlike a call to the C library, loops over it are vectorised."""
    t = min(x, 40.0) * (-1 / 128)
    series = 1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t * (1 / 362880)))
    y = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * series)))))
    for _ in range(7):
        y *= y
    return y


@kernel
def soft_threshold(value: float, threshold: float) -> float:
    return max(value - threshold, 0.0) + min(value + threshold, 0.0)


@kernel
def violation_of(theta: float, slope: float, penalty: float) -> float:
    """How far the log-likelihood's slope in one coupling is from the penalty's subgradient."""
    if theta == 0:
        return max(abs(slope) - penalty, 0.0)
    return abs(slope - penalty) if theta > 0 else abs(slope + penalty)
