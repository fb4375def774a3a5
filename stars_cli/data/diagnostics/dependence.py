"""Samples that repeat each other: copies, near-copies, and neighbouring rows that are alike."""

import math

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.diagnostics.probes import leading_components, spread_out

_LEAST_LIKENESS = 0.2  # below this, the variance of a correlation grows by less than a tenth
_PAIRS_MATCHED, _ROWS_AT_ONCE = 4_000_000, 256
_LEAST_USUAL_EXCESS = 0.05
_COPIES_JUDGED = 20
_FALSE_ALARMS = 0.001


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
    rows = spread_out(n, _PAIRS_MATCHED // n)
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
    judged = judged[spread_out(len(judged), _COPIES_JUDGED)]
    others = values[spread_out(n, 50_000)]
    differences = [np.count_nonzero(others != values[row], axis=1) for row in judged]
    least = min(size, max(4, size // 20)) - (4 <= size <= 5)
    apart = [count[count > 0].min(initial=size) >= least for count in differences]
    return pairs[np.argsort(pairs[:, 0])] if sum(apart) > len(apart) / 2 else pairs[:0]
