"""Node-wise lasso paths from the data, in memory for the data, the coefficients and a few rows of S."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.matrix import Covariance
from stars_cli.estimators.gaussian.lasso import WORK_ROWS
from stars_cli.estimators.gaussian.state import Coefficients, ListedPairs, Units
from stars_cli.estimators.gaussian.wide_regression import (
    INDEX,
    NODE,
    SIZE,
    Anchors,
    Problem,
    Scratch,
    Seats,
    advance,
)
from stars_cli.estimators.penalties import PenaltyFactors
from stars_cli.jit.simd import LANES, aligned_empty, aligned_zeros

_SEATS = 128
_FIRST_CAPACITY = 4 * LANES
# An anchor is worth its cost once one variable in this many is a suspect.
_SUSPECT_RATIO = 32
_COPIED_AT_ONCE = 512
# Variables are ranked by their correlation over their factor. So small a penalty is far within any tolerance.
_LEAST_FACTOR = 1e-15


def wide_paths(
    covariance: Covariance,
    nodes: range,
    penalties: Floats,
    tolerance: float,
    listed: PenaltyFactors | None = None,
) -> list[Coefficients]:
    """In single precision, and again in double for the nodes that this does not settle."""
    units = Units.of(covariance.diagonal)
    tolerances = np.array([units.tolerance_at(penalty, tolerance) for penalty in penalties])
    responses = nodes.start + np.flatnonzero(covariance.diagonal[nodes.start : nodes.stop] > 0)
    found: list[list[Floats]] = [[np.empty((0, 3))] for _ in penalties]
    worst = np.zeros(len(penalties))
    for precision in units.precisions(tolerances.min()):
        if not len(responses):
            break
        problem = _problem(covariance, units, penalties, tolerances, precision, listed)
        pieces, violations = _regress(problem, responses)
        again = ~(violations <= tolerances).all(axis=1) & (precision is np.float32)
        responses, worst = responses[again], np.maximum(worst, violations[~again].max(axis=0, initial=0))
        while pieces:
            piece = pieces.pop()
            piece = piece[~np.isin(piece[:, 1], responses)] if len(responses) else piece
            for index in np.unique(piece[:, 0]):
                found[int(index)].append(piece[piece[:, 0] == index, 1:])
    paths = []
    for violation, allowed in zip(worst.tolist(), tolerances.tolist(), strict=True):
        fitted, predictors, values = np.concatenate(found.pop(0)).T
        fitted, predictors = fitted.astype(int), predictors.astype(int)
        values = values * units.gains[predictors] / units.gains[fitted]
        converged = violation <= allowed and bool(np.isfinite(values).all())
        paths.append(Coefficients(fitted, predictors, values, violation, converged))
    return paths


def _problem(
    covariance: Covariance,
    units: Units,
    penalties: Floats,
    tolerances: Floats,
    precision: type,
    listed: PenaltyFactors | None,
) -> Problem:
    samples, size = covariance.columns.shape
    variables = aligned_zeros((-(-size // 64) * 64, -(-samples // LANES) * LANES), precision)
    for start in range(0, size, _COPIED_AT_ONCE):
        part = slice(start, min(start + _COPIED_AT_ONCE, size))
        variables[part, :samples] = (covariance.columns[:, part] * units.gains[part]).T
    factors: Floats = np.full(len(variables), np.inf, precision)
    factors[:size] = units.factors
    pairs = ListedPairs.among(np.arange(size), size, listed, factors)
    np.maximum(pairs.factors, _LEAST_FACTOR, out=pairs.factors)
    factors[:size][covariance.diagonal <= 0] = np.inf
    rounding = 8 * float(np.finfo(precision).eps)
    return Problem(
        variables, factors, pairs, penalties / units.variance, tolerances, rounding, size // _SUSPECT_RATIO
    )


def _regress(problem: Problem, responses: Ints) -> tuple[list[Floats], Floats]:
    """What `advance` found in each round, and each response's violation at each penalty.

    A node that ends gives its seat to the next, so that every matrix product is of full size.
    """
    variables, lambda_count = problem.variables, len(problem.penalties)
    count, precision = min(_seat_count(*variables.shape), len(responses)), variables.dtype
    older, newer = (
        Anchors(
            aligned_zeros((count, variables.shape[1]), precision),
            aligned_zeros((count, len(variables)), precision),
        )
        for _ in range(2)
    )
    seats = _new_seats(count, lambda_count, _FIRST_CAPACITY, precision)
    scratch, found = _new_scratch(problem, seats)
    pieces: list[Floats] = []
    violations = np.empty((len(responses), lambda_count))
    free, seated = np.arange(count), 0
    while True:
        newcomers = responses[seated : seated + len(free)]
        seated += len(newcomers)
        taken, free = free[: len(newcomers)], free[len(newcomers) :]
        seats.progress[taken] = seats.violations[taken] = seats.grams[taken] = older.residuals[taken] = 0
        seats.progress[taken, NODE], newer.residuals[taken] = newcomers, variables[newcomers]
        if len(free):
            if len(free) == len(seats.progress):
                return pieces, violations
            seats = Seats._make(np.delete(array, free, axis=0) for array in seats)
            older, newer = (
                Anchors(*(np.delete(array, free, axis=0) for array in pair)) for pair in (older, newer)
            )
        if seats.progress[:, SIZE].max() + LANES > seats.members.shape[1]:
            seats = _widened(seats)
            scratch, found = _new_scratch(problem, seats)
        np.matmul(newer.residuals, variables.T, out=newer.correlations)
        pieces.append(found[: advance(problem, seats, older, newer, scratch, found)].copy())
        older, newer = newer, older
        free = np.flatnonzero(seats.progress[:, INDEX] == lambda_count)
        violations[responses.searchsorted(seats.progress[free, NODE])] = seats.violations[free]


def _seat_count(size: int, samples: int) -> int:
    """Fewer where their rows of S, or the Gram matrices of as many members as samples, would be large."""
    return max(_SEATS // 4, min(_SEATS, 2**23 // size, 2**25 // min(samples, size) ** 2))


def _new_seats(count: int, lambda_count: int, capacity: int, precision: np.dtype) -> Seats:
    return Seats(
        progress=np.zeros((count, 4), np.int64),
        violations=np.zeros((count, lambda_count)),
        members=np.zeros((count, capacity), np.uint32),
        numbers=np.zeros((count, 3, capacity), precision),
        grams=aligned_zeros((count, capacity + 1, capacity), precision),
    )


def _widened(seats: Seats) -> Seats:
    capacity = seats.members.shape[1] // LANES * 3 // 2 * LANES
    wider = _new_seats(len(seats.progress), seats.violations.shape[1], capacity, seats.grams.dtype)
    for new, old in zip(wider, seats, strict=True):
        new[tuple(map(slice, old.shape))] = old
    return wider


def _new_scratch(problem: Problem, seats: Seats) -> tuple[Scratch, Floats]:
    (size, length), precision = problem.variables.shape, problem.variables.dtype
    scratch = Scratch(
        suspects=np.zeros(size + LANES, np.uint32),
        scores=aligned_zeros((max(size, length),), precision),
        residual=aligned_zeros((length,), precision),
        small_gram=aligned_empty((seats.grams[0].size,), precision),
        work=aligned_zeros((WORK_ROWS, seats.members.shape[1] + LANES), precision),
    )
    return scratch, np.empty((seats.members.size * len(problem.penalties), 4))
