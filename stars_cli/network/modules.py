"""Modules: sets of variables that move together, and are found again in random halves of the samples.

docs/modules.md states the method.
"""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import CORRELATIONS
from stars_cli.covariance.factors import factor_analysis
from stars_cli.network.graph import Adjacency
from stars_cli.pairs import component_roots

FEWEST_MEMBERS = 3
_LEAST_AGREEMENT = 0.5
_LEAST_REAL_EDGES = 1.5  # expected within a module
_FALSE_LINK_POWER = 2.5  # a pair that is no edge needs −n log(1 − r²) above this times log p
_FINER_FROM = 250  # variables
_SAME_FACTOR, _LEAST_RELIABILITY = 0.95, 0.5
_SQUARINGS = 7  # as good as 128 steps of the power method


class Links(NamedTuple):
    """The pairs that may join a module."""

    first: Ints
    second: Ints
    chances: Floats  # of being an edge
    samples: Floats  # how many independent ones each is worth
    correlations: Floats  # in all samples, and below that a row for each half of them


class Modules(NamedTuple):
    numbers: Ints  # from 1, largest first; a variable that is in none has a number of its own
    agreement: Floats  # NaN for such a variable


def recurring_modules(rows: Floats, links: Links, is_linked: Bools, seed: int) -> Modules:
    """From a unit row for each variable. One that has no edge in the network gets no module."""
    size = len(rows)
    noise = -np.expm1(-_FALSE_LINK_POWER * np.log(size) / links.samples) * (1 - links.chances)
    kept = np.flatnonzero(np.square(links.correlations[0]) > noise)
    first, second, noise = links.first[kept], links.second[kept], noise[kept]
    correlations = links.correlations[:, kept] * np.sign(links.correlations[0, kept])
    # Modularity overlooks small modules in a large graph, unless its resolution grows too.
    resolution = (1 + len(np.union1d(first, second)) / _FINER_FROM) ** 0.25

    def partition(weights: Floats, number: int) -> Ints:
        some = weights > 0
        return leiden(Adjacency.of(first[some], second[some], weights[some], size), seed + number, resolution)

    whole, *halves = (
        partition(_balanced(first, second, np.square(each.clip(0)) - noise, size), number)
        for number, each in enumerate(correlations)
    )
    factors = _split_factors(rows, whole, first, second)
    halves = [_united(labels, factors) for labels in halves]
    together = np.mean([labels[first] == labels[second] for labels in halves], axis=0)
    labels = _united(partition(together - _LEAST_AGREEMENT, 0), factors)
    is_member = _agreement(labels, halves) >= _LEAST_AGREEMENT
    while True:
        labels = np.where(is_member, labels, labels.max() + 1 + np.arange(size))
        labels = _by_size(np.where(is_linked, labels, labels.max() + 1 + np.arange(size)))
        agreement, within = _agreement(labels, halves), labels[first] == labels[second]
        real = np.bincount(labels[first[within]], links.chances[kept[within]], size + 1)
        is_module = (np.bincount(labels, minlength=size + 1) >= FEWEST_MEMBERS) & (real >= _LEAST_REAL_EDGES)
        is_member = is_module[labels] & (agreement >= _LEAST_AGREEMENT)
        if np.array_equal(is_member, np.bincount(labels)[labels] > 1):
            return Modules(labels, np.where(is_member, agreement, np.nan))


def leiden(graph: Adjacency, seed: int, resolution: float = 1.0, trials: int = 1) -> Ints:
    """Communities by modularity, numbered from 1, largest first. Weights must be positive."""
    labels = np.arange(graph.size)
    if len(graph.neighbours):
        from graspologic_native import leiden_csr

        _, found = leiden_csr(*graph, graph.size, resolution=resolution, seed=seed % 2**63 + 1, trials=trials)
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


def _balanced(first: Ints, second: Ints, weights: Floats, size: int) -> Floats:
    """Over the root of both ends' totals, so that a faint module counts as much as a strong one."""
    weights = weights.clip(0).astype(float)
    roots = np.sqrt(np.bincount(first, weights, size) + np.bincount(second, weights, size) + 1e-12)
    return weights / (roots[first] * roots[second])


def _split_factors(rows: Floats, labels: Ints, first: Ints, second: Ints) -> Ints:
    """A number from 1 for each set with one common factor that modularity has cut up, and 0 for the rest.

    Its parts are known by scores that correlate almost fully, once their own noise is allowed for.
    """
    parts, codes = members_of(labels, FEWEST_MEMBERS), np.zeros(len(rows), int)
    scores = np.zeros((len(parts) + 1, rows.shape[1]), rows.dtype)
    for code, members in enumerate(parts, 1):
        score = first_component(rows[members])
        eigenvalue = max(float(np.square(rows[members] @ score).sum()), 1)
        reliability = (1 - 1 / eigenvalue) / (1 - 1 / len(members))  # Armor's θ
        scores[code], codes[members] = score / max(reliability, _LEAST_RELIABILITY) ** 0.5, code
    adjacent = np.unique((codes[first] * len(scores) + codes[second])[codes[first] != codes[second]])
    same = [
        pair
        for pair in adjacent.tolist()
        if abs(scores[pair // len(scores)] @ scores[pair % len(scores)]) > _SAME_FACTOR
    ]
    roots = component_roots(*np.divmod(np.array(same, int), len(scores)), len(scores))
    return np.where(np.bincount(roots)[roots] > 1, roots, 0)[codes]


def _united(labels: Ints, factors: Ints) -> Ints:
    """Those parts get one label that lie mostly within one of the sets of `_split_factors`."""
    if not factors.any():
        return labels
    cells, counts = np.unique(labels * (factors.max() + 1) + factors, return_counts=True)
    parts, sets = np.divmod(cells, factors.max() + 1)
    sizes = np.bincount(labels)
    is_most = (sets > 0) & (2 * counts > sizes[parts]) & (counts > 1)
    renamed = np.arange(len(sizes))
    renamed[parts[is_most]] = len(sizes) + sets[is_most]
    return renamed[labels]
