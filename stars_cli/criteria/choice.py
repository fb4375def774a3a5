"""What a criterion is, and what it decides."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from stars_cli.arrays import Ints
from stars_cli.citations import Citation

if TYPE_CHECKING:
    from stars_cli.runs.path_fits import PathFits
    from stars_cli.runs.result import Result
    from stars_cli.runs.spans import Span


@dataclass(frozen=True)
class Choice:
    """In levels, which are positions on the grid."""

    selected: int | None
    beta: int | None = None
    gamma: int | None = None
    upper: int | None = None  # λub and λlb, as the pilot found them
    lower: int | None = None
    interval: tuple[int, int] | None = None  # the first and last level that λγ was chosen among
    widened: bool = False
    kept: Ints | None = None  # ascending pairs that stand in for the edges of the selected fit
    scores: dict[int, float] = field(default_factory=dict)  # smaller is better
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Criterion:
    """Several may share one `PathFits`, so none looks at which criterion the spec names."""

    name: str
    label: str
    # Makes the few fits that decide which others are needed, and returns those, for job arrays to share.
    planned_fits: "Callable[[PathFits], list[Span]]"
    choose: "Callable[[PathFits], Choice]"
    describe: "Callable[[Result], Iterable[str]]"  # sentences of a methods paragraph
    citations: tuple[Citation, ...] = ()
    # Which of λβ and λγ it selects, if it goes by stability.
    selects: str | None = None
    needs_likelihood: bool = False
    # With this, the network is the pairs that are so frequent, whether or not the refit has them.
    min_frequency: float | None = None
    edges: str = "the fit to all samples at λ = {:.4g}"  # completes "The network is …"
    weights: str | None = None  # what they are, if not those of the method's fit
    score_label: str = "Score"
    score_caption: str = (
        "Smaller is better, and the minimum is selected. A minimum at the left end may lie beyond the grid."
    )

    @property
    def uses_beta(self) -> bool:
        return self.selects is not None
