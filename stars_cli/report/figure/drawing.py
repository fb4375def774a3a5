"""The figure: its panels, with their edges, nodes and labels, and the legend under them."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.figure import Figure

from stars_cli.arrays import Floats
from stars_cli.network.graph import degrees, strongest_first
from stars_cli.report.charts.description import GREY, INK
from stars_cli.report.figure.colours import OTHER, PALETTE, PLAIN
from stars_cli.report.figure.labels import shortened
from stars_cli.report.figure.layout import Points, bundled
from stars_cli.report.figure.legend import TEXT_SIZE, Entry, draw_legend
from stars_cli.report.figure.picture import Panel, Picture
from stars_cli.report.figure.placing import Placer, hubs_first
from stars_cli.report.figure.sheet import Sheet
from stars_cli.report.wording import capitalized

_LABEL_SIZE, _LABEL_HEIGHT, _TITLE_SIZE = 6.5, 7.3, 8
_COMPASS = np.exp(2j * np.pi * np.arange(48) / 48)
_BEHIND = "#e3e6ea"
_LONGEST_UNIT = 70  # of the layout, in points
_TALLEST = 0.9  # a panel's height, as a share of its width
# Labels may fill this share of a panel. Each counts as at least so wide, and a hub's as wider by its leader.
_LABELLED_SHARE, _LEAST_LABEL_WIDTH, _LEADER_WIDTH = 0.095, 30, 14
_MOST_MODULES_LISTED, _MOST_MODULES_NUMBERED = 18, 60


class _Frame(NamedTuple):
    """A layout, fitted into a panel."""

    points: Points  # of all variables
    unit: float  # about the distance between neighbouring nodes
    corners: tuple[complex, complex]
    inner_radius: float  # of nodes that hold their labels; else 0

    def radii(self, shares: Floats) -> Floats:
        """For degrees that are these shares of the largest."""
        if self.inner_radius:
            return np.full(len(shares), self.inner_radius)
        return min(0.22 * self.unit + 0.6, 6) * (0.42 + 0.58 * np.sqrt(shares))

    def widths(self, shares: Floats) -> Floats:
        """For weights that are these shares of the top of the scale."""
        return 0.15 + min(0.09 * self.unit + 0.45, 3.6) * np.minimum(shares, 1)


def draw(picture: Picture, width: float) -> Figure:
    sheet, size = Sheet(width), len(picture.labels)
    networks = [panel for panel in picture.panels if not panel.behind]
    most = max(int(degrees(panel.graph, size).max()) for panel in networks)
    columns = min(len(networks), 2 if len(networks) in (2, 4) else 3)
    rows = [networks[at : at + columns] for at in range(0, len(networks), columns)]
    top, letters = 0.0, iter("abcdefghijklmnopqrstuvwxyz" * len(picture.panels))
    for row in rows:
        top, frame = _draw_row(sheet, picture, row, columns, top, letters, networks, most)
    keys = [*_edge_keys(networks, frame), *_node_keys(picture, frame, most)]
    for panel in picture.panels[len(networks) :]:
        top = draw_legend(sheet, keys, "", top) + 4
        top, frame = _draw_row(sheet, picture, [panel], 1, top, letters, [panel], 0)
        keys = [*_edge_keys([panel], frame)]
    return sheet.finished(draw_legend(sheet, keys, picture.note, top))


def _draw_row(
    sheet: Sheet,
    picture: Picture,
    row: list[Panel],
    columns: int,
    top: float,
    letters: Iterator[str],
    alike: list[Panel],
    most: int,
) -> tuple[float, _Frame]:
    """The panels in `alike` share a scale of widths, and `most` is their largest degree."""
    room, below = sheet.width / columns, top
    for at, panel in enumerate(row):
        if panel.title:
            title = f"{next(letters)}   {shortened(panel.title, 300)}"
            for line, text in enumerate(sheet.wrapped(title, _TITLE_SIZE, room - 10, weight="bold")):
                sheet.text(complex(at * room + 4, top + 8 + 10 * line), text, _TITLE_SIZE, weight="bold")
                below = max(below, top + 14 + 10 * line)
    for at, panel in enumerate(row):
        frame = _fitted(sheet, picture, complex(at * room, below), room, 0.62 if panel.behind else _TALLEST)
        curves = _draw_edges(sheet, picture, frame, panel, _top_weight(alike))
        _draw_nodes(sheet, picture, frame, panel, most, curves)
    return frame.corners[1].imag, frame


def _fitted(sheet: Sheet, picture: Picture, corner: complex, width: float, tallest: float) -> _Frame:
    points = picture.layout.points[picture.nodes] if len(picture.nodes) else np.zeros(1, complex)
    low, high = complex(points.real.min(), points.imag.min()), complex(points.real.max(), points.imag.max())
    extent, margin = high - low + 1e-9 * (1 + 1j), 6 + 0.025 * width
    widest = math.inf
    if picture.max_labels is None and all(0 < len(picture.labels[node].text) <= 5 for node in picture.nodes):
        texts = {picture.labels[node].text for node in picture.nodes}
        widest = max((sheet.width_of(text, _LABEL_SIZE) for text in texts), default=math.inf)
    # Long labels need room at the sides, and most where all nodes get one.
    letters = np.mean([len(picture.labels[node].text) for node in picture.nodes] or [0])
    side = (
        margin
        + min(3.2 * letters * min(1, (20 / len(points)) ** 0.5), 0.2 * width) / len(picture.panels) ** 2
    )
    unit = min((width - 2 * side) / extent.real, (tallest * width - 2 * margin) / extent.imag, _LONGEST_UNIT)
    size = complex(width, unit * extent.imag + 2 * margin)
    placed = corner + size / 2 + unit * (picture.layout.points - (low + high) / 2)
    inner = max(widest / 2 + 2, min(0.26 * unit, 11))
    return _Frame(
        placed, unit, (corner + 1 + 1j, corner + size - 1 - 1j), inner if inner < 0.45 * unit else 0
    )


def _top_weight(panels: list[Panel]) -> float:
    """A round number. A few near copies should not make all other edges look thin."""
    sizes = np.abs(np.concatenate([panel.graph.weights for panel in panels]))
    return _round_steps(1.5 * float(np.quantile(sizes[sizes > 0], 0.985)))[-1] if sizes.any() else 1


def _draw_edges(sheet: Sheet, picture: Picture, frame: _Frame, panel: Panel, top_weight: float) -> Points:
    """Weak edges are paler, and so are those between clusters, the more so the more there are."""
    for graph in panel.behind:
        sheet.lines(frame.points[np.column_stack([graph.sources, graph.targets])], _BEHIND, 0.3)
    order = strongest_first(panel.graph)[::-1]
    sources, targets = panel.graph.sources[order], panel.graph.targets[order]
    shares = np.abs(panel.graph.weights[order]) / top_weight
    colours = to_rgba_array([colour for _, colour in panel.key])[panel.kinds[order]]
    clusters = np.zeros_like(picture.layout.clusters) if panel.behind else picture.layout.clusters
    is_inside, curves = (
        clusters[sources] == clusters[targets],
        bundled(frame.points, clusters, sources, targets),
    )
    between = int(np.sum(~is_inside))
    if not panel.behind:
        crowding = np.where(is_inside, (1 + np.sum(is_inside) / 2000) ** -0.5, (1 + between / 100) ** -0.55)
        colours[:, 3] = np.minimum(0.15 + 1.1 * np.sqrt(shares), 1) * crowding
    if len(picture.centres):
        colours[~np.isin(sources, picture.centres) & ~np.isin(targets, picture.centres), 3] *= 0.4
    sheet.curves(curves[~is_inside], colours[~is_inside], frame.widths(shares[~is_inside]))
    if not frame.inner_radius:
        _shade_modules(sheet, picture, frame, 0.15 + 0.7 * between / (between + 700))
    sheet.curves(curves[is_inside], colours[is_inside], frame.widths(shares[is_inside]))
    return curves


def _shade_modules(sheet: Sheet, picture: Picture, frame: _Frame, opacity: float) -> None:
    """A pale patch under each, which veils the edges that only pass by."""
    nodes, clusters, colouring = picture.nodes, picture.layout.clusters[picture.nodes], picture.colouring
    for number in _modules(picture):
        member = nodes[picture.modules[nodes] == number][0]
        points = frame.points[nodes[clusters == picture.layout.clusters[member]]]
        rim = points[(points * _COMPASS.conj()[:, None]).real.argmax(axis=1)]
        colour = to_rgb(colouring.levels[colouring.codes[member]].colour if colouring.is_by_module else PLAIN)
        tint = 1 - 0.09 / opacity * (1 - np.array(colour))
        sheet.patch(rim + (0.3 * frame.unit + 2) * _COMPASS, (*tint, opacity))


def _draw_nodes(
    sheet: Sheet, picture: Picture, frame: _Frame, panel: Panel, most: int, curves: Points
) -> None:
    if not len(nodes := picture.nodes):
        return
    counts = degrees(panel.graph, len(picture.labels))[nodes]
    points, radii = frame.points[nodes], frame.radii(counts / most if most else 0.7 * (counts > 0))
    levels = [picture.colouring.levels[code] for code in picture.colouring.codes[nodes]]
    fills = np.array([to_rgb(level.colour) for level in levels])
    if len(picture.panels) > 1:
        fills[counts == 0] += 0.7 * (1 - fills[counts == 0])
    placer = Placer(points, radii, curves, frame.corners)
    labelled = _draw_labels(sheet, picture, frame, panel, placer)
    # Where only some nodes have a label, a dark rim tells which.
    is_marked = np.isin(np.arange(len(nodes)), labelled) & (len(labelled) < len(nodes))
    rims = np.where(is_marked[:, None], to_rgb(INK), 0.65 * fills)
    widths = np.where(is_marked, 0.6, min(0.06 * radii.max() + 0.1, 0.5))
    widths[np.isin(nodes, picture.centres)] = 1.2
    for shape in sorted({level.shape for level in levels}):
        some = np.flatnonzero([level.shape == shape for level in levels])
        sheet.dots(points[some], radii[some], shape, list(fills[some]), rims[some], widths[some])
    sheet.lines(placer.leaders, INK, 0.35)
    for node, fill in zip(nodes, fills, strict=True) if frame.inner_radius else ():
        look = _font(picture, node)
        look["color"] = "white" if fill @ (0.3, 0.59, 0.11) < 0.5 else "black"
        sheet.text(frame.points[node], picture.labels[node].text, _LABEL_SIZE, ha="center", **look)


def _draw_labels(sheet: Sheet, picture: Picture, frame: _Frame, panel: Panel, placer: Placer) -> list[int]:
    """Those beside their nodes. Returns the places among `picture.nodes` that got one."""
    wanted, labelled = [] if frame.inner_radius else _wanted(picture, frame, panel), []
    placer.protect(np.array(wanted, int))
    _number_modules(sheet, picture, placer)
    for at in wanted:
        text, font = picture.labels[picture.nodes[at]].text, _font(picture, picture.nodes[at])
        box = complex(sheet.width_of(text, _LABEL_SIZE, **font) + 1.5, _LABEL_HEIGHT)
        if (centre := placer.beside(at, box)) is not None:
            sheet.text(centre, text, _LABEL_SIZE, is_backed=True, ha="center", **font)
            labelled.append(at)
    return labelled


def _font(picture: Picture, node: int) -> dict[str, Any]:
    style = "italic" if picture.labels[node].is_italic else "normal"
    return {"style": style, "weight": "bold" if node in picture.centres else "normal"}


def _wanted(picture: Picture, frame: _Frame, panel: Panel) -> list[int]:
    """All nodes if there is room, and else the hubs, with no label twice in a cluster."""
    nodes, graph, size = picture.nodes, panel.graph, len(picture.labels)
    texts, clusters = [picture.labels[node].text for node in nodes], picture.layout.clusters[nodes]
    strengths = np.bincount(np.append(graph.sources, graph.targets), np.tile(np.abs(graph.weights), 2), size)
    counts, is_centre = degrees(graph, size)[nodes], np.isin(nodes, picture.centres)
    order = sorted(
        hubs_first(counts, strengths[nodes].astype(float), clusters).tolist(),
        key=lambda at: not is_centre[at],
    )
    named = [at for at in order if texts[at] and (counts[at] or is_centre[at] or not panel.behind)]
    firsts: dict[tuple[int, str], int] = {}
    for at in named:
        firsts.setdefault((clusters[at], texts[at]), at)
    hubs = list(firsts.values())
    if picture.max_labels is not None:
        return named if len(named) <= picture.max_labels else hubs[: picture.max_labels]
    area = frame.corners[1] - frame.corners[0]
    room = _LABELLED_SHARE * area.real * area.imag / _LABEL_HEIGHT
    room /= 1 + len(_numbered_modules(picture)) / 80
    widths = np.array([max(0.5 * _LABEL_SIZE * len(text), _LEAST_LABEL_WIDTH) for text in texts])
    if widths[named].sum() <= 1.35 * room:
        return named
    return hubs[: (widths[hubs] + _LEADER_WIDTH).cumsum().searchsorted(room)]


def _number_modules(sheet: Sheet, picture: Picture, placer: Placer) -> None:
    for number in _numbered_modules(picture):
        text = f"M{number}"
        box = complex(sheet.width_of(text, TEXT_SIZE, weight="bold") + 1, TEXT_SIZE)
        if (
            centre := placer.around(np.flatnonzero(picture.modules[picture.nodes] == number), box)
        ) is not None:
            sheet.text(centre, text, TEXT_SIZE, is_backed=True, ha="center", weight="bold", color=GREY)


def _modules(picture: Picture) -> list[int]:
    return sorted(set(picture.modules[picture.nodes].tolist()) - {0})


def _numbered_modules(picture: Picture) -> list[int]:
    """Where a few colours tell the modules apart, numbers would only clutter."""
    numbers = _modules(picture)
    are_told = picture.colouring.is_by_module and max(numbers, default=0) <= len(PALETTE)
    return [] if are_told else numbers[:_MOST_MODULES_NUMBERED]


def _edge_keys(panels: list[Panel], frame: _Frame) -> Iterator[tuple[str, list[Entry]]]:
    if not any(len(panel.kinds) for panel in panels):
        return
    first, strongest = panels[0], _top_weight(panels)
    kinds = set(first.kinds.tolist()) if first.behind else range(len(first.key))
    yield "Edge", [Entry(first.key[kind][0], first.key[kind][1], "line", 1.4) for kind in sorted(kinds)]
    weights = _round_steps(strongest)
    texts = [f"{weight:g}" for weight in weights]
    if any(np.any(np.abs(panel.graph.weights) > strongest) for panel in panels):
        texts[-1] = f"≥ {texts[-1]}"
    widths = frame.widths(np.array(weights) / strongest)
    yield first.measure, [Entry(text, GREY, "line", width) for text, width in zip(texts, widths, strict=True)]


def _node_keys(picture: Picture, frame: _Frame, most: int) -> Iterator[tuple[str, list[Entry]]]:
    if most > 1 and not frame.inner_radius:
        counts = np.array([count for count in _round_steps(most) if count >= 1])
        radii = frame.radii(counts / most)
        yield (
            "Degree",
            [
                Entry(f"{count:g}", "white", "circle", radius)
                for count, radius in zip(counts, radii, strict=True)
            ],
        )
    colouring = picture.colouring
    levels = [colouring.levels[code] for code in np.unique(colouring.codes[picture.nodes])]
    entries = [Entry(level.name, level.colour, level.shape, 3) for level in levels]
    if colouring.is_by_module:
        entries = [entry._replace(text=entry.text.removeprefix("Module ")) for entry in entries]
        if len(entries) > _MOST_MODULES_LISTED:
            rest = [entry for entry in entries if entry.colour == OTHER]
            entries = [Entry("M1, M2, …, each with a colour and a shape"), *rest]
    if colouring.name and entries:
        yield capitalized(shortened(colouring.name, 60)), entries
    if _numbered_modules(picture) and not colouring.is_by_module:
        clusters, is_member = picture.layout.clusters[picture.nodes], picture.modules[picture.nodes] > 0
        has_others = np.isin(clusters[~is_member], clusters[is_member]).any()
        yield (
            "M1, M2, …",
            [Entry("Modules" + ", each shaded with the loose nodes tied to it" * bool(has_others))],
        )


def _round_steps(largest: float) -> list[float]:
    """Three round numbers, up to the largest."""
    power = math.floor(math.log10(largest))
    steps = [digit * 10.0**each for each in range(power - 2, power + 1) for digit in (1, 2, 3, 5)]
    steps = [step for step in steps if step <= largest * 1.000001]
    return [steps[-5], steps[-3], steps[-1]]
