"""The one way in which a segment is fitted and stored, wherever it runs.

Only a whole segment that was asked for reaches `tasks/`. A block of its nodes, or a segment fitted ahead
of need, wait in `scratch/` for that very segment's task, so that neither can sway a result.
"""

import socket
import threading
import traceback
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from stars_cli.arrays import Floats
from stars_cli.criteria.segments import Segment
from stars_cli.errors import GstarsError, out_of_memory
from stars_cli.runs import tasks
from stars_cli.runs.executor import FitError
from stars_cli.runs.plan import Task
from stars_cli.runs.store.chances_file import stored_chances
from stars_cli.runs.store.files import read_patiently, write_atomically
from stars_cli.runs.store.fits import failure_file, forget_failure, record_failure
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.plan_file import Identity, read_identity, read_matrix
from stars_cli.runs.store.task_file import StoredFit, intact_content, parse_fits, write_fits
from stars_cli.runs.tasks import block_fits, joined_fits, stored_fits

_loading = threading.Lock()


@dataclass(frozen=True)
class FitTask:
    task: Task
    block: range | None = None  # one of the task's blocks of nodes
    is_ahead: bool = False  # a guess: it stops once it is not wanted, and fails in silence

    @property
    def name(self) -> str:
        return _stem(self.task.segment, self.block) + "-ahead" * self.is_ahead

    @property
    def description(self) -> str:
        return self.task.subject(self.task.lambdas[0], self.task.lambdas[-1])

    @property
    def is_final(self) -> bool:
        return self.block is None and not self.is_ahead

    def file(self, folder: RunFolder) -> Path:
        return folder.task_file(self.task.segment) if self.is_final else self.aside(folder)

    def aside(self, folder: RunFolder) -> Path:
        return _scratch_file(folder, self.task.segment, self.block)

    def is_aside(self, folder: RunFolder) -> bool:
        return intact_content(self.aside(folder), self.task.key) is not None

    def adopt(self, folder: RunFolder) -> bool:
        """Move the file that a guess has left to its place, if there is one."""
        if not self.is_aside(folder):
            return False
        _matrix(folder, self.task)  # raises if another run has taken the folder meanwhile
        try:
            self.aside(folder).replace(self.file(folder))
        except OSError:
            return False
        forget_failure(folder, self.task.segment)
        return True

    def run(self, folder: RunFolder) -> None:
        if self.is_ahead:
            with suppress(GstarsError):
                self._run(folder)
        else:
            self._run(folder)

    def record_failure(self, folder: RunFolder, message: str, details: str = "") -> None:
        if not self.is_ahead:
            record_failure(folder, self.task, message, details)

    def _run(self, folder: RunFolder) -> None:
        task, matrix = self.task, _matrix(folder, self.task)
        # By another run, or by a worker that was given up for lost.
        if intact_content(folder.task_file(task.segment), task.key):
            return
        if content := intact_content(self.aside(folder), task.key):
            if self.is_final:
                write_atomically(self.file(folder), content)
        else:
            fits = self._fitted(folder, matrix)
            _matrix(folder, task)  # raises if another run has taken the folder meanwhile
            if not self.is_ahead and self.block is not None:
                folder.create_scratch()
            write_fits(self.file(folder), task.key, fits)
        if self.is_final:
            forget_failure(folder, task.segment)
            for block in (None, *task.node_blocks):
                with suppress(OSError):
                    _scratch_file(folder, task.segment, block).unlink()

    def _fitted(self, folder: RunFolder, matrix: Floats) -> list[StoredFit]:
        lambdas = self.task.lambdas
        fits: list[StoredFit] = []
        try:
            for fit in self._fits(folder, matrix):
                fits.append(fit)
                if self.is_ahead and not _is_wanted(folder, self.task.segment):
                    raise GstarsError("it is no longer wanted")
        except (Exception, SystemExit) as error:
            penalty = lambdas[min(len(fits), len(lambdas) - 1)]
            message = f"{self.task.subject(penalty)} failed: {_reason(error)}"
            self.record_failure(folder, message, traceback.format_exc())
            raise FitError(f"{message}\nDetails are in {failure_file(folder, self.task.segment)}") from error
        return fits

    def _fits(self, folder: RunFolder, matrix: Floats) -> Iterator[StoredFit]:
        task = self.task
        if self.block is not None:
            return block_fits(task, matrix, self.block)
        if not task.node_blocks:
            return stored_fits(task, matrix, lambda: stored_chances(folder, task.chances_key))

        def fits_of(block: range) -> list[StoredFit]:
            content = intact_content(_scratch_file(folder, task.segment, block), task.key)
            return parse_fits(content) if content else list(block_fits(task, matrix, block))

        return joined_fits(task, matrix.shape[1], map(fits_of, task.node_blocks))


def pieces_of(task: Task, is_ahead: bool = False) -> list[FitTask]:
    """What workers can do of it side by side."""
    return [FitTask(task, block, is_ahead) for block in task.node_blocks or [None]]


def post_wanted(folder: RunFolder, segments: Iterable[Segment]) -> None:
    """Tasks that run ahead of need look at this list between fits."""
    folder.create_scratch()
    with suppress(GstarsError):
        write_atomically(folder.scratch / "wanted", "\n".join(segment.name for segment in segments).encode())


def _is_wanted(folder: RunFolder, segment: Segment) -> bool:
    with suppress(OSError):
        return segment.name in (folder.scratch / "wanted").read_text(encoding="utf-8").split()
    return False


def _stem(segment: Segment, block: range | None) -> str:
    return segment.name if block is None else f"{segment.name}-nodes-{block.start}-{block.stop}"


def _scratch_file(folder: RunFolder, segment: Segment, block: range | None) -> Path:
    return folder.scratch / f"{_stem(segment, block)}.h5"


def _reason(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return out_of_memory(error)
    return str(error) if isinstance(error, GstarsError) else f"{type(error).__name__}: {error}"


def _matrix(folder: RunFolder, task: Task) -> Floats:
    if (written := read_patiently(folder.plan_file, Path.stat)) is None:
        raise GstarsError(
            f"A worker on {socket.gethostname()} cannot see {folder.plan_file}. "
            "Put the output folder on a file system that all nodes share."
        )
    with _loading:
        matrix, identity = _read_once(folder.plan_file, written.st_ino, written.st_mtime_ns)
    identity.check_task(task)
    return matrix


@lru_cache(maxsize=1)
def _read_once(plan_file: Path, inode: int, written: int) -> tuple[Floats, Identity]:
    """By each worker process, and again only if the file is replaced."""
    identity = read_identity(plan_file)
    known = tasks.matrices.get(identity.fingerprint)
    return read_matrix(plan_file) if known is None else (known, identity)
