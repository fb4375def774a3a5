"""Modules: sets of variables that move together, and are found again in random halves of the samples.

docs/modules.md states the method.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import CORRELATIONS
from stars_cli.covariance.factors import factor_analysis
from stars_cli.network.graph import Adjacency

FEWEST_MEMBERS = 3
_LEAST_AGREEMENT = 0.55  # most of the halves
_LEAST_REAL_EDGES = 1.5  # expected within a module
_NOISE_BOUND = 2.5  # a pair that is no edge needs −n log(1 − r²) above this times log p
_FINER_FROM, _LOWEST_RESOLUTION = 250, 0.4  # the first in variables
_COARSE, _CLEAR_FACTOR, _SHARE_NEVER_CUT = 2.5, 1.5, 0.1
_SQUARINGS = 7  # as good as 128 steps of the power method


class Links(NamedTuple):
    """The pairs that may join a module."""

    first: Ints
    second: Ints
    chances: Floats  # of being an edge
    samples: Floats  # how many independent ones each is worth
    correlations: Floats  # in all samples, and below that a row for each half of them

    def noise(self, size: int) -> Floats:
        """The r² that chance may give among so many variables. A sure edge needs none."""
        return -np.expm1(-_NOISE_BOUND * np.log(size) / self.samples) * (1 - self.chances)


class Modules(NamedTuple):
    numbers: Ints  # from 1, largest first; a variable that is in none has a number of its own
    agreement: Floats  # NaN for such a variable


def recurring_modules(rows: Floats, candidates: Links, is_linked: Bools, seed: int) -> Modules:
    """From a unit row for each variable. One that has no edge in the network gets no module."""
    from stars_cli.network.louvain import louvain  # which loads LLVM

    size, random = len(rows), np.random.default_rng([seed, 7])
    is_kept = np.square(candidates.correlations[0]) > candidates.noise(size)
    links = Links._make(each[..., is_kept] for each in candidates)
    graph = Adjacency.of(links.first, links.second, np.arange(float(len(links.first))), size)
    places = graph.weights.astype(int)  # of each entry's link
    resolution = _resolution(np.diff(graph.starts), 2 * len(candidates.first) / size)

    def partition(weights: Floats, coarseness: float = 1.0) -> Ints:
        weighted = graph._replace(weights=weights.clip(0)[places])
        return louvain(weighted, resolution / coarseness, random.permutation(size))

    weights = _weights(links, size)
    fewest = _SHARE_NEVER_CUT * np.count_nonzero(np.diff(graph.starts)) / resolution
    factors = _single_factors(rows, partition(next(weights), _COARSE), max(int(fewest), FEWEST_MEMBERS + 1))
    halves = [_united(partition(each), factors) for each in weights]
    together = np.mean([labels[links.first] == labels[links.second] for labels in halves], axis=0)
    return _cores(_united(partition(together - 0.5), factors), halves, links, is_linked)


def _resolution(degrees: Ints, candidates: float) -> float:
    """Modularity overlooks small modules in a large graph, and finds spurious ones in a sparse graph."""
    linked = np.count_nonzero(degrees)
    density = degrees.sum() / max(linked * candidates, 1)
    return float((1 + linked / _FINER_FROM) ** 0.25 * np.clip((2 * density) ** 2, _LOWEST_RESOLUTION, 1))


def _weights(links: Links, size: int) -> Iterator[Floats]:
    """In all samples, and then in each half."""
    first, second, noise, signs = links.first, links.second, links.noise(size), np.sign(links.correlations[0])
    for correlations in links.correlations:
        # Squared again, so that a factor common to all variables does not blur their modules.
        weights = np.square((np.square((signs * correlations).clip(0)) - noise).clip(0), dtype=float)
        # Over the root of both ends' totals, so that a faint module counts as much as a strong one.
        roots = np.sqrt(np.bincount(first, weights, size) + np.bincount(second, weights, size) + 1e-24)
        yield weights / (roots[first] * roots[second])


def _cores(labels: Ints, halves: list[Ints], links: Links, is_linked: Bools) -> Modules:
    """Members that do not recur are dropped, and then any that no longer do, until all do."""
    size, is_member = len(labels), is_linked & (_agreement(labels, halves) >= _LEAST_AGREEMENT)
    while True:
        labels = _by_size(np.where(is_member, labels, labels.max() + 1 + np.arange(size)))
        sizes, agreement = np.bincount(labels), _agreement(labels, halves)
        is_within = labels[links.first] == labels[links.second]
        real = np.bincount(labels[links.first[is_within]], links.chances[is_within], len(sizes))
        is_module = (sizes >= FEWEST_MEMBERS) & (real >= _LEAST_REAL_EDGES)
        is_member = is_module[labels] & (agreement >= _LEAST_AGREEMENT)
        if np.array_equal(is_member, sizes[labels] > 1):
            return Modules(labels, np.where(is_member, agreement, np.nan))


def leiden(graph: Adjacency, seed: int, trials: int = 1) -> Ints:
    """Communities by modularity, numbered from 1, largest first. Weights must be positive."""
    labels = np.arange(graph.size)
    if len(graph.neighbours):
        from graspologic_native import leiden_csr

        _, found = leiden_csr(*graph, graph.size, seed=seed % 2**63 + 1, trials=trials)
        labels[list(found)] = list(found.values())
    return _by_size(labels)


def keeps_module(modules: Ints, others: Ints) -> Bools:
    """Whether another partition puts each node with at least half of the other members of its module."""
    _, cells, together = np.unique(
        modules * (others.max() + 1) + others, return_inverse=True, return_counts=True
    )
    return 2 * (together[cells] - 1) >= np.bincount(modules)[modules] - 1


def members_of(labels: Ints, fewest: int = 2) -> list[Ints]:
    """The nodes of each label that has so many, in the order of the labels."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    ends = np.cumsum(sizes)
    return [order[ends[label] - sizes[label] : ends[label]] for label in np.flatnonzero(sizes >= fewest)]


def standardised_rows(matrix: Floats, correlation: str, latent: int) -> Floats:
    """A centred unit row for each variable, less any hidden factors. Zero for a constant."""
    values = CORRELATIONS[correlation].scores(matrix)
    values = values - values[0]
    values -= values.mean(axis=0)
    if latent:
        values = factor_analysis(values, latent, False).residuals
    values *= 1 / np.maximum(np.sqrt(np.einsum("ij,ij->j", values, values)), 1e-300)
    return values.T.astype(np.float32, order="C")


def module_scores(rows: Floats, numbers: Ints) -> tuple[Floats, Floats]:
    """Samples × modules, of unit variance; and each variable's correlation with its module's score."""
    modules, correlations = members_of(numbers), np.full(len(rows), np.nan)
    scores = np.empty((rows.shape[1], len(modules)), np.float32)
    for score, members in zip(scores.T, modules, strict=True):
        score[:] = first_component(rows[members])
        correlations[members] = rows[members] @ score
    return scores * (len(scores) - 1) ** 0.5, correlations


def first_component(rows: Floats) -> Floats:
    """The unit score that explains most of these unit rows. It rises with most of them."""
    is_few = len(rows) < rows.shape[1]
    products = rows @ rows.T if is_few else rows.T @ rows
    for _ in range(_SQUARINGS):
        products /= np.trace(products) or 1
        products = products @ products
    score = products[products.diagonal().argmax()]
    score = score @ rows if is_few else score
    score /= np.linalg.norm(score) or 1
    return -score if (rows @ score).sum() < 0 else score


def _agreement(labels: Ints, halves: list[Ints]) -> Floats:
    return np.mean([keeps_module(labels, other) for other in halves], axis=0)


def _by_size(labels: Ints) -> Ints:
    _, firsts, codes, sizes = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    return np.argsort(np.lexsort((firsts, -sizes)))[codes] + 1


def _single_factors(rows: Floats, labels: Ints, fewest: int) -> Ints:
    """A number from 1 for each part whose correlations one factor explains, and 0 for the other variables.

    Modularity would cut such a set at random, if it is a large share of the graph.
    """
    factors = np.zeros(len(rows), int)
    for number, members in enumerate(members_of(labels, fewest), 1):
        part = rows[members]
        noise = (1 + (len(part) / part.shape[1]) ** 0.5) ** 2  # its top eigenvalue, by Marchenko and Pastur
        score = first_component(part)
        loadings = part @ score
        part -= np.outer(loadings, score)
        part /= np.sqrt(np.maximum(1 - np.square(loadings), 1e-6))[:, None]
        left = np.square(part @ first_component(part)).sum()
        # Taking out a score of few variables leaves them correlated.
        if loadings @ loadings > _CLEAR_FACTOR * noise and left < noise * (1.1 + 3 / len(part)):
            factors[members] = number
    return factors


def _united(labels: Ints, factors: Ints) -> Ints:
    """Those parts get one label that lie mostly within one of the sets of `_single_factors`."""
    if not factors.any():
        return labels
    cells, counts = np.unique(labels * (factors.max() + 1) + factors, return_counts=True)
    parts, sets = np.divmod(cells, factors.max() + 1)
    sizes = np.bincount(labels)
    is_most = (sets > 0) & (2 * counts > sizes[parts]) & (counts > 1)
    renamed = np.arange(len(sizes))
    renamed[parts[is_most]] = len(sizes) + sets[is_most]
    return renamed[labels]
