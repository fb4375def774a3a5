"""How variability at λlb grows with the number of subsamples: observed, and predicted from the pilot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from stars_cli.runs.path_fits import PathFits
from stars_cli.runs.result import VariabilityRow
from stars_cli.stability.max_entropy import PredictionError, predict_variability
from stars_cli.stability.tally import PILOT


@dataclass(frozen=True)
class Variability:
    rows: list[VariabilityRow] = field(default_factory=list)
    c_max: float | None = None
    warnings: list[str] = field(default_factory=list)


def variability_at(fits: PathFits, level: int) -> Variability:
    count = fits.plan.subsample_count
    pilot = fits.measures[PILOT, level].edges
    if pilot.mean_edges == 0:
        return Variability()
    never, _, always = (pairs / pilot.pair_count for pairs in pilot.histogram)
    try:
        found = predict_variability(pilot.mean_frequency, never, always, pilot.pair_count, count)
    except PredictionError as error:
        warning = (
            f"The maximum-entropy prediction failed ({error}). It is a diagnostic; the selection stands."
        )
        bands = dict.fromkeys([*range(PILOT, count, max(count // 20, 1)), count], ())
        return Variability(_observed(fits, level, bands), warnings=[warning])
    limits = zip(
        found.within_low, found.within_high, found.instability_low, found.instability_high, strict=True
    )
    return Variability(_observed(fits, level, dict(zip(found.subsamples, limits, strict=True))), found.c_max)


def _observed(fits: PathFits, level: int, bands: Mapping[int, Sequence[float]]) -> list[VariabilityRow]:
    tally = fits.tallies(fits.plan.subsample_count, [level])[level]
    return [
        VariabilityRow(
            edges.subsamples, edges.within_variability, edges.instability, *bands[edges.subsamples]
        )
        for edges in map(tally.of_first, sorted(bands))
    ]
