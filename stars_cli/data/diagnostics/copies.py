"""Variables that are one measurement twice, perhaps in other units."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.table import Matrix, is_sparse

_BANDS, _BITS = 4, 20
_FOLDED_ROWS = 256
_LEAST_CORRELATION = 0.999
# Rarer variables are equal by chance.
_LEAST_VARYING = 10
_MOST_JUDGED = 200


def copied_variables(values: Matrix) -> Ints:
    """Pairs of a column and a later one that copies it, found by hashing, so that no p × p matrix is made."""
    sketch = _sketch(values)
    sketch /= np.maximum(np.linalg.norm(sketch, axis=1), 1e-30)[:, None]
    candidates = []
    for band in np.split(sketch, _BANDS, axis=1):
        keys = ((band > 0) == (band[:, :1] > 0)) @ (1 << np.arange(_BITS))
        order = np.lexsort((np.abs(band[:, 0]), keys))
        pairs = np.column_stack([order[:-1], order[1:]])[np.diff(keys[order]) == 0]
        cosines = np.einsum("ij,ij->i", sketch[pairs[:, 0]], sketch[pairs[:, 1]])
        candidates.append(np.sort(pairs[np.abs(cosines) > 1 - 2 * (1 - _LEAST_CORRELATION)], axis=1))
    pairs = np.unique(np.vstack(candidates), axis=0)[:_MOST_JUDGED]
    return pairs[np.array([_are_copies(values[:, pair]) for pair in pairs], bool)]


def _sketch(values: Matrix) -> Floats:
    """For each variable a short vector, with about the angles to the others that the centred columns have."""
    random, n = np.random.default_rng(0), values.shape[0]
    means = np.asarray(values.mean(axis=0))
    if n > 4 * _FOLDED_ROWS and not is_sparse(values):  # rows are first added up, with random signs
        signs = random.choice([-1.0, 1.0], (n // _FOLDED_ROWS, _FOLDED_ROWS))
        folded = np.einsum("ab,abj->bj", signs, values[: signs.size].reshape(*signs.shape, -1))
        values, means = folded - np.outer(signs.sum(axis=0), means), 0 * means
    directions = random.standard_normal((values.shape[0], _BANDS * _BITS))
    sketch = np.asarray(values.T @ (directions - directions.mean(axis=0)))
    sketch[np.abs(sketch).max(axis=1) <= 1e-10 * np.abs(means)] = 0  # of constants
    return sketch


def _are_copies(pair: Matrix) -> bool:
    """In their ranks too, since one wild sample makes any two variables correlate."""
    pair = pair.toarray() if is_sparse(pair) else pair
    ranks = []
    for column in pair.T:
        _, levels, counts = np.unique(column, return_inverse=True, return_counts=True)
        if len(column) - counts.max() < _LEAST_VARYING:
            return False
        ranks.append((np.cumsum(counts) - counts / 2)[levels])
    plain, ranked = (abs(np.ravel(np.corrcoef(rows))[1]) for rows in (pair.T, np.array(ranks)))
    return bool(plain > _LEAST_CORRELATION and ranked > 0.99)
