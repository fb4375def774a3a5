"""Charts as inline SVG. Fonts come from the page's style sheet."""

from collections.abc import Iterator
from html import escape
from typing import NamedTuple

from stars_cli.report.charts.description import (
    BAND_OPACITY,
    DIVERGING,
    GREY,
    GRID,
    INK,
    SHADE,
    Chart,
    Heatmap,
    Series,
)
from stars_cli.report.wording import SUBSCRIPTED_LAMBDA

_WIDTH, _HEIGHT = 540, 290
_TOP, _BOTTOM, _RIGHT = 24, 246, 528
_DIGIT_WIDTH = 7
_MANY_POINTS = 60


class _Frame(NamedTuple):
    chart: Chart
    left: float
    right: float

    def across(self, share: float) -> float:
        return self.left + share * (self.right - self.left)

    def x(self, value: float) -> float:
        return self.across(self.chart.x.share(value))

    def y(self, value: float) -> float:
        return _BOTTOM - self.chart.y.share(value) * (_BOTTOM - _TOP)


def chart_svg(chart: Chart | Heatmap) -> str:
    parts = _heatmap(chart) if isinstance(chart, Heatmap) else _plot(chart)
    label = escape(chart.title)
    return f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">{"".join(parts)}</svg>'


def swatch_svg(series: Series) -> str:
    """The series' symbol, for a legend."""
    if series.style in ("bars", "band"):
        shape = _box(3, 2, 16, 10, series.colour, BAND_OPACITY if series.style == "band" else 1)
    else:
        shape = _strokes(series, [(1, 7), (21, 7)] if series.style in ("line", "dashed") else [(11, 7)], 3.2)
    return f'<svg viewBox="0 0 22 14" aria-hidden="true">{shape}</svg>'


def _plot(chart: Chart) -> Iterator[str]:
    left = 34 + _DIGIT_WIDTH * max(map(len, chart.y.tick_labels))
    frame = _Frame(chart, left, _RIGHT - _DIGIT_WIDTH * len(chart.threshold.label if chart.threshold else ""))
    if chart.shaded:
        start, end = map(frame.x, chart.shaded)
        yield _box(start, _TOP, end - start, _BOTTOM - _TOP, SHADE)
    yield from _axes(frame)
    for mark in chart.marks:
        yield _line(frame.x(mark.value), _TOP, frame.x(mark.value), _BOTTOM, mark.colour)
        yield _text(frame.across(mark.label_share), _TOP - 9, mark.label, mark.colour, kind="mark")
    if chart.threshold:
        height, colour = frame.y(chart.threshold.value), chart.threshold.colour
        yield _line(frame.left, height, frame.right, height, colour)
        yield _text(frame.right + 5, height + 4, chart.threshold.label, colour, "start", "mark")
    for series in sorted(chart.series, key=lambda series: series.style in ("dots", "hollow", "rings")):
        yield _series(frame, series)


def _axes(frame: _Frame) -> Iterator[str]:
    x, y = frame.chart.x, frame.chart.y
    for tick, label in zip(y.ticks, y.tick_labels, strict=True):
        yield _line(frame.left, frame.y(tick), frame.right, frame.y(tick), GRID)
        yield _text(frame.left - 7, frame.y(tick) + 4, label, GREY, "end")
    for tick, label in zip(x.ticks, x.tick_labels, strict=True):
        yield _line(frame.x(tick), _BOTTOM, frame.x(tick), _BOTTOM + 4, GREY)
        yield _text(frame.x(tick), _BOTTOM + 18, label, GREY)
    yield _line(frame.left, _BOTTOM, frame.right, _BOTTOM, GREY)
    yield _text(frame.across(0.5), _HEIGHT - 6, x.label, INK)
    yield _upright(14, y.label)


def _series(frame: _Frame, series: Series) -> str:
    points = [(frame.x(x), frame.y(y)) for x, y in series.points]
    if series.style == "bars":
        width = frame.x(series.bar_width) - frame.x(0)
        return "".join(_box(x - width / 2, y, width, _BOTTOM - y, series.colour) for x, y in points)
    if series.style == "band":
        return f'<polygon points="{_listed(points)}" fill="{series.colour}" opacity="{BAND_OPACITY}"/>'
    is_crowded = any(len(each.points) > _MANY_POINTS for each in frame.chart.series)
    return _strokes(series, points, 2 if is_crowded else 3.2)


def _strokes(series: Series, points: list[tuple[float, float]], radius: float) -> str:
    if series.style in ("line", "dashed"):
        dashes = ' stroke-dasharray="5 4"' if series.style == "dashed" else ""
        shapes, fill = f'<polyline points="{_listed(points)}" stroke-width="1.7"{dashes}/>', "none"
    else:
        radius = 6 if series.style == "rings" else radius - 0.4
        shapes = "".join(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{radius:.1f}"/>' for x, y in points)
        fill = {"dots": series.colour, "hollow": "#fff"}.get(series.style, "none")
    return f'<g class="{series.style}" fill="{fill}" stroke="{series.colour}" stroke-width="1.3">{shapes}</g>'


def _heatmap(chart: Heatmap) -> Iterator[str]:
    top, left, side = 4, 140, _BOTTOM - 4
    cell = side / len(chart.labels)
    for row, (label, values) in enumerate(zip(chart.labels, chart.correlations.tolist(), strict=True)):
        yield _text(left - 7, top + (row + 0.5) * cell + 4, label, GREY, "end")
        yield _text(left + (row + 0.5) * cell, _BOTTOM + 16, label, GREY)
        for column, value in enumerate(values):
            box = _box(left + column * cell, top + row * cell, cell - 1, cell - 1, _shade(value))
            yield f"<g><title>{label} and {chart.labels[column]}: {value:.2f}</title>{box}</g>"
    yield _text(left + side / 2, _HEIGHT - 6, chart.axis_label, INK)
    yield _upright(left - 32, chart.axis_label)
    stops = "".join(f'<stop offset="{at / 2}" stop-color="{each}"/>' for at, each in enumerate(DIVERGING))
    yield f'<linearGradient id="diverging" x2="0" y1="1" y2="0">{stops}</linearGradient>'
    yield _box(left + side + 22, top, 12, side, "url(#diverging)")
    for label, height in (("1", top + 9), ("0", top + side / 2 + 4), ("−1", top + side)):
        yield _text(left + side + 40, height, label, GREY, "start")


def _shade(correlation: float) -> str:
    middle, end = (bytes.fromhex(DIVERGING[at][1:]) for at in (1, 2 if correlation > 0 else 0))
    return "#" + bytes(round(a + (b - a) * abs(correlation)) for a, b in zip(middle, end, strict=True)).hex()


def _listed(points: list[tuple[float, float]]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _line(x1: float, y1: float, x2: float, y2: float, colour: str) -> str:
    return f'<path d="M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}" stroke="{colour}"/>'


def _box(x: float, y: float, width: float, height: float, fill: str, opacity: float = 1) -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}"'
    return f'<rect {place} fill="{fill}" opacity="{opacity}"/>'


def _text(x: float, y: float, text: str, colour: str, anchor: str = "middle", kind: str = "label") -> str:
    content = SUBSCRIPTED_LAMBDA.sub(
        r'λ<tspan dy="3" font-size="80%">\1</tspan><tspan dy="-3">&#8203;</tspan>', escape(text)
    )
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text class="{kind}" {place} fill="{colour}">{content}</text>'


def _upright(x: float, text: str) -> str:
    return f'<g transform="translate({x} {(_TOP + _BOTTOM) / 2}) rotate(-90)">{_text(0, 0, text, INK)}</g>'
