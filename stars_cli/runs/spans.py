"""How fits are split into tasks, which depends on the spec and the data, never on the workers."""

import hashlib
from collections.abc import Container, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

from stars_cli.arrays import Floats, Ints
from stars_cli.spec.run import MAX_FOLDS, ModelSpec

# `full` and `fold` fits are scored by likelihood. A `refit` is of all samples, and keeps its weights.
# A `recheck` is a subsample fitted again from a cold start, and a `recount` a `full` fit again, where
# a file of format 1 did not record its coefficients.
Kind: TypeAlias = Literal["subsample", "recheck", "full", "recount", "fold", "refit"]


class Span(NamedTuple):
    """One set of rows over a run of neighbouring levels."""

    kind: Kind
    number: int
    start: int
    stop: int

    @property
    def levels(self) -> range:
        return range(self.start, self.stop)

    def less(self, levels: Container[int]) -> list["Span"]:
        """The parts that lie outside those levels."""
        runs = [list(run) for is_in, run in groupby(self.levels, levels.__contains__) if not is_in]
        return [self._replace(start=run[0], stop=run[-1] + 1) for run in runs]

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
        return f"fold {self.number % MAX_FOLDS}" if self.kind == "fold" else "all samples"


@dataclass(frozen=True, eq=False)
class Task:
    """A span with all that a worker needs to fit it, but for the matrix."""

    span: Span
    fingerprint: str
    model: ModelSpec
    lambdas: Floats
    rows: Ints
    scored_rows: Ints | None
    node_blocks: tuple[range, ...] = ()  # if there are any, each is regressed apart

    @cached_property
    def key(self) -> str:
        """Differs whenever the fits would."""
        parts = (
            self.fingerprint.encode(),
            self.lambdas.astype("<f8").tobytes(),
            self.rows.astype("<i8").tobytes(),
        )
        return hashlib.sha256(b"".join(parts)).hexdigest()


def split_into_spans(kind: Kind, numbers: Iterable[int], levels: range, longest: int) -> list[Span]:
    """Spans of even length that cover the levels for each number. The slowest, at small λ, come first."""
    pieces = -(-len(levels) // longest)
    edges = [levels.start + len(levels) * piece // max(pieces, 1) for piece in range(pieces + 1)]
    return [Span(kind, number, edges[at - 1], edges[at]) for at in range(pieces, 0, -1) for number in numbers]
