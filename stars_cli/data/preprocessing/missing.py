"""The policy for missing values."""

from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.data.preprocessing import transforms
from stars_cli.data.source import Source
from stars_cli.data.table import Table, first_cell, is_sparse, taken
from stars_cli.phrases import counted, listed

# A pair that fewer samples have is left almost wholly to the other variables.
FEWEST_SHARED = 8
_PAIRS_AT_ONCE = 2**24


def settle_missing(table: Table, source: Source) -> None:
    """Apply `data.missing` to a dense table."""
    if not np.isnan(table.values.sum()):
        return
    absent = np.isnan(table.values)
    samples, variables = absent.any(axis=1), absent.any(axis=0)
    policy, count = source.settings.missing, counted(int(absent.sum()), "missing value")
    if policy == "error":
        raise source.error(
            f"the value is missing; the table has {count}. Set data.missing to pairwise (which keeps all "
            f"the rest), drop-samples (which leaves {np.sum(~samples):,} of {len(samples):,} samples), "
            f"drop-variables (which leaves {np.sum(~variables):,} of {len(variables):,} variables) or mean.",
            table.cell(*first_cell(table.values, absent)),
        )
    if policy == "drop-samples":
        _tell_of_dropped(samples, table.samples, "samples", count, source)
        table.keep_samples(np.flatnonzero(~samples))
    elif policy == "drop-variables":
        _tell_of_dropped(variables, table.variables, "variables", count, source)
        table.keep_variables(np.flatnonzero(~variables))
    elif policy == "mean":
        _fill(table, _without_empty_variables(table, absent, source), count, source)
    else:
        is_empty = np.asarray(_without_empty_variables(table, absent, source).all(axis=1))
        if is_empty.any():
            _tell_of_dropped(is_empty, table.samples, "samples", "having no value at all", source)
            table.keep_samples(np.flatnonzero(~is_empty))


def _tell_of_dropped(dropped: Bools, names: list[str], kind: str, count: str, source: Source) -> None:
    if dropped.all():
        raise source.error(f"all {len(names):,} {kind} have a missing value. Set data.missing otherwise.")
    tell = source.warn if dropped.mean() > 0.5 else source.note
    gone = listed(taken(names, np.flatnonzero(dropped)))
    tell(f"dropped {dropped.sum():,} of {len(names):,} {kind} for {count}: {gone}.")


def _without_empty_variables(table: Table, absent: Bools, source: Source) -> Bools:
    if absent.all():
        raise source.error("every value is missing. Check data.missing_values and data.delimiter.")
    if (empty := absent.all(axis=0)).any():
        source.warn(
            f"dropped for having no value at all: {listed(taken(table.variables, np.flatnonzero(empty)))}."
        )
        table.keep_variables(np.flatnonzero(~empty))
    return absent[:, ~empty]


def _fill(table: Table, absent: Bools, count: str, source: Source) -> None:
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


class MissingCells(NamedTuple):
    """Under `missing: pairwise`, the cells that hold a stand-in while the table is transformed."""

    observed: Bools
    variables: list[str]

    @classmethod
    def fill(cls, table: Table) -> "MissingCells | None":
        """With each variable's middle value, which suits every transform, being one of its own."""
        if is_sparse(table.values) or not np.isnan(table.values.sum()):
            return None
        observed = ~np.isnan(table.values)
        for j in np.flatnonzero(~observed.all(axis=0)):
            known = table.values[observed[:, j], j]
            middle = np.partition(known, len(known) // 2)[len(known) // 2] if len(known) else 0
            table.values[~observed[:, j], j] = middle
        return cls(observed, table.variables)

    def reopen(self, table: Table, source: Source) -> Bools:
        """Which cells of the transformed table were observed."""
        position = {name: j for j, name in enumerate(self.variables)}
        observed = self.observed.take([position[name] for name in table.variables], axis=1)
        if source.settings.transform == "npn":  # the stand-ins must not take up ranks
            for j in np.flatnonzero(~observed.all(axis=0) & observed.any(axis=0)):
                known = table.values[observed[:, j], j][:, None]
                transforms.transform(known, "npn", 0)
                table.values[observed[:, j], j] = known[:, 0]
        return observed


def tell_of_pairs(observed: Bools, variables: list[str], remedies: list[str], source: Source) -> None:
    """How many samples the correlations rest on. `remedies` say how each variable is left out."""
    n, p = observed.shape
    known = observed.sum(axis=1)
    source.assume(
        f"with {counted(int(np.sum(~observed)), 'missing value')}, which are estimated from the rest, "
        f"a pair is seen together in {known @ (known - 1) / (p * (p - 1)):,.0f} of {n:,} samples on average."
    )
    thin = _thin_pairs(observed, min(FEWEST_SHARED, n // 2))
    if pairs := int(thin.sum()) // 2:
        worst = np.argsort(-thin, kind="stable")[: np.count_nonzero(thin)]
        source.warn(
            f"{counted(pairs, 'pair')} of variables, seen together in fewer than {FEWEST_SHARED} samples, "
            f"cannot be tested, and may get false edges. Most involve "
            f"{listed(taken(variables, worst))}. Leave such variables out "
            f"{' or '.join(dict.fromkeys(taken(remedies, worst)))}.",
            flag="few-shared",
        )


def _thin_pairs(observed: Bools, fewest: int) -> Ints:
    """For each variable, how many others share fewer than so many samples with it."""
    counts, thin = observed.sum(axis=0), np.zeros(observed.shape[1], np.int64)
    # Two variables share at least the samples that neither lacks, so only those with many gaps are looked at.
    suspects = np.flatnonzero(counts + counts.min() - len(observed) < fewest)
    seen = observed.T[suspects].astype(np.float32)
    step = max(_PAIRS_AT_ONCE // max(len(suspects), 1), 1)
    for top in range(0, len(suspects), step):
        is_thin = seen[top : top + step] @ seen[top:].T < fewest
        np.fill_diagonal(is_thin, False)
        thin[suspects[top : top + step]] += is_thin.sum(axis=1)
        thin[suspects[top + step :]] += is_thin[:, step:].sum(axis=0)
    return thin
