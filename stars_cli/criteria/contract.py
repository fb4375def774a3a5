"""What a criterion is, what it may ask of a run, and what it decides."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

from stars_cli.arrays import Floats, Ints
from stars_cli.citations import Citation
from stars_cli.criteria.segments import Kind, Segment, split_into_segments
from stars_cli.inference.chances import EdgeChances
from stars_cli.stability.edge_counts import EdgeStability


class SubsampleStability(NamedTuple):
    """Of the subsamples' graphs at one λ index."""

    edges: EdgeStability
    graphlet_variability: float
    graphlet_vectors: Floats  # a row for each subsample


Summary: TypeAlias = Mapping[str, Any]  # the keys of summary.json


@dataclass(frozen=True)
class Grid:
    """The keys of the spec's `lambda` section that a remedy may name."""

    count: int
    spacing: str
    range: str
    values: list[float] | None


@dataclass(frozen=True)
class Problem:
    """All that a criterion knows of a run before it asks for a fit."""

    lambdas: Floats  # descending; a position in it is called a λ index
    grid: Grid
    ends_at_max_block: bool
    samples: int
    effective_samples: float  # that a likelihood rests on, given missing values and covariates
    variables: int
    largest_block: int
    subsample_count: int
    subsample_size: int
    folds: range
    longest_segment: int
    is_nodewise: bool
    beta: float
    ebic_gamma: float
    whole_path: bool

    def segments(self, kind: Kind, numbers: Iterable[int], indices: range) -> list[Segment]:
        return split_into_segments(kind, numbers, indices, self.longest_segment)

    def density(self, found: SubsampleStability) -> float:
        """Above 1, a subsample has more neighbours a variable than rows. Such fits are the slowest."""
        return 2 * found.edges.mean_edges / self.variables / self.subsample_size


class Fits(Protocol):
    """The fits along the grid. Each is made when it is first asked for."""

    problem: Problem
    measures: dict[tuple[int, int], SubsampleStability]  # so far, by subsample count and λ index

    @property
    def chances(self) -> EdgeChances: ...

    @property
    def lambdas_that_folds_allow(self) -> int: ...

    def measure(self, purpose: str, count: int, indices: range) -> list[SubsampleStability]:
        """Of the first `count` subsamples."""

    def full_graphs(self, indices: range) -> Iterable[Ints]:
        """The edges of each fit to all samples."""

    def likelihoods(self, indices: range) -> list[tuple[float, int]]:
        """The mean log-likelihood and the degrees of freedom of each fit to all samples."""

    def held_out_losses(self, indices: range) -> Floats:
        """The negative log-likelihood per sample, over the folds."""

    def anticipate(self, segments: Sequence[Segment]) -> None:
        """Name the fits that may be asked for after the next ones, likeliest first. It only saves time."""

    def anticipate_full_fits(self, steps: Sequence[range]) -> None: ...


@dataclass(frozen=True)
class Choice:
    """In λ indices, which are positions on the grid."""

    selected: int | None
    beta: int | None = None
    gamma: int | None = None
    upper: int | None = None  # λub and λlb, as the pilot found them
    lower: int | None = None
    interval: tuple[int, int] | None = None  # the first and last λ index that λγ was chosen among
    widened: bool = False
    kept: Ints | None = None  # ascending pairs that stand in for the edges of the selected fit
    scores: dict[int, float] = field(default_factory=dict)  # smaller is better
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Criterion:
    """Several may share one `Fits`, so none looks at which criterion the spec names."""

    name: str
    label: str
    # Makes the few fits that decide which others are needed, and returns those, for job arrays to share.
    planned_fits: Callable[[Fits], list[Segment]]
    choose: Callable[[Fits], Choice]
    describe: Callable[[Problem, Summary], Iterable[str]]  # sentences of a methods paragraph
    citations: tuple[Citation, ...] = ()
    # Which of λβ and λγ it selects, if it goes by stability.
    selects: str | None = None
    needs_likelihood: bool = False
    uses_folds: bool = False
    # With this, the network is the pairs that are so frequent, whether or not the refit has them.
    min_frequency: float | None = None
    edges: str = "the fit to all samples at λ = {:.4g}"  # completes "The network is …"
    goes_by_chances: bool = False  # its edges, weights and frequencies owe nothing to the method or to λ
    score_label: str = "Score"
    score_caption: str = (
        "Smaller is better, and the minimum is selected. A minimum at the left end may lie beyond the grid."
    )

    @property
    def uses_beta(self) -> bool:
        return self.selects is not None
