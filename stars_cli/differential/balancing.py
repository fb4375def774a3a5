"""Taking out every difference between groups that is not one of their networks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.covariance.correlations import Correlation
from stars_cli.data.layout.cell_values import is_number
from stars_cli.data.preprocessing import transforms
from stars_cli.data.preprocessing.adjusting import adjust
from stars_cli.data.preprocessing.depth import depth_basis, log_depths
from stars_cli.data.samples.design import Design
from stars_cli.data.table import ColumnKind
from stars_cli.differential import thinning
from stars_cli.differential.filling import completed_groups
from stars_cli.differential.groups import Groups
from stars_cli.differential.latent_draws import drawn_groups
from stars_cli.differential.permutation import membership
from stars_cli.differential.pooled import PooledGroups
from stars_cli.differential.scaling import take_out_factors, winsorised
from stars_cli.inference.whitening import innovations
from stars_cli.phrases import quoted
from stars_cli.spec.data import DataSpec
from stars_cli.spec.run import Spec

Loss = Literal["depth", "detection"] | None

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


def balanced_groups(groups: Groups, spec: Spec) -> tuple[PooledGroups, list[str]]:
    """The rows of one group after another; and warnings."""
    dataset, model, rows = groups.dataset, spec.model, np.concatenate(groups.rows)
    labels = np.repeat(np.arange(len(groups.rows)), [len(each) for each in groups.rows])
    random = np.random.default_rng([spec.subsamples.seed, 3])
    design = dataset.design.of_samples(rows)
    units = np.arange(len(rows)) if design.units is None else design.units
    strata, warnings = _strata(design, spec, labels, int(units.max()) + 1)
    weights = thinning.overlap_weights(labels, strata)
    has_levels = dataset.is_ordinal is not None and model.options.kind.takes_levels
    if has_levels and dataset.unadjusted is not None:  # each group is adjusted below
        groups = replace(groups, dataset=replace(dataset, matrix=dataset.unadjusted))
    values, compositions, depths = _equally_measured(groups, labels, weights, model.is_binary, random)
    observed = None if dataset.observed is None else dataset.observed[rows]
    shown = None if observed is None else thinning.equal_missingness(observed, labels, random)
    spins = values * (1 if shown is None else shown) if model.is_binary else None
    if design.units is None and len(rows) > _MOST_UNITS:
        units = _bundles(len(groups.rows) * strata + labels, -(-len(rows) // _MOST_UNITS), random)
    kind, covariates = model.options.kind, []
    designs = [dataset.design.of_samples(each) for each in groups.rows]
    for members, own in zip(membership(labels), designs, strict=True):
        part = values[members]
        known = part[:, :0] if own.covariates is None else own.covariates
        left = depth_basis(np.hstack(depths)[members], known) if depths else part[:, :0]
        covariates.append(np.hstack([known, left]))
        if not has_levels:
            seen = shown if model.is_binary else observed
            part = part if model.is_binary else _scores(part, None if seen is None else seen[members], kind)
            adjust(part, covariates[-1], None if seen is None else seen[members], binary=False)
            values[members] = part

    def pooled(values: Floats, apart: bool) -> PooledGroups:
        for members, own, basis in zip(membership(labels), designs, covariates, strict=True):
            if not model.is_binary:
                part = values[members]
                part = part if own.times is None else innovations(part, own.times, own.subjects)
                adjust(winsorised(part), basis, binary=False)
                values[members] = part
        bases = list(covariates)
        restored = take_out_factors(
            values, labels, weights, bases, compositions, dataset.closures, model.latent, apart
        )
        return PooledGroups(values, labels, units, strata, bases, spins, restored, kind)

    # Versions of the table for the test, and for the groups' own weights if those need others.
    apart: list[Floats] = []
    together, shares = [values], None
    if has_levels and dataset.is_ordinal is not None:
        values = values if observed is None else np.where(observed, values, np.nan)
        together, apart, shares = drawn_groups(values, dataset.is_ordinal, labels, covariates, random)
    elif observed is not None and shown is not None and not model.is_binary:
        together, apart = completed_groups(values, observed, shown, labels, covariates, model.latent)
        shares = shown.mean(axis=0)
    elif compositions or dataset.closures is not None or model.latent:
        apart = [values.copy()]
    own_groups = PooledGroups.of_draws([pooled(each, True) for each in apart]) if apart else None
    tested = PooledGroups.of_draws([pooled(each, False) for each in together])
    return replace(tested, own=own_groups, shares=shares), warnings


def _scores(values: Floats, observed: Bools | None, kind: Correlation) -> Floats:
    return np.nan_to_num(kind.scores(values if observed is None else np.where(observed, values, np.nan)))


def _equally_measured(
    groups: Groups, labels: Ints, weights: Floats, is_binary: bool, random: np.random.Generator
) -> tuple[Floats, tuple[range, ...], list[Floats]]:
    """The dataset's rows, made anew from the raw counts; the tables that are centred; and their depths."""
    rows = np.concatenate(groups.rows)
    values = np.sign(groups.dataset.matrix[rows]) if is_binary else groups.dataset.matrix[rows]
    start, compositions, depths = 0, list(groups.dataset.compositions), []
    for amounts, loss in zip(groups.amounts, losses(groups, is_binary), strict=True):
        settings, part = amounts.settings, amounts.values[rows]
        columns = slice(start, start := start + len(amounts.kept))
        is_composition = settings.is_composition
        if loss is None:
            continue
        if loss == "depth":
            reads = part if np.array_equal(part, np.rint(part)) else thinning.as_reads(part)
            part = thinning.equal_reads(reads, labels, weights, random)
        else:
            part = thinning.equal_detection(part, labels)
        seen = [np.count_nonzero(part[members], axis=0) for members in membership(labels)]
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
        part[:, np.min(seen, axis=0) < _FEWEST_SEEN] = -1 if is_binary else 0
        values[:, columns] = part[:, amounts.kept]
    return values, tuple(compositions), depths


def losses(groups: Groups, is_binary: bool) -> Iterator[Loss]:
    """What each table loses its small values to, if that can be made equal."""
    start, rows = 0, np.concatenate(groups.rows)
    for amounts in groups.amounts:
        is_known = not is_binary or amounts.settings.transform == "binary"
        kind, start = groups.dataset.kinds[start], start + len(amounts.kept)
        yield _loss_of(amounts.values[rows], kind, amounts.settings) if is_known else None


def _loss_of(values: Floats, kind: ColumnKind, settings: DataSpec) -> Loss:
    if not values.min() >= 0:  # as with a missing value
        return None
    has_zeros = np.mean(values == 0) >= _SOME_ZEROS
    if settings.is_composition:
        return "depth" if kind == "reads" or has_zeros else "detection"
    if has_zeros and kind == "reads":
        return "depth"
    is_amount = kind in ("continuous", "proportions") and settings.transform != "none"
    return "detection" if has_zeros and is_amount else None


def _strata(design: Design, spec: Spec, labels: Ints, units: int) -> tuple[Ints, list[str]]:
    """Sets of samples alike in `adjust`, so that a network that varies with it is not laid to the group."""
    columns = {
        name: _codes(design.columns[name], name in spec.metadata.categorical)
        for name in spec.metadata.adjust
        if name not in (spec.metadata.group, spec.metadata.subject)
    }
    strata, warnings = np.zeros(len(labels), int), []
    for name in sorted(columns, key=lambda name: _mixing(columns[name], labels)):
        finer = np.unique(strata * len(strata) + columns[name], return_inverse=True)[1]
        if _mixing(columns[name], labels) < _LEAST_MIXED:
            warnings.append(
                f"The groups hardly overlap in {quoted(name)}. Its effect on the means is taken out, but a "
                "network that differs with it cannot be told from one that differs with the group."
            )
        elif finer.max() < units / _UNITS_IN_A_STRATUM and _mixing(finer, labels) >= _LEAST_MIXED:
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


def _mixing(strata: Ints, labels: Ints) -> float:
    """How well the groups overlap in the strata. For two, the share of the variance of group within them."""
    within, overall = (thinning.overlap_weights(labels, each).sum() for each in (strata, 0 * strata))
    return float(within / overall)
