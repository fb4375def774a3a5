"""Gaussian graphs from the StARS, G-StARS and covariance thresholding papers."""

import math
from statistics import NormalDist

import numpy as np
from numpy.random import Generator
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from stars_cli.arrays import Floats, Ints
from stars_cli.errors import InputError
from stars_cli.pairs import component_roots
from stars_cli.simulate.simulation import Simulation, require_strength_below, simulation_of

# The neighbourhood and Erdős–Rényi graphs are sampled through a dense factor of about p × p.
LARGEST_CONNECTED = 10_000
MOST_EDGES = 50_000_000


def neighborhood(
    rng: Generator, n: int, p: int, strength: float | None, block_size: int | None
) -> Simulation:
    """Points in the unit square, joined more often when near (Liu et al. 2010, section 5.1)."""
    rho = strength or 0.245
    if rho > 0.5:
        raise InputError(f"--strength {rho:g} leaves the neighborhood graph no edges: use 0.5 or less")
    _require_factorable(p, "neighborhood")
    candidates = rng.permutation(_nearby_pairs(rng, p))
    first, second = _cap_degrees(candidates, p, most=math.floor(min(1 / rho, p)) - 1)
    return _from_precision(rng, n, p, first, second, np.full(len(first), rho))


def hub(rng: Generator, n: int, p: int, strength: float | None, block_size: int | None) -> Simulation:
    """Groups whose first node is joined to all the others (Liu et al. 2010, section 5.1)."""
    size = block_size or min(20, p)
    singular = 1 / math.sqrt(size - 1)
    rho = strength or 0.8 * singular
    require_strength_below(singular, rho, f"hubs of {size} nodes")
    grouped = np.arange(p - p % size)
    leaves = grouped[grouped % size > 0]
    return _from_precision(rng, n, p, leaves - leaves % size, leaves, np.full(len(leaves), rho))


def erdos_renyi(rng: Generator, n: int, p: int, strength: float | None, block_size: int | None) -> Simulation:
    """Each pair joined with probability 3/p, with a uniform entry (Müller et al. 2016, section 5.2)."""
    strength = strength or 0.9
    require_strength_below(1, strength, "erdos-renyi")
    _require_factorable(p, "erdos-renyi")
    pairs = np.concatenate([i * p + i + 1 + np.flatnonzero(rng.random(p - i - 1) < 3 / p) for i in range(p)])
    first, second = np.divmod(pairs, p)
    entries = rng.uniform(-1, 1, len(pairs))
    if len(pairs):
        # With a unit diagonal, this leaves the precision matrix a smallest eigenvalue of 1 − strength.
        entries *= strength / -_smallest_eigenvalue(rng, _symmetric(p, first, second, entries))
    return _from_precision(rng, n, p, first, second, entries)


def blocks(rng: Generator, n: int, p: int, strength: float | None, block_size: int | None) -> Simulation:
    """Blocks of ones plus noise (Mazumder and Hastie 2012, section 4.1), scaled to unit variance."""
    size = block_size or max(2, min(200, p // 2))
    if p * (size - 1) // 2 > MOST_EDGES:
        raise InputError(f"blocks of {size} make more than {MOST_EDGES:,} edges: use a smaller --block-size")
    rho = strength or min(0.9, 1.25 * _largest_chance_correlation(n, p))
    require_strength_below(1, rho, "blocks")
    data = rng.standard_normal((n, p))
    data *= math.sqrt(1 - rho)
    pairs, weights = [], []
    for start in range(0, p, size):
        width = min(size, p - start)
        data[:, start : start + width] += math.sqrt(rho) * rng.standard_normal((n, 1))
        first, second = np.triu_indices(width, 1)
        pairs.append((first + start).astype(np.int64) * p + second + start)
        weights.append(np.full(len(first), rho / (1 + (width - 2) * rho)))
    return Simulation(data, np.concatenate(pairs), np.concatenate(weights))


def _largest_chance_correlation(n: int, p: int) -> float:
    """The size that one pair of p independent variables is expected to exceed, by Fisher's z."""
    return math.tanh(-NormalDist().inv_cdf(1 / (p * p)) / math.sqrt(max(n - 3, 1)))


def _require_factorable(p: int, graph: str) -> None:
    if p > LARGEST_CONNECTED:
        raise InputError(
            f"-p {p} is past the {LARGEST_CONNECTED:,} of {graph}: lower it, or use hub or blocks"
        )


def _nearby_pairs(rng: Generator, p: int) -> Ints:
    points = rng.random((p, 2))
    found = []
    for i in range(p - 1):
        chance = np.exp(-4 * ((points[i + 1 :] - points[i]) ** 2).sum(axis=1)) / math.sqrt(2 * math.pi)
        found.append(i * p + i + 1 + np.flatnonzero(rng.random(len(chance)) < chance))
    return np.concatenate(found)


def _cap_degrees(candidates: Ints, p: int, most: int) -> tuple[Ints, Ints]:
    """Keep each candidate pair in turn unless one of its ends has `most` edges already."""
    degree = np.zeros(p, dtype=np.int64)
    kept = []
    for start in range(0, len(candidates), p):
        first, second = np.divmod(candidates[start : start + p], p)
        still_open = (degree[first] < most) & (degree[second] < most)
        for i, j in zip(first[still_open].tolist(), second[still_open].tolist(), strict=True):
            if degree[i] < most and degree[j] < most:
                degree[i] += 1
                degree[j] += 1
                kept.append(i * p + j)
    return np.divmod(np.array(kept, dtype=np.int64), p)


def _symmetric(p: int, first: Ints, second: Ints, entries: Floats) -> sparse.csr_matrix:
    upper = sparse.csr_matrix((entries, (first, second)), shape=(p, p))
    return upper + upper.T


def _smallest_eigenvalue(rng: Generator, matrix: sparse.csr_matrix) -> float:
    p = matrix.shape[0]
    if p <= 200:
        return float(np.linalg.eigvalsh(matrix.toarray())[0])
    return float(eigsh(matrix, k=1, which="SA", v0=rng.standard_normal(p), return_eigenvectors=False)[0])


def _from_precision(rng: Generator, n: int, p: int, first: Ints, second: Ints, entries: Floats) -> Simulation:
    """Sample the Gaussian whose precision matrix has a unit diagonal and these entries."""
    precision = _symmetric(p, first, second, entries) + sparse.identity(p, format="csr")
    labels = np.unique(component_roots(first, second, p), return_inverse=True)[1]
    data = rng.standard_normal((n, p))
    for nodes in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if len(nodes) > LARGEST_CONNECTED:
            raise InputError(f"--block-size {len(nodes)} is too large: use {LARGEST_CONNECTED:,} or less")
        if len(nodes) > 1:
            block = precision[nodes][:, nodes].toarray(order="F")
            upper = linalg.cholesky(block, overwrite_a=True, check_finite=False)
            data[:, nodes] = linalg.solve_triangular(upper, data[:, nodes].T, check_finite=False).T
    return simulation_of(data, first, second, -entries)
