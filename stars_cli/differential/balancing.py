"""Taking out every difference between two groups that is not one of their networks."""

from typing import Literal

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.factors import factor_analysis
from stars_cli.data.layout.cell_values import is_number
from stars_cli.data.preprocessing import transforms
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.preprocessing.compositions import log_depths
from stars_cli.data.samples.design import Design, centred_basis
from stars_cli.data.table import ColumnKind
from stars_cli.differential import thinning
from stars_cli.differential.groups import Groups
from stars_cli.differential.two_groups import TwoGroups
from stars_cli.inference.edge_model import fit_edges
from stars_cli.inference.whitening import WhitenedTable, closure_loadings, innovations, unit_rows
from stars_cli.phrases import quoted
from stars_cli.spec.data import DataSpec
from stars_cli.spec.run import Spec

_UNITS_IN_A_STRATUM = 6
# More samples are relabelled a few at a time, which costs no power and spares time and memory.
_MOST_UNITS, _FEWEST_BUNDLES = 4_000, 100
# A column of measurements with more values than this is cut into thirds.
_MOST_VALUES = 12
# Strata must leave this share of the variation in group, or there is too little to shuffle.
_LEAST_MIXED = 0.25
# Depth or a limit of detection hides values if this share of them is zero.
_SOME_ZEROS = 0.05
# With fewer variables, a table's depth cannot be told from its network.
_FEW_PARTS = 20
# What a group has of a variable seen less often is the mirror of its samples' depths, so it is not tested.
_FEWEST_SEEN = 3


def balanced_groups(groups: Groups, spec: Spec) -> tuple[TwoGroups, list[str]]:
    """The rows of the first group and then of the second; and warnings."""
    dataset, model, rows = groups.dataset, spec.model, np.concatenate(groups.rows)
    is_second = np.arange(len(rows)) >= len(groups.rows[0])
    random = np.random.default_rng([spec.subsamples.seed, 3])
    design = dataset.design.of_samples(rows)
    units = np.arange(len(rows)) if design.units is None else design.units
    strata, warnings = _strata(design, spec, is_second, int(units.max()) + 1)
    weights = thinning.balancing_weights(is_second, strata)
    values, compositions, depths = _equally_measured(groups, is_second, weights, model.is_binary, random)
    observed = (
        None
        if dataset.observed is None
        else thinning.equal_missingness(dataset.observed[rows], is_second, random)
    )
    spins = values * (1 if observed is None else observed) if model.is_binary else None
    kind, covariates = model.options.kind, []
    for members in (np.flatnonzero(~is_second), np.flatnonzero(is_second)):
        own, seen = design.of_samples(members), None if observed is None else observed[members]
        known = [np.empty((len(members), 0)) if own.covariates is None else own.covariates]
        covariates.append(centred_basis(np.hstack([*known, *(each[members] for each in depths)])))
        part = values[members]
        if not model.is_binary:
            part = np.nan_to_num(kind.scores(part if seen is None else np.where(seen, part, np.nan)))
        adjust(part, covariates[-1], seen, binary=False)
        if own.times is not None and not model.is_binary:
            part = innovations(part, own.times, own.subjects)
            adjust(part, covariates[-1], seen, binary=False)
        values[members] = part
    restored = _take_out_factors(values, is_second, weights, covariates, compositions, model.latent)
    if design.units is None and len(rows) > _MOST_UNITS:
        units = _bundles(2 * strata + is_second, -(-len(rows) // _MOST_UNITS), random)
    return TwoGroups(values, is_second, units, strata, covariates, spins, restored, kind), warnings


def _equally_measured(
    groups: Groups, is_second: Bools, weights: Floats, is_binary: bool, random: np.random.Generator
) -> tuple[Floats, tuple[range, ...], list[Floats]]:
    """The dataset's rows, made anew from the raw counts; the tables that are centred; and their depths."""
    rows = np.concatenate(groups.rows)
    values = np.sign(groups.dataset.matrix[rows]) if is_binary else groups.dataset.matrix[rows]
    start, compositions, depths = 0, list(groups.dataset.compositions), []
    for amounts in groups.amounts:
        settings, part = amounts.settings, amounts.values[rows]
        columns = slice(start, start := start + len(amounts.kept))
        is_composition = settings.is_composition
        loss = _loss_of(part, groups.dataset.kinds[columns.start], settings)
        if loss is None or (is_binary and settings.transform != "binary"):
            continue
        if loss == "depth":
            reads = part if np.array_equal(part, np.rint(part)) else thinning.as_reads(part)
            part = thinning.equal_reads(reads, is_second, weights, random)
        else:
            part = thinning.equal_detection(part, is_second)
        seen = [np.count_nonzero(part[members], axis=0) for members in (is_second, ~is_second)]
        is_many = part.shape[1] >= _FEW_PARTS and settings.transform != "binary"
        name = "clr" if is_composition or (loss == "depth" and is_many) else settings.transform
        # Thinning can bring zeros to a table that had none, and so needed no pseudocount.
        pseudocount = (
            1 if loss == "depth" and name == "clr" else settings.pseudocount or float(not part.all())
        )
        if name == "clr":
            depths += [found] if (found := log_depths(part, pseudocount)) is not None else []
            compositions += [range(columns.start, columns.stop)] * (not is_composition)
        transforms.transform(part, name, pseudocount)
        part = 2 * part - 1 if is_binary else part
        part[:, np.minimum(*seen) < _FEWEST_SEEN] = -1 if is_binary else 0
        values[:, columns] = part[:, amounts.kept]
    return values, tuple(compositions), depths


def _loss_of(values: Floats, kind: ColumnKind, settings: DataSpec) -> Literal["depth", "detection"] | None:
    """What a table loses its small values to."""
    if not values.min() >= 0:  # as with a missing value
        return None
    has_zeros = np.mean(values == 0) >= _SOME_ZEROS
    if settings.is_composition:
        return "depth" if kind == "reads" or has_zeros else "detection"
    if has_zeros and kind == "reads":
        return "depth"
    is_amount = kind in ("continuous", "proportions") and settings.transform != "none"
    return "detection" if has_zeros and is_amount else None


def _spreads(centred: Floats, weights: Floats) -> Floats:
    """Infinite for a constant, which dividing by it leaves zero."""
    spreads = np.sqrt(weights @ np.square(centred) / weights.sum())
    return np.where(spreads > 0, spreads, np.inf)


def _take_out_factors(
    values: Floats,
    is_second: Bools,
    weights: Floats,
    covariates: list[Floats],
    compositions: tuple[range, ...],
    hidden: int,
) -> tuple[Floats, Floats]:
    """Scales each group, and takes closure and hidden factors out of it as the chances do, all in place.

    A hidden factor is no part of the network, and may be stronger in one group. Its scores join the
    covariates. Returns `TwoGroups.restored`.
    """
    groups, further = (~is_second, is_second), values[:0]
    if compositions or hidden:
        # One linear map serves both groups, since an estimate for each would make them differ.
        rows, spreads = unit_rows(values)
        loadings = closure_loadings(compositions, spreads) * spreads[:, None]
        if hidden:
            scores = factor_analysis(rows.T.astype(float), hidden, False).scores
            loadings = np.hstack([loadings, values.T @ scores])
            for group, members in enumerate(groups):
                covariates[group] = centred_basis(np.hstack([covariates[group], scores[members]]))
                adjust(part := values[members], covariates[group], binary=False)
                values[members] = part
            rows, spreads = unit_rows(values)
        dof = len(values) - sum(1 + basis.shape[1] for basis in covariates)
        table = WhitenedTable(rows, dof, rows, loadings / np.where(spreads > 0, spreads, np.inf)[:, None])
        varies = [values[members].any(axis=0) for members in groups]
        values[:], further = np.split(fit_edges(table)[1].rows().T, [len(values)])
        values *= np.array(varies)[is_second.astype(int)]
    restored = []
    for members in groups:
        spreads = _spreads(values[members], weights[members])
        values[members] /= spreads
        restored.append(further * np.sqrt(members.mean()) / spreads)
    return restored[0], restored[1]


def _strata(design: Design, spec: Spec, is_second: Bools, units: int) -> tuple[Ints, list[str]]:
    """Sets of samples alike in `adjust`, so that a network that varies with it is not laid to the group."""
    columns = {
        name: _codes(design.columns[name], name in spec.metadata.categorical)
        for name in spec.metadata.adjust
        if name not in (spec.metadata.group, spec.metadata.subject)
    }
    strata, warnings = np.zeros(len(is_second), int), []
    for name in sorted(columns, key=lambda name: _mixing(columns[name], is_second)):
        finer = np.unique(strata * len(strata) + columns[name], return_inverse=True)[1]
        if _mixing(columns[name], is_second) < _LEAST_MIXED:
            warnings.append(
                f"The groups hardly overlap in {quoted(name)}. Its effect on the means is taken out, but a "
                "network that differs with it cannot be told from one that differs with the group."
            )
        elif finer.max() < units / _UNITS_IN_A_STRATUM and _mixing(finer, is_second) >= _LEAST_MIXED:
            strata = finer
    return strata, warnings


def _bundles(kinds: Ints, size: int, random: np.random.Generator) -> Ints:
    """Numbers for random sets of about this many rows of one kind."""
    bundles, count = np.empty(len(kinds), int), 0
    for kind in np.unique(kinds):
        rows = random.permutation(np.flatnonzero(kinds == kind))
        sets = max(len(rows) // size, min(len(rows), _FEWEST_BUNDLES))
        bundles[rows] = count + np.arange(len(rows)) % sets
        count += sets
    return bundles


def _codes(cells: list[str], is_categorical: bool) -> Ints:
    levels, codes = np.unique(cells, return_inverse=True)
    if is_categorical or len(levels) <= _MOST_VALUES or not all(map(is_number, levels.tolist())):
        return codes
    # Within a column, a comma is either a decimal point or nothing; the order comes out nearly right.
    numbers = np.array([float(level.replace(",", "" if "." in level else ".")) for level in levels])[codes]
    return np.digitize(numbers, np.quantile(numbers, [1 / 3, 2 / 3]))


def _mixing(strata: Ints, is_second: Bools) -> float:
    """The share of the variance of group that lies within the strata."""
    shares = np.bincount(strata, is_second) / np.maximum(np.bincount(strata), 1)
    return float(np.var(is_second - shares[strata]) / np.var(is_second))
