"""Mean Gaussian log-likelihood per row, for the information criteria and cross-validation.

Constant variables are left out: they would add the same term at every penalty.
"""

from collections.abc import Callable

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.matrix import Covariance
from stars_cli.covariance.standardiser import Standardiser
from stars_cli.estimators.screening import blocks

_SMALLEST_RESIDUAL_SHARE = 1e-12


def joint_log_likelihood(
    covariance_of: Callable[[Floats], Covariance],
    varies: Bools,
    labels: Ints,
    pairs: Ints,
    partial_correlations: Floats,
    precisions: Floats,
    data: Floats,
) -> float:
    whitened = covariance_of(data).columns * np.sqrt(precisions)
    sources, targets = np.divmod(pairs, len(labels))
    twice = np.log(precisions[varies] / (2 * np.pi)).sum() - np.vdot(whitened, whitened)
    for nodes in blocks(labels):
        inside = labels[sources] == labels[nodes[0]]
        rows, columns = nodes.searchsorted(sources[inside]), nodes.searchsorted(targets[inside])
        off_diagonal = np.zeros((len(nodes), len(nodes)))
        off_diagonal[rows, columns] = off_diagonal[columns, rows] = -partial_correlations[inside]
        values = whitened[:, nodes]
        twice -= np.vdot(values @ off_diagonal, values)
        twice += np.linalg.slogdet(np.eye(len(nodes)) + off_diagonal).logabsdet
    return float(twice / 2)


def nodewise_log_likelihood(
    standardiser: Standardiser, nodes: range, responses: Ints, predictors: Ints, values: Floats, data: Floats
) -> float:
    """The sum over `nodes`, each with the residual variance of the rows it was fitted to."""
    from scipy.sparse import csr_array

    covariance, block = standardiser.covariance, slice(nodes.start, nodes.stop)
    coefficients = csr_array((values, (responses - nodes.start, predictors)), (len(nodes), covariance.size))

    def residual_squares(variables: Floats) -> Floats:
        residuals = variables[block] - coefficients @ variables
        return np.einsum("ij,ij->i", residuals, residuals)[standardiser.varies[block]]

    floors = _SMALLEST_RESIDUAL_SHARE * covariance.diagonal[block][standardiser.varies[block]]
    squares = residual_squares(covariance.factor)
    variances = np.maximum(squares, floors)
    if (scored := standardiser.covariance_of(data)) is not covariance:
        squares = residual_squares(scored.factor)
    return float(-0.5 * (np.log(2 * np.pi * variances) + squares / variances).sum())
