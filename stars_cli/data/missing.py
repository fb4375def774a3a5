"""The policy for missing values."""

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Table, first_cell, taken
from stars_cli.units import counted


def settle_missing(table: Table, source: Source) -> None:
    """Apply `data.missing` to a dense table."""
    if not np.isnan(table.values.sum()):
        return
    absent = np.isnan(table.values)
    samples, variables = absent.any(axis=1), absent.any(axis=0)
    policy, count = source.settings.missing, counted(int(absent.sum()), "missing value")
    if policy == "error":
        raise source.error(
            f"the value is missing; the table has {count}. Set data.missing to drop-samples (which leaves "
            f"{np.sum(~samples):,} of {len(samples):,} samples), drop-variables (which leaves "
            f"{np.sum(~variables):,} of {len(variables):,} variables) or mean.",
            table.cell(*first_cell(table.values, absent)),
        )
    if policy == "drop-samples":
        _tell_of_dropped(samples, table.samples, "samples", count, source)
        table.keep_samples(np.flatnonzero(~samples))
    elif policy == "drop-variables":
        _tell_of_dropped(variables, table.variables, "variables", count, source)
        table.keep_variables(np.flatnonzero(~variables))
    else:
        _fill(table, absent, count, source)


def _tell_of_dropped(dropped: Bools, names: list[str], kind: str, count: str, source: Source) -> None:
    if dropped.all():
        raise source.error(f"all {len(names):,} {kind} have a missing value. Set data.missing otherwise.")
    tell = source.warn if dropped.mean() > 0.5 else source.note
    gone = listed(taken(names, np.flatnonzero(dropped)))
    tell(f"dropped {dropped.sum():,} of {len(names):,} {kind} for {count}: {gone}.")


def _fill(table: Table, absent: Bools, count: str, source: Source) -> None:
    if absent.all():
        raise source.error("every value is missing. Check data.missing_values and data.delimiter.")
    if (empty := absent.all(axis=0)).any():
        source.warn(
            f"dropped for having no value at all: {listed(taken(table.variables, np.flatnonzero(empty)))}."
        )
        table.keep_variables(np.flatnonzero(~empty))
        absent = absent[:, ~empty]
    is_presence = source.settings.transform == "binary"
    for j in np.flatnonzero(absent.any(axis=0)):
        known = table.values[~absent[:, j], j]
        # A mean would be a third value of a two-valued variable.
        filling = (
            _commonest(known > 0 if is_presence else known) if is_presence or source.binary else known.mean()
        )
        table.values[absent[:, j], j] = filling
    how = "commoner value" if is_presence or source.binary else "mean"
    source.note(f"filled {count} with the variable's {how}.")


def _commonest(known: Floats | Bools) -> float:
    levels, counts = np.unique(known, return_counts=True)
    return float(levels[np.argmax(counts)])
