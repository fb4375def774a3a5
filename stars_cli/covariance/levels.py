"""Variables that are ordered levels, and the correlations of the normal values behind them.

A polychoric correlation is kept as a multiple of Pearson's correlation of the levels' scores. The same
multiple can then correct scores that were adjusted or whitened, and so have no levels left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.covariance.matrix import positive_root


class Attenuation(NamedTuple):
    """What is lost by seeing only levels. All but `noise` have an entry for each pair."""

    correlations: Floats
    gains: Floats  # those, over Pearson's of the scores
    # The samples that do the work of one complete normal sample: for the likelihood ratio against no
    # correlation, and for the standard error of Fisher's z.
    ratio_inflation: Floats
    error_inflation: Floats
    noise: Floats  # the variance of the error in a variable's scores, over that of its normal values

    @property
    def inflation(self) -> Floats:
        return np.maximum(self.ratio_inflation, self.error_inflation)

    @property
    def typical_inflation(self) -> float:
        return float(np.median(1 + self.noise) ** 2)

    def corrected(self, scores: Floats) -> Floats:
        """A valid correlation matrix, from centred scores or from what a regression has left of them.

        Where the pairs' estimates do not fit together, those of the noisiest variables give way most.
        """
        lengths, spreads = np.linalg.norm(scores, axis=0), np.sqrt(1 + self.noise)
        unit = scores / np.where(lengths > 0, lengths, np.inf)
        estimates = np.clip(unit.T @ unit * self.gains, -1, 1)
        np.fill_diagonal(estimates, lengths > 0)
        root = positive_root(estimates / np.outer(spreads, spreads)) * spreads
        return root.T @ root

    def leaving(self, noise: Floats) -> "Attenuation":
        """For a correction that leaves this much of each variable's noise in it."""
        factors = np.outer(1 + noise, 1 + noise) ** -0.5
        before = np.clip(np.square(self.correlations), 1e-12, 1 - 1e-12)
        after = before * np.square(factors)
        return Attenuation(
            self.correlations * factors,
            self.gains * factors,
            self.ratio_inflation * np.log1p(-after) / np.log1p(-before),
            self.error_inflation * np.square(factors * (1 - before) / (1 - after)),
            (self.noise - noise) / (1 + noise),
        )


@dataclass(frozen=True, eq=False)
class Levels:
    """Which variables have them. That is decided from all samples, and holds for every subsample."""

    is_ordinal: Bools
    before_adjusting: Attenuation | None = None  # for adjusted data

    def scored(self, data: Floats) -> tuple[Floats, Attenuation]:
        """The centred scores, with 0 for a missing value; and their attenuation."""
        from stars_cli.covariance.polychoric import margins_of, polychoric  # which loads LLVM

        margins = margins_of(data, self.is_ordinal & (self.before_adjusting is None))
        if self.before_adjusting:
            return margins.scores.T, self.before_adjusting
        correlations, samples = polychoric(margins)
        products, seen = margins.scores @ margins.scores.T, np.count_nonzero(margins.codes >= 0, axis=1)
        squares = np.where(products.diagonal() > 0, products.diagonal(), np.maximum(seen, 1))
        noise, plain = np.maximum(seen / squares - 1, 0), products / np.sqrt(np.outer(squares, squares))
        near_zero = np.sqrt(np.outer(1 + noise, 1 + noise))
        gains = np.divide(correlations, plain, out=near_zero, where=np.abs(plain) > 1e-9)
        by_ratio, by_error = len(data) / np.maximum(samples, 1)
        return margins.scores.T, Attenuation(correlations, gains, by_ratio, by_error, noise)

    def correlations(self, data: Floats) -> Floats:
        scores, attenuation = self.scored(data)
        return attenuation.corrected(scores)
