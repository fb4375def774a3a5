"""A small dense lasso: minimise ½ βᵀGβ − targetᵀβ + Σ penalty·|β|.

With the signs of β fixed this is a linear system, solved by conjugate gradients. Unlike coordinate
descent, their steps vectorise, and they do not crawl when the variables share one strong factor.
Coefficients that change sign are set to zero, which usually settles the signs in a few rounds. If
it does not, steps that would raise the objective are cut short at the first change of sign, and ever
fewer coefficients are admitted at once, at last only one. That is slow but sure, even when G is singular.

G has rows of `width` entries. The vectors are the rows of `work`, padded with zeros to `width`. G is padded
with zeros too, or with any finite numbers if the padding's penalty is prohibitive.
"""

import math

from stars_cli.arrays import Floats
from stars_cli.jit.kernels import inner_kernel
from stars_cli.jit.simd import LANES, largest, load, magnitude, maximum, splat, store, total, where_greater

# CORRELATION is target − Gβ. It starts as the target.
BETA, CORRELATION, OLD_BETA, OLD_CORRELATION, DIRECTION, PRODUCT, PENALTY, SIGN = range(8)
WORK_ROWS = 8
_CAUTIOUS_FROM = 16
_STALLED_FROM = 48
_ROUNDS_PER_NODE = 20
_BOLD_ROUNDS = 5  # may raise the objective a little, since the next step usually more than makes up for it
_BOLD_RISE = 0.1
_KEENNESS = 0.3
_CROWDED = 0.01  # below this violation, newcomers are too small to push each other out
_FLAT = 1e-6  # curvature below which G counts as singular, as it is with more coefficients than samples


@inner_kernel
def solve_lasso(gram: Floats, size: int, width: int, work: Floats, tolerance: float) -> tuple[float, float]:
    """Improve β in place. Returns the optimality violation before and after."""
    beta, correlation, product = work[BETA], work[CORRELATION], work[PRODUCT]
    _multiply(gram, size, width, beta, product)
    for at in range(0, width, LANES):
        store(correlation, at, load(correlation, at) - load(product, at))
    before = violation = _choose_signs(width, work)
    keenness = 0.0
    for attempt in range(_CAUTIOUS_FROM + _ROUNDS_PER_NODE * size):
        if not violation > tolerance:
            break
        cautious = attempt >= _CAUTIOUS_FROM
        if cautious:
            _admit(width, work, 1.0, tolerance)
        elif keenness > 0 or violation > _CROWDED:
            _admit(width, work, max(keenness, _KEENNESS), math.inf)
        # Restarting at each change of sign is quick where few change, and slow where many do.
        patience = 0 if attempt < _BOLD_ROUNDS or cautious else 3 * attempt
        if not _conjugate_gradients(gram, size, width, work, tolerance, patience):
            _copy_rows(width, work, BETA, DIRECTION)
            _zero_crossed(gram, size, width, work)
            if not _objective_change(width, work) < (_BOLD_RISE if attempt < _BOLD_ROUNDS else 0):
                _retreat(size, work)
                keenness = (1 + keenness) / 2
        if attempt >= _STALLED_FROM and attempt % _CAUTIOUS_FROM == 0:
            _descend_by_coordinates(gram, size, width, work)
        violation = _choose_signs(width, work)
    return before, violation


@inner_kernel
def _multiply(gram: Floats, size: int, width: int, vector: Floats, product: Floats) -> None:
    zero = splat(gram, 0)
    at = 0
    while at + 2 * LANES <= width:
        a = b = c = d = zero
        for k in range(0, size, 2):  # an odd size has a row of padding after it
            even, odd, start = splat(gram, vector[k]), splat(gram, vector[k + 1]), k * width + at
            a, b = a + even * load(gram, start), b + even * load(gram, start + LANES)
            c, d = c + odd * load(gram, start + width), d + odd * load(gram, start + width + LANES)
        store(product, at, a + c)
        store(product, at + LANES, b + d)
        at += 2 * LANES
    if at < width:
        a = c = zero
        for k in range(0, size, 2):
            a = a + splat(gram, vector[k]) * load(gram, k * width + at)
            c = c + splat(gram, vector[k + 1]) * load(gram, (k + 1) * width + at)
        store(product, at, a + c)


@inner_kernel
def _choose_signs(width: int, work: Floats) -> float:
    """Free each coefficient that is non-zero or wants to be, and aim downhill. Returns the violation."""
    zero, plus, minus = splat(work, 0), splat(work, 1), splat(work, -1)
    worst = zero
    for at in range(0, width, LANES):
        beta, correlation, penalty = (
            load(work[BETA], at),
            load(work[CORRELATION], at),
            load(work[PENALTY], at),
        )
        wanted = where_greater(magnitude(correlation), penalty, correlation, zero)
        lean = where_greater(magnitude(beta), zero, beta, wanted)
        sign = where_greater(lean, zero, plus, where_greater(zero, lean, minus, zero))
        residual = correlation * magnitude(sign) - penalty * sign
        worst = maximum(worst, magnitude(residual))
        store(work[SIGN], at, sign)
        store(work[DIRECTION], at, residual)
        store(work[OLD_BETA], at, beta)
        store(work[OLD_CORRELATION], at, correlation)
    return largest(worst)


@inner_kernel
def _conjugate_gradients(
    gram: Floats, size: int, width: int, work: Floats, tolerance: float, patience: int
) -> bool:
    """Minimise over the free coefficients. Returns whether they all kept their signs."""
    beta, correlation, penalty, sign = work[BETA], work[CORRELATION], work[PENALTY], work[SIGN]
    direction, product = work[DIRECTION], work[PRODUCT]
    zero = splat(work, 0)
    norm = dot(direction, direction, width)
    for iteration in range(2 * size + 2):
        _multiply(gram, size, width, direction, product)
        curvature = dot(direction, product, width)
        is_flat = not curvature > _FLAT * norm
        step = splat(work, 1 / _FLAT if is_flat else norm / curvature)
        squares = worst = crossed = zero
        for at in range(0, width, LANES):
            moved = load(beta, at) + step * load(direction, at)
            left = load(correlation, at) - step * load(product, at)
            signs = load(sign, at)
            residual = left * magnitude(signs) - load(penalty, at) * signs
            store(beta, at, moved)
            store(correlation, at, left)
            store(product, at, residual)
            squares = squares + residual * residual
            worst = maximum(worst, magnitude(residual))
            crossed = maximum(crossed, zero - moved * signs)
        kept_signs = not largest(crossed) > 0
        if is_flat or not largest(worst) > tolerance or (not kept_signs and iteration >= patience):
            break
        previous, norm = norm, total(squares)
        carry = splat(work, norm / previous)
        for at in range(0, width, LANES):
            store(direction, at, load(product, at) + carry * load(direction, at))
    return kept_signs


@inner_kernel
def dot(first: Floats, second: Floats, width: int) -> float:
    sums = splat(first, 0)
    for at in range(0, width, LANES):
        sums = sums + load(first, at) * load(second, at)
    return total(sums)


@inner_kernel
def _set_coefficient(gram: Floats, width: int, work: Floats, k: int, value: float) -> None:
    step = splat(work, work[BETA, k] - value)
    work[BETA, k] = value
    for at in range(0, width, LANES):
        store(work[CORRELATION], at, load(work[CORRELATION], at) + step * load(gram, k * width + at))


@inner_kernel
def _descend_by_coordinates(gram: Floats, size: int, width: int, work: Floats) -> None:
    """One pass, which gains a little even where every step along a flat direction is blocked."""
    for k in range(size):
        curvature, penalty = gram[k * width + k], work[PENALTY, k]
        pull = work[CORRELATION, k] + curvature * work[BETA, k]
        _set_coefficient(gram, width, work, k, (pull - min(max(pull, -penalty), penalty)) / curvature)


@inner_kernel
def _zero_crossed(gram: Floats, size: int, width: int, work: Floats) -> None:
    for k in range(size):
        if work[BETA, k] * work[SIGN, k] < 0:
            _set_coefficient(gram, width, work, k, 0.0)


@inner_kernel
def _objective_change(width: int, work: Floats) -> float:
    """Doubled, since the signs were chosen. Summed from differences that single precision can resolve."""
    change = splat(work, 0)
    for at in range(0, width, LANES):
        pull = load(work[PENALTY], at) * load(work[SIGN], at)
        slopes = (pull - load(work[CORRELATION], at)) + (pull - load(work[OLD_CORRELATION], at))
        change = change + (load(work[BETA], at) - load(work[OLD_BETA], at)) * slopes
    return total(change)


@inner_kernel
def _copy_rows(width: int, work: Floats, source: int, destination: int) -> None:
    """Two neighbouring rows."""
    for at in range(0, width, LANES):
        store(work[destination], at, load(work[source], at))
        store(work[destination + 1], at, load(work[source + 1], at))


@inner_kernel
def _retreat(size: int, work: Floats) -> None:
    """Go from the old β towards the one kept in DIRECTION, as far as the signs allow."""
    share, blocking = 1.0, -1
    for k in range(size):
        old, new = work[OLD_BETA, k], work[DIRECTION, k]
        if new * work[SIGN, k] < 0 and old / (old - new) < share:
            share, blocking = old / (old - new), k
    for k in range(size):
        old, correlation = work[OLD_BETA, k], work[OLD_CORRELATION, k]
        work[BETA, k] = 0 if k == blocking else old + share * (work[DIRECTION, k] - old)
        work[CORRELATION, k] = correlation + share * (work[PRODUCT, k] - correlation)


@inner_kernel
def _admit(width: int, work: Floats, keenness: float, settled: float) -> None:
    """Free only the zeros whose violation is that share of the largest, once the others are `settled`.

    Correlated variables want in together and then push each other out. One admitted alone, with the
    others at their optimum, is sure to keep its sign.
    """
    zero = keenest = unsettled = splat(work, 0)
    for at in range(0, width, LANES):
        size, violation = magnitude(load(work[BETA], at)), magnitude(load(work[DIRECTION], at))
        keenest = maximum(keenest, where_greater(size, zero, zero, violation))
        unsettled = maximum(unsettled, where_greater(size, zero, violation, zero))
    bar = splat(work, math.inf if largest(unsettled) > settled else keenness * largest(keenest))
    for at in range(0, width, LANES):
        direction = load(work[DIRECTION], at)
        needed = where_greater(magnitude(load(work[BETA], at)), zero, zero, bar)
        store(work[SIGN], at, where_greater(needed, magnitude(direction), zero, load(work[SIGN], at)))
        store(work[DIRECTION], at, where_greater(needed, magnitude(direction), zero, direction))
