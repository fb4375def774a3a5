"""The fits along the grid as a criterion sees them: each is made when it is first asked for."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.criteria.contract import Choice, SubsampleStability
from stars_cli.criteria.segments import Kind, Segment
from stars_cli.inference.chances import EdgeChances
from stars_cli.runs.edge_counts import EdgeCountCache, EdgeCounts
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.task_file import StoredFit
from stars_cli.stability.edge_counts import EdgeStability
from stars_cli.stability.graphlets import graphlet_variability

_TIE_SHARE, _WIDEST_TIE = 2e-4, 5e-3  # of β
# Returns once the store holds these segments. The text says what they are for.
Require: TypeAlias = Callable[[str, Sequence[Segment]], None]
# Names the segments that may be required after the next ones, the likeliest first. It only saves time.
Anticipate: TypeAlias = Callable[[Sequence[Segment]], None]


class PathFits:
    """Knows only of the fits it was asked about, so that others in the folder cannot sway a result."""

    def __init__(
        self,
        store: FitStore,
        require: Require,
        chances: Callable[[], EdgeChances],
        anticipate: Anticipate = lambda segments: None,
        counts: EdgeCountCache | None = None,
    ) -> None:
        self.plan, self.problem = store.plan, store.plan.problem
        self.require, self._anticipate = require, anticipate
        self.measures: dict[tuple[int, int], SubsampleStability] = {}  # by subsample count and λ index
        self.records: dict[tuple[Kind, int, int], tuple[float, bool]] = {}  # violation and convergence
        self.store = store
        self._chances = chances
        self._counts = counts or EdgeCountCache(store)

    @cached_property
    def chances(self) -> EdgeChances:
        return self._chances()

    @cached_property
    def lambdas_that_folds_allow(self) -> int:
        from stars_cli.runs.planning import lambdas_that_folds_allow

        return lambdas_that_folds_allow(self.plan)

    def anticipate(self, segments: Sequence[Segment]) -> None:
        self._anticipate(segments)

    def full_graphs(self, indices: range) -> Iterator[Ints]:
        self.require("all samples", self.plan.segments("full", [0], indices))
        return (fit.pairs for fit in self.read("full", 0, indices))

    def held_out_losses(self, indices: range) -> Floats:
        losses = np.zeros(len(indices))
        for fold in self.plan.folds:
            share = len(self.plan.fold_rows(fold)[1]) / self.plan.samples
            losses -= share * np.array(
                [fit.record["log_likelihood"] for fit in self.read("fold", fold, indices)]
            )
        return losses

    def anticipate_full_fits(self, steps: Sequence[range]) -> None:
        self.anticipate([segment for step in steps for segment in self.plan.segments("full", [0], step)])

    def likelihoods(self, indices: range) -> list[tuple[float, int]]:
        self.require("all samples", self.plan.segments("full", [0], indices))
        records = [fit.record for fit in self.read("full", 0, indices)]
        count = "coefficients" if self.plan.spec.model.record.is_nodewise else "edges"
        if not all(count in (record.dtype.names or ()) for record in records):
            self.require("all samples", self.plan.segments("recount", [0], indices))
            records = [fit.record for fit in self.read("recount", 0, indices)]
        return [(float(record["log_likelihood"]), int(record[count])) for record in records]

    def measure(self, purpose: str, count: int, indices: range) -> list[SubsampleStability]:
        self.require(purpose, self.plan.segments("subsample", range(count), indices))
        unknown = [index for index in indices if (count, index) not in self.measures]
        self._measure(count, unknown)
        for index in unknown:
            if self._is_tied_with_beta(self.measures[count, index].edges):
                self._recheck(count, index)
        return [self.measures[count, index] for index in indices]

    def counts_by_auto(self) -> EdgeCounts:
        count = self.plan.subsample_count
        self.require("subsamples", self.plan.segments("auto", range(count), range(1)))
        return dict(self._counted("auto", count, [0]))[0]

    def stability_of(self, choice: Choice) -> SubsampleStability | None:
        """Of the subsamples' networks by the same rule."""
        if choice.kept is not None:
            return _stability(self.counts_by_auto())
        return None if choice.selected is None else self.measures[self.plan.subsample_count, choice.selected]

    def read(self, kind: Kind, number: int, indices: Sequence[int]) -> Iterator[StoredFit]:
        for index, fit in zip(indices, self.store.read(kind, number, indices), strict=True):
            self.records[kind, number, index] = float(fit.record["violation"]), bool(fit.record["converged"])
            yield fit

    def counts(self, count: int, indices: Sequence[int]) -> dict[int, EdgeCounts]:
        """Of the first `count` subsamples, at ascending λ indices where they are fitted."""
        return dict(self._counted("subsample", count, indices))

    def _counted(self, kind: Kind, count: int, indices: Sequence[int]) -> Iterator[tuple[int, EdgeCounts]]:
        for index, edge_counts in self._counts.at(kind, count, indices):
            outcomes = zip(
                edge_counts.violations.tolist(), edge_counts.converged.astype(bool).tolist(), strict=True
            )
            self.records |= {(kind, number, index): outcome for number, outcome in enumerate(outcomes)}
            yield index, edge_counts

    def _is_tied_with_beta(self, edges: EdgeStability) -> bool:
        """Whether the few edges that depend on a fit's warm start could put D̂ on the other side of β."""
        selection = self.plan.spec.selection
        if edges.subsamples < self.plan.subsample_count or not selection.uses_beta:
            return False
        one_edge = 4 / (edges.subsamples * edges.pair_count)
        margin = min(3 * one_edge + _TIE_SHARE * selection.beta, _WIDEST_TIE * selection.beta)
        return abs(edges.instability - selection.beta) < margin

    def _recheck(self, count: int, index: int) -> None:
        """Cold fits are the same however the λ index was reached, so every criterion settles a tie alike."""
        self.require("near β", self.plan.segments("recheck", range(count), range(index, index + 1)))
        self._measure(count, [index], "recheck")

    def _measure(self, count: int, indices: Sequence[int], kind: Kind = "subsample") -> None:
        for index, edge_counts in self._counted(kind, count, indices):
            self.measures[count, index] = _stability(edge_counts)


def _stability(edge_counts: EdgeCounts) -> SubsampleStability:
    vectors = edge_counts.graphlet_vectors
    return SubsampleStability(edge_counts.stability(), graphlet_variability(vectors), vectors)
