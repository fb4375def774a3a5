"""Tables whose samples are parts of a whole, read to some depth: what `clr` and `counts` need of them."""

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.profile import sample_sums
from stars_cli.data.source import Source, listed
from stars_cli.data.table import Table, taken
from stars_cli.data.transforms import variances
from stars_cli.units import counted

# Centring p parts gives every pair a partial correlation of about 1 / (p − 1).
FEW_PARTS = 20
# Depth gives a typical pair a correlation of the mean share of variance that it explains. That matters
# from this many standard errors.
_HARMFUL_SCORE = 0.5
_LEAST_HARMFUL_SHARE = 0.02


def keep_deep_samples(table: Table, source: Source) -> None:
    least, depths = source.settings.min_depth, sample_sums(table.values)
    is_deep = depths >= least
    if not is_deep.any():
        raise source.error(
            f"data.min_depth {least:,} removes all {len(depths):,} samples: the deepest has "
            f"{depths.max():,.0f} reads. Lower it."
        )
    shallow = taken(table.samples, np.flatnonzero(~is_deep))
    tell = source.warn if is_deep.mean() < 0.5 else source.note
    names = f": {listed(shallow)}" if shallow else ""
    tell(f"min_depth {least:,} removed {len(shallow):,} of {len(depths):,} samples{names}.")
    table.keep_samples(np.flatnonzero(is_deep))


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
    if empty := taken(table.samples, np.flatnonzero(sample_sums(table.values) == 0)):
        source.warn(
            f"every variable is zero in {counted(len(empty), 'sample')}: {listed(empty)}. "
            "Such samples have no composition; data.min_depth, drop_rows or drop_columns leaves them out."
        )


def warn_of_depth(log_ratios: Floats, depths: Floats, source: Source) -> None:
    """A pseudocount makes the value of a zero depend on its sample's depth, for all rare variables alike."""
    logs, n = np.log1p(depths), len(depths)
    if depths.max() <= 102 or logs.std() < 0.01:  # proportions, or rarefied
        return
    standard, spread = (logs - logs.mean()) / logs.std(), variances(log_ratios)
    if not (varies := spread > 0).any():
        return
    share = float(np.mean((standard @ log_ratios / n)[varies] ** 2 / spread[varies])) - 1 / n
    if share > max(_HARMFUL_SCORE / np.sqrt(n), _LEAST_HARMFUL_SHARE):
        low, high = np.quantile(depths, [0.05, 0.95])
        source.warn(
            f"sequencing depth, mostly from {low:,.0f} to {high:,.0f} reads, explains {share:.0%} of the "
            "variance that clr leaves, which joins rare variables by false edges. "
            "Set data.transform to counts.",
            flag="depth",
        )
