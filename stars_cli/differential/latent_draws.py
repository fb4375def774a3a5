"""Draws of the normal values behind ordered levels, by Gibbs sampling under one network for all groups.

Each group has its own thresholds. Where the groups share a network, their draws then share a distribution,
however differently their answers pile up. A missing value is drawn too.
"""

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.polychoric import margins_of
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.differential.permutation import membership

# A test on the mean of so many draws has most of the power that the levels allow. A large table gets fewer.
_MOST_DRAWS, _FEWEST_DRAWS, _CELLS_DRAWN = 16, 2, 20_000_000
_FIRST_SWEEPS, _SWEEPS_BETWEEN = 30, 2
_PRIOR_SAMPLES = 0.25  # for each variable
_LEAST_VARIANCE = 0.02


def drawn_groups(
    values: Floats, is_ordinal: Bools, labels: Ints, covariates: list[Floats], random: np.random.Generator
) -> tuple[list[Floats], list[Floats], Floats]:
    """Adjusted tables: drawn from all groups, for the test, and from each alone, for its weights. The
    last is the share of each variable that its answers decide, and in which a change can show.

    The rows of `values` are one group's after another's, with NaN in a gap.
    """
    count = min(max(_CELLS_DRAWN // values.size, _FEWEST_DRAWS), _MOST_DRAWS)
    together, shares = _draws(values, is_ordinal, labels, covariates, count, random)
    apart = [
        _draws(values[members], is_ordinal, 0 * labels[members], [basis], count, random)[0]
        for members, basis in zip(membership(labels), covariates, strict=True)
    ]
    return together, [np.vstack(parts) for parts in zip(*apart, strict=True)], shares


def _draws(
    values: Floats,
    is_ordinal: Bools,
    labels: Ints,
    covariates: list[Floats],
    count: int,
    random: np.random.Generator,
) -> tuple[list[Floats], Floats]:
    """`covariates` are each group's, centred and orthonormal. A constant of a group stays constant in it."""
    groups = membership(labels)
    parts = [_bounds(values[members], is_ordinal) for members in groups]
    latent, lower, upper = (np.hstack(each) for each in zip(*parts, strict=True))
    ends = np.cumsum([0, *groups.sum(axis=1)])
    spans = [slice(*ends[group : group + 2]) for group in range(len(groups))]
    varies = np.hstack([scores.any(axis=1, keepdims=True) for scores, _, _ in parts])[:, labels]
    means, spreads, draws, kept = np.zeros(latent.shape), np.ones(latent.shape), [], []
    precision: Floats = np.eye(len(latent))
    for sweep in range(_FIRST_SWEEPS + count * _SWEEPS_BETWEEN):
        errors = (latent - means) / spreads
        _redraw(errors, (lower - means) / spreads, (upper - means) / spreads, precision, random)
        latent = means + spreads * errors
        if sweep >= _FIRST_SWEEPS and (sweep + 1 - _FIRST_SWEEPS) % _SWEEPS_BETWEEN == 0:
            draws.append(np.ascontiguousarray((latent * varies).T))
            for span, basis in zip(spans, covariates, strict=True):
                adjust(draws[-1][span], basis, binary=False)
            kept.append(errors.astype(np.float32))
        for span, basis in zip(spans, covariates, strict=True):
            means[:, span] = latent[:, span] @ basis @ basis.T
            spreads[:, span] = np.sqrt(np.maximum(1 - means[:, span].var(axis=1), _LEAST_VARIANCE))[:, None]
        precision = _drawn_precision((latent - means) / spreads, random)
    # An edge's influence is of residuals that leave that edge out, which lie between these two.
    stack = np.array(kept)
    return draws, np.sqrt(_shares(stack, spans) * _shares(precision.astype(np.float32) @ stack, spans))


def _bounds(values: Floats, is_ordinal: Bools) -> tuple[Floats, Floats, Floats]:
    """Variables × samples: a group's scores, and the least and the greatest value that each stands for."""
    scores, codes, levels, _, thresholds = margins_of(values, is_ordinal)
    rows, is_free = np.arange(len(codes))[:, None], (codes < 0) | ~scores.any(axis=1, keepdims=True)
    lower, upper = (
        np.where(is_free, end, np.where(levels[:, None] > 0, thresholds[rows, at], scores))
        for at, end in ((codes, -np.inf), (np.minimum(codes + 1, levels[:, None]), np.inf))
    )
    return scores, lower, upper


def _redraw(
    errors: Floats, lower: Floats, upper: Floats, precision: Floats, random: np.random.Generator
) -> None:
    """Each variable in turn, given the others and its bounds."""
    from scipy.special import ndtr, ndtri

    for j in np.flatnonzero((lower < upper).any(axis=1)):
        spread = precision[j, j] ** -0.5
        centres = errors[j] - precision[j] @ errors / precision[j, j]
        # Mirrored into the lower tail, where the distribution function keeps its digits.
        scales = np.where(lower[j] > centres, -spread, spread)
        first, last = ndtr((lower[j] - centres) / scales), ndtr((upper[j] - centres) / scales)
        chances = np.clip(first + (last - first) * random.random(len(first)), 1e-300, 1 - 1e-16)
        errors[j] = np.clip(centres + scales * ndtri(chances), lower[j], upper[j])


def _drawn_precision(errors: Floats, random: np.random.Generator) -> Floats:
    """From its Wishart posterior, and scaled to unit variances."""
    size, count = errors.shape
    weight = 1 + _PRIOR_SAMPLES * size
    scatter = errors @ errors.T + weight * np.eye(size)
    triangle = np.tril(random.normal(size=(size, size)), -1)
    np.fill_diagonal(triangle, np.sqrt(random.chisquare(count + size + weight - np.arange(size))))
    root = np.linalg.solve(np.linalg.cholesky(scatter).T, triangle)
    root *= np.linalg.norm(np.linalg.inv(root), axis=0)[:, None]
    return root @ root.T


def _shares(draws: Floats, spans: list[slice]) -> Floats:
    """The correlation of each variable from one draw to another: a harmonic mean over groups."""
    shares = []
    for span in spans:
        part = draws[:, :, span]
        together = np.square(part.sum(axis=0)).sum(axis=1) / np.square(part).sum(axis=(0, 2))
        shares.append(np.clip((together - 1) / (len(part) - 1), 0.01, 1))
    return np.asarray(1 / np.mean(np.reciprocal(shares), axis=0))
