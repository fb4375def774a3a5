"""What a chart shows, down to its ticks and label positions, apart from how it is drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

from stars_cli.arrays import Floats

INK, GREY, GRID, SHADE = "#1c2430", "#66707d", "#e6e9ee", "#f1f3f7"
BLUE, PALE_BLUE, ORANGE, GREEN, PURPLE = "#1f62b8", "#b5cdec", "#cf6a12", "#0c7d59", "#8b3fb0"
# For correlations of −1, 0 and 1.
DIVERGING = ("#c2491d", "#f7f7f7", "#1f62b8")
BAND_OPACITY = 0.18
_MOST_TICKS = 7
# As a share of the axis.
_LETTER_WIDTH = 0.015

Style = Literal["line", "dashed", "dots", "hollow", "rings", "bars", "band"]


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: list[float]
    is_log: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        if self.is_log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    @property
    def tick_labels(self) -> list[str]:
        return [f"{tick:,.10g}".replace("-", "−") for tick in self.ticks]


class Series(NamedTuple):
    label: str  # empty for one that the legend leaves out
    style: Style
    colour: str
    points: list[tuple[float, float]]  # of a band: its outline
    bar_width: float = 0


class Mark(NamedTuple):
    """A labelled line across the chart."""

    label: str
    value: float
    colour: str
    label_share: float = 0  # where along the axis the label is centred


@dataclass(frozen=True)
class Chart:
    name: str
    title: str
    caption: str
    x: Axis
    y: Axis
    series: list[Series]
    marks: list[Mark] = field(default_factory=list)  # on the x axis
    threshold: Mark | None = None  # on the y axis
    shaded: tuple[float, float] | None = None

    @property
    def legend(self) -> list[Series]:
        return [series for series in self.series if series.label and series.points]


class Heatmap(NamedTuple):
    name: str
    title: str
    caption: str
    axis_label: str
    labels: list[str]
    correlations: Floats


def linear_axis(label: str, values: Sequence[float], *, whole: bool = False) -> Axis:
    """An axis that holds the values. With `whole`, ticks are whole numbers."""
    low, high = min(values), max(values)
    if low == high:
        high = low + (abs(low) or 1)
    margin = 0.05 * (high - low)
    low, high = low and low - margin, high + margin
    return Axis(label, low, high, _even_ticks(low, high, whole))


def log_axis(label: str, values: Sequence[float]) -> Axis:
    margin = max(max(values) / min(values), 1.2) ** 0.04
    low, high = min(values) / margin, max(values) * margin
    if high / low < 6:
        return Axis(label, low, high, _even_ticks(low, high, False), is_log=True)
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    for digits in ((1, 2, 3, 5, 7), (1, 2, 5), (1,)):
        ticks = [digit * 10.0**power for power in decades for digit in digits]
        if len(ticks := [tick for tick in ticks if low <= tick <= high]) <= _MOST_TICKS:
            break
    return Axis(label, low, high, ticks[:: math.ceil(len(ticks) / _MOST_TICKS)], is_log=True)


def _even_ticks(low: float, high: float, whole: bool) -> list[float]:
    least = max((high - low) / _MOST_TICKS, whole)
    unit = 10.0 ** math.floor(math.log10(least))
    step = next(digit * unit for digit in (1, 2, 5, 10) if digit * unit >= least)
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def placed(marks: Sequence[Mark], axis: Axis) -> list[Mark]:
    """Marks at one value share a label, and neighbouring labels are pushed apart."""
    by_value: dict[float, Mark] = {}
    for mark in marks:
        first = by_value.get(mark.value)
        by_value[mark.value] = first._replace(label=f"{first.label} = {mark.label}") if first else mark
    merged = [by_value[value] for value in sorted(by_value)]
    shares = [axis.share(mark.value) for mark in merged]
    reaches = [_LETTER_WIDTH * (len(mark.label) + 1) / 2 for mark in merged]
    for _ in range(20):
        for left, right in pairwise(range(len(merged))):
            overlap = max(reaches[left] + reaches[right] - (shares[right] - shares[left]), 0)
            shares[left] -= overlap / 2
            shares[right] += overlap / 2
        shares = [min(share, 1.02 - reach) for share, reach in zip(shares, reaches, strict=True)]
    return [mark._replace(label_share=share) for mark, share in zip(merged, shares, strict=True)]
