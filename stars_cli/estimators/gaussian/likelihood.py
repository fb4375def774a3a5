"""Mean Gaussian log-likelihood per row, for the information criteria and cross-validation.

Constant variables are left out: they would add the same term at every penalty.
"""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.estimators.moments import Scaling
from stars_cli.estimators.screening import blocks

_SMALLEST_RESIDUAL_SHARE = 1e-12


def joint_log_likelihood(
    scaling: Scaling,
    labels: Ints,
    pairs: Ints,
    partial_correlations: Floats,
    precisions: Floats,
    data: Floats,
) -> float:
    whitened = scaling.apply(data) * np.sqrt(precisions)
    sources, targets = np.divmod(pairs, len(labels))
    twice = np.log(precisions[scaling.varies] / (2 * np.pi)).sum() - np.vdot(whitened, whitened) / len(data)
    for nodes in blocks(labels):
        inside = labels[sources] == labels[nodes[0]]
        rows, columns = nodes.searchsorted(sources[inside]), nodes.searchsorted(targets[inside])
        off_diagonal = np.zeros((len(nodes), len(nodes)))
        off_diagonal[rows, columns] = off_diagonal[columns, rows] = -partial_correlations[inside]
        values = whitened[:, nodes]
        twice -= np.vdot(values @ off_diagonal, values) / len(data)
        twice += np.linalg.slogdet(np.eye(len(nodes)) + off_diagonal).logabsdet
    return float(twice / 2)


def nodewise_log_likelihood(
    scaling: Scaling, nodes: range, responses: Ints, predictors: Ints, values: Floats, data: Floats
) -> float:
    """The sum over `nodes`, each with the residual variance of the rows it was fitted to."""
    from scipy.sparse import csr_array

    moments, block = scaling.moments, slice(nodes.start, nodes.stop)
    coefficients = csr_array((values, (responses - nodes.start, predictors)), (len(nodes), moments.size))

    def residual_squares(variables: Floats) -> Floats:
        residuals = variables[block] - coefficients @ variables
        return np.einsum("ij,ij->i", residuals, residuals)[scaling.varies[block]]

    floors = _SMALLEST_RESIDUAL_SHARE * moments.diagonal[block][scaling.varies[block]]
    squares = residual_squares(moments.factor)
    variances = np.maximum(squares, floors)
    if not scaling.was_learnt_from(data):
        squares = residual_squares(scaling.apply(data).T) / len(data)
    return float(-0.5 * (np.log(2 * np.pi * variances) + squares / variances).sum())
