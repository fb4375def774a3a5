"""The figure's legend, whose keys flow like text."""

from typing import NamedTuple

import numpy as np

from stars_cli.report.charts.description import GREY
from stars_cli.report.figure.sheet import Sheet

TEXT_SIZE = 7
_LINE, _MARGIN = 11.5, 4
_AFTER_ENTRY, _AFTER_KEY = 7, 9


class Entry(NamedTuple):
    text: str
    colour: str = ""
    shape: str = ""  # "line", a node's shape, or none
    size: float = 0  # a line's width, or a node's radius

    @property
    def indent(self) -> float:
        return 14 if self.shape == "line" else 2 * self.size + 2.5 * bool(self.shape)


def draw_legend(sheet: Sheet, keys: list[tuple[str, list[Entry]]], note: str, top: float) -> float:
    """Each key has a heading, and starts a new line unless all of it fits. Returns the bottom."""
    x, y, right = float(_MARGIN), top + 0.6 * _LINE, sheet.width - _MARGIN
    for heading, entries in keys:
        lead = sheet.width_of(heading, TEXT_SIZE, weight="bold") + 5
        widths = [entry.indent + sheet.width_of(entry.text, TEXT_SIZE) + _AFTER_ENTRY for entry in entries]
        if x > _MARGIN and x + lead + sum(widths) - _AFTER_ENTRY > right:
            x, y = _MARGIN, y + _LINE
        sheet.text(complex(x, y), heading, TEXT_SIZE, weight="bold")
        x, left = x + lead, min(x + lead, sheet.width / 6)
        for entry, width in zip(entries, widths, strict=True):
            if x > left and x + width - _AFTER_ENTRY > right:
                x, y = left, y + _LINE
            _draw_symbol(sheet, entry, complex(x, y))
            for line, text in enumerate(sheet.wrapped(entry.text, TEXT_SIZE, right - x - entry.indent + 0.1)):
                y += _LINE * (line > 0)
                sheet.text(complex(x + entry.indent, y), text, TEXT_SIZE)
            x += width
        x += _AFTER_KEY
    for text in sheet.wrapped(note, TEXT_SIZE, right - _MARGIN) if note else ():
        y += _LINE
        sheet.text(complex(_MARGIN, y), text, TEXT_SIZE, color=GREY)
    return y + 0.7 * _LINE


def _draw_symbol(sheet: Sheet, entry: Entry, at: complex) -> None:
    if entry.shape == "line":
        sheet.lines(at + np.array([[1, 10]]), entry.colour, entry.size)
    elif entry.shape:
        sheet.dots(
            np.array([at + entry.size]), np.array([entry.size]), entry.shape, [entry.colour], GREY, 0.35
        )
