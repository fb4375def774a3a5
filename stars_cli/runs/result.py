"""What a finished run knows. Everything that is shown or exported is made from this."""

from dataclasses import dataclass, field
from typing import Any

from stars_cli.criteria.contract import Criterion
from stars_cli.estimators.methods import Method
from stars_cli.inference.chances import MODEL_VERSION
from stars_cli.network.graph import Graph
from stars_cli.runs.plan import Plan


@dataclass(frozen=True)
class Summary:
    """The content of summary.json."""

    n: int
    p: int
    method: str
    criterion: str
    beta: float | None
    subsamples: int
    subsample_size: int
    lambda_selected: float | None
    lambda_beta: float | None
    lambda_gamma: float | None
    lambda_lb: float | None
    lambda_ub: float | None
    gap_b: float | None
    gap_beta: float | None
    bounds_widened: bool
    instability: float | None  # D̂ at the selected λ
    min_frequency: float | None
    edges: int
    fits: int
    unconverged_fits: int
    largest_violation: float | None
    c_max: float | None
    warnings: list[str]
    notes: list[str]
    flags: list[str] = field(default_factory=list)
    expected_real: float | None = None
    max_false_share: float | None = None
    # For each criterion of selection.compare: its `lambda`, `edges` and `expected_real`.
    compared: dict[str, dict[str, Any]] = field(default_factory=dict)
    approximations: list[str] = field(default_factory=list)  # of the node measures


@dataclass(frozen=True)
class PathRow:
    """A row of path.tsv, where `penalty` is called `lambda`."""

    penalty: float
    subsamples: int
    instability: float | None = None
    instability_monotone: float | None = None
    instability_ub: float | None = None
    within_variability: float | None = None
    graphlet_variability: float | None = None
    mean_edges: float | None = None
    components: int | None = None
    largest_component: int | None = None
    score: float | None = None


@dataclass(frozen=True)
class VariabilityRow:
    """Δ̂ and D̂ of the first so many subsamples at λlb, beside their maximum-entropy bands."""

    subsamples: int
    within_variability: float
    instability: float
    within_low: float | None = None
    within_high: float | None = None
    instability_low: float | None = None
    instability_high: float | None = None


@dataclass(frozen=True)
class Result:
    plan: Plan  # its spec has the selection settings that gave this result
    summary: Summary
    path: list[PathRow]
    # "selected" always; and those of "ub", "beta" and "gamma" that exist, which are whole fits; and
    # the network of each compared criterion, by its name.
    graphs: dict[str, Graph]
    variability: list[VariabilityRow]
    frequency_histogram: list[int]  # at the selected λ: the pairs that are edges in 0, 1, …, N subsamples
    graphlet_vector: list[float]  # at the selected λ: the mean over subsamples
    chances_model: int = MODEL_VERSION

    @property
    def method(self) -> Method:
        return self.plan.spec.model.record

    @property
    def criterion(self) -> Criterion:
        return self.plan.spec.selection.record

    @property
    def compared(self) -> list[tuple[Criterion, Graph]]:
        return [
            (criterion, self.graphs[criterion.name]) for criterion in self.plan.spec.selection.criteria[1:]
        ]
