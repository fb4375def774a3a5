"""What a finished comparison knows. Everything that is shown or written is made from this."""

from dataclasses import dataclass
from typing import Any

from stars_cli.arrays import Floats, Ints
from stars_cli.runs.result import Result

SIGNIFICANT = 0.05
# Groups that would miss even this change in a partial correlation are too small to tell anything.
LARGE_CHANGE = 0.5


@dataclass(frozen=True)
class ComparisonSummary:
    """The content of a comparison's summary.json. Lists of two follow the order of `groups`."""

    verdict: str  # `different`, `no-difference-found` or `too-small`
    p_value: float
    differences: int
    group: str
    groups: list[str]
    n: list[int]
    p: int
    edges: list[int]
    pairs_tested: int
    permutations: int
    detectable_change: float | None
    graphlet_distance: dict[str, Any] | None
    folders: list[str]
    warnings: list[str]
    notes: list[str]
    flags: list[str]


@dataclass(frozen=True)
class Outcome:
    summary: ComparisonSummary
    results: list[Result]  # each group's own run
    # The pairs that are an edge somewhere or may differ, the surest difference first.
    pairs: Ints
    weights: Floats  # groups × pairs
    q_values: Floats
