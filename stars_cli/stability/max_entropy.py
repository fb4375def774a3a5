"""The maximum-entropy prediction of edge variability from two subsamples (Müller et al. 2016, equation 2)."""

import warnings
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.errors import GstarsError

_MOST_COUNTS = 20
# So that large N stays cheap, frequencies share bins as wide as their distance from 0 or 1, over this.
_BIN_GROWTH = 20
_TOLERANCE = 1e-7
_STEPS = 150
_HALVINGS = 40
_CENTRING = 0.2
_TO_BOUNDARY = 0.99


class PredictionError(GstarsError):
    """The convex program was not solved."""


class Prediction(NamedTuple):
    """The band that Δ̂ (within) and D̂ (instability) should lie in, for each number of subsamples."""

    c_max: float
    subsamples: list[int]
    within_low: list[float]
    within_high: list[float]
    instability_low: list[float]
    instability_high: list[float]


class _Pilot(NamedTuple):
    """The shares of pairs seen never, once and twice, and the slack ε allowed on their mean."""

    never: float
    once: float
    always: float
    slack: float

    @property
    def mean(self) -> float:
        return self.once / 2 + self.always

    @property
    def unit(self) -> float:
        """Masses are in units of the largest mean allowed, so they are near 1 however sparse the graph."""
        return min(1.0, self.mean + self.slack)

    @property
    def moments(self) -> tuple[float, float]:
        return self.mean, self.once / 4 + self.always

    @property
    def c_max(self) -> float:
        """The largest Σα³q / Σαq that every N can reach.

        At N = 2 the caps on q₀ and q₂ let mass move only to α = ½, which lowers the ratio, so the pilot's
        own is the largest. Any other N can hold the pilot too, with the mass at ½ split evenly between
        its neighbours if N is odd; that keeps the mean and, α³ being convex, does not lower the ratio.
        """
        return (self.once / 8 + self.always) / self.mean if self.once else 1.0

    def is_only_solution(self, count: int, c: float) -> bool:
        """Whether nothing else is feasible, which leaves an interior-point solver no interior."""
        return c == self.c_max and (self.once == 0 or (count == 2 and self.always > 0))


def predict_variability(
    mean_frequency: float, share_never: float, share_always: float, pair_count: int, subsample_count: int
) -> Prediction:
    """Predict from the pilot's mean edge frequency and its shares of pairs seen never and twice."""
    pilot = _checked_pilot(mean_frequency, share_never, share_always, pair_count)
    counts = _subsample_counts(subsample_count)
    cases = [(count, c) for count in counts for c in (0.0, pilot.c_max)]
    open_cases = [case for case in cases if not pilot.is_only_solution(*case)]
    solved = dict(zip(open_cases, _solve(pilot, open_cases), strict=True))
    moments = np.array([solved.get(case, pilot.moments) for case in cases]).reshape(-1, 2, 2)
    mean, square = moments[..., 0], moments[..., 1]
    within = np.sort(np.clip(4 * (square - mean**2), 0, 1)).T.tolist()
    instability = np.sort(np.clip(4 * (mean - square), 0, 1)).T.tolist()
    return Prediction(pilot.c_max, counts, within[0], within[1], instability[0], instability[1])


def _checked_pilot(mean: float, never: float, always: float, pair_count: int) -> _Pilot:
    # From the two small numbers, since 1 − never has lost its digits when the graph is very sparse.
    once = 2 * (mean - always)
    if not (min(never, once, always) > -1e-12 and abs(never + once + always - 1) < 1e-6):
        raise PredictionError(
            f"a mean frequency of {mean:g} with shares {never:g} never and {always:g} always "
            "cannot come from two subsamples"
        )
    return _Pilot(float(never), float(once) if once > 1e-14 else 0.0, float(always), 3 / pair_count)


def _subsample_counts(last: int) -> list[int]:
    """Evenly spread in log N, as the band changes fastest at first."""
    if last <= _MOST_COUNTS + 1:
        return list(range(2, max(last, 2) + 1))
    counts = [2]
    for left in range(_MOST_COUNTS - 1, 0, -1):
        counts.append(max(counts[-1] + 1, round(counts[-1] * (last / counts[-1]) ** (1 / left))))
    return counts


def _frequency_bins(count: int, with_one: bool) -> Floats:
    """A row per bin of the frequencies 1/N … 1: how many it holds, and their mean α, α² and α³."""
    starts = [1]
    while starts[-1] < count:
        starts.append(starts[-1] + max(1, min(starts[-1], count - starts[-1]) // _BIN_GROWTH))
    powers = (np.arange(1, count + 1) / count)[:, None] ** np.arange(4)
    bins = np.add.reduceat(powers, np.array(starts) - 1)
    bins[:, 1:] /= bins[:, :1]
    return bins if with_one else bins[:-1]


def _solve(pilot: _Pilot, cases: list[tuple[int, float]]) -> Floats:
    """Σαq and Σα²q of the solution for each (N, c). cvxpy, slow to import, takes what the dual leaves."""
    each = [_frequency_bins(count, pilot.always > 0) for count, _ in cases]
    bins = np.zeros((len(cases), max(map(len, each), default=1), 4))
    for padded, own in zip(bins, each, strict=True):
        padded[: len(own)] = own
    weights, first, second, third = np.moveaxis(bins, 2, 0)
    c = np.array([c for _, c in cases])[:, None]
    limits = [
        (first, pilot.mean + pilot.slack),
        (-first, pilot.slack - pilot.mean),
        (-np.sign(weights), -pilot.once - pilot.always),
        (c * first - third, 0.0),
        (first == 1, pilot.always or pilot.unit),  # without such pairs, their bin is left out
    ]
    rows = np.stack([row for row, _ in limits], axis=1)
    bounds = np.tile([bound / pilot.unit for _, bound in limits], (len(cases), 1))
    start = np.ones_like(bounds)
    start[:, 0] -= np.log(pilot.unit) / first[:, 0]  # leaves about one unit at the lowest frequency
    masses, solved = maximise_entropy(weights, rows, bounds, pilot.unit, start)
    moments = pilot.unit * np.column_stack([(first * masses).sum(axis=1), (second * masses).sum(axis=1)])
    if not solved.all():
        moments[~solved] = _solve_with_retry(pilot, [cases[k] for k in np.flatnonzero(~solved)])
    return moments


def _solve_with_retry(pilot: _Pilot, cases: list[tuple[int, float]]) -> list[Floats]:
    """Stacked problems share one step length, so a hard one can stall them all; halves then do better."""
    try:
        return list(_solve_with_cvxpy(pilot, cases))
    except PredictionError:
        if len(cases) == 1:
            return list(_solve_with_cvxpy(pilot, cases, step=0.5))
    half = len(cases) // 2
    return _solve_with_retry(pilot, cases[:half]) + _solve_with_retry(pilot, cases[half:])


def _solve_with_cvxpy(pilot: _Pilot, cases: list[tuple[int, float]], step: float = 0.9) -> Floats:
    """From one stacked problem."""
    import cvxpy as cp
    from scipy.sparse import block_diag

    bins = [_frequency_bins(count, pilot.always > 0) for count, _ in cases]
    c = np.array(cases)[:, 1]
    total = block_diag([np.ones((1, len(rows))) for rows in bins], format="csr")
    first, second, third = (block_diag([rows[None, :, k] for rows in bins], format="csr") for k in (1, 2, 3))
    unit = pilot.unit
    mass = cp.Variable(total.shape[1])
    seen, mean = total @ mass, first @ mass
    constraints = [
        mean <= 1,
        mean >= (pilot.mean - pilot.slack) / unit,
        seen >= (pilot.once + pilot.always) / unit,
        third @ mass >= cp.multiply(c, mean),
    ]
    if pilot.always > 0:
        constraints.append(mass[total.indptr[1:] - 1] <= pilot.always / unit)
    entropy = cp.sum(cp.entr(mass)) + np.log(np.concatenate(bins)[:, 0] / unit) @ mass
    entropy += cp.sum(cp.entr(1 - unit * seen)) / unit
    problem = cp.Problem(cp.Maximize(entropy), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL, max_step_fraction=step)
        except cp.SolverError as error:
            raise PredictionError("the maximum-entropy solver did not converge") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise PredictionError(f"the maximum-entropy solver ended with status {problem.status}")
    return unit * np.column_stack([first @ mass.value, second @ mass.value])


def maximise_entropy(
    weights: Floats, rows: Floats, bounds: Floats, unit: float, start: Floats
) -> tuple[Floats, Bools]:
    """The masses of a stack of problems, and which of them meet the optimality conditions.

    `weights` is problems × outcomes, with zero for an outcome that cannot occur, and `rows` is problems ×
    bounds × outcomes. `bounds` and the masses are in multiples of `unit`, which should make them near 1.
    So should the positive multipliers to `start` from.
    """
    with np.errstate(all="ignore"):  # a problem that goes astray is reported as unsolved
        log_weights = np.log(weights)
        multipliers, slacks = start, 1 / start
        for _ in range(_STEPS):
            value, masses = _dual(log_weights, rows, bounds, unit, multipliers)
            means = np.einsum("pbk,pk->pb", rows, masses)
            slope = bounds - means
            error = np.maximum(-slope.min(axis=1), np.abs(multipliers * slope).max(axis=1))
            if (solved := error < _TOLERANCE).all():
                break
            barrier = _CENTRING * np.maximum((multipliers * slacks).mean(axis=1), error / 100)[:, None]
            curvature = (rows * masses[:, None]) @ rows.transpose(0, 2, 1)
            curvature -= unit * means[:, :, None] * means[:, None]
            diagonal = np.einsum("pbb->pb", curvature)
            diagonal += slacks / multipliers + 1e-14 * diagonal
            downhill = barrier / multipliers - slope
            try:
                step = np.linalg.solve(curvature, downhill[..., None])[..., 0]
            except np.linalg.LinAlgError:
                break
            step[solved] = 0
            slack_step = (barrier - slacks * step) / multipliers - slacks
            slacks = slacks + _longest(slacks, slack_step) * slack_step
            step *= _longest(multipliers, step)
            for _ in range(_HALVINGS):
                rise = _dual(log_weights, rows, bounds, unit, multipliers + step)[0] - value
                rise -= (barrier * np.log1p(step / multipliers)).sum(axis=1)
                rounding = 1e-14 * (multipliers * (1 + np.abs(bounds))).sum(axis=1)
                if not (too_far := rise > rounding - 0.1 * (downhill * step).sum(axis=1)).any():
                    break
                step[too_far] /= 2
            multipliers = multipliers + step
    return masses, solved


def _dual(
    log_weights: Floats, rows: Floats, bounds: Floats, unit: float, multipliers: Floats
) -> tuple[Floats, Floats]:
    """Its value, and the masses that these multipliers give."""
    exponents = log_weights - np.einsum("pb,pbk->pk", multipliers, rows)
    top = exponents.max(axis=1, keepdims=True)
    terms = np.exp(exponents - top)
    log_total = np.logaddexp(0, top + np.log(terms.sum(axis=1, keepdims=True)))
    return log_total[:, 0] / unit + (bounds * multipliers).sum(axis=1), terms * np.exp(top - log_total) / unit


def _longest(positive: Floats, step: Floats) -> Floats:
    """The share of each problem's step that keeps its numbers positive."""
    return _TO_BOUNDARY / np.maximum((-step / positive).max(axis=1, keepdims=True), _TO_BOUNDARY)
