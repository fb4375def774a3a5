"""The fits along the grid as a criterion sees them: each is made when it is first asked for."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, TypeAlias

from stars_cli.arrays import Floats
from stars_cli.runs.spans import Kind, Span
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.task_file import StoredFit
from stars_cli.runs.tallies import Tallies, Tally
from stars_cli.stability.chance_list import EdgeChances
from stars_cli.stability.graphlets import graphlet_variability
from stars_cli.stability.tally import EdgeStability

_TIE_SHARE, _WIDEST_TIE = 2e-4, 5e-3  # of β

# Returns once the store holds these spans. The text says what they are for.
Require: TypeAlias = Callable[[str, Sequence[Span]], None]
# Names the spans that may be required after the next ones, the likeliest first. It only saves time.
Foresee: TypeAlias = Callable[[Sequence[Span]], None]


class Measure(NamedTuple):
    """Of the subsamples' graphs at one level."""

    edges: EdgeStability
    graphlet_variability: float
    graphlet_vectors: Floats  # a row for each subsample


class PathFits:
    """Knows only of the fits it was asked about, so that others in the folder cannot sway a result."""

    def __init__(
        self,
        store: FitStore,
        require: Require,
        chances: Callable[[], EdgeChances],
        foresee: Foresee = lambda spans: None,
        tallies: Tallies | None = None,
    ) -> None:
        self.plan = store.plan
        self.require, self.foresee = require, foresee
        self.measures: dict[tuple[int, int], Measure] = {}  # by subsample count and level
        self.records: dict[tuple[Kind, int, int], tuple[float, bool]] = {}  # violation and convergence
        self.store = store
        self._chances = chances
        self._tallies = tallies or Tallies(store)

    @cached_property
    def chances(self) -> EdgeChances:
        return self._chances()

    @cached_property
    def levels_that_folds_allow(self) -> int:
        from stars_cli.runs.planning import levels_that_folds_allow

        return levels_that_folds_allow(self.plan)

    def foresee_full_fits(self, steps: Sequence[range]) -> None:
        self.foresee([span for step in steps for span in self.plan.spans("full", [0], step)])

    def likelihoods(self, levels: range) -> list[tuple[float, int]]:
        """The mean log-likelihood and the degrees of freedom of each fit to all samples."""
        self.require("all samples", self.plan.spans("full", [0], levels))
        records = [fit.record for fit in self.read("full", 0, levels)]
        count = "coefficients" if self.plan.spec.model.record.is_nodewise else "edges"
        if not all(count in (record.dtype.names or ()) for record in records):
            self.require("all samples", self.plan.spans("recount", [0], levels))
            records = [fit.record for fit in self.read("recount", 0, levels)]
        return [(float(record["log_likelihood"]), int(record[count])) for record in records]

    def measure(self, purpose: str, count: int, levels: range) -> list[Measure]:
        """Of the first `count` subsamples."""
        self.require(purpose, self.plan.spans("subsample", range(count), levels))
        unknown = [level for level in levels if (count, level) not in self.measures]
        self._measure(count, unknown)
        for level in unknown:
            if self._is_tied_with_beta(self.measures[count, level].edges):
                self._recheck(count, level)
        return [self.measures[count, level] for level in levels]

    def read(self, kind: Kind, number: int, levels: Sequence[int]) -> Iterator[StoredFit]:
        for level, fit in zip(levels, self.store.read(kind, number, levels), strict=True):
            self.records[kind, number, level] = float(fit.record["violation"]), bool(fit.record["converged"])
            yield fit

    def tallies(self, count: int, levels: Sequence[int]) -> dict[int, Tally]:
        """Of the first `count` subsamples, at ascending levels where they are fitted."""
        return dict(self._tallied("subsample", count, levels))

    def _tallied(self, kind: Kind, count: int, levels: Sequence[int]) -> Iterator[tuple[int, Tally]]:
        for level, tally in self._tallies.at(kind, count, levels):
            outcomes = zip(tally.violations.tolist(), tally.converged.astype(bool).tolist(), strict=True)
            self.records |= {(kind, number, level): outcome for number, outcome in enumerate(outcomes)}
            yield level, tally

    def _is_tied_with_beta(self, edges: EdgeStability) -> bool:
        """Whether the few edges that depend on a fit's warm start could put D̂ on the other side of β."""
        selection = self.plan.spec.selection
        if edges.subsamples < self.plan.subsample_count or not selection.uses_beta:
            return False
        one_edge = 4 / (edges.subsamples * edges.pair_count)
        margin = min(3 * one_edge + _TIE_SHARE * selection.beta, _WIDEST_TIE * selection.beta)
        return abs(edges.instability - selection.beta) < margin

    def _recheck(self, count: int, level: int) -> None:
        """Cold fits are the same however the level was reached, so every criterion settles a tie alike."""
        self.require("near β", self.plan.spans("recheck", range(count), range(level, level + 1)))
        self._measure(count, [level], "recheck")

    def _measure(self, count: int, levels: Sequence[int], kind: Kind = "subsample") -> None:
        for level, tally in self._tallied(kind, count, levels):
            vectors = tally.graphlet_vectors
            self.measures[count, level] = Measure(tally.stability(), graphlet_variability(vectors), vectors)
