"""What kind of values a table holds, to warn of an unsuitable transform and to suggest one."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.source import Source
from stars_cli.data.table import Matrix, is_sparse, stored

_VALUES_JUDGED = 200_000


@dataclass(frozen=True)
class Profile:
    kind: Literal["counts", "proportions", "other"]
    smallest: float = 1  # above zero
    is_non_negative: bool = True

    @property
    def pseudocount(self) -> float:
        """Half the smallest proportion, to one digit."""
        return float(f"{self.smallest / 2:.0e}")


def profile_of(values: Matrix) -> Profile:
    held = stored(values)
    if not held.size or not np.fmin.reduce(held, None) >= 0:
        return Profile("other", is_non_negative=False)
    some = held[:: max(1, held.size // _VALUES_JUDGED)]
    some = some[~np.isnan(some)]
    largest = some.max(initial=0)
    if (some == np.floor(some)).all():
        # Small whole numbers are ratings, unless most of them are zero.
        is_mostly_zero = np.count_nonzero(some) / max(some.size, 1) * held.size < np.prod(values.shape) / 2
        return Profile("counts" if largest > 10 or (largest > 4 and is_mostly_zero) else "other")
    sums = _sums(values, axis=1)
    # Part of a table of proportions, or one rank of it, sums to less than the whole.
    is_share = sums.max() <= 1.02 or (sums.max() <= 102 and np.median(sums) > 50 and not held.all())
    if (
        is_share
        or _are_constant(sums)
        or (is_sparse(values) and largest <= 1)
        or (largest <= 1 and not held.all())
    ):
        return Profile("proportions", float(held[held > 0].min()))
    return Profile("other")


def _sums(values: Matrix, axis: int) -> Floats:
    sums = np.asarray(values.sum(axis=axis))
    return (
        np.nansum(values, axis=axis)
        if np.isnan(sums).any() and not is_sparse(values)
        else np.nan_to_num(sums)
    )


def _are_constant(sums: Floats) -> bool:
    """Whether all sums are 1, or all 100."""
    return len(sums) > 2 and any(np.allclose(sums, whole, rtol=0.005) for whole in (1, 100))


def warn_of_unsuitable_settings(values: Matrix, source: Source) -> None:
    settings = source.settings
    if settings.transform in ("npn", "binary") or source.binary:
        return
    profile = profile_of(values)
    if profile.kind == "counts" and settings.transform == "none":
        source.warn(
            "the values look like raw counts, and no transform is set, so sequencing depth and a few large "
            "counts will drive the network. Set data.transform to clr for compositions, or to log or npn."
        )
    elif profile.kind == "proportions" and settings.transform != "none":
        if settings.pseudocount >= 1 or settings.pseudocount > max(0.01, 10 * profile.smallest):
            source.warn(
                f"the values look like proportions, which a pseudocount of {settings.pseudocount:g} swamps. "
                f"Set data.pseudocount to {profile.pseudocount:g}, about half the smallest one."
            )
    elif profile.kind == "proportions" and _are_constant(_sums(values, axis=1)):
        source.warn(
            "each sample's values are proportions of a whole, which makes them correlate negatively. "
            f"Set data.transform to clr and data.pseudocount to {profile.pseudocount:g}."
        )
    if (
        settings.samples == "auto"
        and profile.is_non_negative
        and _are_constant(_sums(values[:, :20], axis=0))
    ):
        source.warn("each variable sums to a whole, as samples of proportions do. Check data.samples.")
