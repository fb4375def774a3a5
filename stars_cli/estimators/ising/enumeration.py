"""Proximal Newton for the true likelihood of one block, summed over all its states.

A state is a bit mask of the spins at −1. A term (a field or a coupling) is the mask of the spins that it
multiplies. The Walsh–Hadamard transform takes the terms' coefficients to the states' energies, and their
probabilities to the mean of every product of spins, which gives the gradient and the Hessian at once.
"""

import math
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.compiled import kernel
from stars_cli.estimators.ising.common import HALVINGS, ROUNDING, exp_of_minus, soft_threshold, violation_of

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
