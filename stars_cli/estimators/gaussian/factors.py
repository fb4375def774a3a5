"""Hidden factors: the low-rank part of a covariance matrix S = columnsᵀ · columns."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.estimators.contract import Options
from stars_cli.estimators.moments import Moments, Scaling

# Added to each variable's own share of variance, so that no factor can shrink to a single variable.
_RIDGE = 0.01
_LEAST_STEPS, _MOST_STEPS, _SETTLED = 5, 100, 1e-3


class Factors(NamedTuple):
    """Of a factor analysis, by which S is about ΛΛᵀ plus a diagonal matrix."""

    columns: Floats
    scores: Floats  # orthonormal; an entry for each row of the columns
    strengths: Floats  # descending; a factor of strength 1 explains nothing

    @property
    def residuals(self) -> Floats:
        """The columns of S − ΛΛᵀ: along each factor, only the variance that the variables give it."""
        return self.columns - self.scores * (1 - self.strengths**-0.5) @ (self.scores.T @ self.columns)


def _leading_directions(
    start: Floats, times_moments: Callable[[Floats], Floats], times_precision: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """The largest eigenvalues d of SΘ, and vectors y with yᵀΘy = 1, as one Lanczos step from `start` finds.

    The columns y √(d − 1) are the Λ that makes Θ⁻¹ + ΛΛᵀ likeliest, so d is given as 1 where it is less.
    """
    basis = np.linalg.qr(np.hstack([start, times_moments(times_precision(start))]))[0]
    weights = times_precision(basis)
    lengths = basis.T @ weights
    whitening = np.linalg.inv(np.linalg.cholesky((lengths + lengths.T) / 2)).T
    weights = weights @ whitening
    values, vectors = np.linalg.eigh(weights.T @ times_moments(weights))
    largest = slice(None, -start.shape[1] - 1, -1)
    return np.maximum(values[largest], 1), basis @ whitening @ vectors[:, largest]


def factor_analysis(data: Floats, options: Options) -> Factors:
    """By maximum likelihood, as if the factors were all that joined the variables.

    To standardise is here to give unit variance to what the factors leave of each variable. Otherwise
    one that they mostly explain would meet a larger penalty than the rest.
    """
    columns = Scaling(data, options).moments.factor.T
    spreads = _spreads(columns)
    unit = columns / spreads
    own: Floats = np.ones((len(spreads), 1))
    directions: Floats = np.random.default_rng(0).normal(size=(len(spreads), options.latent))
    for step in range(_MOST_STEPS):
        precisions = 1 / own
        strengths, directions = _leading_directions(
            directions, lambda v: unit.T @ (unit @ v), precisions.__mul__
        )
        own = np.maximum(1 - np.square(directions) @ (strengths[:, None] - 1), 0) + _RIDGE
        if step >= _LEAST_STEPS and np.abs(own * precisions - 1).max() < _SETTLED:
            break
    factors = Factors(columns, unit @ (precisions * directions) / np.sqrt(strengths), strengths)
    if not options.standardize and options.correlation == "pearson":
        return factors
    return factors._replace(columns=columns / _spreads(factors.residuals))


def _spreads(columns: Floats) -> Floats:
    spreads = np.sqrt(np.einsum("ij,ij->j", columns, columns))
    return np.where(spreads > 0, spreads, 1)


def factor_scores(data: Floats, options: Options) -> Floats:
    """Samples × factors, of unit variance, strongest first. Each rises with its most affected variable."""
    factors = factor_analysis(data, options)
    loadings = factors.columns.T @ factors.scores
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(options.latent)])
    return factors.scores * signs * np.sqrt(len(data))


def residual_moments(data: Floats, options: Options) -> Moments:
    return Moments(factor_analysis(data, options).residuals)
