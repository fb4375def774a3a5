"""Correlations in random halves of the samples.

A half's estimate lies as far from that of all samples as this does from the truth, whatever their number.
"""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.inference.candidates import pair_products


def correlations_in_halves(rows: Floats, first: Ints, second: Ints, seed: int) -> Floats:
    """From a unit row for each variable: the pairs' correlations in all samples, and then in each half.

    The samples are dealt into eight folds. Hadamard's matrix makes seven splits of those, any two of which
    overlap as little as they can, and so one pass over the data serves all.
    """
    signs = np.kron(np.kron(two := np.array([[1, 1], [1, -1]]), two), two)
    folds = np.vstack([signs > 0, signs[1:] < 0]).astype(np.float32)
    order = np.random.default_rng([seed, 5]).permutation(rows.shape[1])
    products, squares = np.empty((8, len(first)), np.float32), np.empty((8, len(rows)), np.float32)
    for fold in range(8):
        part = rows.take(np.sort(order[fold::8]), axis=1)
        products[fold], squares[fold] = pair_products(part, first, second), np.einsum("ij,ij->i", part, part)
    correlations = folds @ products
    for row, lengths in zip(correlations, np.sqrt(folds @ squares) + 1e-12, strict=True):
        row /= lengths[first] * lengths[second]
    return correlations
