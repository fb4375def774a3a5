"""Rows that lose their level, or had lost it already, and the loadings by which the chances allow for that.

Either makes the variables linearly dependent, as the closure of a composition does.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data.diagnostics.constraints import FEWEST_PARTS, lost_loadings
from stars_cli.data.preprocessing.sample_factor import level_covariates, level_slopes
from stars_cli.data.preprocessing.transforms import variances
from stars_cli.data.samples.design import Design, centred_basis
from stars_cli.data.source import Source
from stars_cli.data.table import Table, taken
from stars_cli.phrases import counted, listed

_LEAST_EXPLAINED = 0.15  # of the variance of one standardised variable, summed over all


def with_levels(
    design: Design, values: Floats, observed: Bools | None, ends: list[int], sources: list[Source]
) -> tuple[Design, list[Floats]]:
    """Adds the samples' levels to the covariates, as `data.sample_factor` asks. Gives the slopes on each."""
    slopes = []
    for source, start, stop in zip(sources, ends, ends[1:], strict=False):
        if source.settings.sample_factor == "keep" or source.settings.is_composition:
            continue
        if stop - start < FEWEST_PARTS:
            raise source.error(
                f"data.sample_factor cannot tell a sample's level from {counted(stop - start, 'variable')}; "
                f"it takes {FEWEST_PARTS}. Set it to keep, or name a measured level in metadata.adjust."
            )
        seen = None if observed is None else observed[:, start:stop]
        for levels in level_covariates(values[:, start:stop], seen, binary=source.binary):
            known = np.empty((len(values), 0)) if design.covariates is None else design.covariates
            level = levels[:, 0] - known @ (known.T @ levels[:, 0])
            if level @ level < 1e-6 * len(level):
                continue
            design = replace(design, covariates=centred_basis(np.hstack([known, levels / len(level) ** 0.5])))
            found = level_slopes(values, level, observed)
            # A second measure that adds next to nothing has slopes that are only noise.
            explained = np.square(found) * level.var() / np.maximum(variances(values), 1e-300)
            slopes += [found] * bool(explained.sum() > _LEAST_EXPLAINED)
        source.assume("each sample's overall level is regressed out, as data.sample_factor says.")
    return design, slopes


def in_spreads(slopes: Floats, adjusted: Floats, observed: Bools | None) -> Floats:
    """Slopes on a level, as loadings on the standardised variables that its removal has left."""
    seen = len(adjusted) if observed is None else np.maximum(observed.sum(axis=0), 1)
    spreads = np.sqrt(np.einsum("ij,ij->j", adjusted, adjusted) / seen)
    loadings: Floats = slopes / np.where(spreads > 0, spreads, np.inf)
    return loadings / np.abs(loadings).max(initial=1e-12)


def binding_loadings(
    closures: list[dict[str, float]], table: Table, whole: Floats, start: int, source: Source
) -> Iterator[Floats]:
    """For those that still bind after the filters. The table's columns in `whole` begin at `start`."""
    for closure in closures:
        weights = np.array([closure.get(name, 0) for name in table.variables])
        columns = np.flatnonzero(weights)
        if len(columns) >= FEWEST_PARTS and weights @ weights > 0.9 * np.square([*closure.values()]).sum():
            source.assume(
                f"in every sample, {listed(taken(table.variables, columns))} add up to about the same, as "
                "after centring. The chances allow for the negative correlations that this makes."
            )
            loadings = np.zeros(whole.shape[1])
            loadings[start + columns] = lost_loadings(whole, start + columns, weights[columns])
            yield loadings
