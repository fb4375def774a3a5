"""Filtering and transforming one table."""

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data import limits
from stars_cli.data.preprocessing import transforms
from stars_cli.data.preprocessing.compositions import check_compositions, composition_ranges
from stars_cli.data.preprocessing.depth import keep_deep_samples
from stars_cli.data.preprocessing.missing import settle_missing
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, first_cell, is_sparse, stored
from stars_cli.phrases import counted, listed

# A smaller sparse table is made dense before `top_variance`, so that its form cannot decide a near tie.
SPARSE_RANKING_FROM_CELLS = 20_000_000


def prevalence(values: Matrix) -> Floats:
    """The share of samples in which each variable is known and not zero."""
    return np.asarray((values > 0).sum(axis=0) + (values < 0).sum(axis=0)) / values.shape[0]


def filter_table(table: Table, source: Source) -> None:
    """The steps that come before the transform: `min_depth`, `min_prevalence`, then `missing`."""
    if source.settings.min_depth:
        keep_deep_samples(table, source)
    if source.settings.min_prevalence:
        _keep_prevalent(table, source)
    if not is_sparse(table.values) or np.isnan(table.values.data).any():
        _make_dense(table, source)
        settle_missing(table, source)


def transform_table(table: Table, source: Source) -> None:
    """The transform, then `min_variation` and `top_variance`. Leaves the table dense and in row order."""
    settings = source.settings
    _check_domain(table, source)
    if settings.transform == "counts" and settings.top_variance:
        _keep_most_variable_counts(table, source)
    if settings.is_composition:
        check_compositions(table, source)
    centres = None
    if (
        is_sparse(table.values)
        and settings.top_variance
        and settings.transform != "counts"
        and np.prod(table.values.shape) > SPARSE_RANKING_FROM_CELLS
    ):
        spread, centres = transforms.sparse_variances(table.values, settings.transform, settings.pseudocount)
        is_constant = (table.values.min(axis=0).toarray() == table.values.max(axis=0).toarray()).ravel()
        _keep_most_variable(table, np.where(is_constant, 0, spread), source)
    _make_dense(table, source)
    is_constant = constant_variables(table.values)
    runs = composition_ranges(table, settings) if settings.is_composition else []
    if len(runs) < 2:
        transforms.transform(table.values, settings.transform, settings.pseudocount, centres)
    for run in runs if len(runs) > 1 else ():
        transforms.transform(part := table.values.take(run, axis=1), settings.transform, settings.pseudocount)
        table.values[:, run] = part
    if settings.is_composition:
        # Centring would turn every constant into the same variable, and join them all.
        table.values[:, is_constant] = 0
    if source.binary:
        _check_two_valued(table, source)
        transforms.to_spins(table.values)
    if settings.min_variation:
        _keep_varying(table, source)
    if settings.top_variance and settings.top_variance < len(table.variables):
        _keep_most_variable(table, transforms.variances(table.values), source)


def constant_variables(values: Floats) -> Bools:
    # The first rows clear nearly every variable.
    is_constant = (values[:64] == values[0]).all(axis=0)
    is_constant[is_constant] = (values[:, is_constant] == values[0, is_constant]).all(axis=0)
    return is_constant


def _make_dense(table: Table, source: Source) -> None:
    n, p = table.values.shape
    if n * p > limits.MAX_CELLS:
        raise source.error(
            f"{n:,} samples × {p:,} variables is past the limit of {limits.MAX_CELLS:,} values. "
            "Keep fewer variables with data.min_prevalence or data.top_variance."
        )
    table.values = (
        table.values.toarray(order="C") if is_sparse(table.values) else np.ascontiguousarray(table.values)
    )


def _keep_prevalent(table: Table, source: Source) -> None:
    least, shares = source.settings.min_prevalence, prevalence(table.values)
    _keep_reaching(table, source, "min_prevalence", least, shares, "the most prevalent is non-zero in")


def _keep_varying(table: Table, source: Source) -> None:
    least, shares = source.settings.min_variation, transforms.variation(table.values)
    best = "none differs from its commonest value in more than"
    _keep_reaching(table, source, "min_variation", least, shares, best)


def _keep_reaching(table: Table, source: Source, key: str, least: float, shares: Floats, best: str) -> None:
    """Keeps the variables whose share of samples reaches `least`. `best` introduces the largest share."""
    kept = np.flatnonzero(shares >= least - 1e-12)
    if not len(kept):
        raise source.error(
            f"data.{key} {least:g} removes all {len(shares):,} variables: "
            f"{best} {shares.max():.3g} of the samples. Lower it."
        )
    source.note(f"{key} {least:g} removed {len(shares) - len(kept):,} of {len(shares):,} variables.")
    table.keep_variables(kept)


def _keep_most_variable(table: Table, spread: Floats, source: Source) -> None:
    count = source.settings.top_variance
    # In single precision, so that variances equal but for rounding tie, and the earlier variable wins.
    kept = np.sort(np.argsort(-(spread / (spread.max() or 1)).astype(np.float32), kind="stable")[:count])
    source.note(f"top_variance {count} removed {len(spread) - len(kept):,} of {len(spread):,} variables.")
    table.keep_variables(kept)


def _keep_most_variable_counts(table: Table, source: Source) -> None:
    """By their centred log-ratios: the count model's values vary most where they are least certain."""
    from scipy import sparse

    _keep_most_variable(
        table, transforms.sparse_variances(sparse.csc_array(table.values), "clr", 1)[0], source
    )


def _check_domain(table: Table, source: Source) -> None:
    name, pseudocount = source.settings.transform, source.settings.pseudocount
    if name not in ("log", "clr", "counts"):
        return
    if name == "counts":
        pseudocount = 1  # it takes zeros as they are
    if pseudocount == 0:
        _make_dense(table, source)
    values = stored(table.values)
    lowest = values.min(initial=np.inf)
    if lowest < 0 and (name != "log" or lowest + pseudocount <= 0):
        cell = first_cell(table.values, values < 0 if name != "log" else values + pseudocount <= 0)
        raise source.error(
            f"the value is negative ({table.values[cell]:g}), and {name} takes amounts. "
            "If the data are already transformed, set data.transform to none or npn.",
            table.cell(*cell),
        )
    if lowest + pseudocount == 0:
        problem = "the value is zero, which has no logarithm. Set data.pseudocount above 0."
        raise source.error(problem, table.cell(*first_cell(values, values == 0)))


def _check_two_valued(table: Table, source: Source) -> None:
    offenders = np.flatnonzero(~transforms.have_two_values_at_most(table.values))
    if len(offenders):
        levels = [f"{level:g}" for level in np.unique(table.values[:, offenders[0]])]
        others = f" So do {counted(len(offenders) - 1, 'other variable')}." if len(offenders) > 1 else ""
        raise source.error(
            f"it has more than two values ({listed(levels, 4)}), and an Ising model takes two.{others} "
            "Set data.transform to binary for presence and absence, list codes for no answer in "
            "data.missing_values, or use model.method glasso.",
            f"variable `{table.variables[offenders[0]]}`",
        )
