"""Bringing groups to one scale, free of wild values, closure and hidden factors."""

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.covariance.factors import factor_analysis
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.samples.design import centred_basis
from stars_cli.differential.permutation import membership
from stars_cli.inference.edge_model import fit_edges
from stars_cli.inference.whitening import WhitenedTable, closure_loadings, unit_rows

# In standard deviations, as for the chances.
_WILD, _WINSORISING_STEPS = 4, 10


def winsorised(values: Floats) -> Floats:
    """In place, keeping each spread. One wild value would else shrink a group's others when it is scaled."""
    columns, spreads = np.arange(values.shape[1]), values.std(axis=0)
    for _ in range(_WINSORISING_STEPS):  # since the wildest value inflates the limit
        part = values[:, columns]
        part -= part.mean(axis=0)
        limits = _WILD * part.std(axis=0)
        values[:, columns] = np.clip(part, -limits, limits)
        columns = columns[np.abs(part).max(axis=0) > limits]
    values *= spreads / _spreads(values - values.mean(axis=0), np.ones(len(values)))
    return values


def take_out_factors(
    values: Floats,
    labels: Ints,
    weights: Floats,
    covariates: list[Floats],
    compositions: tuple[range, ...],
    closures: Floats | None,
    hidden: int,
    apart: bool,
) -> list[Floats]:
    """Scales each group, and takes closure and hidden factors out of it as the chances do, all in place.

    A hidden factor is no part of the network, and may be stronger in one group. Its scores join the
    covariates. For the test one linear map serves all groups, since an estimate for each would make them
    differ. But that spreads a change in one edge over others, so for its own weights each is taken `apart`.
    Returns `PooledGroups.restored`.
    """
    groups, further = membership(labels), values[:0]
    if apart:
        restored = []
        for members, basis in zip(groups, covariates, strict=True):
            part, alone = values[members], (0 * labels[members], weights[members], [basis])
            restored += take_out_factors(part, *alone, compositions, closures, hidden, False)
            values[members] = part
        return restored
    if compositions or closures is not None or hidden:
        _equalise_spreads(values, labels, compositions)
        rows, spreads = unit_rows(values)
        loadings = closure_loadings(compositions, spreads, closures) * spreads[:, None]
        if hidden:
            scores = factor_analysis(rows.T.astype(float), hidden, False).scores
            loadings = np.hstack([loadings, values.T @ scores])
            for group, members in enumerate(groups):
                covariates[group] = centred_basis(np.hstack([covariates[group], scores[members]]))
                adjust(part := values[members], covariates[group], binary=False)
                values[members] = part
            _equalise_spreads(values, labels, compositions)
        varies = np.array([values[members].any(axis=0) for members in groups])
        rows, spreads = unit_rows(values)
        dof = len(values) - sum(1 + basis.shape[1] for basis in covariates)
        table = WhitenedTable(rows, dof, rows, loadings / np.where(spreads > 0, spreads, np.inf)[:, None])
        values[:], further = np.split(fit_edges(table)[1].rows().T, [len(values)])
        values *= varies[labels]
    restored = []
    for members in groups:
        spreads = _spreads(values[members], weights[members])
        values[members] /= spreads
        restored.append(further * np.sqrt(members.mean()) / spreads)
    return restored


def _equalise_spreads(values: Floats, labels: Ints, compositions: tuple[range, ...]) -> None:
    """In place. Not those of a composition's parts, since closure holds in their own units."""
    spreads = np.array([values[members].std(axis=0) for members in membership(labels)])
    gains = spreads.mean(axis=0) / np.where(spreads > 0, spreads, np.inf)
    for parts in compositions:
        gains[:, parts] = 1
    values *= gains[labels]


def _spreads(centred: Floats, weights: Floats) -> Floats:
    """Infinite for a constant, which dividing by it leaves zero."""
    spreads = np.sqrt(weights @ np.square(centred) / weights.sum())
    return np.where(spreads > 0, spreads, np.inf)
