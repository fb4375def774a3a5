"""What the checks find in a table as it was read: values that are no measurements, and sums of columns."""

import numpy as np

from stars_cli.arrays import Ints, random_subset
from stars_cli.data.diagnostics.constraints import Constraint, find_constraints
from stars_cli.data.diagnostics.findings import column_subset
from stars_cli.data.diagnostics.outliers import find_constant_samples
from stars_cli.data.diagnostics.profile import Profile
from stars_cli.data.layout.cell_values import is_number
from stars_cli.data.parts import how_to_drop_variables
from stars_cli.data.preprocessing.sample_factor import are_scaled_reads
from stars_cli.data.samples.missing_codes import Code, find_codes
from stars_cli.data.source import Source
from stars_cli.data.table import Table, is_sparse, taken
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import DataSpec

_MOST_SHOWN = 5


def check_constant_samples(table: Table, source: Source) -> list[str]:
    """Drops them or warns of them. Returns those that stay."""
    rows = find_constant_samples(table.values)
    names = taken(table.samples, rows)
    if not names:
        return []
    found = f"{counted(len(names), 'sample')} with one value throughout"
    if source.settings.constant_samples == "drop":
        # It may be `init` that wrote the key, so the result still shows that samples were set aside.
        source.assume(f"dropped {found}: {listed(names, 10)}.")
        source.flags.append("outliers")
        table.keep_samples(np.delete(np.arange(len(table.samples)), rows))
        return []
    if not source.settings.is_composition:  # whose empty samples are told of after the filters
        source.warn(
            f"it has {found}, as when a measurement fails or one box is ticked all the way down: "
            f"{listed(names, 10)}. Such samples join every pair. Set data.constant_samples to drop.",
            flag="outliers",
        )
    return names


def codes_in(table: Table, profile: Profile, settings: DataSpec) -> list[Code]:
    """Among reads any count can stand apart, as the one 9 of a rare taxon does."""
    codes = [] if profile.kind in ("counts", "proportions") else find_codes(table.values)
    is_reads = codes and (settings.is_composition or are_scaled_reads(column_subset(table.values)))
    return [code for code in codes if code.value or not is_reads]


def check_codes(table: Table, profile: Profile, source: Source) -> None:
    """Before missing values are settled."""
    for code in codes_in(table, profile, source.settings):
        where = f"{counted(code.cells, 'cell')} of {listed(taken(table.variables, code.columns))}"
        remedy = (
            "write NA in those cells; data.missing_values would also take it from the other variables"
            if code.is_value_elsewhere
            else "list it in data.missing_values, and set data.missing to pairwise"
        )
        if code.is_censored and source.settings.transform == "npn":
            source.assume(f"0 is read as below a limit of detection in {where}, and gets the lowest rank.")
            source.flags.append("missing-code")
            continue
        if code.is_censored:
            remedy += ". If it means below the limit of detection, as it seems to, set data.transform to npn"
        source.warn(
            f"{code.text} is read as a measurement in {where}, far from their other values. "
            f"If it means no value, {remedy}.",
            flag="missing-code",
        )
    declared = [code for code in source.settings.missing_values if is_number(code)]
    if declared and np.isnan(table.values.sum()):
        # It may be `init` that wrote the code, so the result still shows that numbers were set aside.
        source.assume(f"{listed(declared)} is read as no value, as data.missing_values says.")
        source.flags.append("missing-code")


def check_kinds(table: Table, foreign: Ints, source: Source) -> None:
    if len(foreign) and source.settings.transform not in ("npn", "binary") and not source.binary:
        source.warn(
            f"the table holds reads or proportions, except for {listed(taken(table.variables, foreign), 8)}, "
            "and one transform cannot suit both. Give the file a second entry under data, with those in its "
            "data.variables, as `gstars init` does.",
            flag="mixed-kinds",
        )


def check_constraints(table: Table, source: Source) -> list[dict[str, float]]:
    """Warns of derived variables. Returns each closure, as the weights of its standardised variables."""
    found = find_constraints(table.values)
    if source.settings.is_composition:  # which has a closure of its own
        found = [each for each in found if not each.is_complement]
    if derived := [each for each in found if not each.is_closure]:
        targets = listed([table.variables[each.target] for each in derived], 20)
        source.warn(
            f"some variables follow from others: {equations(derived, table.variables)}. That joins their "
            f"parts by false edges. Leave out {targets} {how_to_drop_variables(table)}.",
            flag="derived-variables",
        )
    if source.settings.transform == "binary":
        return []
    return [_standardised_weights(table, each) for each in found if each.is_closure]


def _standardised_weights(table: Table, closure: Constraint) -> dict[str, float]:
    columns = np.append(closure.parts, closure.target)
    some = table.values[random_subset(len(table.samples), max(50, 2_000_000 // len(table.variables)))][
        :, columns
    ]
    weights = np.append(-closure.weights, 1) * np.nanstd(some.toarray() if is_sparse(some) else some, axis=0)
    return dict(zip(taken(table.variables, columns), weights.tolist(), strict=True))


def equations(constraints: list[Constraint], variables: list[str]) -> str:
    shown = [
        f"{quoted(variables[each.target])} {_relation(each)} "
        + listed(taken(variables, each.parts), _MOST_SHOWN)
        for each in constraints[:_MOST_SHOWN]
    ]
    return "; ".join(shown) + (
        f"; and {len(constraints) - len(shown):,} more" if constraints[_MOST_SHOWN:] else ""
    )


def _relation(constraint: Constraint) -> str:
    weights = constraint.weights
    if constraint.is_of_logs:
        relation = "a product or ratio of"
    elif np.allclose(weights, 1, rtol=0.1):
        relation = "the sum of"
    elif np.allclose(weights, 1 / len(weights), rtol=0.1):
        relation = "the mean of"
    else:
        relation = "a constant less" if np.allclose(weights, -1, rtol=0.1) else "a weighted sum of"
    return f"is {'' if constraint.is_exact else 'nearly '}{relation}"
