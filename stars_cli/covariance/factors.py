"""Hidden factors: the low-rank part of a covariance matrix S = columnsᵀ · columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats

# Added to each variable's own share of variance, so that no factor can shrink to a single variable.
_RIDGE = 0.01
_SPARE_DIRECTIONS, _POWER_STEPS = 6, 3
_LEAST_STEPS, _MOST_STEPS, _SETTLED = 5, 100, 1e-3


class Factors(NamedTuple):
    """Of a factor analysis, by which S is about ΛΛᵀ plus a diagonal matrix."""

    columns: Floats
    scores: Floats  # orthonormal; an entry for each row of the columns
    strengths: Floats  # descending; a factor of strength 1 explains nothing

    @property
    def loadings(self) -> Floats:
        """Variables × factors: the covariance of each with the scores."""
        return self.columns.T @ self.scores

    @property
    def residuals(self) -> Floats:
        """The columns of S − ΛΛᵀ: along each factor, only the variance that the variables give it."""
        return self.columns - self.scores * (1 - self.strengths**-0.5) @ (self.scores.T @ self.columns)


def _leading_directions(
    start: Floats, times_covariance: Callable[[Floats], Floats], times_precision: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The largest eigenvalues d of SΘ, and vectors y with yᵀΘy = 1, as one Lanczos step from `start` finds.

    The columns y √(d − 1) are the Λ that makes Θ⁻¹ + ΛΛᵀ likeliest, so d is given as 1 where it is less.
    """
    basis = np.linalg.qr(np.hstack([start, times_covariance(times_precision(start))]))[0]
    weights = times_precision(basis)
    lengths = basis.T @ weights
    whitening = np.linalg.inv(np.linalg.cholesky((lengths + lengths.T) / 2)).T
    weights = weights @ whitening
    values, vectors = np.linalg.eigh(weights.T @ times_covariance(weights))
    largest = slice(None, -start.shape[1] - 1, -1)
    return np.maximum(values[largest], 1), basis @ whitening @ vectors[:, largest]


def factor_analysis(columns: Floats, count: int, standardise: bool) -> Factors:
    """By maximum likelihood, as if the factors were all that joined the variables.

    To standardise is here to give unit variance to what the factors leave of each variable. Otherwise
    one that they mostly explain would meet a larger penalty than the rest.
    """
    spreads = _spreads(columns)
    unit = columns / spreads
    own: Floats = np.ones((len(spreads), 1))
    directions: Floats = np.random.default_rng(0).normal(size=(len(spreads), count))
    for step in range(_MOST_STEPS):
        precisions = 1 / own
        strengths, directions = _leading_directions(
            directions, lambda v: unit.T @ (unit @ v), precisions.__mul__
        )
        own = np.maximum(1 - np.square(directions) @ (strengths[:, None] - 1), 0) + _RIDGE
        if step >= _LEAST_STEPS and np.abs(own * precisions - 1).max() < _SETTLED:
            break
    factors = Factors(columns, unit @ (precisions * directions) / np.sqrt(strengths), strengths)
    if not standardise:
        return factors
    return factors._replace(columns=columns / _spreads(factors.residuals))


def _spreads(columns: Floats) -> Floats:
    spreads = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return np.where(spreads > 0, spreads, 1)


def leading_components(centred: Floats, count: int) -> tuple[Floats, Floats]:
    """The samples' scores and the variables' unit loadings, by randomised subspace iteration."""
    width = min(count + _SPARE_DIRECTIONS, *centred.shape)
    basis = np.random.default_rng(0).standard_normal((centred.shape[1], width)).astype(centred.dtype)
    for _ in range(_POWER_STEPS):
        basis = np.linalg.qr(centred.T @ (centred @ basis))[0]
    scores = centred @ basis
    turn = np.linalg.eigh(scores.T @ scores)[1][:, ::-1][:, :count]
    return scores @ turn, basis @ turn
