"""The lasso regression of one node on the others, through a small working set.

Only the Gram matrix of the working set is gathered, so a step costs its size and not p. One pass
over the rows of the non-zero coefficients then gives the whole fitted column, and shows whether
any node outside the set should have been in it.
"""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.gaussian.lasso import BETA, CORRELATION, PENALTY, solve_lasso
from stars_cli.estimators.gaussian.state import Regressions, swap_listed
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import (
    LANES,
    TILE,
    bits_greater,
    count_bits,
    largest,
    load,
    lowest_bit,
    magnitude,
    maximum,
    minimum,
    prefetch,
    splat,
    store,
    store_each,
    transpose_tile,
)

_MAX_PASSES = 50
_PROHIBITIVE = 1e30
_ALWAYS_WRITTEN = 8
_ENTRIES_COMBINED = 32_000


@inner_kernel
def regress(
    state: Regressions,
    gram: Floats,
    node: int,
    low: int,
    high: int,
    stale: int,
    penalty: float,
    reach: float,
    tolerance: float,
    allowance: float,
    crowd: int,
    overshoot: float,
    enough: float,
) -> tuple[float, float, float, int]:
    """Refit `node` on the nodes from `low` to `high`, both multiples of the vector length.

    Nodes whose correlation is above `reach` times their penalty join the working set. One that is
    left out may exceed its penalty by `allowance`. Columns from `stale` up to `node` of the Gram
    matrix are out of date, and are read from its rows. If the working set's violation is below
    `enough` to begin with, the fitted column is left as it is. Returns the violation before, the
    violation after, the largest change in a fitted value, and the number of non-zero coefficients,
    which are left at the front of the working set.
    """
    row = min(node, len(state.fitted) - 1)
    target, fitted, coefficients, column = (
        state.target[node],
        state.fitted[row],
        state.coefficients[row],
        state.column,
    )
    own_factor = state.factors[node]
    penalty *= own_factor
    state.factors[node] = math.inf  # keeps it out of its own regression
    swap_listed(state.listed, state.factors, node)
    before = excess = change = 0.0
    count, known = 0, fitted
    for attempt in range(_MAX_PASSES):
        size = _choose_members(state, target, known, coefficients, low, high, penalty, reach, crowd)
        _refresh(state, gram, size, stale, node)
        width = _gather(state, gram, target, coefficients, size, penalty)
        start, after = solve_lasso(state.small_gram, size, width, state.work, tolerance)
        count = _scatter(state, coefficients, size)
        before = max(before, start)
        if is_confirmed := attempt == 0 and start < enough:
            break
        combine_rows(state, gram, count, low, high)
        _combine_stale(state, gram, count, stale, node)
        excess = _largest_excess(state, target, low, high, penalty)
        if not excess > allowance or not after <= tolerance:
            break
        known, reach = column, min(1.0, max(reach, 0.97))
    if not is_confirmed:
        column[node] = fitted[node]
        change = _keep_column(state, target, fitted, coefficients, low, high, penalty, overshoot)
    swap_listed(state.listed, state.factors, node)
    state.factors[node] = own_factor
    return max(before, excess), max(after, excess), change, count


@inner_kernel
def _choose_members(
    state: Regressions,
    target: Floats,
    fitted: Floats,
    coefficients: Floats,
    low: int,
    high: int,
    penalty: float,
    reach: float,
    crowd: int,
) -> int:
    """Of the nodes that want in, there is room for one in `crowd` of all, and more for each coefficient."""
    room = LANES + (high - low) // crowd
    size = _collect(state, target, fitted, coefficients, low, high, penalty * reach)
    if size > room:
        for k in range(size):
            room += 2 * (coefficients[state.members[k]] != 0)
    if size <= room:
        return size
    # Far from the solution most nodes want in and few will stay, so admit only the keenest.
    lax = penalty * reach
    strict = max(2 * lax, 2.0)
    for _ in range(10):
        middle = (lax * strict) ** 0.5
        size = _collect(state, target, fitted, coefficients, low, high, middle)
        if size > room:
            lax = middle
        elif 4 * size < 3 * room:
            strict = middle
        else:
            return size
    return _collect(state, target, fitted, coefficients, low, high, lax)


@inner_kernel
def _collect(
    state: Regressions,
    target: Floats,
    fitted: Floats,
    coefficients: Floats,
    low: int,
    high: int,
    threshold: float,
) -> int:
    zero, bound = splat(target, 0), splat(target, threshold)
    for at in range(low, high, LANES):
        keen = bits_greater(magnitude(load(target, at) - load(fitted, at)), bound * load(state.factors, at))
        state.masks[at >> 4] = keen | bits_greater(magnitude(load(coefficients, at)), zero)
    return list_bits(state.masks, low, high, state.members)


@inner_kernel
def list_bits(masks: Ints, low: int, high: int, places: Ints) -> int:
    """Of the set bits, with a mask for each vector. Some places are always written, which spares branches."""
    size = 0
    for at in range(3):
        masks[(high >> 4) + at] = 0
    for start in range(low, high, 64):
        bits = 0
        for at in range(4):
            bits |= masks[(start >> 4) + at] << (LANES * at)
        at, size = size, size + count_bits(bits)
        while True:
            for step in range(_ALWAYS_WRITTEN):
                places[at + step] = start + lowest_bit(bits)
                bits &= bits - 1
            at += _ALWAYS_WRITTEN
            if not bits:
                break
    return size


@inner_kernel
def _refresh(state: Regressions, gram: Floats, size: int, stale: int, node: int) -> None:
    """The stale columns that are in the working set. They lie within one vector."""
    bits = np.int64(state.masks[node >> 4]) & (1 << (node & 15)) - (1 << (stale & 15))
    while bits:
        newer = (node & -LANES) + lowest_bit(bits)
        for k in range(size):
            gram[state.members[k], newer] = gram[newer, state.members[k]]
        bits &= bits - 1


@inner_kernel
def _combine_stale(state: Regressions, gram: Floats, count: int, stale: int, node: int) -> None:
    members, beta = state.members, state.work[BETA]
    for newer in range(stale, node, 4):
        w, x = gram[newer], gram[min(newer + 1, node - 1)]
        y, z = gram[min(newer + 2, node - 1)], gram[min(newer + 3, node - 1)]
        k = 0
        a = b = c = d = gram.dtype.type(0)
        while k < count:  # not a counted loop, which would be vectorised with slow gathers
            for _ in range(2):
                at, value = members[k], beta[k]
                a, b, c, d = a + value * w[at], b + value * x[at], c + value * y[at], d + value * z[at]
                k += 1
        state.column[min(newer + 3, node - 1)], state.column[min(newer + 2, node - 1)] = d, c
        state.column[min(newer + 1, node - 1)], state.column[newer] = b, a


@inner_kernel
def _gather(
    state: Regressions, gram: Floats, target: Floats, coefficients: Floats, size: int, penalty: float
) -> int:
    """Copy the working set's problem to contiguous memory. Returns its padded width."""
    members, small = state.members, state.small_gram
    width = _gather_vectors(state, target, coefficients, size, penalty)
    for k in range(size, size + 7):
        members[k] = members[max(size - 1, 0)]
    # Scattered reads are the cost here, so tiles above the diagonal are mirrored from those below.
    for k in range(0, size, TILE):
        a, b, c, d = gram[members[k]], gram[members[k + 1]], gram[members[k + 2]], gram[members[k + 3]]
        e, f, g, h = gram[members[k + 4]], gram[members[k + 5]], gram[members[k + 6]], gram[members[k + 7]]
        for m in range(k, size):
            i = members[m]
            store_each(small, m * width + k, (a[i], b[i], c[i], d[i], e[i], f[i], g[i], h[i]))
    for top in range(TILE, size, TILE):
        for left in range(0, top, TILE):
            transpose_tile(small, top * width + left, width, small, left * width + top, width)
    return width


@inner_kernel
def _gather_vectors(
    state: Regressions, target: Floats, coefficients: Floats, size: int, penalty: float
) -> int:
    members, work = state.members, state.work
    width = (size + LANES - 1) // LANES * LANES
    for row in (BETA, CORRELATION, PENALTY):
        store(work[row], max(width - LANES, 0), splat(work, _PROHIBITIVE if row == PENALTY else 0))
    for k in range(size):
        work[BETA, k] = coefficients[members[k]]
        work[CORRELATION, k] = target[members[k]]
        work[PENALTY, k] = penalty * state.factors[members[k]]
    return width


@inner_kernel
def mirror_panel(matrix: Floats, top: int, low: int, high: int, stride: int) -> None:
    """Copy a vector's length of rows, between two columns, to their mirror image."""
    for left in range(low, high, TILE):
        for row in range(top, top + LANES, TILE):
            transpose_tile(matrix, row * stride + left, stride, matrix, left * stride + row, stride)


@inner_kernel
def _scatter(state: Regressions, coefficients: Floats, size: int) -> int:
    """Store the coefficients, and move the non-zero ones to the front. Returns their number."""
    members, beta = state.members, state.work[BETA]
    count = 0
    for k in range(size):
        value = coefficients[members[k]] = beta[k]
        members[count], beta[count] = members[k], value
        count += value != 0
    members[count], beta[count] = 0, 0  # they are read in pairs
    return count


@inner_kernel
def combine_rows(state: Regressions, gram: Floats, count: int, low: int, high: int) -> None:
    members, beta, column = state.members, state.work[BETA], state.column
    for at in range(low, high, LANES):
        store(column, at, splat(gram, 0))
    # Long rows come from memory, which can be read ahead for only a few of them at once.
    together = max(_ENTRIES_COMBINED // (high - low), 8)
    for first in range(0, count, together):
        at, end = low, min(first + together, count)
        while at + 4 * LANES <= high:
            a, b = load(column, at), load(column, at + LANES)
            c, d = load(column, at + 2 * LANES), load(column, at + 3 * LANES)
            for k in range(first, end):
                row, s = gram[members[k]], splat(gram, beta[k])
                a, b = a + s * load(row, at), b + s * load(row, at + LANES)
                c, d = c + s * load(row, at + 2 * LANES), d + s * load(row, at + 3 * LANES)
            store(column, at, a)
            store(column, at + LANES, b)
            store(column, at + 2 * LANES, c)
            store(column, at + 3 * LANES, d)
            at += 4 * LANES
        while at < high:
            a = load(column, at)
            for k in range(first, end):
                a = a + splat(gram, beta[k]) * load(gram[members[k]], at)
            store(column, at, a)
            at += LANES


@inner_kernel
def _largest_excess(state: Regressions, target: Floats, low: int, high: int, penalty: float) -> float:
    bound = splat(target, penalty)
    worst = splat(target, 0)
    for at in range(low, high, LANES):
        gap = magnitude(load(target, at) - load(state.column, at))
        worst = maximum(worst, gap - bound * load(state.factors, at))
    return largest(worst)


@inner_kernel
def _keep_column(
    state: Regressions,
    target: Floats,
    fitted: Floats,
    coefficients: Floats,
    low: int,
    high: int,
    penalty: float,
    overshoot: float,
) -> float:
    """Move to the fitted column and that share beyond, within the penalty. Returns the largest change."""
    bound, beyond = splat(target, penalty), splat(target, overshoot)
    change = splat(target, 0)
    for at in range(low, high, LANES):
        centre, radius = load(target, at), bound * load(state.factors, at)
        old, new = load(fitted, at), load(state.column, at)
        value = minimum(maximum(new + beyond * (new - old), centre - radius), centre + radius)
        change = maximum(change, magnitude(value - old))
        store(fitted, at, value)
        prefetch(target, len(target) + at)  # the next node's rows
        prefetch(coefficients, len(target) + at)
    return largest(change)
