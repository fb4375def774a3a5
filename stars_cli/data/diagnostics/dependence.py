"""Samples or variables that repeat each other: copies, near-copies, and neighbouring rows that are alike."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints, random_subset
from stars_cli.covariance.factors import leading_components
from stars_cli.data.table import Matrix, is_sparse

_LEAST_LIKENESS = 0.2  # below this, the variance of a correlation grows by less than a tenth
_PAIRS_MATCHED, _ROWS_AT_ONCE = 4_000_000, 256
_LEAST_USUAL_EXCESS = 0.05
_COPIES_JUDGED = 20
_FALSE_ALARMS = 0.001
_BANDS, _BITS = 4, 20
_FOLDED_ROWS = 256
_LEAST_CORRELATION = 0.999
# Rarer variables are equal by chance.
_LEAST_VARYING = 10
_MOST_JUDGED = 200


def likeness_of_neighbours(scores: Floats) -> float:
    """The median centred variable's correlation from a row to the next; 0 if it is slight or by chance."""
    if len(scores) < 9:
        return 0.0
    products = scores[:-1] * scores[1:]
    by_pair = products.sum(axis=1, dtype=float)
    likeness = np.median(products.mean(axis=0) / np.maximum(np.square(scores).mean(axis=0), 1e-12))
    is_sure = by_pair.sum() > 3.3 * math.sqrt(by_pair @ by_pair)
    return float(likeness) if is_sure and likeness > _LEAST_LIKENESS else 0.0


def near_copies(scores: Floats) -> Ints:
    """Pairs of rows that are far more alike than any row is opposite to them; the closest first.

    Gaussian rows are as often opposite as alike, whatever their correlations, so this needs no model.
    """
    n, size = scores.shape
    if size < 5 or n < 16:
        return np.zeros((0, 2), int)
    # Without the leading components, along which a few large groups would lie.
    leading, loadings = leading_components(scores, max(1, min(4, size // 8, n // 16)))
    rest = scores - leading @ loadings.T
    rest /= np.maximum(np.linalg.norm(rest, axis=1), 1e-6)[:, None]
    rows = random_subset(n, _PAIRS_MATCHED // n)
    nearest, extremes, squares = _extreme_cosines(rest, rows)
    alike, opposite = np.arctanh(np.minimum(extremes, 0.999999))
    excess = alike - opposite
    # By chance one row's excess is exponential, at a rate of about the number of dimensions.
    rate = max(n / max(squares / len(rows), 1e-6) - 1, 1)
    usual = np.clip(excess, -0.5, 0.5)  # so that a few rows cannot speak for all
    found = excess > _LEAST_USUAL_EXCESS
    if usual.mean() < max(_LEAST_USUAL_EXCESS, 1 / rate, 3 * usual.std() * math.sqrt(2 / len(rows))):
        found = excess > max(0.7, math.log(len(rows) / _FALSE_ALARMS) / rate)
    order = np.flatnonzero(found)[np.argsort(-alike[found], kind="stable")]
    return np.column_stack([rows[order], nearest[order]])


def _extreme_cosines(units: Floats, rows: Ints) -> tuple[Ints, Floats, float]:
    """Each row's nearest other; its largest cosine and minus its least; and the sum of all their squares."""
    nearest, extremes, squares = np.empty(len(rows), int), np.empty((2, len(rows)), units.dtype), 0.0
    for start in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(start, start + _ROWS_AT_ONCE)
        cosines = units[rows[part]] @ units.T
        each = np.arange(len(cosines))
        cosines[each, rows[part]] = 0
        nearest[part] = cosines.argmax(axis=1)
        extremes[:, part] = cosines[each, nearest[part]], -cosines.min(axis=1)
        squares += float(np.vdot(cosines, cosines))
    return nearest, extremes, squares


def exact_copies(values: Floats) -> Ints:
    """Pairs of a row and the earlier one that it repeats, unless rows are often equal by chance.

    Where they are, as in a short questionnaire, a repeated row has others that differ in a cell or two.
    """
    n, size = values.shape
    sizes = np.abs(values[:1000]).max(axis=0)
    weights = np.random.default_rng(0).uniform(1, 2, size) / np.where(sizes > 0, sizes, 1)
    keys = np.einsum("ij,j->i", values, weights)  # not BLAS, which may round equal rows differently
    order = np.argsort(keys, kind="stable")
    is_repeat = np.append(False, keys[order[1:]] == keys[order[:-1]])
    firsts = order[np.maximum.accumulate(np.where(is_repeat, 0, np.arange(n)))]
    pairs = np.column_stack([order, firsts])[is_repeat]
    repeated = values[pairs[:, 0]]
    # Empty samples are equal for a reason of their own, and so are those that give one answer throughout.
    pairs = pairs[(repeated == values[pairs[:, 1]]).all(axis=1) & (repeated != repeated[:, :1]).any(axis=1)]
    judged = np.unique(pairs[:, 1])
    judged = judged[random_subset(len(judged), _COPIES_JUDGED)]
    others = values[random_subset(n, 50_000)]
    differences = [np.count_nonzero(others != values[row], axis=1) for row in judged]
    least = min(size, max(4, size // 20)) - (4 <= size <= 5)
    apart = [count[count > 0].min(initial=size) >= least for count in differences]
    return pairs[np.argsort(pairs[:, 0])] if sum(apart) > len(apart) / 2 else pairs[:0]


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
