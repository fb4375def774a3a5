"""The conditional model, fitted over the few couplings that may be non-zero."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stars_cli.arrays import Floats, Ints, missing_as_zero
from stars_cli.estimators.contract import Options
from stars_cli.estimators.ising.common import EFFORTS, independent_fields
from stars_cli.estimators.ising.logistic import Couplings, Nodes, Problem, evaluate, solve_groups
from stars_cli.pairs import component_roots, locate, values_at


class WorkingSet:
    """θjk has the code j·p + k. If `tied`, θjk = θkj and only j < k is held."""

    def __init__(self, spins: Floats, options: Options, tied: bool) -> None:
        self._size = spins.shape[1]
        self._sides = 1 + tied
        self._fields = options.fields
        self.codes: Ints = np.zeros(0, dtype=np.int64)
        self.theta: Floats = np.zeros(0)
        self.nodes = _nodes(spins, independent_fields(spins, options))
        if len(self.nodes.offset) and options.fields:  # the offsets already hold the means
            self.nodes.field[:] -= _expected_fields(self.nodes)
        _refresh(self.nodes, self.codes, self.theta, self._sides)
        self.violations = np.zeros(self._size)
        self._earlier = self.codes, self.theta, self.nodes.field.copy()
        # A constant's best field is infinite, so it keeps the one it starts with.
        self._fitted = (spins.min(axis=0) * spins.max(axis=0) < 0) | (not options.fields)
        self._copies = _first_two_copies(self.nodes.predictors)

    def extrapolate(self, ratio: float) -> None:
        """Move on by `ratio` times the move since the last call, and drop the couplings that are zero."""
        codes, theta, fields = self._earlier
        self.codes, self.theta = self.codes[self.theta != 0], self.theta[self.theta != 0]
        self._earlier = self.codes, self.theta, self.nodes.field.copy()
        ahead = self.theta + ratio * (self.theta - values_at(self.codes, codes, theta))
        self.theta = np.where(ahead * self.theta > 0, ahead, 0.0)
        self.nodes.field[:] += ratio * (self.nodes.field - fields)
        _refresh(self.nodes, self.codes, self.theta, self._sides)

    def add(self, codes: Ints) -> Ints:
        """Admit these couplings at zero. Returns the first node of each that is new."""
        if self._sides == 2:
            codes = np.minimum(codes, codes % self._size * self._size + codes // self._size)
        else:
            codes = self._on_first_copies(codes)
        new = np.sort(codes[~locate(self.codes, codes)[1]])
        new = new[np.diff(new, prepend=-1) > 0]
        at = np.searchsorted(self.codes, new)
        self.codes, self.theta = np.insert(self.codes, at, new), np.insert(self.theta, at, 0.0)
        return new // self._size

    def _on_first_copies(self, codes: Ints) -> Ints:
        """Copies of a predictor could share its weight in any way; rounding must not be what decides."""
        responses, predictors = np.divmod(codes, self._size)
        first, second = self._copies[predictors].T
        return responses * self._size + np.where(first == responses, second, first)

    def solve(self, touched: Ints, penalty: float, tolerance: float) -> Ints:
        """Refit the independent groups that hold the touched nodes. Returns the nodes whose fit moved."""
        ends = _ends(self.codes, self._size)
        groups = (
            component_roots(ends[:, 0], ends[:, 1], self._size) if self._sides == 2 else np.arange(self._size)
        )
        order = np.argsort(groups[ends[:, 0]], kind="stable")
        members = np.argsort(groups, kind="stable")
        step, slope, curvature = np.empty((3, len(order)))
        couplings = Couplings(ends[order], self.theta[order], step, slope, curvature, np.empty(ends.shape))
        pending = np.flatnonzero(np.bincount(groups[touched[self._fitted[touched]]]))
        spans = np.hstack([_ranges(groups[couplings.ends[:, 0]], pending), _ranges(groups[members], pending)])
        self.violations[np.isin(groups, pending)] = 0
        for effort in EFFORTS:
            problem = Problem(penalty, tolerance, self._sides, self._fields, *effort)
            violations = np.empty(len(pending))
            solve_groups(self.nodes, couplings, members, spans, problem, violations)
            self.violations[pending] = violations
            pending, spans = pending[violations > tolerance], spans[violations > tolerance]
        moved = np.zeros(self._size, dtype=bool)
        moved[groups[couplings.ends[couplings.theta != self.theta[order], 0]]] = True
        self.theta[order] = couplings.theta
        return np.flatnonzero(moved[groups])

    def log_likelihood(self) -> Callable[[Floats], float]:
        """The sum of the nodes' conditional log-likelihoods, under the model as it is now."""
        used = self.theta != 0
        return partial(
            _log_likelihood, self.nodes.field.copy(), self.codes[used], self.theta[used], self._sides
        )


def _first_two_copies(rows: Floats) -> Ints:
    """For each row, the first two that equal it or its negative; itself twice if it has no copy."""
    patterns = [row.tobytes() for row in rows * np.where(rows[:, :1] < 0, np.float32(-1), np.float32(1)) + 0]
    copies: dict[bytes, list[int]] = {}
    for node, pattern in enumerate(patterns):
        copies.setdefault(pattern, []).append(node)
    return np.array([(copies[pattern][0], copies[pattern][:2][-1]) for pattern in patterns])


def _ends(codes: Ints, size: int) -> Ints:
    return np.column_stack(np.divmod(codes, size))


def _ranges(ascending: Ints, values: Ints) -> Ints:
    return np.searchsorted(ascending, values[:, None] + np.arange(2))


def _nodes(data: Floats, fields: Floats) -> Nodes:
    spins = rows = np.array(data.T, dtype=np.float32, order="C")
    offset = rows[:0]
    if (np.abs(rows) != 1).any():
        spins = np.sign(rows)
        offset = np.arctanh(spins - data.T).astype(np.float32, order="C")
    work = np.empty(rows.shape), np.empty_like(rows), np.empty_like(rows)
    return Nodes(spins, rows, offset, *work, fields, *np.zeros((4, len(rows))))


def _expected_fields(nodes: Nodes) -> Floats:
    expected = (nodes.spins - nodes.predictors).sum(axis=1, dtype=np.float64)
    limit = 1 - 1 / nodes.spins.shape[1]
    return np.arctanh(np.clip(expected / np.maximum(np.count_nonzero(nodes.spins, axis=1), 1), -limit, limit))


def _refresh(nodes: Nodes, codes: Ints, theta: Floats, sides: int) -> None:
    size = len(nodes.field)
    evaluate(nodes, _ends(codes, size), theta, np.arange(size), np.array([0, len(codes)]), sides)


def _log_likelihood(fields: Floats, codes: Ints, theta: Floats, sides: int, spins: Floats) -> float:
    nodes = _nodes(missing_as_zero(spins), fields)
    _refresh(nodes, codes, theta, sides)
    return -float(nodes.loss.sum())
