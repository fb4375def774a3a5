"""`transform: counts`: each count's log abundance, as expected under a Poisson log-normal model.

    count ~ Poisson(exp(offset of the sample + level of the variable + spread of the variable · z))

with z standard normal. A count becomes the posterior mean of spread · z. A zero where few reads were
expected says little and stays near 0, so no pseudocount is needed. Levels and spreads maximise the
likelihood, and each offset makes a weighted mean of its sample's values zero. For large counts that is a
centred log-ratio in which erratic variables count for less. Last, each variable is divided by how far
it was shrunk on average, so that an error in an offset moves all alike, as the chances assume.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.jit.kernels import inner_kernel

# Posteriors are tabulated for small counts, by log spread and by centre, which is offset + level.
# Those of larger counts are nearly normal.
_SMALL_COUNTS = 8
_LEAST_LOG_SPREAD, _LOG_SPREAD_STEP, _SPREADS = math.log(0.1), 0.2, 24
_LEAST_CENTRE, _CENTRE_STEP, _CENTRES = -32.0, 0.25, 193
_MOST_LOG_SPREAD = _LEAST_LOG_SPREAD + _LOG_SPREAD_STEP * (_SPREADS - 1.001)
# Errors in levels and spreads reach the correlations only as products of two, so a few samples will do.
_SAMPLES_FITTED = 600
_MOST_PASSES, _SETTLED = 30, 0.01
_CELLS_AT_ONCE = 2**14


class Variables(NamedTuple):
    levels: Floats
    log_spreads: Floats


def expected_log_ratios(counts: Floats) -> None:
    """In place, for samples × variables in row order."""
    table = _small_count_posteriors()
    totals = counts.sum(axis=1)
    offsets = np.log1p(totals) - np.log1p(np.median(totals))
    fitted = _of_every_depth(counts, totals)
    variables, offsets[fitted] = _fit(counts[fitted], offsets[fitted], table)
    learnt = sum(_replace(counts[rows], offsets[rows], variables, table) for rows in _blocks(counts))
    counts /= np.maximum(learnt / len(counts), 0.01)


def _blocks(counts: Floats) -> Iterator[slice]:
    step = max(1, _CELLS_AT_ONCE // counts.shape[1])
    return (slice(start, start + step) for start in range(0, len(counts), step))


def _of_every_depth(counts: Floats, totals: Floats) -> Ints:
    """Some samples, which the order of the rows does not decide."""
    order = np.lexsort([np.einsum("ij,ij->i", counts, counts), totals])
    return order[np.linspace(0, len(order) - 1, min(len(order), _SAMPLES_FITTED)).round().astype(int)]


def _fit(counts: Floats, offsets: Floats, table: Floats) -> tuple[Variables, Floats]:
    logs = sum(np.log(np.maximum(counts[rows], 0.05)).sum(axis=0) for rows in _blocks(counts))
    variables = Variables((logs - offsets.sum()) / len(counts), np.full(counts.shape[1], math.log(1.5)))
    gains, last = np.ones(counts.shape[1]), np.zeros((2, counts.shape[1]))
    for _ in range(_MOST_PASSES):
        moves, sums = np.empty(len(counts)), np.zeros((5, counts.shape[1]))
        for rows in _blocks(counts):
            posteriors = _posteriors(counts[rows], offsets[rows], variables, table)
            moves[rows] = _offset_steps(posteriors, variables)
            sums[:4] += posteriors.sum(axis=1)
            sums[4] += np.einsum("ij,ij->j", posteriors[0], posteriors[0])
        # Levels and offsets would otherwise both make up for an error that they share.
        moves = np.clip(moves - np.median(moves), -2, 2)
        steps = np.array(_newton_step(sums, variables.log_spreads))
        # A variable that turns back has overshot, as one seen only a few times does.
        gains = np.where((steps * last).sum(axis=0) < -0.02, gains / 2, gains)
        shifts, stretches = last = steps * gains
        offsets = offsets + moves
        variables = Variables(
            variables.levels + shifts * np.exp(variables.log_spreads), variables.log_spreads + stretches
        )
        if max(np.abs(step).mean() for step in (moves, shifts, stretches)) < _SETTLED:
            break
    return variables, offsets


def _newton_step(sums: Floats, log_spreads: Floats) -> tuple[Floats, Floats]:
    """Changes of the levels, in spreads, and of the log spreads.

    EM would take hundreds of passes, since the zeros of a rare variable hide most of the information.
    """
    by_level, learnt, of_both, of_spread, squares = sums
    # A standard normal prior on the log spread holds variables that were seen once or twice.
    by_spread, of_level, of_spread = squares - learnt - log_spreads, learnt + 0.1, of_spread + 1
    curvature = np.maximum(of_spread - of_both**2 / of_level, 1 + 0.2 * learnt)
    stretches = np.clip((by_spread - of_both * by_level / of_level) / curvature, -0.7, 0.7)
    stretches = np.clip(log_spreads + stretches, _LEAST_LOG_SPREAD, _MOST_LOG_SPREAD) - log_spreads
    return np.clip((by_level - of_both * stretches) / of_level, -1, 1), stretches


def _offset_steps(posteriors: Floats, variables: Variables) -> Floats:
    """Of Newton's method, towards values whose weighted mean is zero in each sample."""
    spreads = np.exp(variables.log_spreads)
    # The likelihood's own weights lack the 1, and let one steady variable become the offset.
    weights = 1 / (1 + spreads**2)
    return posteriors[0] @ (spreads * weights) / np.maximum(posteriors[1] @ weights, 1e-3)


def _replace(counts: Floats, offsets: Floats, variables: Variables, table: Floats) -> Floats:
    """Settle each sample's offset, and put its values in place of its counts. Returns sums of 1 − var z."""
    pending, learnt = np.arange(len(counts)), np.zeros(counts.shape[1])
    for passes_left in reversed(range(_MOST_PASSES)):
        part = counts[pending]
        posteriors = _posteriors(part, offsets[pending], variables, table)
        steps = _offset_steps(posteriors, variables)
        # A short step can be taken along the tangent.
        values = posteriors[0] * np.exp(variables.log_spreads) - posteriors[1] * steps[:, None]
        goes_on = (np.abs(steps) > 0.1) & part.any(axis=1) & (passes_left > 0)
        counts[pending[~goes_on]] = values[~goes_on]
        learnt += ~goes_on @ posteriors[1]
        offsets[pending] += np.clip(steps, -2, 2)
        if not len(pending := pending[goes_on]):
            break
    return learnt


def _posteriors(counts: Floats, offsets: Floats, variables: Variables, table: Floats) -> Floats:
    """Four matrices: the posterior mean of z, then the information that the count holds on the level,
    on level and spread together, and on the spread. Those are 1 − var z, −cov(z, z²) and 2 − var z².
    """
    posteriors = np.empty((4, *counts.shape))
    places = (variables.log_spreads - _LEAST_LOG_SPREAD) / _LOG_SPREAD_STEP
    _fill(counts, offsets, variables.levels, np.exp(variables.log_spreads), places, table, posteriors)
    return posteriors


def _small_count_posteriors() -> Floats:
    """By spread, count and centre, the four values of `_posteriors`."""
    sums = np.zeros((_SPREADS, _CENTRES, 5, _SMALL_COUNTS))
    _integrate(sums)
    _, first, second, third, fourth = (sums / sums[:, :, :1]).transpose(2, 0, 3, 1)
    columns = first, 1 - second + first**2, first * second - third, 2 - fourth + second**2
    return np.ascontiguousarray(np.stack(columns, axis=-1))


@inner_kernel
def _integrate(sums: Floats) -> None:
    """Add up the powers of z under each posterior, unnormalised, by the trapezoidal rule."""
    for s in range(_SPREADS):
        spread = math.exp(_LEAST_LOG_SPREAD + s * _LOG_SPREAD_STEP)
        for c in range(_CENTRES):
            centre = _LEAST_CENTRE + c * _CENTRE_STEP
            lowest, peak = _mode(0.0, centre, spread)
            highest, _ = _mode(_SMALL_COUNTS - 1.0, centre, spread)
            z, rate = lowest - 6, 0.0
            while z < highest or (z < highest + 6 and rate < peak + 40):
                rate = math.exp(centre + spread * z)
                density = math.exp(peak - rate + (lowest * lowest - z * z) / 2)
                for y in range(_SMALL_COUNTS):
                    term = density
                    for power in range(5):
                        sums[s, c, power, y] += term
                        term *= z
                    density *= rate
                z += 0.4 / max(spread, 1)


@inner_kernel
def _fill(
    counts: Floats,
    offsets: Floats,
    levels: Floats,
    spreads: Floats,
    places: Floats,
    table: Floats,
    out: Floats,
) -> None:
    """`places` are those of the spreads in the table."""
    for i in range(len(counts)):
        for j in range(len(levels)):
            count, centre, spread = counts[i, j], offsets[i] + levels[j], spreads[j]
            if count < _SMALL_COUNTS - 0.5:
                place = min(max((centre - _LEAST_CENTRE) / _CENTRE_STEP, 0), _CENTRES - 1.001)
                s, y, c = np.uint16(places[j]), np.uint16(count + 0.5), np.uint16(place)
                up, right = places[j] - s, place - c
                for k in range(4):
                    low = table[s, y, c, k] * (1 - right) + table[s, y, c + 1, k] * right
                    high = table[s + 1, y, c, k] * (1 - right) + table[s + 1, y, c + 1, k] * right
                    out[k, i, j] = low * (1 - up) + high * up
                continue
            mode, rate = _mode(count, centre, spread)
            curvature = rate * spread * spread
            variance = 1 / (1 + curvature)
            mean = mode - 0.5 * curvature * spread * variance * variance  # with the first correction for skew
            out[0, i, j], out[1, i, j] = mean, 1 - variance
            out[2, i, j], out[3, i, j] = -2 * mean * variance, 2 - 2 * variance * (variance + 2 * mean * mean)


@inner_kernel
def _mode(count: float, centre: float, spread: float) -> tuple[float, float]:
    """The likeliest z, by Newton's method, and the count expected there."""
    weight = count * spread * spread
    z = (math.log(count + 1e-9) - centre) * weight / (weight + 1) / spread
    while True:
        rate = math.exp(centre + spread * z)
        step = (spread * (count - rate) - z) / (1 + rate * spread * spread)
        z += step
        if not abs(spread * step) > 0.05:
            return z, rate * (1 + spread * step)
