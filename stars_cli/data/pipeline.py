"""From the `data` section to one prepared matrix."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stars_cli.arrays import Bools
from stars_cli.data import limits
from stars_cli.data.adjusting import adjust
from stars_cli.data.annotations import finish_annotations
from stars_cli.data.covariates import make_design
from stars_cli.data.dataset import Dataset
from stars_cli.data.design import Design
from stars_cli.data.diagnostics.findings import Untransformed, check_codes, check_samples
from stars_cli.data.diagnostics.probes import first_components
from stars_cli.data.joining import keep_shared_samples, side_by_side
from stars_cli.data.metadata import describe_samples
from stars_cli.data.missing import Gaps, tell_of_pairs
from stars_cli.data.orienting import oriented_table
from stars_cli.data.preparation import constant_variables, filter_table, transform_table
from stars_cli.data.readers.detection import read_raw_table
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Table, taken
from stars_cli.data.unpacking import opened
from stars_cli.errors import InputError
from stars_cli.spec.data import STANDARD_INPUT, DataSpec
from stars_cli.spec.metadata import MetadataSpec
from stars_cli.units import counted

_NO_METADATA = MetadataSpec()
# Given when groups are compared, and shown each table between its filters and its transform.
Comparing = Callable[[Table, Source], None]


def load_dataset(
    tables: Sequence[DataSpec],
    *,
    binary: bool,
    metadata: MetadataSpec = _NO_METADATA,
    comparing: Comparing | None = None,
) -> Dataset:
    """With `binary`, every variable must have two values, which come back as −1 and +1."""
    if sum(settings.path == STANDARD_INPUT for settings in tables) > 1:
        raise InputError("Only one table can come from standard input. Name files for the others.")
    sources = [Source(settings, binary, sample_keys=list(metadata.named)) for settings in tables]
    return prepare([read_table(source) for source in sources], sources, metadata, comparing=comparing)


def dataset_from_array(
    values: Any,
    settings: DataSpec,
    *,
    binary: bool,
    variables: list[str] | None = None,
    metadata: MetadataSpec = _NO_METADATA,
    facts: Any = None,
) -> Dataset:
    """For an array, a sparse matrix or a data frame, which is left as it is. `settings.path` is a label.

    `facts` is a data frame or a mapping that takes the place of the file in `metadata.path`.
    """
    from stars_cli.data.readers.arrays import raw_from_array
    from stars_cli.data.readers.frames import raw_from_frame

    source = Source(settings, binary, in_memory=True, sample_keys=list(metadata.named))
    if hasattr(values, "to_pandas"):  # Arrow, Polars and xarray, whose names an array would lose
        values = values.to_pandas()
    if hasattr(values, "iloc") and hasattr(values, "columns"):
        raw = raw_from_frame(values, "a data frame", source)
    elif hasattr(values, "tocsr"):
        raw = raw_from_array(values, "a sparse matrix", source)
    else:
        raw = raw_from_array(_copy_as_array(values, source), "an array", source)
    if variables is not None:
        setattr(raw, "rows" if settings.samples == "columns" else "columns", variables)
    table = oriented_table(raw, source)
    source.digests.append(_digest(table))
    return prepare([table], [source], metadata, facts)


def read_table(source: Source) -> Table:
    """The table of one file, before any filter or transform."""
    with opened(source) as file:
        return oriented_table(read_raw_table(file, source), source)


def _copy_as_array(values: Any, source: Source) -> Any:
    if np.ma.isMaskedArray(values):
        return np.array(np.ma.filled(values.astype(float), np.nan))
    try:
        return np.array(values)
    except ValueError:
        raise source.error("its rows differ in length. Give a value, or NaN, for every variable.") from None


def _digest(table: Table) -> str:
    digest = hashlib.sha256(json.dumps([table.samples, table.variables]).encode())
    values = table.values
    for part in (values,) if isinstance(values, np.ndarray) else (values.data, values.indices, values.indptr):
        digest.update(np.ascontiguousarray(part).data)
    return digest.hexdigest()


def prepare(
    tables: list[Table],
    sources: list[Source],
    metadata: MetadataSpec = _NO_METADATA,
    facts: Any = None,
    comparing: Comparing | None = None,
) -> Dataset:
    """Filter, transform, join, adjust and check tables that have been read, changing them in place."""
    is_joined = len(tables) > 1
    if is_joined:
        keep_shared_samples(tables, sources, tell=True)
    described = describe_samples(metadata, facts, tables, sources)
    for table, source in zip(tables, sources, strict=True):
        check_codes(table, source)
        filter_table(table, source)
    if is_joined:  # a sample dropped from one table leaves them all
        keep_shared_samples(tables, sources, tell=False)
    if comparing:
        for table, source in zip(tables, sources, strict=True):
            comparing(table, source)
    befores, masks = zip(*map(_transform, tables, sources), strict=True)
    whole = side_by_side(tables, sources) if is_joined else tables[0]
    general = _check_whole(whole, sources)
    design = make_design(
        metadata, tables[0].sample_columns, whole.samples, described.categorical, described.source
    )
    observed = _observed(tables, masks)
    if observed is not None:
        tell_of_pairs(observed, whole.variables, sources[0])
    components = None if design.covariates is None else first_components(whole.values)
    _adjust(whole, design, observed, sources[0].binary, described.source)
    parts = np.split(
        whole.values, np.cumsum([len(table.variables) for table in tables[:-1]], dtype=int), axis=1
    )
    # Groups that are compared are fitted apart, so their means may differ.
    checked = design.with_groups_adjusted() if comparing else design
    for table, source, before, part in zip(tables, sources, befores, parts, strict=True):
        if comparing and checked.covariates is not None:
            part = part - checked.covariates @ (checked.covariates.T @ part)
        check_samples(before, replace(table, values=part), checked, source)
    sources = sources if described.source is sources[0] else [*sources, described.source]
    notes = [note for source in sources for note in source.notes]
    warnings = [*(warning for source in sources for warning in source.warnings), *general]
    notes += [
        f"n = {len(whole.samples):,} samples: {listed(whole.samples)}.",
        f"p = {len(whole.variables):,} variables: {listed(whole.variables)}.",
    ]
    digests = [digest for source in sources for digest in source.digests]
    input_hash = digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    flags = [flag for source in sources for flag in source.flags]
    return Dataset(
        whole.values,
        whole.samples,
        whole.variables,
        whole.annotations,
        input_hash,
        notes,
        warnings,
        flags,
        assumptions=[text for source in sources for text in source.assumptions],
        design=design,
        observed=observed,
        components_before_adjusting=components,
    )


def _transform(table: Table, source: Source) -> tuple[Untransformed, Bools | None]:
    """Returns what the checks need from before, and the cells that were observed if some were not."""
    gaps = Gaps.fill(table)
    before = Untransformed.of(table)
    transform_table(table, source)
    table.annotations = finish_annotations(table, source)
    return before, gaps.reopen(table, source) if gaps else None


def _observed(tables: list[Table], masks: Sequence[Bools | None]) -> Bools | None:
    if all(mask is None or mask.all() for mask in masks):
        return None
    pairs = zip(tables, masks, strict=True)
    return np.hstack([np.ones(table.values.shape, bool) if mask is None else mask for table, mask in pairs])


def _adjust(table: Table, design: Design, observed: Bools | None, binary: bool, source: Source) -> None:
    if design.covariates is None and observed is None:
        return
    varied = ~constant_variables(table.values)
    covariates = np.empty((len(table.samples), 0)) if design.covariates is None else design.covariates
    adjust(table.values, covariates, observed, binary=binary)
    is_flat = constant_variables(table.values)
    explained = taken(table.variables, np.flatnonzero(varied & is_flat))
    if explained and np.count_nonzero(~is_flat) < 2:
        raise source.error(
            f"metadata.adjust leaves nothing of {listed(explained)}. Adjust for fewer columns."
        )
    if explained:
        source.warn(f"metadata.adjust leaves nothing of {listed(explained, 10)}, which will have no edges.")


def _check_whole(table: Table, sources: list[Source]) -> list[str]:
    """Refuse what cannot work, and return warnings of what may work badly."""
    (n, p), files = table.values.shape, " and ".join(source.label for source in sources)
    if n < limits.MIN_SAMPLES:
        raise InputError(
            f"{files}: too few samples: {n} ({listed(table.samples)}), with {counted(p, 'variable')}. "
            f"Stability across subsamples needs at least {limits.MIN_SAMPLES}. "
            "If the table is the wrong way round, set data.samples; data.missing may also have dropped some."
        )
    constant = taken(table.variables, np.flatnonzero(constant_variables(table.values)))
    if p - len(constant) < 2:
        raise InputError(
            f"{files}: too few variables: {p - len(constant)} of {p} ({listed(table.variables)}) "
            "take more than one value, and a network needs 2. "
            "Check data.delimiter, the filters and the transform."
        )
    warnings = []
    if constant:
        count = counted(len(constant), "constant variable")
        warnings.append(f"{count} will have no edges: {listed(constant, 10)}.")
    if n < limits.FEW_SAMPLES:
        warnings.append(f"Only {n} samples: with fewer than {limits.FEW_SAMPLES}, the network is unreliable.")
    return warnings
