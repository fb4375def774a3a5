"""Rows that are independent of each other, made from repeated samples and from series."""

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints

_MOST_LAGS = 3
_ROUNDING = 1e-10


def innovations(values: Floats, times: Floats, subjects: Ints | None) -> Floats:
    """What each variable's last few values do not predict, by the Levinson–Durbin recursion.

    Rows are taken as evenly spaced. Those early in a series are predicted from as many as precede them.
    """
    series = np.zeros(len(values), int) if subjects is None else subjects
    order = np.lexsort((times, series))
    position = np.arange(len(order)) - series[order].searchsorted(series[order])
    forward = values[order] - values.mean(axis=0)
    backward, result = forward.copy(), np.empty(values.shape)
    result[order] = forward
    gain = np.ones(values.shape[1])
    for lag in range(1, min(_MOST_LAGS, position.max()) + 1):
        late = np.flatnonzero(position >= lag)
        ahead, behind = forward[late], backward[late - 1]
        # Burg's estimate of the partial autocorrelation, which cannot pass ±1.
        energy = np.maximum((ahead**2 + behind**2).sum(axis=0), np.finfo(float).tiny)
        reflection = 2 * (ahead * behind).sum(axis=0) / energy
        if lag > 1:
            reflection *= reflection**2 * len(late) > 4
        forward[late], backward[late] = ahead - reflection * behind, behind - reflection * ahead
        gain /= np.sqrt(np.maximum(1 - reflection**2, _ROUNDING))
        result[order[late]] = forward[late] * gain
    return result


def subject_means(values: Floats, subjects: Ints) -> Floats:
    order = np.argsort(subjects, kind="stable")
    _, firsts, sizes = np.unique(subjects[order], return_index=True, return_counts=True)
    return np.add.reduceat(values[order], firsts) / sizes[:, None]


def subject_contrasts(values: Floats, subjects: Ints) -> tuple[Floats, Bools]:
    """Each subject's mean and contrasts, scaled to one variance; and the variables constant in subjects.

    The rows come out centred, as a generalised least-squares fit of the mean leaves them.
    """
    _, firsts, codes, sizes = np.unique(subjects, return_index=True, return_inverse=True, return_counts=True)
    values = values - values.mean(axis=0)
    roots = np.sqrt(sizes)[:, None]
    sums = subject_means(values, subjects) * roots
    # The Householder reflection that turns a subject's first row into its sum.
    rows = values - ((sums + values[firsts]) / (roots + 1))[codes]
    rows[firsts] = 0
    within = np.square(rows).sum(axis=0) / max(len(values) - len(sizes), 1)
    total = values.var(axis=0)
    is_fixed = within <= _ROUNDING * total
    between = np.maximum(np.square(sums).sum(axis=0) - within * (len(sizes) - 1), 0)
    between /= max(len(values) - sizes @ sizes / len(values), 1)
    spreads = np.sqrt(np.maximum(within + sizes[:, None] * between, np.finfo(float).tiny))
    sums, ones = sums / spreads, roots / spreads * spreads[0]
    rows *= ~is_fixed / np.sqrt(np.where(is_fixed, 1, within))
    rows[firsts] = sums - ones * ((ones * sums).sum(axis=0) / np.square(ones).sum(axis=0))
    return rows, is_fixed
