"""The groups of samples that `metadata.group` names."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data import limits
from stars_cli.data.dataset import Dataset
from stars_cli.data.pipeline import dataset_of
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.samples.design import FEWEST_UNITS
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, is_sparse, taken
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import DataSpec, MetadataSpec
from stars_cli.spec.messages import did_you_mean
from stars_cli.spec.run import Spec

# Of a larger table, only the variables that `top_variance` kept are held as they were read.
_MOST_CELLS_HELD = 20_000_000
# Each pair of groups has a test of its own, and ten groups have 45.
_MOST_GROUPS = 10


@dataclass(frozen=True)
class RawCounts:
    """One table after its filters and before its transform, for all samples."""

    settings: DataSpec
    values: Floats
    kept: Ints  # the columns that became variables


@dataclass(frozen=True)
class Groups:
    dataset: Dataset  # of all samples, so that the groups have the same variables and transform
    names: list[str]
    rows: list[Ints]
    amounts: list[RawCounts]

    def only(self, chosen: Sequence[int]) -> "Groups":
        return replace(self, names=[self.names[at] for at in chosen], rows=[self.rows[at] for at in chosen])

    def dataset_of(self, group: int, binary: bool) -> Dataset:
        """Adjusted within the group. What was said of the whole table is not repeated."""
        whole, rows = self.dataset, self.rows[group]
        matrix, design = whole.matrix[rows], whole.design.of_samples(rows)
        observed = None if whole.observed is None else whole.observed[rows]
        if whole.design.covariates is not None or observed is not None:
            covariates = np.empty((len(rows), 0)) if design.covariates is None else design.covariates
            adjust(matrix, covariates, observed, binary=binary)
            design = replace(design, covariates=covariates if covariates.size else None)
        samples = taken(whole.samples, rows)
        return replace(
            whole,
            matrix=matrix,
            samples=samples,
            design=design,
            observed=observed,
            depths=None if whole.depths is None else whole.depths[rows],
            unadjusted=None if whole.unadjusted is None else whole.unadjusted[rows],
            components_before_adjusting=None,
            notes=[],
            warnings=[],
            flags=[],
        )


def load_groups(spec: Spec) -> Groups:
    read: list[tuple[Table, Source, Matrix, list[str]]] = []

    def hold(table: Table, source: Source) -> None:
        read.append((table, source, table.values.copy(), list(table.variables)))

    dataset = dataset_of(spec, comparing=hold)
    return groups_of(dataset, spec.metadata, [_amounts(*each) for each in read])


def groups_of(dataset: Dataset, metadata: MetadataSpec, amounts: list[RawCounts]) -> Groups:
    cells = dataset.design.groups or []
    names = _levels(Counter(filter(None, cells)), metadata)
    rows: list[Ints] = [np.flatnonzero([cell == name for cell in cells]) for name in names]
    for name, members in zip(names, rows, strict=True):
        group = f"metadata.group: {quoted(name)} in {quoted(metadata.group or '')}"
        _check_size(dataset, group, members, can_spare=len(names) > 2)
    first, *others = (
        f"{quoted(name)} ({counted(len(members), 'sample')})"
        for name, members in zip(names, rows, strict=True)
    )
    rest = len(cells) - sum(map(len, rows))
    note = f"Comparing {first} with {' and '.join(others)}"
    note += f"; {counted(rest, 'other sample')} left out." if rest else "."
    return Groups(replace(dataset, notes=[*dataset.notes, note]), names, rows, amounts)


def _amounts(table: Table, source: Source, values: Matrix, variables: list[str]) -> RawCounts:
    survivors = set(table.variables)
    kept = np.flatnonzero([name in survivors for name in variables])
    if np.prod(values.shape) > _MOST_CELLS_HELD:
        values, kept = values[:, kept], np.arange(len(kept))
    return RawCounts(source.settings, values.toarray() if is_sparse(values) else values, kept)


def _levels(sizes: Counter[str], metadata: MetadataSpec) -> list[str]:
    column, levels = quoted(metadata.group or ""), sorted(sizes)
    if len(levels) < 2:
        found = f"only one level, {quoted(levels[0])}" if levels else "no values"
        raise InputError(
            f"metadata.group: {column} has {found}, and a comparison needs two. Name another column."
        )
    for level in metadata.levels or ():
        if level not in sizes:
            advice = did_you_mean(level, levels) or f" It has {listed(levels, 12)}."
            raise InputError(f"metadata.levels: {quoted(level)} is not a level of {column}.{advice}")
    if len(levels := metadata.levels or levels) > _MOST_GROUPS:
        first, second = (level for level, _ in sizes.most_common(2))
        raise InputError(
            f"metadata.group: {len(levels):,} levels of {column} ({listed(levels, 12)}) are too many to "
            f'compare. Pick 2 to {_MOST_GROUPS}, as in `levels: ["{first}", "{second}"]` under metadata.'
        )
    return levels


def _check_size(dataset: Dataset, group: str, rows: Ints, can_spare: bool) -> None:
    way_out = "Name the other levels in metadata.levels" if can_spare else "Use more samples"
    remedy = f"{way_out}, or merge it with another level."
    if len(rows) < limits.MIN_SAMPLES:
        raise InputError(
            f"{group} has {counted(len(rows), 'sample')}, too few to fit a network, which takes "
            f"{limits.MIN_SAMPLES}. {remedy}"
        )
    design = dataset.design.of_samples(rows)
    if len(rows) - design.degrees_lost < limits.MIN_SAMPLES:
        raise InputError(
            f"{group} has {len(rows):,} samples, too few to fit a network once metadata.adjust has used "
            f"{design.degrees_lost:,} degrees of freedom. Adjust for fewer columns or levels."
        )
    if design.units is not None and (count := int(design.units.max()) + 1) < FEWEST_UNITS:
        unit = "subject" if design.draws_subjects else "time"
        raise InputError(
            f"{group} has {counted(count, unit)}, too few to fit a network, which takes {FEWEST_UNITS}. "
            + remedy
        )
    if np.count_nonzero(np.ptp(dataset.matrix[rows], axis=0)) < 2:
        raise InputError(f"{group} has fewer than 2 variables that vary, so it has no network. {remedy}")
