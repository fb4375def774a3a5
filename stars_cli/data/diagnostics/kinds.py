"""The kind of each column, and which columns do not belong with the reads or proportions beside them."""

import math

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.data.diagnostics.profile import FEW_TAXA, TOP_RATING, Profile, profile_of
from stars_cli.data.preprocessing.compositions import FEW_PARTS
from stars_cli.data.table import ColumnKind, Matrix, Table, is_sparse, taken
from stars_cli.spec.data import DataSpec

_SAMPLES_JUDGED, _FEWEST_JUDGED, _CELLS_JUDGED, _COLUMNS_AT_ONCE = 500, 100, 150_000, 400
_MOST_AT_AN_END = 30  # columns before proportions, and after them
_NONE = np.zeros(0, int)


def column_kinds(
    table: Table, profile: Profile, settings: DataSpec, foreign: Ints = _NONE
) -> list[ColumnKind]:
    """A transform for compositions says that the values are reads or proportions, whatever they look like."""
    size = len(table.variables)
    if settings.is_composition:
        is_whole = not np.nansum(_some_rows(table.values, _FEWEST_JUDGED) % 1)
        is_reads = is_whole or profile.kind == "counts" or settings.transform == "counts"
        return ["reads" if is_reads else "proportions"] * size
    if not len(foreign) and profile.kind in ("counts", "proportions"):
        return ["reads" if profile.kind == "counts" else "proportions"] * size
    some = table.values[:: -(-len(table.samples) // _SAMPLES_JUDGED)]
    kinds: list[ColumnKind] = []
    for start in range(0, size, _COLUMNS_AT_ONCE):
        part = some[:, start : start + _COLUMNS_AT_ONCE]
        ordered = np.sort(part.toarray() if is_sparse(part) else part, axis=0)
        steps = np.sum(np.diff(ordered, axis=0) > 0, axis=0).tolist()
        is_rating = ~np.any(np.abs(ordered - np.rint(ordered)) > 0, axis=0)
        kinds += [
            "binary" if count == 1 else "ordinal" if whole and count <= TOP_RATING else "continuous"
            for count, whole in zip(steps, is_rating.tolist(), strict=True)
        ]
    if len(foreign):
        rest = np.delete(np.arange(size), foreign)
        kind: ColumnKind = (
            "proportions" if np.nansum(_some_rows(some[:, rest], _FEWEST_JUDGED) % 1) else "reads"
        )
        for j in rest:
            kinds[j] = kind
    return kinds


def _some_rows(values: Matrix, most: int) -> Floats:
    some = values[:: -(-values.shape[0] // most)]
    return some.toarray() if is_sparse(some) else some


def foreign_columns(table: Table, profile: Profile) -> Ints:
    """If the table is one of reads or proportions but for some columns, such as age and weight: those."""
    size = len(table.variables)
    some = _some_rows(table.values, max(_FEWEST_JUDGED, min(_SAMPLES_JUDGED, _CELLS_JUDGED // size)))
    for is_part, kind in ((_may_be_reads(some, profile), "counts"), (_sum_to_a_whole(some), "proportions")):
        parts = np.flatnonzero(is_part)
        if max(FEW_TAXA, min(FEW_PARTS, size / 2)) <= len(parts) < size:
            rest = Table(
                table.values[:, parts], table.samples, taken(table.variables, parts), table.annotations, True
            )
            if profile_of(rest).kind == kind:
                return np.flatnonzero(~is_part)
    return _NONE


def _may_be_reads(some: Floats, profile: Profile) -> Bools:
    is_amount, is_decimal = ~(some < 0).any(axis=0), np.floor(some) < some
    is_count = np.array(is_amount & ~is_decimal.any(axis=0))
    # Counts that were estimated, as by Salmon or RSEM, are many, and are whole where no read was in doubt.
    others = is_amount & ~is_count
    are_many = profile.kind == "counts" and others.sum() > FEW_PARTS
    if are_many and (np.mean(some[:, others] == 0) > 0.01 or is_decimal[:, others].mean() < 0.85):
        is_count |= others
    if is_count.sum() >= FEW_TAXA:
        is_count[is_count] = ~_are_too_steady(some[:, is_count])
    return is_count


def _are_too_steady(counts: Floats) -> Bools:
    """Reads vary at least as a Poisson count does, and with the depth besides. Ages and ratings vary less."""
    is_known = ~np.isnan(counts)
    seen, counts = np.maximum(is_known.sum(axis=0), 1), np.where(is_known, counts, 0)
    means = counts.sum(axis=0) / seen
    variances = np.einsum("ij,ij->j", counts, counts) / seen - means**2
    # Either measure of depth may be swayed by a few variables, and its variance by a few samples.
    depths = np.log1p(counts.sum(axis=1)), np.log1p(counts).mean(axis=1)
    unevenness = min(min(each.std(), np.ptp(np.quantile(each, [0.25, 0.75])) / 1.35) for each in depths) ** 2
    return (variances > 0) & (
        variances < 0.8 * np.exp(-4 * math.sqrt(2) / np.sqrt(seen)) * (means + unevenness * means**2)
    )


def _sum_to_a_whole(some: Floats) -> Bools:
    """The widest stretch of columns that adds up to 1 or 100 in every sample."""
    size = some.shape[1]
    sums = np.cumsum(np.column_stack([np.zeros(len(some[:20])), np.nan_to_num(some[:20])]), axis=1)
    starts, stops = np.arange(min(_MOST_AT_AN_END, size)), np.arange(max(size - _MOST_AT_AN_END, 0), size + 1)
    between = sums[:, None, stops] - sums[:, starts, None]
    fits = (np.abs(between - 1) < 0.005).all(axis=0) | (np.abs(between - 100) < 0.5).all(axis=0)
    widths = (stops - starts[:, None]) * fits
    start, stop = np.unravel_index(widths.argmax(), widths.shape)
    return (np.arange(size) >= starts[start]) & (np.arange(size) < stops[stop]) & fits.any()
