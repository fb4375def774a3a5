"""Charts as PNG, SVG and PDF, by matplotlib. No pyplot, so the caller's backend stays as it is."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from stars_cli.report.charts.description import (
    BAND_OPACITY,
    DIVERGING,
    GREY,
    GRID,
    SHADE,
    Chart,
    Heatmap,
    Series,
)
from stars_cli.report.wording import SUBSCRIPTED_LAMBDA

_PANEL_INCHES = (4.4, 3.5)
_SETTINGS: dict[Any, Any] = {
    "font.size": 8.5,
    "axes.titlesize": 9.5,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "mathtext.default": "regular",
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.fonttype": "none",  # text stays editable
    "svg.hashsalt": "gstars",
}
# Without dates, the same result gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_MATH = {"D̂ᵘᵇ": r"$\hat{D}^{ub}$", "D̂": r"$\hat{D}$", "D̄": r"$\bar{D}$", "Δ̂": r"$\hat{Δ}$", "d̂": r"$\hat{d}$"}
_LOOKS: dict[str, dict[str, Any]] = {
    "line": {"linewidth": 1.3},
    "dashed": {"linewidth": 1.3, "linestyle": "--"},
    "dots": {"linestyle": "", "marker": "o", "markersize": 3, "zorder": 3},
    "hollow": {"linestyle": "", "marker": "o", "markersize": 3.4, "markerfacecolor": "white", "zorder": 3},
    "rings": {"linestyle": "", "marker": "o", "markersize": 8, "markerfacecolor": "none", "zorder": 3},
}


def figure_bytes(charts: Sequence[Chart | Heatmap], file_format: str) -> bytes:
    """One figure, with a panel for each chart."""
    columns = min(len(charts), 2)
    rows = math.ceil(len(charts) / columns)
    with settings():
        figure = Figure((_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows))
        figure.set_layout_engine("constrained", w_pad=0.1, h_pad=0.1)
        for at, chart in enumerate(charts):
            axes = figure.add_subplot(rows, columns, at + 1)
            letter = f"{chr(ord('a') + at)}   " if len(charts) > 1 else ""
            axes.set_title(letter + chart.title, loc="left", fontweight="bold", pad=18)
            if isinstance(chart, Heatmap):
                _draw_heatmap(figure, axes, chart)
            else:
                _draw_chart(axes, chart)
        return saved_as(figure, file_format)


@contextmanager
def settings(*fonts: str) -> Iterator[None]:
    with style.context("default"), mpl.rc_context(_SETTINGS):
        if fonts:
            mpl.rcParams["font.sans-serif"] = list(fonts)
        yield


def saved_as(figure: Figure, file_format: str, dpi: float = 300) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=file_format, dpi=dpi, metadata=_METADATA[file_format])
    return content.getvalue()


def _draw_chart(axes: Axes, chart: Chart) -> None:
    _draw_axes(axes, chart)
    if chart.shaded:
        axes.axvspan(*chart.shaded, color=SHADE, linewidth=0, zorder=0)
    for mark in chart.marks:
        axes.axvline(mark.value, color=mark.colour, linewidth=0.8)
        label = _typeset(mark.label)
        axes.text(mark.label_share, 1.03, label, color=mark.colour, ha="center", transform=axes.transAxes)
    if line := chart.threshold:
        axes.axhline(line.value, color=line.colour, linewidth=0.8)
        height = chart.y.share(line.value)
        axes.text(1.015, height, line.label, color=line.colour, va="center", transform=axes.transAxes)
    drawn = [(series, _draw_series(axes, series)) for series in chart.series if series.points]
    if entries := {_typeset(series.label): handle for series, handle in drawn if series.label}:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22), "borderpad": 0}
        columns = 1 if max(len(series.label) for series in chart.legend) > 26 else 2
        axes.legend(entries.values(), entries.keys(), frameon=False, ncols=columns, fontsize=8, **place)


def _draw_axes(axes: Axes, chart: Chart) -> None:
    axes.set_xscale("log" if chart.x.is_log else "linear")
    axes.minorticks_off()
    axes.set_xticks(chart.x.ticks, chart.x.tick_labels)
    axes.set_yticks(chart.y.ticks, chart.y.tick_labels)
    axes.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high))
    axes.set(xlabel=_typeset(chart.x.label), ylabel=_typeset(chart.y.label))
    axes.grid(axis="y", color=GRID, linewidth=0.6)


def _draw_series(axes: Axes, series: Series) -> Any:
    x, y = zip(*series.points, strict=True)
    if series.style == "bars":
        return axes.bar(x, y, series.bar_width, color=series.colour)
    if series.style == "band":
        return axes.fill(x, y, color=series.colour, alpha=BAND_OPACITY, linewidth=0)[0]
    return axes.plot(x, y, color=series.colour, **_LOOKS[series.style])[0]


def _draw_heatmap(figure: Figure, axes: Axes, chart: Heatmap) -> None:
    shades = LinearSegmentedColormap.from_list("diverging", DIVERGING)
    cells = axes.pcolormesh(chart.correlations, cmap=shades, vmin=-1, vmax=1, edgecolor="white", lw=0.4)
    centres = [at + 0.5 for at in range(len(chart.labels))]
    axes.set_xticks(centres, chart.labels)
    axes.set_yticks(centres, chart.labels)
    axes.set(xlabel=chart.axis_label, ylabel=chart.axis_label, aspect="equal", anchor="W", frame_on=False)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    scale = axes.inset_axes((1.05, 0, 0.05, 1))
    figure.colorbar(cells, cax=scale, ticks=[-1, 0, 1], label="Spearman correlation")


def _typeset(text: str) -> str:
    for plain, math_text in _MATH.items():
        text = text.replace(plain, math_text)
    return SUBSCRIPTED_LAMBDA.sub(r"$λ_{\1}$", text)
