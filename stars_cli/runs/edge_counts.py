"""Counting the subsamples' edges at each λ index, here or on the workers.

The counts are whole numbers, so where they are made changes nothing.
"""

import hashlib
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stars_cli.arrays import Bools, Floats, Ints
from stars_cli.criteria.segments import Kind, Segment
from stars_cli.errors import GstarsError
from stars_cli.runs.executor import Executor
from stars_cli.runs.plan import Plan
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.task_file import StoredFit, intact_content, pair_steps_of, parse_fits
from stars_cli.stability.edge_counts import EdgeCounter, EdgeStability, EdgeVariability, count_histogram

# Fewer edges are counted sooner than a worker could be asked to.
LEAST_EDGES_FOR_WORKERS = 3_000_000
_REMEMBERED_BYTES = 100_000_000
_RECORDED = ("graphlet_vector", "violation", "converged")


@dataclass(frozen=True)
class EdgeCounts:
    """All that reducing needs of the first so many subsamples' fits at one λ index."""

    pair_steps: Ints  # between the ascending pairs that are in any graph
    counts: Ints  # of the graphs that have each
    histogram: Ints
    sums: Ints  # of the counts and of their squares, after each subsample
    graphlet_vectors: Floats
    violations: Floats
    converged: Bools

    @property
    def graphs(self) -> int:
        return len(self.sums)

    def seen(self) -> tuple[Ints, Ints]:
        return np.cumsum(self.pair_steps, dtype=np.int64), self.counts

    def stability(self) -> EdgeStability:
        return EdgeStability.of(self.histogram)

    def of_first(self, count: int) -> EdgeVariability:
        return EdgeVariability(count, int(self.histogram.sum()), *self.sums[count - 1].tolist())


def lambdas_counted_together(plan: Plan) -> int:
    """More spare a reading of the task files, and fewer spare memory."""
    return min(max(16_000 // plan.largest_block, 1), 32)


def counted_edges(subsamples: Iterable[Iterable[StoredFit]], indices: int, size: int) -> Iterator[EdgeCounts]:
    """Each subsample gives a fit for each λ index."""
    counters = [EdgeCounter(size) for _ in range(indices)]
    records: list[list[np.ndarray]] = [[] for _ in counters]
    for fits in subsamples:
        for counter, kept, fit in zip(counters, records, fits, strict=True):
            counter.add(fit.pairs)
            kept.append(fit.record)
    for kept in records:
        counter = counters.pop(0)
        pairs, counts = counter.seen()
        yield EdgeCounts(
            pair_steps_of(pairs),
            counts,
            count_histogram(counts, counter.graphs, size),
            np.array(counter.sums, np.int64).reshape(-1, 2),
            *(np.array([record[name] for record in kept]) for name in _RECORDED),
        )


@dataclass(frozen=True)
class _Sources:
    """The task files that hold one λ index, a subsample each, with their keys."""

    index: int
    files: tuple[tuple[Segment, str], ...]

    def file(self, folder: RunFolder) -> Path:
        return folder.scratch / f"tally-{hashlib.sha256(repr(self).encode()).hexdigest()[:32]}.h5"


@dataclass(frozen=True)
class CountingTask:
    """Leaves a file for each λ index. Without one the driver counts for itself, and finds what is wrong."""

    name: str
    indices: tuple[_Sources, ...]
    size: int
    description = "Counting edges"

    def run(self, folder: RunFolder) -> None:
        with suppress(GstarsError):
            numbers = range(len(self.indices[0].files))
            counts = counted_edges(
                (self._fits(folder, number) for number in numbers), len(self.indices), self.size
            )
            for sources, edge_counts in zip(self.indices, counts, strict=True):
                _write(sources.file(folder), edge_counts)

    def record_failure(self, folder: RunFolder, message: str) -> None:
        pass

    def _fits(self, folder: RunFolder, number: int) -> Iterator[StoredFit]:
        parsed: dict[Segment, list[StoredFit]] = {}
        for sources in self.indices:
            segment, key = sources.files[number]
            if segment not in parsed:
                if (content := intact_content(folder.task_file(segment), key)) is None:
                    raise GstarsError(f"{segment.name} is not to be seen here")
                parsed[segment] = parse_fits(content)
            yield parsed[segment][sources.index - segment.start]


class EdgeCountCache:
    def __init__(self, store: FitStore, execute: Executor | None = None) -> None:
        self._store, self._execute = store, execute
        self._remembered: dict[tuple[Kind, int, int], EdgeCounts] = {}
        self._room = _REMEMBERED_BYTES
        self._files: dict[tuple[Kind, int, int], Path] = {}

    def at(self, kind: Kind, count: int, indices: Sequence[int]) -> Iterator[tuple[int, EdgeCounts]]:
        """Of the first `count` subsamples at each of the ascending λ indices, in any order."""
        known = self._remembered.keys() | self._files.keys()
        self._ask_workers(kind, count, [index for index in indices if (kind, count, index) not in known])
        left = []
        for index in indices:
            if edge_counts := self._remembered.get(key := (kind, count, index)) or _read(
                self._files.get(key)
            ):
                yield index, self._remember(key, edge_counts)
            else:
                left.append(index)
        plan, step = self._store.plan, lambdas_counted_together(self._store.plan)
        for some in (left[start : start + step] for start in range(0, len(left), step)):
            fits = (self._store.read(kind, number, some) for number in range(count))
            for index, edge_counts in zip(some, counted_edges(fits, len(some), plan.variables), strict=True):
                yield index, self._remember((kind, count, index), edge_counts)

    def _remember(self, key: tuple[Kind, int, int], edge_counts: EdgeCounts) -> EdgeCounts:
        needed = sum(array.nbytes for array in vars(edge_counts).values())
        if key not in self._remembered and needed <= self._room:
            self._remembered[key] = edge_counts
            self._room -= needed
        return edge_counts

    def _ask_workers(self, kind: Kind, count: int, indices: Sequence[int]) -> None:
        store, execute = self._store, self._execute
        if execute is None or len(indices) < 2 or not count:
            return
        if count * sum(len(fit.pair_steps) for fit in store.read(kind, 0, indices)) < LEAST_EDGES_FOR_WORKERS:
            return
        if (cores := execute.cores()) < 2:
            return
        keys: dict[Segment, str] = {}
        sources = []
        for index in indices:
            segments = [store.holder(kind, number, index) for number in range(count)]
            keys |= {segment: store.plan.task(segment).key for segment in segments if segment not in keys}
            sources.append(_Sources(index, tuple((segment, keys[segment]) for segment in segments)))
            self._files[kind, count, index] = sources[-1].file(store.folder)
        # Every so-manyth λ index, since the work grows down the grid.
        shares = max(min(cores, len(indices)), -(-len(indices) // lambdas_counted_together(store.plan)))
        tasks = [
            CountingTask(
                f"tally-{kind}-{count:04d}-{indices[-1 - share]:03d}",
                tuple(sources[-1 - share :: -shares]),
                store.plan.variables,
            )
            for share in range(shares)
        ]
        store.folder.create_scratch()
        list(execute(store.folder, tasks))


def _write(path: Path, edge_counts: EdgeCounts) -> None:
    image = io.BytesIO()
    with new_hdf5(image) as file:
        for name, array in vars(edge_counts).items():
            file.create_dataset(name, data=array, fletcher32=bool(array.size))
    write_atomically(path, image.getbuffer())


def _read(path: Path | None) -> EdgeCounts | None:
    if path is not None:
        with suppress(GstarsError), read_hdf5(path, "") as file:
            return EdgeCounts(**{name: array[()] for name, array in file.items()})
    return None
