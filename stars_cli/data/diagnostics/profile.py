"""What kind of values a table holds, to warn of an unsuitable transform and to suggest one."""

from statistics import NormalDist
from typing import Literal, NamedTuple

import numpy as np

from stars_cli.arrays import Bools, Floats
from stars_cli.data.layout import names
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, Table, is_sparse, sample_sums, stored

_SAMPLES_JUDGED = 500
_VARIABLES_JUDGED = 400
# The skew of a log-normal variable whose logarithm has a standard deviation of 0.3.
_SKEWED = 0.24
# Ratings go no higher than this, and scores and percentages no higher than the second.
TOP_RATING, TOP_SCORE = 10, 100
# Panels of measurements seldom have more variables than the first figure, and genes seldom fewer than the
# second.
_PANEL, _GENES = 25, 200
FEW_TAXA = 8
_READS_RANGE = 10  # the least ratio of large to small counts
_DEPTH_SPREAD = 0.25  # of the logarithm


class Profile(NamedTuple):
    kind: Literal["counts", "proportions", "wide", "not normal", "other"]
    evidence: str = ""
    smallest: float = 1  # above zero
    is_non_negative: bool = True

    @property
    def pseudocount(self) -> float:
        """Half the smallest value above zero, to one digit."""
        return float(f"{self.smallest / 2:.0e}")


def profile_of(table: Table) -> Profile:
    held, some = stored(table.values), _some_of(table.values)
    if not some.size:
        return Profile("other", is_non_negative=False)
    is_whole = not np.nansum(some % 1)
    tops = np.nanmax(some, axis=0)
    # Ratings and yes/no answers say nothing of the shape of the measurements beside them.
    measured = some[:, tops > TOP_RATING] if is_whole else some
    skews = _skews(measured) if measured.size else np.zeros(1)
    shape = ""
    if np.sum(skews > _SKEWED) >= some.shape[1] / 2:
        shape = "most variables have a long tail"
    elif np.sum(_are_far_from_normal(measured)) >= some.shape[1] / 2:
        shape = "most variables are far from normal"
    if np.fmin.reduce(held, None) < 0:
        return Profile("not normal" if shape else "other", shape, is_non_negative=False)
    is_skewed = bool(np.mean(skews > _SKEWED) > 0.8)
    smallest, sums = _smallest_positive(held), sample_sums(table.values)
    if not is_whole and (evidence := _evidence_of_proportions(some, sums, is_skewed)):
        return Profile("proportions", evidence, smallest)
    if _may_be_counts(some, smallest) and (evidence := _evidence_of_reads(table, some, sums, is_skewed)):
        return Profile("counts", evidence, smallest)
    if shape and is_whole:
        shape += "; for sequencing reads, use counts"
    if _ranges_widely(table, some):
        return Profile("wide", "the values span orders of magnitude", smallest)
    return Profile("not normal" if shape else "other", shape, smallest)


def _smallest_positive(values: Floats) -> float:
    parts = np.array_split(values, min(len(values), 1 + values.size // 2**17))
    smallest = np.inf
    for part in parts:
        if (smaller := part[(part > 0) & (part < smallest)]).size:
            smallest = float(smaller.min())
    return smallest


def _some_of(values: Matrix) -> Floats:
    """Evenly spaced samples of evenly spaced variables, less those variables that are constant in them."""
    n, p = values.shape
    some = values[:, :: -(-p // _VARIABLES_JUDGED)][:: -(-n // _SAMPLES_JUDGED)]
    some = some.toarray() if is_sparse(some) else some
    return some[:, np.fmax.reduce(some, axis=0) > np.fmin.reduce(some, axis=0)]


def _quantiles(values: Floats, shares: Floats) -> Floats:
    """Shapes are judged by these, so that a few wild samples do not count."""
    at = np.rint(np.outer(shares, np.sum(values == values, axis=0) - 1)).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), at, axis=0)


def _skews(values: Floats) -> Floats:
    """From −1 to 1."""
    low, middle, high = _quantiles(values, np.array([0.05, 0.5, 0.95]))
    return np.divide(low + high - 2 * middle, high - low, out=1.0 * (high == 0), where=high > low)


def _are_far_from_normal(values: Floats) -> Bools:
    """Whether a straight line fits the normal quantile plot worse than the number of samples excuses."""
    shares = np.linspace(0.025, 0.975, 39)
    normal, seen = np.array([*map(NormalDist().inv_cdf, shares)]), _quantiles(values, shares)
    explained = np.mean(normal[:, None] * seen, axis=0) ** 2 / normal.var()
    return explained < (0.98 - 1.2 / len(values)) * seen.var(axis=0)


def _ranges_widely(table: Table, some: Floats) -> bool:
    """As the genes of a transcriptome do, before their logarithm is taken."""
    low, high = np.quantile(np.nanmean(some, axis=0), [0.1, 0.9])
    return bool(len(table.variables) >= _GENES and high > 30 * low and np.nanmax(some) > TOP_SCORE)


def _evidence_of_proportions(some: Floats, sums: Floats, is_skewed: bool) -> str:
    for whole in (1, 100):
        if _all_equal(sums, whole):
            return f"each sample sums to {whole}"
        # Part of a table of proportions, or one rank of it, sums to less than the whole.
        is_near = np.quantile(sums, 0.75) > 0.9 * whole
        is_like_taxa = is_skewed and not some.all() and np.median(sums) > 0.1 * whole
        if sums.max() <= 1.02 * whole and (is_near or is_like_taxa):
            return f"no sample sums to more than {whole}"
    return ""


def _may_be_counts(some: Floats, smallest: float) -> bool:
    tops, above_zero = np.nanmax(some, axis=0), some[some > 0]
    # Counts that were estimated, as by Salmon or RSEM, are whole wherever no read was in doubt.
    whole = np.mean(above_zero == np.floor(above_zero))
    # Among many counts some are small, whereas an intensity is either not detected or far above zero.
    has_gap = smallest > TOP_SCORE and (some.shape[1] > 4 * _PANEL or not (some > 0).all())
    # Scales end at the same value, and so do variables with a code such as 999.
    has_ceiling = np.sum(tops == tops.max()) > max(2, len(tops) / 4)
    return bool(whole > 0.1 and tops.max() > 4 and not (has_gap or has_ceiling))


def _evidence_of_reads(table: Table, some: Floats, sums: Floats, is_skewed: bool) -> str:
    """Whole numbers alone are no evidence: ages, scores and blood pressures are whole too."""
    p, largest, zeros = len(table.variables), np.nanmax(some), np.mean(some == 0)
    is_large_and_sparse = zeros > 0.5 and p >= _GENES
    if largest <= TOP_RATING and not is_large_and_sparse:
        return ""
    is_whole = not np.nansum(some % 1)
    has_taxonomy = any(names.heads_taxonomy(key) or key.lower() == "phylum" for key in table.annotations)
    if has_taxonomy and (is_whole or (zeros > 0.01 and p > _PANEL)):
        return "counts of taxa"
    if (is_large_and_sparse or _ranges_widely(table, some)) and (is_whole or zeros):
        return "counts of many variables, from rare to abundant"
    if not is_whole:
        return ""
    # Independent variables would give the sums the total of their variances.
    if (usual := np.median(sums)) > TOP_SCORE and sums.var() < 0.1 * np.nanvar(some, axis=0).sum():
        return f"counts that sum to about {usual:,.0f} in each sample"
    # Reaction times have long tails too, but stay within a factor of a few.
    low, high = np.quantile(some[some == some], [0.05, 0.95])
    if largest <= TOP_SCORE or high < _READS_RANGE * low:
        return ""
    if is_skewed and (p > _PANEL or (p >= 10 and zeros > 0.05)):
        return "counts with long tails, as of sequencing reads"
    if p >= FEW_TAXA and _scale_together(some):
        return "counts that rise and fall together, as with sequencing depth"
    return ""


def _scale_together(some: Floats) -> bool:
    """A factor that multiplies a whole sample adds the same covariance to the logarithms of every pair."""
    logs = np.log1p(some)
    logs = np.nan_to_num(logs - np.nanmean(logs, axis=0))
    with_others = np.mean(logs * (logs.sum(axis=1, keepdims=True) - logs), axis=0) / max(logs.shape[1] - 1, 1)
    low, usual, high = np.quantile(with_others, [0.2, 0.5, 0.8])
    return bool(usual > _DEPTH_SPREAD**2 and high - low < usual)


def _all_equal(sums: Floats, whole: float) -> bool:
    return len(sums) > 2 and np.allclose(sums, whole, rtol=0.005)


def warn_of_unsuitable_settings(table: Table, profile: Profile, source: Source) -> None:
    settings = source.settings
    if settings.transform in ("npn", "binary") or source.binary:
        return
    if profile.kind == "counts" and settings.transform == "none":
        source.warn(
            "the values look like raw counts, and no transform is set, so sequencing depth and a few large "
            "counts will drive the network. Set data.transform to counts, or to npn if they are not reads."
        )
    elif profile.kind == "proportions" and settings.transform == "counts":
        raise source.error(
            f"the values look like proportions ({profile.evidence}), and data.transform counts needs the "
            f"reads themselves. Set it to clr, and data.pseudocount to {profile.pseudocount:g}."
        )
    elif profile.kind == "proportions" and settings.transform != "none":
        if settings.pseudocount >= 1 or settings.pseudocount > max(0.01, 10 * profile.smallest):
            source.warn(
                f"the values look like proportions, which a pseudocount of {settings.pseudocount:g} swamps. "
                f"Set data.pseudocount to {profile.pseudocount:g}, about half the smallest one."
            )
    elif profile.kind == "proportions" and any(
        _all_equal(sample_sums(table.values), whole) for whole in (1, 100)
    ):
        source.warn(
            "each sample's values are proportions of a whole, which makes them correlate negatively. "
            f"Set data.transform to clr and data.pseudocount to {profile.pseudocount:g}."
        )
