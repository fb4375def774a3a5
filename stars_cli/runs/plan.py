"""Everything that is fixed before the first fit."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, starmap

import numpy as np

from stars_cli.arrays import Floats, Ints
from stars_cli.data.dataset import Dataset
from stars_cli.runs.spans import Kind, Span, Task, split_into_spans
from stars_cli.runs.subsamples import fold_rows, unpadded
from stars_cli.spec.run import MAX_FOLDS, Spec

# Each block of nodes pays for a pass over the data, which is about a tenth of its time at this size.
MOST_NODES_IN_A_TASK = 4096


@dataclass(frozen=True)
class Plan:
    spec: Spec
    dataset: Dataset
    fingerprint: str  # of the matrix and the model: fits are of use only where it is the same
    lambdas: Floats  # descending; a position in it is called a level
    rows: Ints  # subsamples × their sample numbers, maybe padded: see `subsample`
    components: Ints  # levels × (count, largest size) of the screened matrix of all samples
    ends_at_max_block: bool
    warnings: list[str]
    first_folds: int  # selection.folds when the folder was made
    is_of_format_1: bool = False

    @property
    def samples(self) -> int:
        return self.dataset.matrix.shape[0]

    @property
    def variables(self) -> int:
        return self.dataset.matrix.shape[1]

    @property
    def subsample_count(self) -> int:
        return self.rows.shape[0]

    @property
    def subsample_size(self) -> int:
        """On average, if they are of whole subjects or blocks."""
        return round(np.count_nonzero(self.rows >= 0) / len(self.rows))

    def subsample(self, number: int) -> Ints:
        return unpadded(self.rows[number])

    @property
    def largest_block(self) -> int:
        """The most variables that any one fit may have to solve together."""
        return min(self.variables, self.spec.lambda_.max_block or self.variables)

    @property
    def folds(self) -> range:
        """Each number of folds has span numbers of its own, so that its files leave the others' alone."""
        count = self.spec.selection.folds
        first = 0 if count == self.first_folds else MAX_FOLDS * count
        units = self.dataset.design.units
        return range(first, first + min(count, self.samples if units is None else int(units.max()) + 1))

    def fold_rows(self, number: int) -> tuple[Ints, Ints]:
        """The training rows and the held-out rows."""
        seed, design = self.spec.subsamples.seed, self.dataset.design
        return fold_rows(self.samples, len(self.folds), number % MAX_FOLDS, seed, design)

    @property
    def longest_span(self) -> int:
        """Long enough to gain from warm starts, short enough that little is lost when a worker is."""
        nodes = min(self.largest_block, MOST_NODES_IN_A_TASK) if self.node_blocks else self.largest_block
        return min(max((16_000 if self.spec.model.record.is_slow else 64_000) // nodes, 1), 32)

    @cached_property
    def node_blocks(self) -> tuple[range, ...]:
        """Of even size, for a method that can regress each apart. None where one task takes all nodes."""
        count = -(-self.variables // MOST_NODES_IN_A_TASK)
        if count == 1 or self.spec.model.record.load_block is None:
            return ()
        return tuple(starmap(range, pairwise(self.variables * at // count for at in range(count + 1))))

    def spans(self, kind: Kind, numbers: Iterable[int], levels: range) -> list[Span]:
        return split_into_spans(kind, numbers, levels, self.longest_span)

    def task(self, span: Span) -> Task:
        rows: Ints = np.arange(self.samples)
        scored_rows = rows if span.kind in ("full", "recount") else None
        if span.is_of_subsample:
            rows = self.subsample(span.number)
        elif span.kind == "fold":
            rows, scored_rows = self.fold_rows(span.number)
        lambdas = self.lambdas[span.start : span.stop]
        return Task(span, self.fingerprint, self.spec.model, lambdas, rows, scored_rows, self.node_blocks)
