"""What the checks find in the samples of a prepared table, as warnings with a flag and a remedy."""

from operator import itemgetter
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats, Ints, random_subset
from stars_cli.data import limits
from stars_cli.data.diagnostics import dependence
from stars_cli.data.diagnostics.clusters import Clusters, find_clusters
from stars_cli.data.diagnostics.dependence import copied_variables
from stars_cli.data.diagnostics.outliers import find_outliers
from stars_cli.data.diagnostics.subsets import normal_scores, some_columns
from stars_cli.data.parts import how_to_drop_variables
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.preprocessing.sample_factor import SOME_ZEROS, shared_correlation
from stars_cli.data.samples.design import Design, centred_basis
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, taken
from stars_cli.phrases import counted, listed, quoted

_CELLS = 400_000  # that each check looks at, but for those that must see every sample
_FEWEST_COLUMNS = 40
_ROWS_FOR_CLUSTERS, _ROWS_FOR_DEPENDENCE = 1500, 20_000
# More clusters than this are as likely to be subjects as batches.
_MOST_BATCHES = 6
_LEAST_EXPLAINED = 0.4


class RawColumns(NamedTuple):
    """What the checks need of a table before its transform."""

    values: Floats  # some of its columns
    copies: list[tuple[str, str]]
    constant_samples: list[str]  # which have been told of

    @classmethod
    def of(cls, table: Table, constant_samples: list[str]) -> "RawColumns":
        copies = [(table.variables[i], table.variables[j]) for i, j in copied_variables(table.values)]
        return cls(column_subset(table.values), copies, constant_samples)


def column_subset(values: Matrix, rows: int | None = None) -> Floats:
    return some_columns(values, max(_FEWEST_COLUMNS, _CELLS // (rows or values.shape[0])))[0]


def check_samples(before: RawColumns, table: Table, design: Design, source: Source) -> None:
    """`table` is transformed and adjusted."""
    _tell_of_copied_variables(before.copies, table, source)
    outliers = np.zeros(0, int) if source.binary else _outliers(before, table, design, source)
    constant = (
        np.flatnonzero(np.isin(table.samples, before.constant_samples))
        if before.constant_samples
        else outliers[:0]
    )
    if len(outliers := outliers[~np.isin(outliers, constant)]):
        _tell_of_outliers(taken(table.samples, outliers), table, source)
    rows = np.delete(np.arange(len(table.samples)), np.append(outliers, constant))
    if len(rows) >= limits.MIN_SAMPLES:
        _check_sample_factor(before, table, rows, source)
    # One sample stands for each subject, since the spec already allows for the others.
    lone = rows if design.subjects is None else np.sort(rows[_firsts(design.subjects[rows])])
    if len(copies := lone[dependence.exact_copies(before.values[lone])]):
        _tell_of_copies(copies, table, source)
        lone = np.setdiff1d(lone, copies[:, 0])
    if len(lone) < limits.MIN_SAMPLES:
        return
    judged = lone[random_subset(len(lone), _ROWS_FOR_CLUSTERS)]
    clusters = find_clusters(column_subset(table.values, len(judged))[judged], binary=source.binary)
    column = _best_explanation(clusters, judged, design)
    labels = _codes(design.columns[column], judged) if column and clusters.count == 1 else clusters.labels
    is_dependent = design.times is not None and design.subjects is None
    if not is_dependent and (
        sign := _sign_of_dependence(before, design, lone, judged, labels, table.samples)
    ):
        is_dependent = True
        _tell_of_dependence(sign, column, source)
    # A series wanders, and subjects differ, so both are lumpy.
    if clusters.count > 1 and (clusters.is_stark or not is_dependent):
        _tell_of_groups(_sizes_of(clusters, judged, table.samples), column, source)
    elif column and not (is_dependent and labels.max() >= _MOST_BATCHES):
        _tell_of_groups(f"groups by {quoted(column)}", column, source)


def _check_sample_factor(before: RawColumns, table: Table, rows: Ints, source: Source) -> None:
    settings = source.settings
    # In a table that lies the wrong way round, the variables' levels pass for such a factor.
    if settings.is_composition or settings.sample_factor == "remove" or "orientation" in source.flags:
        return
    # What the items of one rating scale share is what they are meant to measure.
    tops = np.unique(before.values.max(axis=0), return_counts=True)[1]
    is_scale = table.kinds.count("ordinal") > len(table.kinds) / 2 and tops.max() > tops.sum() / 2
    shared = 0 if is_scale else shared_correlation(table.values, rows)
    # Normalising reads evens out their means, and leaves depth in their zeros.
    if not is_scale and shared <= 0 and np.mean(before.values == 0) > SOME_ZEROS and not source.binary:
        shared = shared_correlation(1.0 * (before.values != 0), rows)
    if shared > 0:
        source.warn(
            f"nearly all variables rise and fall together (a typical pair correlates by {shared:.2f}), as "
            "when each sample has its own dilution, depth or mutation burden. That joins unrelated variables "
            "by edges that seem real, unless model.latent takes it out. Set data.sample_factor to remove; "
            "but keep it if what they share is what you study, as with the items of one test.",
            flag="sample-factor",
        )


def _codes(cells: list[str], rows: Ints) -> Ints:
    return np.unique(taken(cells, rows), return_inverse=True)[1]


def _firsts(codes: Ints) -> Ints:
    return np.unique(codes, return_index=True)[1]


def _outliers(before: RawColumns, table: Table, design: Design, source: Source) -> Ints:
    if source.settings.transform != "npn":
        return find_outliers(column_subset(table.values))
    values = before.values  # ranks would hide them
    if design.covariates is not None:
        values = values.copy()
        adjust(values, design.covariates, binary=False)
    return find_outliers(values)


def _sign_of_dependence(
    before: RawColumns, design: Design, rows: Ints, labelled: Ints, labels: Ints, samples: list[str]
) -> str | None:
    """The plainest among these rows. `labels` tell the groups of those of them that are `labelled`."""
    rows = rows[:_ROWS_FOR_DEPENDENCE]
    scores = serial = normal_scores(before.values[rows])
    if design.covariates is not None:
        basis = centred_basis(design.covariates[rows]).astype(np.float32)
        scores -= basis @ (basis.T @ scores)
    if 0 < labels.max() < _MOST_BATCHES:  # batches come in runs too, and are told of as groups
        serial = scores[np.isin(rows, labelled)]
        for label in np.unique(known := labels[: len(serial)]):
            serial[known == label] -= serial[known == label].mean(axis=0)
    if likeness := dependence.likeness_of_neighbours(serial):
        return f"neighbouring samples are alike (correlation {likeness:.2f} from one to the next)"
    if len(pairs := rows[dependence.near_copies(scores)]):
        return f"some samples are near-copies of others, such as {_paired(pairs, samples, 'and')}"
    return "the samples come in many sets that are alike" if labels.max() >= _MOST_BATCHES else None


def _tell_of_dependence(sign: str, column: str | None, source: Source) -> None:
    guess = f" (perhaps {quoted(column)})" if column else ""
    source.warn(
        f"{sign}, which makes chance correlations stable. Name the column{guess} that tells why: in "
        "metadata.subject for repeated measures, metadata.time for a series, or metadata.adjust for batches.",
        flag="dependent-samples",
    )


def _verb(count: int, verb: str) -> str:
    return f"{verb}s" if count == 1 else verb


def _paired(pairs: Ints, names: list[str], link: str, most: int = 3) -> str:
    shown = list({frozenset(pair): pair for pair in pairs[: 2 * most].tolist()}.values())[:most]
    return ", ".join(f"{quoted(names[first])} {link} {quoted(names[second])}" for first, second in shown)


def _dropping(table: Table) -> str:
    """How samples are left out."""
    return f"with data.drop_{table.samples_in}" if table.has_ids else "by deleting them"


def _tell_of_outliers(samples: list[str], table: Table, source: Source) -> None:
    harm = (
        "Normal scores limit the harm"
        if source.settings.transform == "npn"
        else "One such sample can join every pair, unless model.correlation is spearman"
    )
    source.warn(
        f"{counted(len(samples), 'sample')} {_verb(len(samples), 'lie')} far from the rest in many "
        f"variables: {listed(samples, 10)}. {harm}. Check the units, and correct such samples or "
        f"leave them out {_dropping(table)}.",
        flag="outliers",
    )


def _tell_of_copies(pairs: Ints, table: Table, source: Source) -> None:
    source.warn(
        f"{len(pairs):,} of {len(table.samples):,} samples only {_verb(len(pairs), 'repeat')} another: "
        f"{_paired(pairs, table.samples, '=', 10)}. Copies make chance correlations stable. "
        f"Leave them out {_dropping(table)}, or give them one metadata.subject.",
        flag="dependent-samples",
    )


def _sizes_of(clusters: Clusters, rows: Ints, samples: list[str]) -> str:
    members = sorted((rows[clusters.labels == label] for label in range(clusters.count)), key=len)[::-1]
    shown = "; ".join(f"{len(part) / len(rows):.0%} like {quoted(samples[part[0]])}" for part in members[:4])
    return f"{'at least ' * (clusters.count > 4)}{clusters.count} groups ({shown})"


def _tell_of_groups(groups: str, column: str | None, source: Source) -> None:
    remedy = (
        f"Add {quoted(column)} to metadata.adjust"
        if column
        else "Name the column that tells them apart, such as a batch or site, in metadata.adjust"
    )
    source.warn(
        f"the samples fall into {groups}, and variables that differ between these will be joined, "
        f"unless model.latent takes the difference out. {remedy}, or fit each group by itself.",
        flag="groups",
    )


def _best_explanation(clusters: Clusters, rows: Ints, design: Design) -> str | None:
    """The column of a few levels that tells most of a leading component, if one tells much."""
    best, found = _LEAST_EXPLAINED, None
    for name, cells in design.columns.items():
        codes = _codes(cells, rows)
        if codes.max() < len(rows) / 4 and cells != design.groups:
            best, found = max((best, found), (clusters.share_explained_by(codes), name), key=itemgetter(0))
    return found


def _tell_of_copied_variables(copies: list[tuple[str, str]], table: Table, source: Source) -> None:
    kept = set(table.variables) if copies else set()
    if pairs := [
        f"{quoted(first)} and {quoted(second)}" for first, second in copies if {first, second} <= kept
    ]:
        source.warn(
            f"some variables copy each other: {'; '.join(pairs[:5])}{'; and more' * (len(pairs) > 5)}. "
            "Each hides the other's edges. Leave one of each pair out "
            f"{how_to_drop_variables(table)}.",
            flag="copied-variables",
        )
