"""How the fits along the grid are cut into tasks, by the spec and data, never by the workers."""

from collections.abc import Container, Iterable
from itertools import groupby
from typing import Literal, NamedTuple, TypeAlias

MAX_FOLDS = 100

# `full` and `fold` fits are scored by likelihood. A `refit` is of all samples, and keeps its weights.
# A `recheck` is a subsample fitted again from a cold start, and a `recount` a `full` fit again, where
# a file of format 1 did not record its coefficients. An `auto` is the likeliest edges of a subsample, which
# have no λ, and are kept at index 0.
Kind: TypeAlias = Literal["subsample", "recheck", "full", "recount", "fold", "refit", "auto"]


class Segment(NamedTuple):
    """One set of rows over a run of neighbouring λ indices."""

    kind: Kind
    number: int
    start: int
    stop: int

    @property
    def indices(self) -> range:
        return range(self.start, self.stop)

    def less(self, indices: Container[int]) -> list["Segment"]:
        """The parts that lie outside those λ indices."""
        runs = [list(run) for is_in, run in groupby(self.indices, indices.__contains__) if not is_in]
        return [self._replace(start=run[0], stop=run[-1] + 1) for run in runs]

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.number:04d}-{self.start:03d}-{self.stop:03d}"

    @property
    def is_of_subsample(self) -> bool:
        return self.kind in ("subsample", "recheck", "auto")

    @property
    def subject(self) -> str:
        if self.is_of_subsample:
            return f"subsample {self.number}"
        return f"fold {self.number % MAX_FOLDS}" if self.kind == "fold" else "all samples"


def split_into_segments(kind: Kind, numbers: Iterable[int], indices: range, longest: int) -> list[Segment]:
    """Of even length, to cover the λ indices for each number. The slowest, at small λ, come first."""
    pieces = -(-len(indices) // longest)
    edges = [indices.start + len(indices) * piece // max(pieces, 1) for piece in range(pieces + 1)]
    return [
        Segment(kind, number, edges[at - 1], edges[at]) for at in range(pieces, 0, -1) for number in numbers
    ]
