"""Finds the couplings whose slope is steep enough to enter: within blocks, and wherever screening errs."""

from collections.abc import Iterator

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.compiled import kernel

# Slopes are found in float32 and judged later in float64, so the search reaches this far below λ.
MARGIN = 1e-5
# Small blocks share one matrix product of about this many nodes.
_BATCH = 48
_ROWS_AT_ONCE = 512


class Scanner:
    """The slope of node j's log-likelihood in θjk is mean(rj xk), for its residuals rj."""

    def __init__(self, factor: Floats) -> None:
        """`factor` is that of the moments: (centred) spins over √n."""
        self._size, n = factor.shape
        self._predictors = (factor / np.sqrt(n)).astype(np.float32)
        self._longest = max(1.0, float(np.einsum("ij,ij->i", factor, factor).max()) ** 0.5)  # 1 for spins
        # From each node's last comparison with all nodes: its residuals, and its steepest slope out of block.
        self._checked = np.zeros(factor.shape, dtype=np.float32)
        self._steepest_outside = np.full(self._size, 4.0)

    def steep(
        self, residual: Floats, rows: Ints, labels: Ints, penalty: float, floor: float
    ) -> tuple[Ints, Floats]:
        """Codes j·p + k and sizes of the slopes of `rows`: all above `penalty`, or `floor` within a block.

        Blocks may merge from one call to the next, but not split.
        """
        whole = self._needs_whole_row(residual, rows, labels, penalty)
        found = [
            *self._across_blocks(residual, rows[whole], labels, floor),
            *self._within_blocks(residual, rows[~whole], labels, floor),
            (rows[:0], np.zeros(0)),
        ]
        codes, sizes = zip(*found, strict=True)
        return np.concatenate(codes), np.concatenate(sizes)

    def _needs_whole_row(self, residual: Floats, rows: Ints, labels: Ints, penalty: float) -> Bools:
        whole = 2 * np.bincount(labels)[labels[rows]] > self._size
        bounds = np.empty(np.count_nonzero(~whole))
        _bound_outside(residual, self._checked, self._steepest_outside, rows[~whole], self._longest, bounds)
        whole[~whole] = bounds > penalty - MARGIN
        return whole

    def _across_blocks(
        self, residual: Floats, rows: Ints, labels: Ints, floor: float
    ) -> Iterator[tuple[Ints, Floats]]:
        everyone = np.arange(self._size)
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[start : start + _ROWS_AT_ONCE]
            self._checked[some] = current = residual[some].astype(np.float32)
            slopes = current @ self._predictors.T
            np.abs(slopes, out=slopes)
            yield self._above(slopes, some, everyone, floor)
            if labels.any():
                slopes *= labels[some, None] != labels
                self._steepest_outside[some] = slopes.max(axis=1)

    def _within_blocks(
        self, residual: Floats, rows: Ints, labels: Ints, floor: float
    ) -> Iterator[tuple[Ints, Floats]]:
        sizes = np.bincount(labels)
        rows = rows[sizes[labels[rows]] > 1]
        batch = np.where(sizes > 1, np.cumsum(sizes * (sizes > 1)) // _BATCH, -1)[labels]
        for number in np.unique(batch[rows]):
            members, columns = rows[batch[rows] == number], np.flatnonzero(batch == number)
            predictors = self._predictors[columns].T
            for start in range(0, len(members), _ROWS_AT_ONCE):
                some = members[start : start + _ROWS_AT_ONCE]
                yield self._above(
                    np.abs(residual[some].astype(np.float32) @ predictors), some, columns, floor
                )

    def _above(self, slopes: Floats, rows: Ints, columns: Ints, floor: float) -> tuple[Ints, Floats]:
        # Never at zero, which is the slope of every constant variable.
        at = np.flatnonzero(slopes > np.float32(max(floor - MARGIN, 0)))
        j, k = rows[at // len(columns)], columns[at % len(columns)]
        return (j * self._size + k)[j != k], slopes.ravel()[at[j != k]]


@kernel
def _bound_outside(
    residual: Floats, checked: Floats, steepest: Floats, rows: Ints, longest: float, bounds: Floats
) -> None:
    """With r = a·checked + e, Cauchy–Schwarz keeps each slope below |a|·steepest + longest·√mean(e²)."""
    n = residual.shape[1]
    for at in range(len(rows)):
        j = rows[at]
        now = both = 0.0
        then = 1e-300
        for s in range(n):
            old = np.float64(checked[j, s])
            now += residual[j, s] * residual[j, s]
            both += residual[j, s] * old
            then += old * old
        scale = both / then
        bounds[at] = abs(scale) * steepest[j] + longest * np.sqrt(max(now - scale * both, 0.0) / n)
