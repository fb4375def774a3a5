"""Transforms of a matrix of samples × variables. They work in place, since it may fill much of memory."""

from collections.abc import Iterator

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data.table import Matrix

_CELLS_AT_ONCE = 2**20


def transform(values: Floats, name: str, pseudocount: float, centres: Floats | None = None) -> None:
    """`centres` are the samples' mean logs for `clr`, if those cover more variables than `values` has."""
    if name in ("log", "clr"):
        values += pseudocount
        np.log(values, out=values)
    if name == "clr":
        values -= (values.mean(axis=1) if centres is None else centres)[:, None]
    elif name == "counts":
        from stars_cli.data.preprocessing.count_model import expected_log_ratios

        expected_log_ratios(values)
    elif name == "npn":
        _normal_scores(values)
    elif name == "binary":
        np.greater(values, 0, out=values)


def _normal_scores(values: Floats) -> None:
    """Φ⁻¹(rank / (n + 1)), with tied values sharing their mean rank."""
    from statistics import NormalDist

    n, quantile = len(values), NormalDist().inv_cdf
    # Mean ranks are multiples of one half, so 2n quantiles serve every variable.
    scores = np.array([0.0, *(quantile((twice + 1) / (2 * n + 2)) for twice in range(1, 2 * n))])
    for part in column_blocks(values):
        for column in part.T:
            order = np.argsort(column)
            ordered = column[order]
            column[order] = scores[
                ordered.searchsorted(ordered, "left") + ordered.searchsorted(ordered, "right")
            ]


def column_blocks(values: Floats) -> Iterator[Floats]:
    """Views small enough that a temporary copy of one costs little."""
    step = max(1, _CELLS_AT_ONCE // len(values))
    return (values[:, start : start + step] for start in range(0, values.shape[1], step))


def variances(values: Floats) -> Floats:
    return np.concatenate([part.var(axis=0) for part in column_blocks(values)])


def variation(values: Floats) -> Floats:
    """The share of samples in which each variable differs from its commonest value."""
    commonest = [np.unique(column, return_counts=True)[1].max() for column in values.T]
    return 1 - np.array(commonest) / len(values)


def sparse_variances(values: Matrix, name: str, pseudocount: float) -> tuple[Floats, Floats | None]:
    """Each variable's variance once transformed, and the centres for `clr`, without a dense copy."""
    n, p = values.shape
    if name == "npn":
        step = max(1, _CELLS_AT_ONCE // n)
        parts = (values[:, start : start + step].toarray() for start in range(0, p, step))
        return np.concatenate([_variances_of_scores(part) for part in parts]), None
    shifted = values.copy()  # the transformed values less the transform of zero
    if name in ("log", "clr"):
        shifted.data = np.log1p(shifted.data / pseudocount)
    elif name == "binary":
        shifted.data = (shifted.data > 0).astype(float)
    spread = shifted.power(2).sum(axis=0) / n - (shifted.sum(axis=0) / n) ** 2
    if name != "clr":
        return spread, None
    centres = shifted.sum(axis=1) / p
    covariance = shifted.T @ (centres - centres.mean()) / n
    return spread - 2 * covariance + centres.var(), centres + np.log(pseudocount)


def _variances_of_scores(values: Floats) -> Floats:
    _normal_scores(values)
    return values.var(axis=0)


def have_two_values_at_most(values: Floats) -> Bools:
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    return ~((values > low) & (values < high)).any(axis=0)


def to_spins(values: Floats) -> None:
    """The larger of a variable's two values becomes +1, the smaller −1."""
    low, high = values.min(axis=0), values.max(axis=0)
    # A constant has no smaller value of its own, so it is compared with the table's.
    floor = np.where(low < high, low, low.min() if low.min() < high.max() else 0)
    np.greater(values, floor, out=values)
    values *= 2
    values -= 1
