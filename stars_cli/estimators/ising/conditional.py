"""The two estimators built on each node's distribution given the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints, missing_as_zero
from stars_cli.covariance.matrix import Covariance
from stars_cli.estimators.contract import Fit, Options, spin_covariance
from stars_cli.estimators.ising.working_set import WorkingSet
from stars_cli.estimators.screening import component_labels, largest_penalty
from stars_cli.estimators.symmetrize import symmetrize
from stars_cli.jit.kernels import kernel

# After a longer fall in λ nearly every pair looks ready to enter, so stepping stones are put between.
_LONGEST_STEP = 0.75
# The tolerance on a stepping stone, as a share of its λ.
_ROUGH = 0.02
# Slopes are found in float32 and judged later in float64, so the search reaches this far below λ.
MARGIN = 1e-5
# Small blocks share one matrix product of about this many nodes.
_BATCH = 48
_ROWS_AT_ONCE = 512


@dataclass(frozen=True)
class _Step:
    penalty: float
    wanted: bool  # as opposed to a stepping stone
    has_work: bool  # false while this graph and the next are both empty
    tolerance: float
    labels: Ints  # of the blocks to search
    floor: float  # the slope from which a coupling is likely to enter at the next step
    stride_ratio: float


class Scanner:
    """The slope of node j's log-likelihood in θjk is mean(rj xk), for its residuals rj."""

    def __init__(self, factor: Floats) -> None:
        """`factor` is that of the moments: (centred) spins over √n."""
        self._size, n = factor.shape
        self._predictors = (factor / np.sqrt(n)).astype(np.float32)
        self._longest = max(1.0, float(np.einsum("ij,ij->i", factor, factor).max()) ** 0.5)  # 1 for spins
        # From each node's last comparison with all nodes: its residuals, and its steepest slope out of block.
        self._checked = np.zeros(factor.shape, dtype=np.float32)
        self._steepest_outside = np.full(self._size, 4.0)

    def steep(
        self, residual: Floats, rows: Ints, labels: Ints, penalty: float, floor: float
    ) -> tuple[Ints, Floats]:
        """Codes j·p + k and sizes of the slopes of `rows`: all above `penalty`, or `floor` within a block.

        Blocks may merge from one call to the next, but not split.
        """
        whole = self._needs_whole_row(residual, rows, labels, penalty)
        found = [
            *self._across_blocks(residual, rows[whole], labels, floor),
            *self._within_blocks(residual, rows[~whole], labels, floor),
            (rows[:0], np.zeros(0)),
        ]
        codes, sizes = zip(*found, strict=True)
        return np.concatenate(codes), np.concatenate(sizes)

    def _needs_whole_row(self, residual: Floats, rows: Ints, labels: Ints, penalty: float) -> Bools:
        whole = 2 * np.bincount(labels)[labels[rows]] > self._size
        bounds = np.empty(np.count_nonzero(~whole))
        _bound_outside(residual, self._checked, self._steepest_outside, rows[~whole], self._longest, bounds)
        whole[~whole] = bounds > penalty - MARGIN
        return whole

    def _across_blocks(
        self, residual: Floats, rows: Ints, labels: Ints, floor: float
    ) -> Iterator[tuple[Ints, Floats]]:
        everyone = np.arange(self._size)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            self._checked[some] = current = residual[some].astype(np.float32)
            slopes = current @ self._predictors.T
            np.abs(slopes, out=slopes)
            yield self._above(slopes, some, everyone, floor)
            if labels.any():
                slopes *= labels[some, None] != labels
                self._steepest_outside[some] = slopes.max(axis=1)

    def _within_blocks(
        self, residual: Floats, rows: Ints, labels: Ints, floor: float
    ) -> Iterator[tuple[Ints, Floats]]:
        sizes = np.bincount(labels)
        rows = rows[sizes[labels[rows]] > 1]
        batch = np.where(sizes > 1, np.cumsum(sizes * (sizes > 1)) // _BATCH, -1)[labels]
        for number in np.unique(batch[rows]):
            members, columns = rows[batch[rows] == number], np.flatnonzero(batch == number)
            predictors = self._predictors[columns].T
            for start in range(0, len(members), _ROWS_AT_ONCE):
                some = members[start : start + _ROWS_AT_ONCE]
                yield self._above(
                    np.abs(residual[some].astype(np.float32) @ predictors), some, columns, floor
                )

    def _above(self, slopes: Floats, rows: Ints, columns: Ints, floor: float) -> tuple[Ints, Floats]:
        # Never at zero, which is the slope of every constant variable.
        at = np.flatnonzero(slopes > np.float32(max(floor - MARGIN, 0)))
        j, k = rows[at // len(columns)], columns[at % len(columns)]
        return (j * self._size + k)[j != k], slopes.ravel()[at[j != k]]


def nodewise(spins: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """A lasso logistic regression of each node on the others."""
    return _fits(spins, lambdas, options, tied=False)


def pseudolikelihood(spins: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """The sum of those regressions' losses, with one symmetric θ."""
    return _fits(spins, lambdas, options, tied=True)


def _fits(spins: Floats, lambdas: Floats, options: Options, tied: bool) -> Iterator[Fit]:
    size = spins.shape[1]
    for model in _path(missing_as_zero(spins), lambdas, options, tied):
        pairs, weights = model.codes[model.theta != 0], model.theta[model.theta != 0]
        coefficients = len(pairs) * (2 if tied else 1)
        if not tied:
            pairs, weights = symmetrize(pairs // size, pairs % size, weights, size, options.symmetrize)
        violation = float(model.violations.max())
        yield Fit(
            pairs,
            weights,
            violation,
            violation <= options.tolerance,
            model.log_likelihood(),
            coefficients=coefficients,
        )


def _path(spins: Floats, lambdas: Floats, options: Options, tied: bool) -> Iterator[WorkingSet]:
    """The one model, yielded as it reaches each penalty."""
    covariance = spin_covariance(spins, options)
    steps = _steps(covariance, lambdas, options)
    model, scanner = WorkingSet(spins, options, tied), Scanner(covariance.factor)
    del covariance  # it holds S, which is no longer needed
    near = model.codes
    for step in steps:
        if step.has_work:
            model.extrapolate(step.stride_ratio)
            model.add(near)
            near = _fit_and_repair(model, scanner, step)
        if step.wanted:
            yield model


def _steps(covariance: Covariance, lambdas: Floats, options: Options) -> list[_Step]:
    top = largest_penalty(covariance)
    penalties, wanted = zip(*_with_stepping_stones(top, lambdas), strict=True)
    reached = [top, top, *(min(penalty, top) for penalty in penalties)]
    following = [*penalties[1:], penalties[-1]]
    # Each step searches the blocks of the next, to hand it the couplings that are about to enter.
    labels = (
        component_labels(covariance, np.array(following))
        if options.screen
        else np.broadcast_to(np.int32(0), (len(following), covariance.size))
    )
    return [
        _Step(
            penalty=penalty,
            wanted=wanted[k],
            has_work=following[k] < top,
            tolerance=float(options.tolerance if wanted[k] else max(options.tolerance, _ROUGH * penalty)),
            labels=labels[k],
            floor=following[k] - (reached[k + 2] - following[k]) / 2,
            stride_ratio=_stride_ratio(*reached[k : k + 3]),
        )
        for k, penalty in enumerate(penalties)
    ]


def _with_stepping_stones(top: float, lambdas: Floats) -> list[tuple[float, bool]]:
    """Each penalty to fit on the way down from λmax, and whether it was asked for."""
    steps = [(penalty, True) for penalty in map(float, lambdas) if penalty >= top] or [(top, False)]
    for penalty in map(float, lambdas[lambdas < top]):
        last = min(steps[-1][0], top)
        fall = max(penalty, MARGIN / 100) / last
        count = math.ceil(math.log(fall) / math.log(_LONGEST_STEP))
        steps += [(last * fall ** (k / count), False) for k in range(1, count)] + [(penalty, True)]
    return steps


def _stride_ratio(before: float, last: float, penalty: float) -> float:
    """The coming fall in log λ over the last one, as far as a straight line can be trusted."""
    return (
        min(1.5, math.log(last / penalty) / math.log(before / last)) if before > last > penalty > 0 else 0.0
    )


def _fit_and_repair(model: WorkingSet, scanner: Scanner, step: _Step) -> Ints:
    """Fit until no coupling left out, in its block or beyond, should enter. Returns those near to it."""
    rows: Ints = np.arange(len(step.labels))
    model.solve(rows, step.penalty, step.tolerance)
    # A stepping stone is only a start for the next fit, so there the screening rule goes unchecked.
    checked_above = step.penalty if step.wanted else math.inf
    near = []
    while len(rows):
        codes, slopes = scanner.steep(model.nodes.residual, rows, step.labels, checked_above, step.floor)
        near.append(codes)
        touched = model.add(codes[slopes > step.penalty - MARGIN])
        rows = model.solve(touched, step.penalty, step.tolerance) if len(touched) else touched
    return np.concatenate(near)


@kernel
def _bound_outside(
    residual: Floats, checked: Floats, steepest: Floats, rows: Ints, longest: float, bounds: Floats
) -> None:
    """With r = a·checked + e, Cauchy–Schwarz keeps each slope below |a|·steepest + longest·√mean(e²)."""
    n = residual.shape[1]
    for at in range(len(rows)):
        j = rows[at]
        now = both = 0.0
        then = 1e-300
        for s in range(n):
            old = np.float64(checked[j, s])
            now += residual[j, s] * residual[j, s]
            both += residual[j, s] * old
            then += old * old
        scale = both / then
        bounds[at] = abs(scale) * steepest[j] + longest * np.sqrt(max(now - scale * both, 0.0) / n)
