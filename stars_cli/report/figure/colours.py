"""The colours and shapes of nodes, by their module or by an annotation."""

from collections import Counter
from typing import NamedTuple, get_args

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.report.escaping import printable
from stars_cli.spec.data import Rank

# Paul Tol's "muted" scheme, which colour-blind readers can tell apart. Edges take two of Okabe and Ito's.
PALETTE = ("#cc6677", "#332288", "#ddcc77", "#117733", "#88ccee", "#882255", "#44aa99", "#999933", "#aa4499")
POSITIVE, NEGATIVE = "#3b7fb8", "#d55e00"
SIGNS = [("Positive", POSITIVE), ("Negative", NEGATIVE)]
OTHER, PLAIN = "#c4c8ce", "#5f7189"
RAMP = ("#fde725", "#5ec962", "#21918c", "#3b528b", "#440154")
# No larger palette is safe, so each further round of it has another shape.
SHAPES = ("circle", "square", "triangle", "diamond")
_MOST_LEVELS_COLOURED, _MOST_LEVELS_OFFERED = 2 * len(PALETTE), 50


class Level(NamedTuple):
    name: str
    colour: str
    shape: str = SHAPES[0]


class Colouring(NamedTuple):
    name: str
    levels: list[Level]  # the last is for all other nodes
    codes: Ints  # each node's place among the levels
    is_by_module: bool = False


def plain(size: int) -> Colouring:
    return Colouring("", [Level("", PLAIN)], np.zeros(size, int))


def by_module(modules: Ints, name: str = "module") -> Colouring:
    """`modules` has 0 for a node in none."""
    count = int(modules.max())
    levels = [_level(f"Module {at + 1}", at) for at in range(count)]
    codes = np.where(modules > 0, modules - 1, count)
    return Colouring(name, [*levels, Level("In no module", OTHER)], codes, is_by_module=True)


def by_text(name: str, cells: list[str], among: Ints | None = None) -> Colouring:
    """The levels that are commonest, `among` some nodes or all, get a colour each."""
    sizes = Counter(filter(None, cells if among is None else (cells[node] for node in among)))
    places = {level: at for at, (level, _) in enumerate(sizes.most_common(_MOST_LEVELS_COLOURED))}
    levels = [_level(printable(level), at) for level, at in places.items()]
    rest = Level("Other or unknown" if len(sizes) > len(places) else "Unknown", OTHER)
    return Colouring(name, [*levels, rest], np.array([places.get(cell, len(places)) for cell in cells]))


def by_number(name: str, values: Floats, among: Ints) -> Colouring:
    """In up to five classes of about equal size."""
    known = values[among][np.isfinite(values[among])]
    if not len(known):
        return Colouring(name, [Level("Unknown", OTHER)], np.zeros(len(values), int))
    cuts = np.unique(np.quantile(known, np.arange(1, len(RAMP)) / len(RAMP), method="lower"))
    cuts = cuts[cuts < known.max()]
    levels = []
    for at, shade in enumerate(np.linspace(0, len(RAMP) - 1, len(cuts) + 1).round().astype(int)):
        members = known[cuts.searchsorted(known) == at]
        ends = dict.fromkeys(f"{end:.3g}".replace("-", "−") for end in (members.min(), members.max()))
        levels.append(Level(" to ".join(ends), RAMP[shade]))
    codes = np.where(np.isfinite(values), cuts.searchsorted(values), len(levels))
    return Colouring(name, [*levels, Level("Unknown", OTHER)], codes)


def offered(dataset: Dataset, modules: Ints) -> list[Colouring]:
    """What the report can colour by. The first is the default, there and in the figure."""
    annotations = dataset.annotations
    found = {
        name: by_text(name, cells)
        for name, cells in annotations.items()
        if (count := len(set(cells))) > 1
        and (
            name in get_args(Rank)
            or (name != "taxonomy" and count <= min(_MOST_LEVELS_OFFERED, len(cells) / 2))
        )
    }
    first = [found.pop(name) for name in ("table", "phylum") if name in found]
    if modules.any():
        first.append(by_module(modules, "network module" if "module" in annotations else "module"))
    return [*first, *found.values()]


def _level(name: str, place: int) -> Level:
    turn, at = divmod(place, len(PALETTE))
    # Each round is also tinted, towards white and black by turns.
    goal, share = 255 * (turn % 2), 0.5 * turn / (turn + 1)
    colour = bytes(round(part + share * (goal - part)) for part in bytes.fromhex(PALETTE[at][1:]))
    return Level(name, f"#{colour.hex()}", SHAPES[turn % len(SHAPES)])
