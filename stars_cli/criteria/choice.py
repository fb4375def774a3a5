"""What a criterion decides, in levels of the grid."""

from dataclasses import dataclass, field

from stars_cli.arrays import Ints


@dataclass(frozen=True)
class Choice:
    selected: int | None
    beta: int | None = None
    gamma: int | None = None
    upper: int | None = None  # λub and λlb, as the pilot found them
    lower: int | None = None
    interval: tuple[int, int] | None = None  # the first and last level that λγ was chosen among
    widened: bool = False
    kept: Ints | None = None  # the only pairs of the selected fit to keep
    scores: dict[int, float] = field(default_factory=dict)  # of `auto` or a likelihood; smaller is better
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
