"""Counting the subsamples' edges at each level, here or on the workers.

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
from stars_cli.errors import GstarsError
from stars_cli.runs.executor import Executor
from stars_cli.runs.plan import Plan
from stars_cli.runs.spans import Kind, Span
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.runs.store.fits import FitStore
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.task_file import StoredFit, as_gaps, intact_content, parse_fits
from stars_cli.stability.tally import EdgeStability, EdgeTally, EdgeVariability, count_histogram

# Fewer edges are counted sooner than a worker could be asked to.
LEAST_EDGES_FOR_WORKERS = 3_000_000
_REMEMBERED_BYTES = 100_000_000
_RECORDED = ("graphlet_vector", "violation", "converged")


@dataclass(frozen=True)
class Tally:
    """All that reducing needs of the first so many subsamples' fits at one level."""

    gaps: Ints  # between the ascending pairs that are in any graph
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
        return np.cumsum(self.gaps, dtype=np.int64), self.counts

    def stability(self) -> EdgeStability:
        return EdgeStability.of(self.histogram)

    def of_first(self, count: int) -> EdgeVariability:
        return EdgeVariability(count, int(self.histogram.sum()), *self.sums[count - 1].tolist())


def levels_tallied_together(plan: Plan) -> int:
    """More spare a reading of the task files, and fewer spare memory."""
    return min(max(16_000 // plan.largest_block, 1), 32)


def tallied(subsamples: Iterable[Iterable[StoredFit]], levels: int, size: int) -> Iterator[Tally]:
    """Each subsample gives a fit for each level."""
    tallies = [EdgeTally(size) for _ in range(levels)]
    records: list[list[np.ndarray]] = [[] for _ in tallies]
    for fits in subsamples:
        for tally, kept, fit in zip(tallies, records, fits, strict=True):
            tally.add(fit.pairs)
            kept.append(fit.record)
    for kept in records:
        tally = tallies.pop(0)
        pairs, counts = tally.seen()
        yield Tally(
            as_gaps(pairs),
            counts,
            count_histogram(counts, tally.graphs, size),
            np.array(tally.sums, np.int64).reshape(-1, 2),
            *(np.array([record[name] for record in kept]) for name in _RECORDED),
        )


@dataclass(frozen=True)
class _Sources:
    """The task files that hold one level, a subsample each, with their keys."""

    level: int
    files: tuple[tuple[Span, str], ...]

    def file(self, folder: RunFolder) -> Path:
        return folder.scratch / f"tally-{hashlib.sha256(repr(self).encode()).hexdigest()[:32]}.h5"


@dataclass(frozen=True)
class TallyTask:
    """Leaves a file for each level. Without one the driver counts for itself, and finds what is wrong."""

    name: str
    levels: tuple[_Sources, ...]
    size: int
    description = "Counting edges"

    def run(self, folder: RunFolder) -> None:
        with suppress(GstarsError):
            numbers = range(len(self.levels[0].files))
            tallies = tallied((self._fits(folder, number) for number in numbers), len(self.levels), self.size)
            for sources, tally in zip(self.levels, tallies, strict=True):
                _write(sources.file(folder), tally)

    def record_failure(self, folder: RunFolder, message: str) -> None:
        pass

    def _fits(self, folder: RunFolder, number: int) -> Iterator[StoredFit]:
        parsed: dict[Span, list[StoredFit]] = {}
        for sources in self.levels:
            span, key = sources.files[number]
            if span not in parsed:
                if (content := intact_content(folder.task_file(span), key)) is None:
                    raise GstarsError(f"{span.name} is not to be seen here")
                parsed[span] = parse_fits(content)
            yield parsed[span][sources.level - span.start]


class Tallies:
    def __init__(self, store: FitStore, execute: Executor | None = None) -> None:
        self._store, self._execute = store, execute
        self._remembered: dict[tuple[Kind, int, int], Tally] = {}
        self._room = _REMEMBERED_BYTES
        self._files: dict[tuple[Kind, int, int], Path] = {}

    def at(self, kind: Kind, count: int, levels: Sequence[int]) -> Iterator[tuple[int, Tally]]:
        """Of the first `count` subsamples at each of the ascending levels, in any order."""
        known = self._remembered.keys() | self._files.keys()
        self._ask_workers(kind, count, [level for level in levels if (kind, count, level) not in known])
        left = []
        for level in levels:
            if tally := self._remembered.get(key := (kind, count, level)) or _read(self._files.get(key)):
                yield level, self._remember(key, tally)
            else:
                left.append(level)
        plan, step = self._store.plan, levels_tallied_together(self._store.plan)
        for some in (left[start : start + step] for start in range(0, len(left), step)):
            fits = (self._store.read(kind, number, some) for number in range(count))
            for level, tally in zip(some, tallied(fits, len(some), plan.variables), strict=True):
                yield level, self._remember((kind, count, level), tally)

    def _remember(self, key: tuple[Kind, int, int], tally: Tally) -> Tally:
        needed = sum(array.nbytes for array in vars(tally).values())
        if key not in self._remembered and needed <= self._room:
            self._remembered[key] = tally
            self._room -= needed
        return tally

    def _ask_workers(self, kind: Kind, count: int, levels: Sequence[int]) -> None:
        store, execute = self._store, self._execute
        if execute is None or len(levels) < 2 or not count:
            return
        if count * sum(len(fit.gaps) for fit in store.read(kind, 0, levels)) < LEAST_EDGES_FOR_WORKERS:
            return
        if (cores := execute.cores()) < 2:
            return
        keys: dict[Span, str] = {}
        sources = []
        for level in levels:
            spans = [store.holder(kind, number, level) for number in range(count)]
            keys |= {span: store.plan.task(span).key for span in spans if span not in keys}
            sources.append(_Sources(level, tuple((span, keys[span]) for span in spans)))
            self._files[kind, count, level] = sources[-1].file(store.folder)
        # Every so-manyth level, since the work grows down the grid.
        shares = max(min(cores, len(levels)), -(-len(levels) // levels_tallied_together(store.plan)))
        tasks = [
            TallyTask(
                f"tally-{kind}-{count:04d}-{levels[-1 - share]:03d}",
                tuple(sources[-1 - share :: -shares]),
                store.plan.variables,
            )
            for share in range(shares)
        ]
        store.folder.create_scratch()
        list(execute(store.folder, tasks))


def _write(path: Path, tally: Tally) -> None:
    image = io.BytesIO()
    with new_hdf5(image) as file:
        for name, array in vars(tally).items():
            file.create_dataset(name, data=array, fletcher32=bool(array.size))
    write_atomically(path, image.getbuffer())


def _read(path: Path | None) -> Tally | None:
    if path is not None:
        with suppress(GstarsError), read_hdf5(path, "") as file:
            return Tally(**{name: array[()] for name, array in file.items()})
    return None
