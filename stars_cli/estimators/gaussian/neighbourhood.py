"""Neighbourhood selection: a lasso regression of each node on the others."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.estimators.contract import Fit, Options
from stars_cli.estimators.gaussian.likelihood import nodewise_log_likelihood
from stars_cli.estimators.gaussian.moment_paths import moment_paths
from stars_cli.estimators.gaussian.state import Coefficients
from stars_cli.estimators.moments import Scaling
from stars_cli.estimators.symmetrize import symmetrize

# No later sweep refines a regression, as it does in the graphical lasso, so each must settle its own edges.
_TIGHTENING = 0.2
_BATCH = 32  # penalties fitted together, from a cold start


def neighbourhood_selection(data: Floats, lambdas: Floats, options: Options) -> Iterator[Fit]:
    """Weights are regression coefficients."""
    size = data.shape[1]
    for found, likelihood in _regressions(data, lambdas, options, range(size)):
        pairs, weights = symmetrize(found.responses, found.predictors, found.values, size, options.symmetrize)
        yield Fit(
            pairs, weights, found.violation, found.converged, likelihood, coefficients=len(found.values)
        )


def regress_block(data: Floats, lambdas: Floats, options: Options, responses: range) -> Iterator[Fit]:
    """The regressions of some nodes on all. Pairs are response · p + predictor, and not yet symmetric."""
    for found, likelihood in _regressions(data, lambdas, options, responses):
        pairs = found.responses * data.shape[1] + found.predictors
        order = np.argsort(pairs)
        yield Fit(
            pairs[order],
            found.values[order],
            found.violation,
            found.converged,
            likelihood,
            coefficients=len(pairs),
        )


def _regressions(
    data: Floats, lambdas: Floats, options: Options, responses: range
) -> Iterator[tuple[Coefficients, Callable[[Floats], float]]]:
    scaling = Scaling.of(data, options)
    if scaling.moments.is_held_whole:
        solve = moment_paths
    else:
        from stars_cli.estimators.gaussian.wide_paths import wide_paths as solve
    for start in range(0, len(lambdas), _BATCH):
        penalties = np.array(lambdas[start : start + _BATCH], np.float64)
        for found in solve(scaling.moments, responses, penalties, _TIGHTENING * options.tolerance):
            yield found, partial(nodewise_log_likelihood, scaling, responses, *found[:3])
