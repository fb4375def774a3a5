"""Tables whose samples are parts of a whole: what `clr` and `counts` need of them."""

from collections import Counter
from itertools import accumulate, pairwise

import numpy as np

from stars_cli.data.preprocessing.depth import warn_of_depth
from stars_cli.data.preprocessing.sample_factor import runs_of_own_depth
from stars_cli.data.source import Source
from stars_cli.data.table import Table, sample_sums, taken
from stars_cli.phrases import counted, listed, quoted
from stars_cli.spec.data import DataSpec

# Centring p parts gives every pair a partial correlation of about 1 / (p − 1).
FEW_PARTS = 20
RUN = "depth_group"


def check_compositions(table: Table, source: Source) -> None:
    name, parts = source.settings.transform, len(table.variables)
    if parts < 3:
        raise source.error(
            f"{name} needs at least 3 variables, and there are {parts}. "
            "Lower data.min_prevalence, or set data.transform to log."
        )
    if parts < FEW_PARTS:
        source.warn(
            f"data.transform {name} takes each of only {parts} variables relative to the rest, so a rise in "
            "one is a fall in the others, and negative edges may be no more than that. "
            f"Use {FEW_PARTS} or more, by a finer data.rank or a lower data.min_prevalence; if the values "
            "are not parts of a whole, set data.transform to log or npn.",
            flag="few-parts",
        )
    depths = sample_sums(table.values)
    if name == "clr":
        warn_of_depth(table.values, depths, source)
    if empty := taken(table.samples, np.flatnonzero(depths == 0)):
        source.warn(
            f"every variable is zero in {counted(len(empty), 'sample')}: {listed(empty)}. "
            "Such samples have no composition. Leave them out by a higher data.min_depth.",
            flag="outliers",
        )


def composition_ranges(table: Table, settings: DataSpec) -> list[range]:
    """The columns that are each taken as one whole: all, unless `sample_factor` has found several runs."""
    if settings.sample_factor == "keep" or RUN not in table.annotations:
        return [range(len(table.variables))]
    ends = [0, *accumulate(Counter(table.annotations[RUN]).values())]
    return [range(*pair) for pair in pairwise(ends)]


def mark_runs(table: Table, source: Source) -> None:
    """As an annotation, which follows the variables through the filters and into nodes.tsv."""
    runs = runs_of_own_depth(table.values)
    table.annotations = table.annotations | {RUN: [str(k + 1) for k, run in enumerate(runs) for _ in run]}
    if len(runs) > 1:
        source.assume(f"each of these is taken as a whole with its own depth: {_named(runs, table)}.")
    else:
        source.note("data.sample_factor finds one depth for all variables, which the transform takes out.")


def check_runs(table: Table, source: Source) -> None:
    if len(runs := runs_of_own_depth(table.values)) > 1:
        source.warn(
            f"{len(runs)} runs of variables each rise and fall as one: {_named(runs, table)}. "
            "If they were sequenced apart, as two amplicons are, that is their depth, and it joins all "
            "pairs by false edges. Set data.sample_factor to remove, which gives each its own depth.",
            flag="sample-factor",
        )


def _named(runs: list[range], table: Table) -> str:
    return ", and ".join(
        f"{quoted(table.variables[run[0]])} to {quoted(table.variables[run[-1]])}" for run in runs
    )
