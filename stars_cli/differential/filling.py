"""Filling the gaps of groups that are compared, by the EM that fits and chances use."""

from itertools import product

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.factors import factor_analysis
from stars_cli.covariance.missing import impute
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.samples.design import centred_basis
from stars_cli.differential.permutation import membership


def completed_groups(
    values: Floats, observed: Bools, shown: Bools, labels: Ints, covariates: list[Floats], hidden: int
) -> tuple[list[Floats], list[Floats]]:
    """Tables with the gaps filled: from all groups, for the test, and from each alone, for its weights.

    A group's own filling would repeat what is chance in it, and pass for evidence. Each is a pair, with the
    errors added and subtracted, whose mean product is the S of the fits.
    """
    groups, signs = membership(labels), np.array([1, -1])[:, None, None]
    apart = np.empty((2, *values.shape))
    for members in groups:
        means, errors = impute(np.where(observed[members], values[members], np.nan))
        apart[:, members] = means - means.mean(axis=0) + signs * errors
    rest = apart[0].copy()
    if hidden:  # a factor that is stronger in one group must not fill the gaps of another
        scores = factor_analysis(rest, hidden, False).scores
        for members in groups:
            adjust(part := rest[members], centred_basis(scores[members]), binary=False)
            rest[members] = part
    spreads = np.array([rest[members].std(axis=0) for members in groups])[labels]
    means, errors = impute(np.where(shown, rest / np.where(spreads > 0, spreads, np.inf), np.nan))
    together = apart[0] - rest + (means + signs * errors) * spreads
    for table, (members, basis) in product([*together, *apart], zip(groups, covariates, strict=True)):
        adjust(part := table[members], basis, binary=False)
        table[members] = part
    return list(together), list(apart)
