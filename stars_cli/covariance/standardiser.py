"""From samples to S: scoring, centring and scaling, missing values, and taking out hidden factors."""

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.covariance.correlations import Correlation, CovarianceOptions
from stars_cli.covariance.factors import Factors, factor_analysis
from stars_cli.covariance.matrix import Covariance, positive_root


class Standardiser:
    """Learnt from some samples, to apply to them or to others. NaN marks a missing value."""

    def __init__(self, data: Floats, options: CovarianceOptions, precision: type = np.float64) -> None:
        self._data, self._kind = data, options.kind
        self._scores = self._kind.scoring(data) if self._kind.scoring else np.asarray
        values = np.asarray(self._scores(data), np.float64)
        if self._kind.matrix:  # which allows for gaps itself; all that matters here is which variables vary
            largest = np.nan_to_num(np.fmax.reduce(values, axis=0))
            columns, self._mean = _centred(np.where(np.isnan(values), largest, values))
        elif np.isnan(values.sum()):
            from stars_cli.covariance.missing import error_rows, impute  # which loads LLVM

            completed, errors = impute(values)
            columns, self._mean = _centred(completed)
            columns = np.vstack([columns, error_rows(errors)])
        else:
            columns, self._mean = _centred(values)
        spread = _spreads(columns, len(values))
        self.varies = spread > 0
        self._gain = self.varies / np.where(self.varies & options.has_unit_diagonal, spread, 1.0)
        if self._kind.matrix:
            columns = correlation_root(values, self._kind) * self.varies
        else:
            columns *= self._gain / np.sqrt(len(data))
        self.factors: Factors | None = None
        if options.latent:
            self.factors = factor_analysis(columns, options.latent, options.has_unit_diagonal)
        self.covariance = Covariance(self.factors.residuals if self.factors else columns, precision)

    def covariance_of(self, data: Floats) -> Covariance:
        """The mean products of any samples, such as those held out, on the scale that was learnt."""
        if data is self._data:
            return self.covariance
        scaled = (self._scores(data) - self._mean) * self._gain
        if self._kind.matrix:
            return Covariance(correlation_root(scaled, self._kind) * self.varies)
        if np.isnan(scaled.sum()):
            from stars_cli.covariance.missing import error_rows, impute

            # A fold by itself has too few samples to predict its gaps.
            learnt = (self._scores(self._data) - self._mean) * self._gain
            means, errors = (each[len(learnt) :] for each in impute(np.vstack([learnt, scaled])))
            scaled = np.vstack([means, error_rows(errors)])
        return Covariance(scaled / np.sqrt(len(data)))


def correlation_root(scores: Floats, kind: Correlation) -> Floats:
    """At most p rows F, such that FᵀF is a valid correlation matrix of this kind."""
    assert kind.matrix
    return positive_root(kind.matrix(scores))


def factor_scores(data: Floats, count: int, correlation: str) -> Floats:
    """Samples × factors, of unit variance, strongest first. Each rises with its most affected variable."""
    scores = CovarianceOptions(correlation=correlation).kind.scores(data)
    factors = factor_analysis(Standardiser(scores, CovarianceOptions()).covariance.columns, count, True)
    loadings = factors.loadings
    signs = np.sign(loadings[np.abs(loadings).argmax(axis=0), np.arange(count)])
    return factors.scores * signs * np.sqrt(len(data))


def _centred(values: Floats) -> tuple[Floats, Floats]:
    """And the means. The first row is taken off first, so that a constant becomes exactly zero."""
    centred = np.subtract(values, values[0], order="C")
    shift = np.einsum("ij->j", centred) / len(values)
    centred -= shift
    return centred, values[0] + shift


def _spreads(centred: Floats, count: int) -> Floats:
    with np.errstate(under="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->j", centred, centred))
    faint = lengths < 1e-150  # their squares are lost
    lengths[faint] = np.hypot.reduce(centred[:, faint], axis=0)
    return np.where(lengths > 1e-300, lengths / np.sqrt(count), 0)
