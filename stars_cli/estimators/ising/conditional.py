"""The two estimators built on each node's distribution given the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.contract import Fit, Options
from stars_cli.estimators.ising.scan import MARGIN, Scanner
from stars_cli.estimators.ising.working_set import WorkingSet
from stars_cli.estimators.moments import Moments, ising_moments
from stars_cli.estimators.pairwise import without_gaps
from stars_cli.estimators.screening import component_labels, largest_penalty
from stars_cli.estimators.symmetrize import symmetrize

# After a longer fall in λ nearly every pair looks ready to enter, so stepping stones are put between.
_LONGEST_STEP = 0.75
# The tolerance on a stepping stone, as a share of its λ.
_ROUGH = 0.02


@dataclass(frozen=True)
class _Step:
    penalty: float
    wanted: bool  # as opposed to a stepping stone
    has_work: bool  # false while this graph and the next are both empty
    tolerance: float
    labels: Ints  # of the blocks to search
    floor: float  # the slope from which a coupling is likely to enter at the next step
    stride_ratio: float


def nodewise(spins: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """A lasso logistic regression of each node on the others."""
    return _fits(spins, lambdas, options, tied=False)


def pseudolikelihood(spins: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """The sum of those regressions' losses, with one symmetric θ."""
    return _fits(spins, lambdas, options, tied=True)


def _fits(spins: Floats, lambdas: Floats, options: Options, tied: bool) -> Iterator[Fit]:
    size = spins.shape[1]
    for model in _path(without_gaps(spins), lambdas, options, tied):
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
    moments = ising_moments(spins, options)
    steps = _steps(moments, lambdas, options)
    model, scanner = WorkingSet(spins, options, tied), Scanner(moments.factor)
    del moments  # it holds S, which is no longer needed
    near = model.codes
    for step in steps:
        if step.has_work:
            model.extrapolate(step.stride_ratio)
            model.add(near)
            near = _fit_and_repair(model, scanner, step)
        if step.wanted:
            yield model


def _steps(moments: Moments, lambdas: Floats, options: Options) -> list[_Step]:
    top = largest_penalty(moments)
    penalties, wanted = zip(*_with_stepping_stones(top, lambdas), strict=True)
    reached = [top, top, *(min(penalty, top) for penalty in penalties)]
    following = [*penalties[1:], penalties[-1]]
    # Each step searches the blocks of the next, to hand it the couplings that are about to enter.
    labels = (
        component_labels(moments, np.array(following))
        if options.screen
        else np.broadcast_to(np.int32(0), (len(following), moments.size))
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
