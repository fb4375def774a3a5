"""The one function that does a task, wherever it runs."""

import socket
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TypeAlias

import numpy as np

from stars_cli.arrays import Floats
from stars_cli.errors import GstarsError, out_of_memory
from stars_cli.estimators.contract import Fit
from stars_cli.runs.spans import Span, Task
from stars_cli.runs.store.failures import failure_file, forget_failure, record_failure
from stars_cli.runs.store.files import read_patiently
from stars_cli.runs.store.folder import RunFolder
from stars_cli.runs.store.plan_file import Identity, read_matrix
from stars_cli.runs.store.task_file import RECORD, StoredFit, as_gaps, intact_content, write_fits
from stars_cli.spec.run import ModelSpec
from stars_cli.stability.graphlets import VECTOR_LENGTH, graphlet_vector

# Yields each task once its file is written, in any order.
Executor: TypeAlias = Callable[[RunFolder, Sequence[Task]], Iterator[Task]]

# A refit is the graph that users take away, and there are few of them.
_REFIT_TOLERANCE = 1e-5
_loading = threading.Lock()


class FitError(GstarsError):
    """An estimator raised an exception."""


def run_task(folder: RunFolder, task: Task) -> None:
    matrix = _matrix(folder, task)
    path = folder.task_file(task.span)
    if intact_content(path, task.key):  # by another run, or by a worker that was given up for lost
        return
    fits: list[StoredFit] = []
    try:
        for fit in stored_fits(task, matrix):
            fits.append(fit)
    except (Exception, SystemExit) as error:
        penalty = task.lambdas[min(len(fits), len(task.lambdas) - 1)]
        message = f"The fit of {task.span.subject} at λ = {penalty:.6g} failed: {_reason(error)}"
        record_failure(folder, task, message, traceback.format_exc())
        raise FitError(f"{message}\nDetails are in {failure_file(folder, task.span)}") from error
    _matrix(folder, task)  # raises if another run has taken the folder meanwhile
    write_fits(path, task.key, fits)
    forget_failure(folder, task.span)


def attempt_task(folder: RunFolder, task: Task) -> GstarsError | None:
    """Returns the error bare, since its cause may be of a user's class that cannot be sent back."""
    try:
        run_task(folder, task)
    except GstarsError as error:
        return type(error)(str(error))
    return None


def compile_kernels(model: ModelSpec) -> None:
    """Fit a toy problem, so that other processes find the kernels in the cache instead of each compiling."""
    random = np.random.default_rng(0)
    matrix = np.sign(random.normal(size=(60, 6)) + random.normal(size=(60, 1)))
    if model.is_custom:
        graphlet_vector(np.array([1, 2, 8]), 6)
    else:
        task = Task(Span("subsample", 0, 0, 3), "", model, np.array([0.4, 0.2, 0.1]), np.arange(50), None)
        list(stored_fits(task, matrix))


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
    return read_matrix(plan_file)


def stored_fits(task: Task, matrix: Floats) -> Iterator[StoredFit]:
    options = task.model.options
    if task.span.kind == "refit":
        options = replace(options, tolerance=_REFIT_TOLERANCE)
    data = matrix if len(task.rows) == len(matrix) else matrix[task.rows]
    scored = None if task.scored_rows is None else matrix[task.scored_rows]
    estimator = task.model.record.load()
    # Processor time, which a busy login node does not inflate. A user's estimator may work elsewhere.
    clock = time.perf_counter if task.model.is_custom else time.thread_time
    started = clock()
    for penalty, fit in zip(task.lambdas, estimator(data, task.lambdas, options), strict=True):
        stored = _stored_fit(task, penalty, fit, matrix.shape[1], scored)
        stored.record["seconds"] = clock() - started
        yield stored
        started = clock()


def _stored_fit(task: Task, penalty: float, fit: Fit, size: int, scored: Floats | None) -> StoredFit:
    vector = graphlet_vector(fit.pairs, size) if scored is None else np.full(VECTOR_LENGTH, np.nan)
    likelihood = np.nan if scored is None or fit.log_likelihood is None else fit.log_likelihood(scored)
    coefficients = len(fit.pairs) if fit.coefficients is None else fit.coefficients
    figures = penalty, len(fit.pairs), fit.violation, fit.converged, likelihood, 0, vector, coefficients
    record = np.array(figures, RECORD)
    return StoredFit(record, as_gaps(fit.pairs), fit.weights if task.span.kind == "refit" else np.empty(0))
