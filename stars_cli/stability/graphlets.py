"""Graphlet correlation vectors, and how much they vary between graphs."""

import numpy as np

from stars_cli.arrays import Floats, Ints

NON_REDUNDANT_ORBITS = (0, 1, 2, 4, 5, 6, 7, 8, 9, 10, 11)
# Below the diagonal, column by column.
_COLUMNS, _ROWS = np.triu_indices(len(NON_REDUNDANT_ORBITS), 1)
VECTOR_LENGTH = len(_ROWS)


def graphlet_vector(pairs: Ints, size: int) -> Floats:
    """The 55 Spearman correlations between the non-redundant orbits. Zeros for an empty graph."""
    from stars_cli.stability.orbits import centred_ranks, count_orbits  # loads LLVM

    if not len(pairs):
        return np.zeros(VECTOR_LENGTH)
    # The added node of ones gives variance to an orbit that never occurs.
    counts = np.ones((len(NON_REDUNDANT_ORBITS), size + 1), np.int64)
    counts[:, :size] = count_orbits(pairs, size).T[list(NON_REDUNDANT_ORBITS)]
    ranks = np.empty(counts.shape)
    centred_ranks(counts, _order(counts), ranks)
    products = ranks @ ranks.T
    norms = np.sqrt(np.where(products.diagonal() > 0, products.diagonal(), 1))
    return products[_ROWS, _COLUMNS] / (norms[_ROWS] * norms[_COLUMNS])


def _order(counts: Ints) -> Ints:
    """Of each row. Sorting numbers that end in their place is several times as fast as `argsort`."""
    bits = counts.shape[1].bit_length()
    if counts.max() >> 63 - bits:
        return np.argsort(counts, axis=1)
    keys = counts << bits | np.arange(counts.shape[1])
    keys.sort(axis=1)
    return keys & (1 << bits) - 1


def correlation_matrix(vector: Floats) -> Floats:
    matrix = np.eye(len(NON_REDUNDANT_ORBITS))
    matrix[_ROWS, _COLUMNS] = matrix[_COLUMNS, _ROWS] = vector
    return matrix


def graphlet_variability(vectors: Floats) -> float:
    """The mean Euclidean distance over all pairs of rows."""
    count = len(vectors)
    distances = (np.linalg.norm(vectors[:row] - vectors[row], axis=1).sum() for row in range(1, count))
    return float(sum(distances)) / (count * (count - 1) / 2)
