"""The permutation test as tasks. Each scores some pairs under every relabelling, and writes its own file."""

import hashlib
import io
import socket
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from stars_cli.arrays import Ints
from stars_cli.differential.influences import PooledFit
from stars_cli.differential.permutation import Cells, Scores, score_pairs
from stars_cli.differential.pooled import Differences, PooledGroups
from stars_cli.errors import GstarsError, InputError
from stars_cli.progress import Progress
from stars_cli.runs.executor import Executor
from stars_cli.runs.store.files import new_hdf5, read_hdf5, write_atomically
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.run import SubsamplesSpec
from stars_cli.version import __version__

# Pairs × cells × permutations in a task, for a fraction of a second; and the most tasks.
_WORK, _MOST_TASKS = 2_000_000_000, 1_000
_CELLS_OF_OVERHEAD = 300
QUESTION = "question.h5"
_AGAIN = "Run the same command again to redo it."


@dataclass(frozen=True)
class PermutationTask:
    key: str  # of all that the scores depend on
    pairs: range

    @property
    def name(self) -> str:
        return f"permutations-{self.pairs.start}-{self.pairs.stop}"

    @property
    def description(self) -> str:
        return f"The permutation test of pairs {self.pairs.start + 1:,} to {self.pairs.stop:,}"

    def run(self, folder: RunFolder) -> None:
        fit, cells, labels, inflation = _read_inputs(folder.path / QUESTION, self.key)
        _write(self._file(folder), self.key, vars(score_pairs(fit, self.pairs, cells, labels, inflation)))

    def record_failure(self, folder: RunFolder, message: str) -> None:
        """The error is shown at once, and the task stays pending."""

    def stored(self, folder: RunFolder) -> Scores | None:
        found = _read(self._file(folder), self.key)
        return Scores(**found) if found else None

    def _file(self, folder: RunFolder) -> Path:
        return folder.tasks / f"{self.name}.h5"


def permutation_test(
    groups: PooledGroups, settings: SubsamplesSpec, folder: RunFolder, execute: Executor, progress: Progress
) -> Differences:
    key = write_inputs(groups, settings, folder)
    tasks = _cut(key, len(groups.fit.pairs), settings.permutations, groups.cells.labels)
    scores = {task: task.stored(folder) for task in tasks}
    if missing := [task for task in tasks if scores[task] is None]:
        finished = execute(folder, missing)
        label = f"{settings.permutations:,} permutations"
        with progress.stage(label, sum(len(task.pairs) for task in missing), "pair") as advance:
            for task in finished:
                scores[task] = task.stored(folder)
                advance(len(task.pairs))
    parts = [part for part in scores.values() if part is not None]
    if len(parts) < len(tasks):
        raise GstarsError(f"A file in {folder.tasks} was damaged or removed during this run. {_AGAIN}")
    return groups.differences(parts)


def planned_permutations(folder: RunFolder) -> list[PermutationTask]:
    """Those of the inputs that `write_inputs` left there."""
    with read_hdf5(folder.path / QUESTION, "Plan the comparison again.") as file:
        return _cut(
            file.attrs["key"], len(file["fit.pairs"]), len(file["labels"]) - 1, file["cells.labels"][()]
        )


def _cut(key: str, pairs: int, permutations: int, labels: Ints) -> list[PermutationTask]:
    """`labels` are those of the cells."""
    work = (len(labels) + _CELLS_OF_OVERHEAD) * permutations * int(labels.max())
    step = max(_WORK // work, -(-pairs // _MOST_TASKS), 64)
    return [PermutationTask(key, range(at, min(at + step, pairs))) for at in range(0, pairs, step)]


def write_inputs(groups: PooledGroups, settings: SubsamplesSpec, folder: RunFolder) -> str:
    """Leave what the workers need where they can read it. Returns its key."""
    arrays = {
        **{f"fit.{name}": array for name, array in vars(groups.fit).items() if array is not None},
        **{f"cells.{name}": array for name, array in vars(groups.cells).items()},
        "inflation": np.array([groups.inflation]),
        "labels": groups.cells.relabellings(settings.permutations, settings.seed),
    }
    digest = hashlib.sha256(__version__.encode())
    for array in arrays.values():
        digest.update(np.ascontiguousarray(array).tobytes())
    folder.create()
    path, key = folder.path / QUESTION, digest.hexdigest()
    if _read(path, key) is None:
        _write(path, key, arrays)
    return key


@lru_cache(maxsize=1)
def _read_inputs(path: Path, key: str) -> tuple[PooledFit, Cells, Ints, float]:
    if (arrays := _read(path, key)) is None:
        raise GstarsError(
            f"A worker on {socket.gethostname()} cannot read {path}, or another comparison has replaced it. "
            "Give each its own output folder, on a file system that all nodes share."
        )
    fit, cells = (
        {name.removeprefix(owner): array for name, array in arrays.items() if name.startswith(owner)}
        for owner in ("fit.", "cells.")
    )
    return PooledFit(**fit), Cells(**cells), arrays["labels"], float(arrays["inflation"][0])


def _write(path: Path, key: str, arrays: Mapping[str, Any]) -> None:
    image = io.BytesIO()
    with new_hdf5(image, libver="latest") as file:
        file.attrs["key"] = key
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=bool(array.size))
    write_atomically(path, image.getbuffer())


def _read(path: Path, key: str) -> dict[str, Any] | None:
    """None if the file is absent, damaged or of another test."""
    with suppress(InputError), read_hdf5(path, _AGAIN) as file:
        if file.attrs["key"] == key:
            return {name: array[()] for name, array in file.items()}
    return None
