"""Unshrunk partial correlations with their intervals, and what its neighbours predict of a variable.

A pair is conditioned on the possible neighbours of both its ends, which in a sparse network is the same as
conditioning on all variables. docs/strength.md has the reasons.
"""

import math
from functools import partial
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.chances import EdgeChances, SamplingDesign
from stars_cli.inference.deflation import Deflation
from stars_cli.inference.local_precision import Neighbours, local_precisions
from stars_cli.inference.whitening import WhitenedTable, whitened_tables

_NORMAL, _LEVEL = NormalDist(), 0.05
_USUAL = -_NORMAL.inv_cdf(_LEVEL / 2)
LEAST_CHANCE = 0.05  # of a possible neighbour
_DOF_PER_NEIGHBOUR, _MOST_NEIGHBOURS = 4, 250
_DEFLATION_ROUNDS = 2
_LARGEST = 0.99999


class Partials(NamedTuple):
    values: Floats
    errors: Floats  # the standard errors of Fisher's z
    samples: Floats  # how many independent ones each pair is worth

    @property
    def scores(self) -> Floats:
        return np.arctanh(self.values) / self.errors


def possible_edges(chances: EdgeChances, size: int) -> tuple[Ints, Ints]:
    """Their two ends, the likeliest first. That of two exact copies is left out: it would leave nothing."""
    kept = np.flatnonzero((chances.chances >= LEAST_CHANCE) & (np.abs(chances.weights) < 1))
    return np.divmod(chances.pairs[kept[np.argsort(-chances.chances[kept], kind="stable")]], size)


def most_neighbours(table: WhitenedTable) -> int:
    """So that the two ends of a pair leave it half of the degrees of freedom."""
    return int(np.clip(table.dof / _DOF_PER_NEIGHBOUR, 0, _MOST_NEIGHBOURS))


class Conditioning:
    """A table with its factors taken out, and each variable's possible neighbours."""

    def __init__(self, table: WhitenedTable, possible: tuple[Ints, Ints], most: int) -> None:
        self.table, self._most = table, most
        self.matrix = Deflation(table.rows, table.loadings)
        self._neighbours = neighbours = Neighbours.of(*possible, len(table.rows), most)
        for _ in range(_DEFLATION_ROUNDS if table.loadings.any() else 0):
            rows = local_precisions(self.matrix.entries, neighbours, neighbours.owners, neighbours.members)
            self.matrix.update(partial(_times_precision, neighbours, rows.first, rows.between))

    def sample_rows(self) -> Floats:
        """A unit row for each variable, whose columns are independent samples."""
        return self.matrix.rows() if self.table.rows is self.table.samples else self.table.samples

    def samples(self, first: Ints, second: Ints) -> Floats:
        """How many independent ones each pair is worth."""
        return np.maximum(self.table.dof / self.table.inflation(first, second), 1)

    def partials(self, first: Ints, second: Ints) -> Partials:
        # The end with more neighbours goes first, since its share of the work is done only once.
        counts = np.diff(self._neighbours.starts)
        ends = np.where(counts[first] >= counts[second], [first, second], [second, first])
        order = np.argsort(ends[0], kind="stable")
        found = local_precisions(self.matrix.entries, self._neighbours, ends[0, order], ends[1, order], True)
        values, given = np.empty((2, len(order)))
        values[order], given[order] = found.partials, found.given
        samples = self.samples(first, second)
        if self.table.attenuation:
            # What the other variables leave of each end.
            left = np.minimum(1 / ((1 - found.partials**2 + 1e-9) * [found.first, found.second]), 1)
            samples[order] /= np.prod(self.table.conditioning(ends[:, order], left), axis=0)
        errors = np.maximum(samples - given - 2, 1e-3) ** -0.5
        return Partials(np.clip(values, -_LARGEST, _LARGEST), errors, samples)

    def predictability(self, first: Ints, second: Ints, chances: Floats, samples: Floats) -> Floats:
        """The R² that each variable's regression on these neighbours is expected to have in new samples."""
        size, likely = len(self.table.rows), np.flatnonzero(chances >= LEAST_CHANCE)
        likely = likely[np.argsort(-chances[likely], kind="stable")]
        neighbours = Neighbours.of(first[likely], second[likely], size, self._most)
        owners, edges = neighbours.owners, likely[neighbours.places]
        found = local_precisions(self.matrix.entries, neighbours, owners, neighbours.members)
        residual = np.ones(size)
        residual[owners] = 1 / found.first
        # Generalised cross-validation allows for the slopes having been fitted.
        fitted = np.minimum(np.bincount(owners, 1 / samples[edges], size), 0.99)
        # A false neighbour was picked for what it gains here, and loses as much in new samples.
        gains = 1 / np.maximum(1 - found.partials**2, 1e-9) - 1
        picked = 2 * np.bincount(owners, (1 - chances[edges]) * gains, size)
        return np.maximum(1 - residual * (1 / (1 - fitted) ** 2 + picked), 0)


def _times_precision(neighbours: Neighbours, diagonal: Floats, between: Floats, vector: Floats) -> Floats:
    """An entry is known from the regressions of both its variables, which are averaged."""
    rows, columns, size = neighbours.owners, neighbours.members, len(vector)
    product = vector.copy()
    product[rows] = diagonal * vector[rows]
    ahead = np.bincount(rows, between * vector[columns], size)
    return product + (ahead + np.bincount(columns, between * vector[rows], size)) / 2


def conditioning_of(values: Floats, sampling: SamplingDesign, chances: EdgeChances) -> Conditioning:
    """With subjects there may be two versions of a table. This is of the one in which edges show best."""
    possible = possible_edges(chances, values.shape[1])
    found = [
        Conditioning(each, possible, most_neighbours(each)) for each in whitened_tables(values, sampling)
    ]
    if len(found) == 1:
        return found[0]
    return max(found, key=lambda each: np.square(each.partials(*possible).scores).sum())


def selection_threshold(edges: int, size: int) -> float:
    """In standard errors: Benjamini and Hochberg's for so many edges among `size` variables."""
    return -_NORMAL.inv_cdf(_LEVEL / 2 * max(edges, 1) / math.comb(size, 2))


def intervals(partials: Partials, threshold: float = 0) -> tuple[Floats, Floats]:
    """For pairs that were selected for passing so many standard errors.

    The end that is nearer to zero is the true value at which, among the pairs that pass, one in 40 would be
    as large as this. The other end is the usual one.
    """
    scores, means = np.abs(partials.scores), np.linspace(0, threshold + 4, 50)
    passing = [_NORMAL.cdf(mean - threshold) + _NORMAL.cdf(-mean - threshold) for mean in means]
    reaches = np.array([-_NORMAL.inv_cdf(_LEVEL / 2 * each) for each in passing])
    inner, outer = scores - np.interp(scores, means + reaches, reaches), scores + _USUAL
    ends = np.tanh(np.array([inner, outer]) * np.copysign(partials.errors, partials.values))
    return ends.min(axis=0), ends.max(axis=0)


def errors_of(values: Floats, lower: Floats, upper: Floats) -> Floats:
    """The standard errors of Fisher's z, from the usual end of each interval."""
    outer = np.where(values < 0, -lower, upper).clip(max=1 - 1e-15)
    return np.maximum(np.arctanh(outer) - np.arctanh(np.abs(values)), 1e-9) / _USUAL
