"""From the `data` section to one prepared matrix."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data import limits
from stars_cli.data.closures import binding_loadings, in_spreads, with_levels
from stars_cli.data.dataset import Dataset
from stars_cli.data.diagnostics.findings import RawColumns, check_samples
from stars_cli.data.diagnostics.kinds import column_kinds, foreign_columns
from stars_cli.data.diagnostics.profile import profile_of, warn_of_unsuitable_settings
from stars_cli.data.diagnostics.subsets import first_components
from stars_cli.data.diagnostics.value_findings import (
    check_codes,
    check_constant_samples,
    check_constraints,
    check_kinds,
)
from stars_cli.data.layout.applying import oriented_table
from stars_cli.data.listed_pairs import with_penalty_factors
from stars_cli.data.parts import how_to_drop_variables, keep_common_samples, pick_parts, read_once
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.preprocessing.annotations import finish_annotations, sum_by_rank
from stars_cli.data.preprocessing.compositions import check_runs, composition_ranges, mark_runs
from stars_cli.data.preprocessing.depth import log_depths
from stars_cli.data.preprocessing.filters import constant_variables, filter_table, transform_table
from stars_cli.data.preprocessing.missing import MissingCells, tell_of_pairs
from stars_cli.data.readers.detection import read_raw_table
from stars_cli.data.readers.unpacking import opened
from stars_cli.data.samples.covariates import make_design
from stars_cli.data.samples.design import Design
from stars_cli.data.samples.joining import keep_shared_samples, side_by_side
from stars_cli.data.samples.metadata import describe_samples
from stars_cli.data.source import Source
from stars_cli.data.table import Table, taken
from stars_cli.errors import InputError
from stars_cli.phrases import counted, listed
from stars_cli.spec.data import DataSpec, MetadataSpec
from stars_cli.spec.run import Spec
from stars_cli.spec.scope import idle_keys

_NO_METADATA = MetadataSpec()
# Given when groups are compared, and shown each table between its filters and its transform.
Comparing = Callable[[Table, Source], None]


def dataset_of(spec: Spec, comparing: Comparing | None = None) -> Dataset:
    dataset = load_dataset(
        spec.data, binary=spec.model.is_binary, metadata=spec.metadata, comparing=comparing
    )
    if spec.model.penalty_factors:
        dataset = with_penalty_factors(dataset, spec.model.penalty_factors)
    return with_idle_keys(dataset, spec, comparing is not None)


def with_idle_keys(dataset: Dataset, spec: Spec, is_comparison: bool = False) -> Dataset:
    return replace(dataset, warnings=[*dataset.warnings, *idle_keys(spec, dataset.forms, is_comparison)])


def load_dataset(
    tables: Sequence[DataSpec],
    *,
    binary: bool,
    metadata: MetadataSpec = _NO_METADATA,
    comparing: Comparing | None = None,
) -> Dataset:
    """With `binary`, every variable must have two values, which come back as −1 and +1."""
    sources = [Source(settings, binary, sample_keys=list(metadata.named)) for settings in tables]
    return prepare(read_once(sources, read_table), sources, metadata, comparing=comparing)


def dataset_from_array(
    values: Any,
    settings: DataSpec,
    *,
    binary: bool,
    variables: list[str] | None = None,
    metadata: MetadataSpec = _NO_METADATA,
    sample_metadata: Any = None,
) -> Dataset:
    """For an array, a sparse matrix or a data frame, which is left as it is. `settings.path` is a label.

    `sample_metadata` is a data frame or a mapping that takes the place of the file in `metadata.path`.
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
    return prepare([table], [source], metadata, sample_metadata)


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
    sample_metadata: Any = None,
    comparing: Comparing | None = None,
) -> Dataset:
    """Filter, transform, join, adjust and check tables that have been read, changing them in place.

    The parts of one file may be given as the same table.
    """
    firsts = [k for k, table in enumerate(tables) if not any(table is other for other in tables[:k])]
    files, readers = [tables[k] for k in firsts], [sources[k] for k in firsts]
    if len(files) > 1:
        keep_shared_samples(files, readers, tell=True)
    described = describe_samples(metadata, sample_metadata, files, readers)
    tables = pick_parts(tables, sources)
    findings = [*map(_check_and_filter, tables, sources)]
    keep_common_samples(tables)
    if comparing:
        for table, source in zip(tables, sources, strict=True):
            comparing(table, source)
    befores, masks, depths = zip(*map(_transform, tables, sources, findings), strict=True)
    whole = side_by_side(tables, sources) if len(tables) > 1 else tables[0]
    general = _check_whole(whole, sources)
    design = make_design(
        metadata, tables[0].sample_columns, whole.samples, described.categorical, described.source
    )
    observed = _observed(tables, masks)
    if observed is not None:
        remedies = [how for table in tables for how in [how_to_drop_variables(table)] * len(table.variables)]
        tell_of_pairs(observed, whole.variables, remedies, sources[0])
    ends = [0, *accumulate(len(table.variables) for table in tables)]
    design, slopes = with_levels(design, whole.values, observed, ends, sources)
    components = None if design.covariates is None else first_components(whole.values)
    is_ordinal = _ordinal_columns(tables, sources)
    unadjusted = None
    if is_ordinal is not None and design.covariates is not None and len(is_ordinal) <= limits.MAX_POLYCHORIC:
        unadjusted = np.where(True if observed is None else observed, whole.values, np.nan)
    _adjust(whole, design, observed, sources[0].binary, described.source)
    closures = [in_spreads(each, whole.values, observed) for each in slopes]
    for table, source, start, found in zip(tables, sources, ends, findings, strict=False):
        closures += binding_loadings(found.closures, table, whole.values, start, source)
    compositions = [
        range(start + run.start, start + run.stop)
        for table, source, start in zip(tables, sources, ends, strict=False)
        if source.settings.is_composition
        for run in composition_ranges(table, source.settings)
    ]
    parts = np.split(whole.values, ends[1:-1], axis=1)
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
        filtered_out=sorted(
            {name for each in findings for name in each.variables}.difference(
                *(table.variables for table in tables)
            )
        ),
        components_before_adjusting=components,
        forms=[frozenset(source.forms) for source in sources[: len(tables)]],
        kinds=[kind for table in tables for kind in table.kinds],
        compositions=tuple(compositions),
        closures=np.column_stack(closures) if closures else None,
        depths=np.hstack(known) if (known := [run for runs in depths for run in runs]) else None,
        is_ordinal=is_ordinal,
        unadjusted=unadjusted,
    )


def _ordinal_columns(tables: list[Table], sources: list[Source]) -> Bools | None:
    is_ordinal = [
        kind in ("binary", "ordinal") or source.settings.transform == "binary"
        for table, source in zip(tables, sources, strict=True)
        for kind in table.kinds
    ]
    return np.array(is_ordinal) if any(is_ordinal) and not sources[0].binary else None


class _Findings(NamedTuple):
    """Of a table before its filters."""

    variables: list[str]
    constant_samples: list[str]
    closures: list[dict[str, float]]


def _check_and_filter(table: Table, source: Source) -> _Findings:
    constant = check_constant_samples(table, source)
    sum_by_rank(table, source)
    profile = profile_of(table)
    check_codes(table, profile, source)
    foreign = foreign_columns(table, profile)
    check_kinds(table, foreign, source)
    warn_of_unsuitable_settings(table, profile, source)
    table.kinds = column_kinds(table, profile, source.settings, foreign)
    found = _Findings(table.variables, constant, check_constraints(table, source))
    filter_table(table, source)
    if source.settings.is_composition:
        (mark_runs if source.settings.sample_factor == "remove" else check_runs)(table, source)
    return found


def _transform(
    table: Table, source: Source, found: _Findings
) -> tuple[RawColumns, Bools | None, list[Floats]]:
    """Returns what the checks need from before, the cells observed if some were not, and the depths."""
    missing = MissingCells.fill(table)
    before = RawColumns.of(table, found.constant_samples)
    settings = source.settings
    runs = composition_ranges(table, settings) if settings.transform == "clr" else []
    each = [log_depths(table.values[:, run.start : run.stop], settings.pseudocount) for run in runs]
    transform_table(table, source)
    table.annotations = finish_annotations(table, source)
    return (
        before,
        missing.reopen(table, source) if missing else None,
        [found for found in each if found is not None],
    )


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
