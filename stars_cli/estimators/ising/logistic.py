"""Proximal Newton for the conditional likelihoods, over a given set of couplings.

Node j has the local field h = fj + Σk θjk xk and the loss mean(log 2cosh h − xj h), which is the logistic
loss at η = 2h. A coupling acts on its first node alone, or on both if the model is `tied`.

With covariates, under which xk is expected to be mk, h = artanh mj + fj + Σk θjk (xk − mk).
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.ising.common import HALVINGS, ROUNDING, exp_of_minus, soft_threshold, violation_of
from stars_cli.jit.kernels import kernel

# Keeps Newton steps finite where the data are separable.
_LEAST_WEIGHT = 1e-9
# So many factors of at most 2 cannot overflow, and then need one logarithm between them.
_FACTORS = 512


class Nodes(NamedTuple):
    """A row or an entry per node."""

    spins: Floats  # float32, with 0 in a gap
    predictors: Floats  # x − m; float32
    offset: Floats  # artanh m; float32, with no rows if there are no covariates and no gaps
    residual: Floats  # x − tanh h
    weight: Floats  # 1 − tanh² h; float32, as it only shapes the step
    shift: Floats  # weight × the step's change in h; float32
    field: Floats
    field_step: Floats
    loss: Floats
    mean_residual: Floats
    mean_weight: Floats


class Couplings(NamedTuple):
    """An entry per coupling, with a column per end where there are two."""

    ends: Ints
    theta: Floats
    step: Floats
    slope: Floats  # of the log-likelihood, with the fields following
    curvature: Floats
    centre: Floats  # the weighted mean of the other end's spin, which the field absorbs


class Problem(NamedTuple):
    penalty: float
    tolerance: float
    sides: int  # how many of a coupling's ends it acts on
    fields: bool
    newton_steps: int
    sweeps: int


@kernel
def solve_group(nodes: Nodes, couplings: Couplings, members: Ints, span: Ints, problem: Problem) -> float:
    """Fit the couplings in `span`, which act on `members` alone. Returns the violation."""
    accuracy = previous = np.inf
    for attempt in range(problem.newton_steps + 1):
        violation, entering = _differentiate(nodes, couplings, members, span, problem)
        accepted = violation <= problem.tolerance and not (entering and attempt == 0)
        if accepted or attempt == problem.newton_steps:
            break
        if violation > previous / 2:
            # Many near-copies can each move too little to notice, and still be far off together.
            accuracy = max(accuracy / 4, 1e-3 * problem.tolerance)
        else:
            # Solving the quadratic model far past its own error is wasted.
            accuracy = max(0.2 * problem.tolerance, min(0.1, 3 * violation) * violation)
        previous = violation
        _newton_direction(nodes, couplings, members, span, problem, accuracy)
        if not _line_search(nodes, couplings, members, span, problem):
            break
    return violation


@kernel
def solve_groups(
    nodes: Nodes, couplings: Couplings, members: Ints, spans: Ints, problem: Problem, violations: Floats
) -> None:
    """Each row of `spans` is an independent problem: its range of couplings, then its range of members."""
    for group in range(len(spans)):
        span = spans[group]
        violations[group] = solve_group(nodes, couplings, members[span[2] : span[3]], span, problem)


@kernel
def _differentiate(
    nodes: Nodes, couplings: Couplings, members: Ints, span: Ints, problem: Problem
) -> tuple[float, bool]:
    """Fill in slopes and curvatures. Returns the violation, and whether a zero coupling has any."""
    spins, residual, weight = nodes.predictors, nodes.residual, nodes.weight
    n = spins.shape[1]
    worst, entering = 0.0, False
    for j in members:
        worst = max(worst, problem.fields * abs(nodes.mean_residual[j]))
    for e in range(span[0], span[1]):
        slope = absorbed = curvature = 0.0
        for side in range(problem.sides):
            j, k = couplings.ends[e, side], couplings.ends[e, 1 - side]
            along = weighted = 0.0
            for s in range(n):
                along += spins[k, s] * residual[j, s]
                weighted += spins[k, s] * weight[j, s]
            centre = problem.fields * weighted / (n * nodes.mean_weight[j])
            couplings.centre[e, side] = centre
            slope += along / n
            absorbed += centre * nodes.mean_residual[j]
            square = 1.0
            if len(nodes.offset):
                square = 0.0
                for s in range(n):
                    square += spins[k, s] * spins[k, s] * weight[j, s]
                square /= n * nodes.mean_weight[j]
            curvature += nodes.mean_weight[j] * max(square - centre * centre, 1e-7)
        couplings.slope[e] = (slope - absorbed) / problem.sides
        couplings.curvature[e] = curvature / problem.sides
        violation = violation_of(couplings.theta[e], slope / problem.sides, problem.penalty)
        worst = max(worst, violation)
        entering |= couplings.theta[e] == 0 and violation > ROUNDING
    return worst, entering


@kernel
def _newton_direction(
    nodes: Nodes, couplings: Couplings, members: Ints, span: Ints, problem: Problem, accuracy: float
) -> None:
    """Coordinate descent on the quadratic model: over all couplings, then the non-zero ones, in turn."""
    for j in members:
        nodes.field_step[j] = problem.fields * nodes.mean_residual[j] / nodes.mean_weight[j]
        for s in range(nodes.shift.shape[1]):
            nodes.shift[j, s] = 0
    for e in range(span[0], span[1]):
        couplings.step[e] = 0
    everything = True
    for _ in range(problem.sweeps):
        settled = _sweep(nodes, couplings, span, problem, everything) <= accuracy
        if settled and everything:
            break
        everything = settled


@kernel
def _sweep(nodes: Nodes, couplings: Couplings, span: Ints, problem: Problem, everything: bool) -> float:
    """Returns the largest change that one coordinate made to its own slope."""
    spins, weight, shift = nodes.predictors, nodes.weight, nodes.shift
    n = spins.shape[1]
    largest = 0.0
    for e in range(span[0], span[1]):
        old = couplings.theta[e] + couplings.step[e]
        if old == 0 and not everything:
            continue
        used = np.float32(0)
        for side in range(problem.sides):
            j, k = couplings.ends[e, side], couplings.ends[e, 1 - side]
            for s in range(n):
                used += spins[k, s] * shift[j, s]
        slope, curvature = couplings.slope[e] - used / (n * problem.sides), couplings.curvature[e]
        new = soft_threshold(old * curvature + slope, problem.penalty) / curvature
        if new == old or (old == 0 and abs(new) * curvature < ROUNDING):
            continue
        couplings.step[e] = new - couplings.theta[e]
        largest = max(largest, abs(new - old) * curvature)
        for side in range(problem.sides):
            j, k = couplings.ends[e, side], couplings.ends[e, 1 - side]
            change, centre = np.float32(new - old), np.float32(couplings.centre[e, side])
            nodes.field_step[j] -= (new - old) * couplings.centre[e, side]
            for s in range(n):
                shift[j, s] += change * weight[j, s] * (spins[k, s] - centre)
    return largest


@kernel
def _line_search(nodes: Nodes, couplings: Couplings, members: Ints, span: Ints, problem: Problem) -> bool:
    """Take the step, halved until the objective does not rise. Returns whether any of it was taken."""
    ceiling = _objective(nodes, couplings, members, span, problem) + 1e-12 * len(members)
    length = move = 1.0
    for halving in range(HALVINGS + 1):
        for j in members:
            nodes.field[j] += move * nodes.field_step[j]
        for e in range(span[0], span[1]):
            couplings.theta[e] += move * couplings.step[e]
        evaluate(nodes, couplings.ends, couplings.theta, members, span, problem.sides)
        if _objective(nodes, couplings, members, span, problem) <= ceiling:
            return halving < HALVINGS
        length /= 2
        move = -length
    return False


@kernel
def _objective(nodes: Nodes, couplings: Couplings, members: Ints, span: Ints, problem: Problem) -> float:
    total = 0.0
    for j in members:
        total += nodes.loss[j] / problem.sides
    for e in range(span[0], span[1]):
        total += problem.penalty * abs(couplings.theta[e])
    return total


@kernel
def evaluate(nodes: Nodes, ends: Ints, theta: Floats, members: Ints, span: Ints, sides: int) -> None:
    """Bring the members' residuals, weights and losses up to date with the couplings in `span`."""
    spins, local_field = nodes.predictors, nodes.residual
    for j in members:
        field = nodes.field[j]
        for s in range(spins.shape[1]):
            local_field[j, s] = field
        for s in range(spins.shape[1] if len(nodes.offset) else 0):
            local_field[j, s] += nodes.offset[j, s]
    for e in range(span[0], span[1]):
        value = theta[e]
        for side in range(sides if value else 0):
            j, k = ends[e, side], ends[e, 1 - side]
            for s in range(spins.shape[1]):
                local_field[j, s] += value * spins[k, s]
    for j in members:
        totals = _respond(nodes.spins[j], nodes.residual[j], nodes.weight[j])
        nodes.loss[j], nodes.mean_residual[j], nodes.mean_weight[j] = totals


@kernel
def _respond(spins: Floats, residual: Floats, weight: Floats) -> tuple[float, float, float]:
    """Replace one node's local fields by its residuals. Returns the mean loss, residual and weight."""
    n = len(spins)
    loss = residuals = weights = 0.0
    for start in range(0, n, _FACTORS):
        product = 1.0
        # Unsigned, since the test for a negative index would stop vectorisation.
        for s in range(start, min(start + _FACTORS, n)):
            h, seen = residual[s], abs(spins[s])
            odds = exp_of_minus(2 * abs(h))
            tanh = seen * math.copysign((1 - odds) / (1 + odds), h)
            spread = np.float32(seen - tanh * tanh + _LEAST_WEIGHT)
            residual[s], weight[s] = spins[s] - tanh, spread
            product *= 1 + seen * odds
            loss += seen * abs(h) - spins[s] * h
            residuals += spins[s] - tanh
            weights += float(spread)
        loss += math.log(product)
    return loss / n, residuals / n, weights / n
