"""Taking the effects of covariates out of a matrix of samples × variables, in place."""

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data.preprocessing.transforms import column_blocks

_NEWTON_STEPS = 25
# Keeps a logistic fit finite where a variable never varies within some level.
_RIDGE = 1e-3
# An expected spin stays this far from ±1, so that its residual keeps the spin's sign.
_MARGIN = 1e-6
_ROUNDING = 1e-9


def adjust(values: Floats, covariates: Floats, observed: Bools | None = None, *, binary: bool) -> None:
    """Replace each variable by what a regression on `Design.covariates` leaves of it. Gaps become 0.

    The regression is logistic for `binary` variables. These are spins, or earlier residuals of spins:
    the sign of a residual is its spin, so the Ising methods can tell both the spin and what was expected.
    """
    n = len(values)
    design = np.column_stack([np.full(n, n**-0.5), covariates])
    start = 0
    for part in column_blocks(values):
        seen = None if observed is None else observed[:, start : start + part.shape[1]]
        start += part.shape[1]
        (_logistic if binary else _linear)(part, design, seen)
        if seen is not None:
            part *= seen


def _linear(values: Floats, design: Floats, observed: Bools | None) -> None:
    sizes = np.abs(values).max(axis=0)
    slopes = design.T @ values
    for j in np.flatnonzero(~observed.all(axis=0)) if observed is not None else ():
        assert observed is not None
        slopes[:, j] = np.linalg.lstsq(design[observed[:, j]], values[observed[:, j], j], rcond=1e-7)[0]
    values -= design @ slopes
    if observed is not None:
        values *= observed
    # Of a variable that the covariates explain fully only rounding is left, which scaling would blow up.
    values[:, np.abs(values).max(axis=0) <= _ROUNDING * sizes] = 0


def _logistic(values: Floats, design: Floats, observed: Bools | None) -> None:
    ridge = _RIDGE / len(values) * np.eye(design.shape[1])
    for j in range(values.shape[1]):
        rows = slice(None) if observed is None else observed[:, j]
        spins, known = np.sign(values[rows, j]), design[rows]
        slopes, expected = np.zeros(design.shape[1]), np.zeros(len(spins))
        for _ in range(_NEWTON_STEPS):
            gradient = known.T @ (spins - expected) - ridge @ slopes
            if np.abs(gradient).max() < 1e-8:
                break
            slopes += np.linalg.solve((known.T * (1 - expected**2)) @ known + ridge, gradient)
            expected = np.tanh(known @ slopes)
        residuals = spins - np.clip(expected, _MARGIN - 1, 1 - _MARGIN)
        values[rows, j] = residuals if np.abs(residuals).max() > 0.05 else 0
