"""The samples on their first two components, and the colours that each metadata column gives them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.data.dataset import Dataset
from stars_cli.data.diagnostics.subsets import first_components, pictured_samples
from stars_cli.data.table import taken
from stars_cli.report.escaping import printable
from stars_cli.spec.data import MetadataSpec

_SIZE, _MARGIN = (540, 340), 14
_PALETTE = ["#3b75af", "#f0a22e", "#3f9b62", "#a565b8", "#58bcd1", "#8d6040", "#e884b4", "#b3b832", "#c63d3d"]
_RAMP = ["#e3c63a", "#7cc15a", "#26a185", "#2f6e8e", "#46307c"]
_OTHER = "#b4bbc5"
_MOST_COLUMNS = 300


class Scatter(NamedTuple):
    title: str
    points: list[tuple[float, float]]
    shares: list[float]  # of the variance, along each axis


class Colouring(NamedTuple):
    name: str
    legend: list[tuple[str, str]]  # label and colour
    codes: str  # for each sample, a digit that is its place in the legend


class SamplesView(NamedTuple):
    names: list[str]
    total: int
    scatters: list[Scatter]
    colourings: list[Colouring]  # the first is shown at first
    size: tuple[int, int] = _SIZE  # of a scatter


def samples_view(dataset: Dataset, spec: MetadataSpec) -> SamplesView:
    rows, columns = pictured_samples(len(dataset.samples)), dataset.design.columns
    fitted, before = first_components(dataset.matrix), dataset.components_before_adjusting
    scatters = (
        [_scatter("As fitted", fitted)]
        if before is None
        else [_scatter("Before adjusting", before), _scatter("After adjusting, as fitted", fitted)]
    )
    told = " ".join(dataset.warnings)
    order = sorted(
        columns,
        key=lambda name: (f"`{name}` to" not in told, name not in spec.adjust, name not in spec.named),
    )
    colourings = [_colouring(name, taken(columns[name], rows)) for name in order[:_MOST_COLUMNS]]
    return SamplesView(
        list(map(printable, taken(dataset.samples, rows))), len(dataset.samples), scatters, colourings
    )


def _scatter(title: str, scores: Floats) -> Scatter:
    low, reach = scores.min(axis=0), np.ptp(scores, axis=0)
    shares = np.where(reach > 0, (scores - low) / np.where(reach > 0, reach, 1), 0.5) * [1, -1] + [0, 1]
    places = _MARGIN + shares * (np.array(_SIZE) - 2 * _MARGIN)
    return Scatter(title, [(x, y) for x, y in places.round(1).tolist()], scores.var(axis=0).tolist())


def _colouring(name: str, cells: list[str]) -> Colouring:
    sizes = Counter(filter(None, cells))
    numbers = _as_numbers(list(sizes))
    if numbers is not None and len(sizes) > len(_PALETTE):
        known = np.repeat(numbers, list(sizes.values()))
        cuts = np.unique(np.quantile(known, np.arange(1, len(_RAMP)) / len(_RAMP), method="lower"))
        bins = np.searchsorted(cuts[cuts < known.max()], numbers)
        place = dict(zip(sizes, bins.tolist(), strict=True))
        labels = [_range_of(numbers[bins == number]) for number in range(bins.max() + 1)]
        legend = list(zip(labels, _RAMP, strict=False))
    else:
        shown = [level for level, _ in sizes.most_common(len(_PALETTE))]
        shown.sort(key=lambda level: level if numbers is None else float(level))
        place = {level: number for number, level in enumerate(shown)}
        legend = list(zip(map(printable, shown), _PALETTE, strict=False))
    codes = "".join(str(place.get(cell, len(legend))) for cell in cells)
    if str(len(legend)) in codes:
        legend.append(("other or unknown" if len(place) < len(sizes) else "unknown", _OTHER))
    return Colouring(printable(name), legend, codes)


def _as_numbers(levels: list[str]) -> Floats | None:
    try:
        numbers = np.array([float(level) for level in levels])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _range_of(numbers: Floats) -> str:
    return " to ".join(dict.fromkeys(f"{end:.4g}" for end in (numbers.min(), numbers.max())))
