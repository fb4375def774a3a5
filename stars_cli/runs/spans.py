"""How fits are cut into tasks. The cut depends on the spec and the data, never on the workers."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.runs.plan import Plan
from stars_cli.runs.subsamples import fold_rows
from stars_cli.spec.run import ModelSpec

# `full` and `fold` fits are scored by likelihood. A `refit` is of all samples, and keeps its weights.
# A `recheck` is a subsample fitted again from a cold start.
Kind: TypeAlias = Literal["subsample", "recheck", "full", "fold", "refit"]


class Span(NamedTuple):
    """One set of rows over a run of neighbouring levels."""

    kind: Kind
    number: int
    start: int
    stop: int

    @property
    def levels(self) -> range:
        return range(self.start, self.stop)

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.number:04d}-{self.start:03d}-{self.stop:03d}"

    @property
    def is_of_subsample(self) -> bool:
        return self.kind in ("subsample", "recheck")

    @property
    def subject(self) -> str:
        if self.is_of_subsample:
            return f"subsample {self.number}"
        return f"fold {self.number}" if self.kind == "fold" else "all samples"


@dataclass(frozen=True, eq=False)
class Task:
    """A span with all that a worker needs to fit it, but for the matrix."""

    span: Span
    fingerprint: str
    model: ModelSpec
    lambdas: Floats
    rows: Ints
    scored_rows: Ints | None

    @property
    def key(self) -> str:
        """Differs whenever the fits would."""
        parts = (
            self.fingerprint.encode(),
            self.lambdas.astype("<f8").tobytes(),
            self.rows.astype("<i8").tobytes(),
        )
        return hashlib.sha256(b"".join(parts)).hexdigest()


def task_for(plan: Plan, span: Span) -> Task:
    rows: Ints = np.arange(plan.samples)
    scored_rows = rows if span.kind == "full" else None
    if span.is_of_subsample:
        rows = plan.rows[span.number]
    elif span.kind == "fold":
        rows, scored_rows = fold_rows(plan.samples, fold_count(plan), span.number, plan.spec.subsamples.seed)
    return Task(
        span, plan.fingerprint, plan.spec.model, plan.lambdas[span.start : span.stop], rows, scored_rows
    )


def fold_count(plan: Plan) -> int:
    return min(plan.spec.selection.folds, plan.samples)


def longest_span(plan: Plan) -> int:
    """Long enough to gain from warm starts, short enough that little is lost when a worker is."""
    model = plan.spec.model
    is_slow = model.method == "glasso" or model.is_custom
    return min(max((16_000 if is_slow else 64_000) // plan.largest_block, 1), 32)


def cut(plan: Plan, kind: Kind, numbers: Iterable[int], levels: range) -> list[Span]:
    """Spans of even length that cover the levels for each number. The slowest, at small λ, come first."""
    pieces = -(-len(levels) // longest_span(plan))
    edges = [levels.start + len(levels) * piece // max(pieces, 1) for piece in range(pieces + 1)]
    return [Span(kind, number, edges[at - 1], edges[at]) for at in range(pieces, 0, -1) for number in numbers]
