"""What each sample adds to each pair's partial correlation, in one network fitted to all groups.

The fit never sees the labels, so relabelling needs no refit: to first order, a group's partial correlation
is the pooled one plus the mean of its samples' influences (Hampel's influence function).
"""

from dataclasses import dataclass, replace

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import Correlation
from stars_cli.inference.candidates import most_correlated, union
from stars_cli.inference.edge_model import fit_edges
from stars_cli.inference.whitening import WhitenedTable, normalise, unit_rows
from stars_cli.pairs import values_at

# Past this many pairs, each variable is tested only with those that it correlates with most.
MOST_PAIRS = 500_000
_FEWEST_CANDIDATES = 8
# Keeps slopes finite where a group has too few samples for them.
_RIDGE = 0.5
_NEWTON_STEPS = 20
_PAIRS_AT_ONCE = 1024


@dataclass(frozen=True)
class PooledFit:
    pairs: Ints  # those tested, ascending
    slopes: Floats  # 2 × pairs: of the first variable on the second, and the reverse; zero for no edge
    residuals: Floats  # samples × variables
    predictors: Floats | None = None  # for spins: the arctanh of what was expected of each

    @property
    def is_edge(self) -> Bools:
        return np.count_nonzero(self.slopes, axis=0) > 0

    @property
    def is_screened(self) -> bool:
        return _is_screened(self.residuals.shape[1])

    def influences(self, which: slice | Ints) -> Floats:
        """Samples × these pairs. Each end's residual, times the other's as if it had not known that end."""
        ends = np.divmod(self.pairs[which], self.residuals.shape[1])
        first, second = (self.residuals.take(end, axis=1) for end in ends)
        products = first * second
        slopes = self.slopes[:, which]
        edges = np.flatnonzero(slopes.any(axis=0))
        for own, other, slope in ((first, ends[1], slopes[1]), (second, ends[0], slopes[0])):
            told = own[:, edges] * slope[edges]
            if self.predictors is not None:
                predictors = self.predictors[:, other[edges]]
                told = np.tanh(predictors) - np.tanh(predictors - told)
            products[:, edges] += own[:, edges] * told / 2
        return products

    def weights(self, places: Ints) -> Floats:
        """Partial correlations with no penalty, or Ising couplings, of the pairs at these places."""
        ends = np.array(np.divmod(self.pairs[places], self.residuals.shape[1]))
        ahead, behind = self.slopes[:, places]
        if self.predictors is None:
            of_edges = np.sign(ahead) * np.sqrt(np.clip(ahead * behind, 0, 1))
        else:
            of_edges = (ahead + behind) / 2
        of_others = _mean_products(self.residuals, ends) / self.scales(places)
        return np.where(ahead != 0, of_edges, of_others).astype(float)

    def scales(self, places: Ints) -> Floats:
        """The mean influence that a change of 1 in a pair's weight brings."""
        ends = np.array(np.divmod(self.pairs[places], self.residuals.shape[1]))
        if self.predictors is None:
            scales = np.sqrt(np.square(self.residuals).mean(axis=0)[ends].prod(axis=0))
        else:
            scales = _mean_products(np.cosh(self.predictors) ** -2, ends)
        return np.maximum(scales, 1e-6)


def _is_screened(size: int) -> bool:
    return size * (size - 1) // 2 > MOST_PAIRS


def _mean_products(values: Floats, ends: Ints) -> Floats:
    parts = np.array_split(ends, ends.shape[1] // _PAIRS_AT_ONCE + 1, axis=1)
    return np.concatenate([(values[:, first] * values[:, second]).mean(axis=0) for first, second in parts])


def pooled_pairs(values: Floats, restored: Floats, dof: int, kind: Correlation) -> tuple[Ints, Ints]:
    """The pairs to test, and the edges among them, of the samples and the further rows of `Deflation`."""
    samples, lengths = unit_rows(values)
    table = WhitenedTable.of(samples, dof, kind)
    if len(restored):  # they join only now, or they would be weighted down as wild samples
        table = replace(table, rows=np.hstack([table.rows * lengths[:, None], restored.T], dtype=np.float32))
        normalise(table.rows)
    size, rows = values.shape[1], table.rows
    found, varies = fit_edges(table)[0], rows.any(axis=1)
    # Not the faint edges of a cluster, which a hub whose edges differ leaves among its neighbours. Given all
    # of those, little would be left of the hub's edges to compare.
    edges = found.best_cut(found.pairs[np.square(found.weights) * dof > 2 * np.log(size)]).pairs
    if _is_screened(size):
        return union(edges, most_correlated(rows, max(MOST_PAIRS // size, _FEWEST_CANDIDATES))), edges
    return np.flatnonzero(np.triu(np.outer(varies, varies), 1)), edges


def regressions(pairs: Ints, edges: Ints, values: Floats, offsets: Floats, is_binary: bool) -> PooledFit:
    """Of each variable on its neighbours. `offsets` are further predictors, such as a constant.

    Spins get logistic regressions, whose slopes do not depend on how common a value is. A gap has spin 0.
    """
    size = values.shape[1]
    predictors, keys, found = np.zeros(values.shape, np.float32), [], []
    for node, given in enumerate(_neighbours(edges, size)):
        design = np.column_stack([values[:, given], offsets])
        slopes = _slopes(design, values[:, node], is_binary)
        predictors[:, node] = design @ slopes
        keys.append(node * size + given)
        found.append(slopes[: len(given)])
    first, second = np.divmod(pairs, size)
    known = np.concatenate(keys), np.concatenate(found)
    both = np.array([values_at(pairs, *known), values_at(second * size + first, *known)], np.float32)
    residuals = (values - np.tanh(predictors)) * (values != 0) if is_binary else values - predictors
    return PooledFit(pairs, both, residuals.astype(np.float32), predictors if is_binary else None)


def _slopes(design: Floats, target: Floats, is_binary: bool) -> Floats:
    penalty = _RIDGE * np.eye(design.shape[1])
    if not is_binary:
        return np.linalg.solve(design.T @ design + penalty, design.T @ target)
    design, target, slopes = design[target != 0], target[target != 0], np.zeros(len(penalty))
    for _ in range(_NEWTON_STEPS):
        expected = np.tanh(design @ slopes)
        gradient = design.T @ (target - expected) - _RIDGE * slopes
        if np.abs(gradient).max() < 1e-4:
            break
        slopes += np.linalg.solve((design.T * (1 - expected**2)) @ design + penalty, gradient)
    return slopes


def _neighbours(edges: Ints, size: int) -> list[Ints]:
    """For each variable, ascending."""
    first, second = np.divmod(edges, size)
    keys = np.sort(np.concatenate([first * size + second, second * size + first]))
    return np.split(keys % size, keys.searchsorted(np.arange(1, size) * size))
