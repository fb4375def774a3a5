"""The estimator built on the true likelihood, for which the screening rule is exact."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints, missing_as_zero
from stars_cli.covariance.matrix import Covariance
from stars_cli.errors import InputError
from stars_cli.estimators.contract import Fit, Options, spin_covariance
from stars_cli.estimators.ising.common import (
    EFFORTS,
    HALVINGS,
    ROUNDING,
    exp_of_minus,
    independent_fields,
    mean_spins,
    soft_threshold,
    violation_of,
)
from stars_cli.estimators.methods import LARGEST_EXACT_BLOCK
from stars_cli.estimators.screening import blocks, component_labels
from stars_cli.jit.kernels import kernel
from stars_cli.pairs import values_at

# A sweep over one block's Hessian is cheap beside a sum over its states.
_MORE_SWEEPS = 10
# Keeps Newton steps finite where some states have all but vanished.
_RIDGE = 1e-10


class Block(NamedTuple):
    """An entry per term; the `free` fields, which are not penalised, come first."""

    masks: Ints
    observed: Floats  # the term's mean in the data
    theta: Floats
    free: int
    penalty: float
    table: Floats  # room for a number per state


@dataclass(frozen=True)
class _Model:
    fields: Floats
    log_partitions: Floats  # a block's is held by its first node
    pairs: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    weights: Floats = field(default_factory=lambda: np.zeros(0))

    def log_likelihood(self, spins: Floats) -> float:
        first, second = np.divmod(self.pairs, len(self.fields))
        spins = missing_as_zero(spins)
        means = mean_spins(spins)
        spins = spins + (means - spins.mean(axis=0))  # as the fit does, for residuals
        products = np.einsum("si,si->i", spins[:, first], spins[:, second]) / len(spins)
        return float(means @ self.fields + products @ self.weights - self.log_partitions.sum())


def exact(spins: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Penalised maximum likelihood, a block at a time. Of residuals, it fits their covariance."""
    spins = missing_as_zero(spins)
    covariance = spin_covariance(spins, options)
    means = mean_spins(spins) if options.fields else np.zeros(covariance.size)
    fields = independent_fields(spins, options)
    model = _Model(fields, np.logaddexp(fields, -fields))
    for penalty, parts in zip(lambdas, _partitions(covariance, lambdas, options.screen), strict=True):
        model, violation = _refit(model, parts, covariance, means, float(penalty), options)
        yield Fit(model.pairs, model.weights, violation, violation <= options.tolerance, model.log_likelihood)


def _partitions(covariance: Covariance, lambdas: Floats, screen: bool) -> Iterator[list[Ints]]:
    """The blocks at each λ, until one is too large."""
    if not screen:
        if covariance.size > LARGEST_EXACT_BLOCK:
            raise InputError(
                f"ising-exact with model.screen: false takes at most {LARGEST_EXACT_BLOCK} variables, "
                f"not {covariance.size}; turn screening on, or use ising-pseudolikelihood"
            )
        varying: Ints = np.flatnonzero(covariance.diagonal > 0)
        yield from [[varying] if len(varying) > 1 else []] * len(lambdas)
        return
    levels = component_labels(covariance, lambdas, LARGEST_EXACT_BLOCK)
    yield from map(blocks, levels)
    if len(levels) < len(lambdas):
        thousandths = np.arange(1000, 0, -1) / 1000
        smallest = thousandths[len(component_labels(covariance, thousandths, LARGEST_EXACT_BLOCK)) - 1]
        raise InputError(
            f"ising-exact takes blocks of at most {LARGEST_EXACT_BLOCK} variables, and λ = "
            f"{lambdas[len(levels)]:.4g} makes a larger one; keep λ at {smallest:g} or above, "
            "or use ising-pseudolikelihood"
        )


def _refit(
    start: _Model, parts: list[Ints], covariance: Covariance, means: Floats, penalty: float, options: Options
) -> tuple[_Model, float]:
    """The model at a smaller penalty, and its violation."""
    fields, log_partitions = start.fields.copy(), start.log_partitions.copy()
    pairs, weights, violations = [start.pairs[:0]], [start.weights[:0]], [0.0]
    for nodes in parts:
        codes, block = _warm_block(start, nodes, covariance, means, penalty, options.fields)
        log_partitions[nodes] = 0
        violation, log_partitions[nodes[0]] = _solve_with_retry(block, float(options.tolerance))
        fields[nodes[: block.free]], couplings = np.split(block.theta, [block.free])
        pairs.append(codes[couplings != 0])
        weights.append(couplings[couplings != 0])
        violations.append(violation)
    order = np.argsort(np.concatenate(pairs))
    model = _Model(fields, log_partitions, np.concatenate(pairs)[order], np.concatenate(weights)[order])
    return model, float(np.max(violations))


def _warm_block(
    start: _Model, nodes: Ints, covariance: Covariance, means: Floats, penalty: float, with_fields: bool
) -> tuple[Ints, Block]:
    """The codes of the pairs among `nodes`, and their problem, started from an earlier model."""
    places = np.arange(len(nodes))
    first, second = np.nonzero(places[:, None] < places)
    free = places if with_fields else places[:0]
    codes = nodes[first] * covariance.size + nodes[second]
    products = covariance.block(nodes)[first, second] + means[nodes[first]] * means[nodes[second]]
    return codes, Block(
        masks=np.concatenate([1 << free, 1 << first | 1 << second]),
        observed=np.concatenate([means[nodes[free]], products]),
        theta=np.concatenate([start.fields[nodes[free]], values_at(codes, start.pairs, start.weights)]),
        free=len(free),
        penalty=penalty,
        table=np.empty(1 << len(nodes)),
    )


def _solve_with_retry(block: Block, tolerance: float) -> tuple[float, float]:
    for newton_steps, sweeps in EFFORTS:
        violation, log_partition = solve_block(block, tolerance, newton_steps, _MORE_SWEEPS * sweeps)
        if violation <= tolerance:
            break
    return violation, log_partition


def solve_block(block: Block, tolerance: float, newton_steps: int, sweeps: int) -> tuple[float, float]:
    """Improve `block.theta` in place. Returns the violation and the log of the partition function."""
    terms = len(block.masks)
    scratch = np.empty(terms), np.empty(terms), np.empty((terms, terms))
    return _newton(block, scratch, tolerance, newton_steps, sweeps)


@kernel
def _newton(
    block: Block, scratch: tuple[Floats, Floats, Floats], tolerance: float, newton_steps: int, sweeps: int
) -> tuple[float, float]:
    terms, (slope, step, hessian) = len(block.masks), scratch
    objective, log_partition = _evaluate(block)
    for attempt in range(newton_steps + 1):
        violation, entering = _differentiate(block, slope, hessian)
        if (violation <= tolerance and not (entering and attempt == 0)) or attempt == newton_steps:
            break
        _newton_direction(block, slope, hessian, step, max(tolerance, violation * violation) / 100, sweeps)
        ceiling, length, move = objective + 1e-12, 1.0, 1.0
        for _ in range(HALVINGS):
            for a in range(terms):
                block.theta[a] += move * step[a]
            objective, log_partition = _evaluate(block)
            if objective <= ceiling:
                break
            length /= 2
            move = -length
    return violation, log_partition


@kernel
def _evaluate(block: Block) -> tuple[float, float]:
    """Fill the table with the states' relative probabilities. Returns the objective and log Z."""
    table = block.table
    objective = 0.0
    for state in range(len(table)):
        table[state] = 0
    for a in range(len(block.masks)):
        table[block.masks[a]] = block.theta[a]
        objective += (a >= block.free) * block.penalty * abs(block.theta[a]) - block.theta[
            a
        ] * block.observed[a]
    half = 1
    while half < len(table):
        _butterflies(table, half, 2)
        half *= 2
    highest = total = 0.0
    for state in range(len(table)):
        highest = max(highest, table[state])
    for state in range(len(table)):
        table[state] = exp_of_minus(highest - table[state])
        total += table[state]
    log_partition = highest + math.log(total)
    return objective + log_partition, log_partition


@kernel
def _butterflies(table: Floats, half: int, most_bits: int) -> None:
    """One level of the transform, where the bits above it number at most `most_bits`.

    The rest is zero on the way up from terms of two spins, and unwanted on the way down to products of four.
    """
    start = 0
    while start < len(table):
        bits, rest = 0, start
        while rest:
            bits, rest = bits + 1, rest & (rest - 1)
        if bits > most_bits:
            start += start & -start  # every start before this one has those bits and more
            continue
        low, high = table[start : start + half], table[start + half : start + 2 * half]
        for at in range(half):
            low[at], high[at] = low[at] + high[at], low[at] - high[at]
        start += 2 * half


@kernel
def _differentiate(block: Block, slope: Floats, hessian: Floats) -> tuple[float, bool]:
    """Use up the table. Returns the violation, and whether a zero coupling has any."""
    table, masks = block.table, block.masks
    half = len(table) // 2
    while half:
        _butterflies(table, half, 4)
        half //= 2
    worst, entering, scale = 0.0, False, 1 / table[0]
    for a in range(len(masks)):
        mean = table[masks[a]] * scale
        slope[a] = block.observed[a] - mean
        for b in range(len(masks)):
            hessian[a, b] = (table[masks[a] ^ masks[b]] - mean * table[masks[b]]) * scale
        hessian[a, a] += _RIDGE
        violation = violation_of(block.theta[a], slope[a], (a >= block.free) * block.penalty)
        worst = max(worst, violation)
        entering |= a >= block.free and block.theta[a] == 0 and violation > ROUNDING
    return worst, entering


@kernel
def _newton_direction(
    block: Block, slope: Floats, hessian: Floats, step: Floats, accuracy: float, sweeps: int
) -> None:
    """The fields are eliminated first: a rare variable's couplings are nearly collinear with them."""
    terms = len(slope)
    for pivot in range(block.free):
        for a in range(pivot + 1, terms):
            ratio = hessian[a, pivot] / hessian[pivot, pivot]
            slope[a] -= ratio * slope[pivot]
            for b in range(terms):
                hessian[a, b] -= ratio * hessian[pivot, b]
    for a in range(terms):
        step[a] = 0
    for _ in range(sweeps):
        if _sweep(block, slope, hessian, step) <= accuracy:
            break
    for pivot in range(block.free - 1, -1, -1):
        for a in range(pivot + 1, terms):
            slope[pivot] -= hessian[pivot, a] * step[a]
        step[pivot] = slope[pivot] / hessian[pivot, pivot]


@kernel
def _sweep(block: Block, slope: Floats, hessian: Floats, step: Floats) -> float:
    """Returns the largest change that one coupling made to its own slope."""
    largest = 0.0
    for a in range(block.free, len(slope)):
        old, curvature = block.theta[a] + step[a], hessian[a, a]
        new = soft_threshold(old * curvature + slope[a], block.penalty) / curvature
        if new == old or (old == 0 and abs(new) * curvature < ROUNDING):
            continue
        step[a] = new - block.theta[a]
        largest = max(largest, abs(new - old) * curvature)
        for b in range(block.free, len(slope)):
            slope[b] -= (new - old) * hessian[a, b]
    return largest
