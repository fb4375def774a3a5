"""Sequencing depth: samples that have too little, and what `clr` leaves of it.

`transform: counts` models depth itself. After `clr`, `log_depths` measures it, and `depth_basis` gives the
columns that the chances and `compare` regress out.
"""

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.samples.design import centred_basis
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, is_sparse, sample_sums, taken
from stars_cli.phrases import listed

# Depth gives a typical pair a correlation of the mean share of variance that it explains. That matters
# from this many standard errors.
_HARMFUL_SCORE = 0.5
_LEAST_HARMFUL_SHARE = 0.02
_EVEN_DEPTHS = 0.25  # the standard deviation of their logarithms
_SAMPLES_JUDGED = 200
_MOST_IN_PROPORTIONS = 102


def keep_deep_samples(table: Table, source: Source) -> None:
    least, depths = source.settings.min_depth, sample_sums(table.values)
    is_deep = depths >= least
    if not is_deep.any():
        raise source.error(
            f"data.min_depth {least:,} removes all {len(depths):,} samples: the deepest has "
            f"{depths.max():,.0f} reads. Lower it."
        )
    shallow = taken(table.samples, np.flatnonzero(~is_deep))
    tell = source.warn if is_deep.mean() < 0.5 else source.note
    names = f": {listed(shallow)}" if shallow else ""
    tell(f"min_depth {least:,} removed {len(shallow):,} of {len(depths):,} samples{names}.")
    table.keep_samples(np.flatnonzero(is_deep))


def warn_of_depth(values: Matrix, depths: Floats, source: Source) -> None:
    """Deeper reading raises the logarithm of a large count, and not that of a zero and its pseudocount."""
    logs, n = np.log(depths[depths > 0]), len(depths)
    if depths.max() <= _MOST_IN_PROPORTIONS or logs.std() < _EVEN_DEPTHS or not source.settings.pseudocount:
        return
    some = values[:: -(-n // _SAMPLES_JUDGED)]
    counts = some.toarray() if is_sparse(some) else some
    ratios = np.log(counts + source.settings.pseudocount)
    # The slope on log depth, from what losing one read at random would do. A regression on the depths
    # would also count the ways in which deep samples truly differ.
    slopes = np.mean(
        counts * (ratios - np.log(np.maximum(counts - 1, 0) + source.settings.pseudocount)), axis=0
    )
    centres = ratios.mean(axis=1, keepdims=True)
    variances = np.var(ratios - centres, axis=0)
    # The centres tell how deeply most variables were read, where a few take much of the total.
    unevenness = centres.var() - variances.mean() / len(slopes)
    shares = (
        (slopes / max(slopes.mean(), 1e-9) - 1) ** 2 * unevenness / np.where(variances > 0, variances, np.inf)
    )
    if (share := np.minimum(shares, 1).mean()) > max(_HARMFUL_SCORE / np.sqrt(n), _LEAST_HARMFUL_SHARE):
        low, high = np.quantile(depths, [0.05, 0.95])
        source.warn(
            f"sequencing depth, mostly from {low:,.0f} to {high:,.0f} reads, makes about {share:.0%} of the "
            "variance that clr leaves, which joins rare variables by false edges. "
            "Set data.transform to counts.",
            flag="depth",
        )


def log_depths(counts: Matrix, pseudocount: float) -> Floats | None:
    """Each sample's mean logarithm and the logarithm of its total, if zeros let these show through `clr`.

    Reading more deeply raises the logarithm of a count, and leaves that of a zero as it is.
    """
    zeros = counts.shape[1] - np.asarray((counts != 0).sum(axis=1))
    if not pseudocount or np.mean(zeros > 1) <= 0.25:
        return None
    logs = (
        (counts / pseudocount).log1p() if is_sparse(counts) else np.log1p(np.maximum(counts / pseudocount, 0))
    )
    totals = np.maximum(sample_sums(counts), 0) / pseudocount + counts.shape[1]
    return np.column_stack([np.asarray(logs.mean(axis=1)), np.log(totals)])


def depth_basis(depths: Floats, covariates: Floats | None) -> Floats:
    """Centred, orthonormal columns for what such covariates leave of the `log_depths` of some tables."""
    return centred_basis(depths if covariates is None else depths - covariates @ (covariates.T @ depths))
