"""Settings that suit a table, found by looking at it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stars_cli.arrays import Floats, random_subset
from stars_cli.data import limits
from stars_cli.data.advice.layout import Advice, is_two_valued, read_advised
from stars_cli.data.dataset import Dataset
from stars_cli.data.diagnostics.constraints import find_constraints
from stars_cli.data.diagnostics.findings import column_subset
from stars_cli.data.diagnostics.kinds import foreign_columns
from stars_cli.data.diagnostics.outliers import find_constant_samples, find_outliers
from stars_cli.data.diagnostics.profile import TOP_SCORE, Profile, profile_of
from stars_cli.data.diagnostics.subsets import normal_scores, some_columns
from stars_cli.data.diagnostics.value_findings import codes_in, equations
from stars_cli.data.parts import OWN_KEYS, key_to_drop_variables, pick_parts
from stars_cli.data.pipeline import prepare
from stars_cli.data.preprocessing.annotations import sum_by_rank
from stars_cli.data.preprocessing.compositions import FEW_PARTS
from stars_cli.data.preprocessing.filters import prevalence
from stars_cli.data.preprocessing.sample_factor import are_scaled_reads, is_multiplier, shared_correlation
from stars_cli.data.preprocessing.transforms import have_two_values_at_most
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, is_sparse, sample_sums, stored, taken
from stars_cli.phrases import counted
from stars_cli.spec.data import DataSpec, MetadataSpec

# Up to this many variables any method takes seconds to minutes. For most, a larger table is cut to the
# second figure.
MANY_VARIABLES = 1000
TARGET_VARIABLES = 500
_LEAST_SIGHTINGS = 30
_MOST_FORMULAS = 3  # more exact ones are a sign of low rank, where no variable is more derived than another
_FAILED_SAMPLE = 20  # has at most one read for this many in the median sample


@dataclass(frozen=True)
class Suggestion:
    tables: list[Advice]
    is_binary: bool
    dataset: Dataset  # as those settings prepare it, which shows that they work


def suggest(
    tables: Sequence[DataSpec],
    binary: bool | None = None,
    metadata: MetadataSpec | None = None,
    room: Callable[[int, bool], int | None] = lambda samples, binary: None,
) -> Suggestion:
    """`binary` says whether the method is an Ising one, where that is already decided.

    `room` gives the most variables to keep, or None if the method suits only some hundreds.
    """
    metadata = metadata or MetadataSpec()
    advice = [Advice(settings, sample_keys=list(metadata.named)) for settings in tables]
    read = [read_advised(each, binary) for each in advice]
    for each, (table, source) in zip(advice, read, strict=True):
        _offer_codes(each, table, source, bool(binary))
        _offer_to_drop_sums(each, table)
    if binary is None:
        binary = all(
            is_two_valued(table, each.settings) for each, (table, _) in zip(advice, read, strict=True)
        )
    entries = [entry for each, own in zip(advice, read, strict=True) for entry in _split(each, *own, binary)]
    advice, wholes, sources = (list(column) for column in zip(*entries, strict=True))
    parts = pick_parts(wholes, [Source(each.settings) for each in advice])
    for each, part, source in zip(advice, parts, sources, strict=True):
        _offer_to_drop_constant(each, table := replace(part))
        sum_by_rank(table, Source(each.settings))
        profile = profile_of(table)
        most = room(len(table.samples), binary) if len(table.variables) > MANY_VARIABLES else None
        _offer_filters(each, profile, table.values, binary, most and most // len(tables))
        _offer_transform(each, profile, table.values, binary)
        _offer_depth(each, part.values)
        _offer_ranks(each, table.values, binary)
        if not binary and "orientation" not in source.flags:
            _offer_sample_factor(each, profile, table.values)
        _offer_missing(each, table.values)
        source.settings, source.binary = each.settings, binary
    return Suggestion(advice, binary, prepare(wholes, sources, metadata))


def _split(advice: Advice, table: Table, source: Source, binary: bool) -> list[tuple[Advice, Table, Source]]:
    """Reads or proportions, and the other columns beside them, each get an entry under `data`."""
    is_decided = binary or advice.settings.variables or advice.settings.rank
    if is_decided or not len(foreign := foreign_columns(table, profile_of(table))):
        return [(advice, table, source)]
    # A transform or filter that the user gave is taken to be meant for the greater part.
    given = advice.settings.model_dump(exclude_unset=True, exclude=OWN_KEYS - {"missing", "annotations"})
    others = replace(advice, settings=DataSpec(**given), reasons=dict(advice.reasons))
    stem = advice.settings.name or advice.settings.path.name.split(".")[0]
    advice.offer("name", stem, "all variables but those of the next entry")
    others.offer("name", f"{stem} others", "")
    others.offer("variables", taken(table.variables, foreign), "not reads or proportions like the rest")
    return [(advice, table, source), (others, table, Source(others.settings, sample_keys=source.sample_keys))]


def _offer_to_drop_constant(advice: Advice, table: Table) -> None:
    if len(rows := find_constant_samples(table.values)):
        advice.offer("constant_samples", "drop", f"{counted(len(rows), 'sample')} with one value throughout")
    if advice.settings.constant_samples == "drop":
        table.keep_samples(np.delete(np.arange(len(table.samples)), rows))


def _offer_to_drop_sums(advice: Advice, table: Table) -> None:
    """Sums and means, and a lone exact formula. Other constraints may be real, and get only a warning."""
    found = [each for each in find_constraints(table.values) if not each.is_closure]
    derived = [
        each
        for each in found
        if (each.is_plain or (each.is_exact and len(found) <= _MOST_FORMULAS))
        and not (each.is_complement and len(each.parts) + 1 == len(table.variables))  # a small composition
    ]
    key, targets = key_to_drop_variables(table), [each.target for each in derived]
    if not derived or not key or advice.settings.columns or advice.settings.variables:
        return
    dropped = [*getattr(advice.settings, key), *taken(table.variables, targets)]
    advice.settings = advice.settings.model_copy(update={key: dropped})
    advice.reasons[key] = "; ".join(
        filter(None, [advice.reasons.get(key), equations(derived, table.variables)])
    )
    table.keep_variables(np.delete(np.arange(len(table.variables)), targets))


def _offer_sample_factor(advice: Advice, profile: Profile, values: Matrix) -> None:
    """Only where the factor is plainly technical. Scores or returns may share a real one."""
    if advice.settings.is_composition or not profile.is_non_negative or values.shape[1] < FEW_PARTS:
        return
    some = some_columns(values[random_subset(values.shape[0], 1000)], 200)[0]
    rows, is_whole = np.arange(len(some)), not np.nansum(some % 1)
    if not is_whole and are_scaled_reads(some) and shared_correlation(1.0 * (some > 0), rows) > 0:
        advice.offer("sample_factor", "remove", "normalised reads, in whose zeros depth still shows")
        return
    some = some[:, np.mean(some > 0, axis=0) > 0.5]
    if profile.kind == "other" or some.shape[1] < FEW_PARTS or (is_whole and np.nanmax(some) <= TOP_SCORE):
        return
    scores = normal_scores(np.where(np.isnan(some), np.nanmedian(some, axis=0), some))
    if shared_correlation(scores, rows) > 0 and is_multiplier(some):
        advice.offer("sample_factor", "remove", "a sample's amounts all rise in proportion, as with dilution")


def _offer_transform(advice: Advice, profile: Profile, values: Matrix, binary: bool) -> None:
    if binary:
        has_absences = profile.is_non_negative and profile.kind != "other"
        if has_absences and (is_sparse(values) or not have_two_values_at_most(values).all()):
            advice.offer("transform", "binary", "an Ising model takes presence and absence")
    elif profile.kind in ("counts", "proportions"):
        relative = "counts" if profile.kind == "counts" else "clr"
        advice.offer("transform", relative if values.shape[1] > 2 else "log", profile.evidence)
    elif advice.settings.top_variance:
        # Normal scores all have one variance, and would leave `top_variance` nothing to go by.
        if profile.kind == "wide":
            advice.offer("transform", "log", profile.evidence)
    elif profile.kind != "other":
        advice.offer("transform", "npn", profile.evidence)
    if profile.kind == "proportions" and advice.settings.transform in ("log", "clr"):
        advice.offer("pseudocount", profile.pseudocount, "about half the smallest proportion")


def _offer_filters(advice: Advice, profile: Profile, values: Matrix, binary: bool, most: int | None) -> None:
    shares = prevalence(values)
    if most is None:
        _offer_cut(advice, shares, binary)
    is_reads = profile.kind in ("counts", "proportions") and not binary
    if is_reads or (most and np.mean(shares < 0.1) > 0.01):
        _offer_prevalence(advice, shares, values.shape[0])
    if most and (left := np.sum(shares >= advice.settings.min_prevalence)) > most:
        advice.offer("top_variance", most, f"of {left:,}: as many as this machine's memory and cores suit")


def _offer_cut(advice: Advice, shares: Floats, binary: bool) -> None:
    if len(shares) <= MANY_VARIABLES or {"min_prevalence", "top_variance"} & advice.settings.model_fields_set:
        return
    if np.mean(shares < 0.5) > 0.1:
        # The first whole percentage that leaves few enough, but never so high as to cut common variables.
        least = min(0.5, math.floor(100 * np.sort(shares)[-TARGET_VARIABLES - 1] + 1) / 100)
        if (left := int(np.sum(shares >= least))) >= TARGET_VARIABLES / 10:
            advice.offer("min_prevalence", least, f"keeps {left:,} of {len(shares):,} variables")
            if left <= MANY_VARIABLES:
                return
    count = TARGET_VARIABLES if binary else MANY_VARIABLES
    advice.offer("top_variance", count, f"of {len(shares):,}; to keep all, set lambda.max_block instead")


def _offer_prevalence(advice: Advice, shares: Floats, samples: int) -> None:
    """A variable that is seen in a few samples gets edges by coincidence."""
    least = round(min(max(_LEAST_SIGHTINGS / samples, 0.1), 0.2), 2)
    if least := min(least, math.floor(100 * np.sort(shares)[-min(FEW_PARTS, len(shares))]) / 100):
        left = np.sum(shares >= least - 1e-12)
        advice.offer("min_prevalence", least, f"keeps {left:,} of {len(shares):,} variables")


def _offer_depth(advice: Advice, values: Matrix) -> None:
    if advice.settings.transform != "counts":
        return
    usual = float(np.median(depths := sample_sums(values)))
    fewest = 10 ** math.floor(math.log10(max(usual / _FAILED_SAMPLE, 1)))
    if usual and (failed := int(np.sum(depths < fewest))):
        advice.offer("min_depth", fewest, f"drops {counted(failed, 'sample')}; the median is {usual:,.0f}")


def _offer_codes(advice: Advice, table: Table, source: Source, binary: bool) -> None:
    # The zeros of a sample that has nothing else are no code.
    (varied := replace(table)).keep_samples(
        np.delete(np.arange(len(table.samples)), find_constant_samples(table.values))
    )
    codes = codes_in(varied, profile_of(varied), advice.settings)
    if any(code.is_censored for code in codes) and not binary:
        advice.offer("transform", "npn", "gives the lowest rank to 0, which seems to mean below detection")
    codes = [code for code in codes if not (code.is_value_elsewhere or code.is_censored)]
    if codes and "missing_values" not in advice.settings.model_fields_set:
        cells = counted(sum(code.cells for code in codes), "cell")
        reason = f"in {cells}, far from the other values; remove this line if they are measurements"
        advice.offer("missing_values", [code.text for code in codes], reason)
        if is_sparse(table.values) and any(code.value == 0 for code in codes):
            source.check_size(*table.values.shape)
            table.values = table.values.toarray()
        held = stored(table.values)
        held[np.isin(held, [code.value for code in codes])] = np.nan


def _offer_ranks(advice: Advice, values: Matrix, binary: bool) -> None:
    if binary or "transform" in advice.settings.model_fields_set or advice.settings.top_variance:
        return
    some = column_subset(values)
    if len(some) >= limits.MIN_SAMPLES and len(outliers := find_outliers(some)):
        advice.offer("transform", "npn", f"limits the harm from {counted(len(outliers), 'outlying sample')}")


def _offer_missing(advice: Advice, values: Matrix) -> None:
    if not np.isnan(stored(values).sum()):
        return
    count = counted(int(np.isnan(stored(values)).sum()), "missing value")
    advice.offer("missing", "pairwise", f"{count}, which are estimated from the rest")
