"""Maximum-entropy distributions under a few linear bounds, found through their Lagrange multipliers.

Maximise −q₀ log q₀ − Σ qk log(qk / wk) with q₀ = 1 − Σ qk, subject to A q ≤ b. The solution has
qk = q₀ wk exp(−(Aᵀλ)k), where λ ≥ 0 minimises log(1 + Σ wk exp(−(Aᵀλ)k)) + bᵀλ. That is a smooth convex
problem with one unknown for each bound, solved here by a primal-dual interior-point method.
"""

import numpy as np

from stars_cli.arrays import Bools, Floats

_TOLERANCE = 1e-7
_STEPS = 150
_HALVINGS = 40
_CENTRING = 0.2
_TO_BOUNDARY = 0.99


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
