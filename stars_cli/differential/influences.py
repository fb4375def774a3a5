"""What each sample adds to each pair's partial correlation, in one network fitted to both groups.

The fit never sees the labels, so relabelling needs no refit: to first order, a group's partial correlation
is the pooled one plus the mean of its samples' influences (Hampel's influence function).
"""

from dataclasses import dataclass

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import Correlation
from stars_cli.covariance.standardiser import correlation_root
from stars_cli.inference.stepwise import all_candidates, candidates_of, most_correlated, regress
from stars_cli.pairs import values_at

# Past this many pairs, each variable is tested only with those that it correlates with most.
MOST_PAIRS = 500_000
_FEWEST_CANDIDATES = 8
# The parts of a composition determine each other, and this much noise of their own keeps them apart.
_COMPOSITION_RIDGE = 0.1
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

    def influences(self, which: slice) -> Floats:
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
        products = _mean_products(self.residuals, ends)
        if self.predictors is None:
            variances = np.square(self.residuals).mean(axis=0)
            of_edges = np.sign(ahead) * np.sqrt(np.clip(ahead * behind, 0, 1))
            scales = np.sqrt(variances[ends].prod(axis=0))
        else:
            of_edges = (ahead + behind) / 2
            scales = _mean_products(np.cosh(self.predictors) ** -2, ends)
        return np.where(ahead != 0, of_edges, products / np.maximum(scales, 1e-12)).astype(float)


def _is_screened(size: int) -> bool:
    return size * (size - 1) // 2 > MOST_PAIRS


def _mean_products(values: Floats, ends: Ints) -> Floats:
    parts = np.array_split(ends, ends.shape[1] // _PAIRS_AT_ONCE + 1, axis=1)
    return np.concatenate([(values[:, first] * values[:, second]).mean(axis=0) for first, second in parts])


def pooled_fit(values: Floats, dof: int, is_composition: bool, kind: Correlation) -> PooledFit:
    """Of centred columns, which are scaled to unit variance unless they are zero."""
    count, size = values.shape
    lengths = np.linalg.norm(values, axis=0)
    varies = lengths > 0
    factor = np.ascontiguousarray((values / np.where(varies, lengths, 1)).T, np.float32)
    if not _is_screened(size):
        first, second = np.triu_indices(size, 1)
        root = correlation_root(values, kind).T.astype(np.float32) if kind.matrix else factor
        pairs, whole = first * size + second, root @ root.T
        (starts, members), ahead, behind = all_candidates(size), pairs, second * size + first
        if is_composition:
            whole /= 1 + _COMPOSITION_RIDGE
            np.fill_diagonal(whole, 1)
    else:
        pairs, whole = np.unique(most_correlated(factor, max(MOST_PAIRS // size, _FEWEST_CANDIDATES))), None
        starts, members, ahead, behind = candidates_of(pairs, size)
    fits = regress(factor, whole, starts, members, dof)
    tested = varies[pairs // size] & varies[pairs % size]
    slopes = np.array([fits.slopes[ahead[tested]], fits.slopes[behind[tested]]])
    residuals = np.ascontiguousarray(fits.residuals.T * np.float32(np.sqrt(count)))
    return PooledFit(pairs[tested], slopes, residuals)


def refitted(
    fit: PooledFit, values: Floats, offsets: Floats, is_binary: bool, is_composition: bool
) -> PooledFit:
    """With the same neighbours, for these rows. `offsets` are further predictors, such as a constant.

    Spins get logistic regressions, whose slopes do not depend on how common a value is. A gap has spin 0.
    """
    size = values.shape[1]
    ridge = _RIDGE + _COMPOSITION_RIDGE * len(values) * is_composition
    predictors, keys, found = np.zeros(values.shape, np.float32), [], []
    for node, given in enumerate(_neighbours(fit)):
        design = np.column_stack([values[:, given], offsets])
        slopes = _slopes(design, values[:, node], ridge, is_binary)
        predictors[:, node] = design @ slopes
        keys.append(node * size + given)
        found.append(slopes[: len(given)])
    first, second = np.divmod(fit.pairs, size)
    known = np.concatenate(keys), np.concatenate(found)
    both = np.array([values_at(fit.pairs, *known), values_at(second * size + first, *known)], np.float32)
    residuals = (values - np.tanh(predictors)) * (values != 0) if is_binary else values - predictors
    return PooledFit(fit.pairs, both, residuals.astype(np.float32), predictors if is_binary else None)


def _slopes(design: Floats, target: Floats, ridge: float, is_binary: bool) -> Floats:
    penalty = ridge * np.eye(design.shape[1])
    if not is_binary:
        return np.linalg.solve(design.T @ design + penalty, design.T @ target)
    design, target, slopes = design[target != 0], target[target != 0], np.zeros(len(penalty))
    for _ in range(_NEWTON_STEPS):
        expected = np.tanh(design @ slopes)
        gradient = design.T @ (target - expected) - ridge * slopes
        if np.abs(gradient).max() < 1e-4:
            break
        slopes += np.linalg.solve((design.T * (1 - expected**2)) @ design + penalty, gradient)
    return slopes


def _neighbours(fit: PooledFit) -> list[Ints]:
    """For each variable, ascending."""
    size = fit.residuals.shape[1]
    first, second = np.divmod(fit.pairs[fit.is_edge], size)
    keys = np.sort(np.concatenate([first * size + second, second * size + first]))
    return np.split(keys % size, keys.searchsorted(np.arange(1, size) * size))
