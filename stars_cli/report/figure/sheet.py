"""A sheet to draw on, by matplotlib. Lengths are in points, and places are x + iy from the top left."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from stars_cli.arrays import Floats
from stars_cli.report.charts.description import INK
from stars_cli.report.figure.layout import Points

# Those that journals ask for, and then matplotlib's own, which has more letters.
FONTS = ("Arial", "Helvetica", "Liberation Sans", "DejaVu Sans")
# For each shape: matplotlib's marker, and the width that makes it look as large as a circle.
_MARKERS = {"circle": ("o", 1.0), "square": ("s", 0.88), "triangle": ("^", 1.08), "diamond": ("D", 0.85)}
_CURVE = [Path.MOVETO, *[Path.CURVE4] * 3]


class Sheet:
    """Later marks lie on top of earlier ones."""

    def __init__(self, width: float) -> None:
        self.width, self._figure = width, Figure()
        self._axes = self._figure.add_axes((0, 0, 1, 1))
        self._axes.set_axis_off()
        installed = {font.name for font in fontManager.ttflist}
        self._fonts = [*[name for name in FONTS if name in installed][:1], "sans-serif", FONTS[-1]]

    def finished(self, height: float) -> Figure:
        self._figure.set_size_inches(self.width / 72, height / 72)
        self._axes.set(xlim=(0, self.width), ylim=(height, 0))
        return self._figure

    def width_of(self, text: str, size: float, **font: Any) -> float:
        properties = FontProperties(family=self._fonts, size=size, **font)
        return float(text_to_path.get_text_width_height_descent(text, properties, ismath=False)[0])

    def wrapped(self, text: str, size: float, room: float, **font: Any) -> Iterator[str]:
        while len(text) > 1 and self.width_of(text, size, **font) > room:
            end = next(
                (at for at in range(2, len(text)) if self.width_of(text[:at], size, **font) > room), len(text)
            )
            cut = text.rfind(" ", 1, end) + 1 or end - 1
            yield text[:cut].rstrip()
            text = text[cut:]
        yield text

    def text(self, at: complex, text: str, size: float, *, is_backed: bool = False, **look: Any) -> None:
        """`at` is level with the middle of a capital. A halo would turn the text into outlines."""
        backing = {"boxstyle": "round,pad=0.06,rounding_size=0.25", "fc": "white", "alpha": 0.8, "lw": 0}
        look = {"color": INK, "bbox": backing if is_backed else None, "parse_math": False, **look}
        self._axes.text(at.real, at.imag + 0.34 * size, text, size=size, family=self._fonts, zorder=3, **look)

    def lines(self, ends: Points, colours: Any, widths: Floats | float) -> None:
        self._add(LineCollection(list(_pairs(ends)), colors=colours, linewidths=widths, capstyle="round"))

    def curves(self, controls: Points, colours: Any, widths: Floats | float) -> None:
        """Cubic Bézier curves, a row each."""
        paths = [Path(points, _CURVE) for points in _pairs(controls)]
        self._add(PathCollection(paths, facecolors="none", edgecolors=colours, linewidths=widths))

    def patch(self, outline: Points, colour: Any) -> None:
        self._add(PathCollection([Path(_pairs(outline))], facecolors=[colour], edgecolors="none"))

    def dots(
        self, points: Points, radii: Floats, shape: str, fills: Sequence[Any], rims: Any, widths: Any
    ) -> None:
        marker, scale = _MARKERS[shape]
        areas = (2 * scale * radii) ** 2
        self._axes.scatter(
            points.real,
            points.imag,
            areas,
            fills,
            marker=marker,
            edgecolors=rims,
            linewidths=widths,
            zorder=2,
        )

    def _add(self, marks: LineCollection | PathCollection) -> None:
        marks.set_zorder(2)
        self._axes.add_collection(marks, autolim=False)


def _pairs(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)
