"""The memory that a spec needs on a table of some shape, and how its workers share processes."""

import math
from typing import NamedTuple

from stars_cli.covariance.matrix import LARGEST_WHOLE
from stars_cli.spec.run import Spec
from stars_cli.threads import MOST_THREADS

# Python with the libraries that it loads: to read, reduce and report, or only to fit.
_DRIVER_BYTES = 320_000_000
_WORKER_BYTES = 230_000_000
# Beyond this many threads, the Python between kernels makes them wait for each other.
THREADS_IN_DRIVER = 8
THREADS_IN_WORKER = 4
# From this many variables, the graphical lasso hardly leaves its kernels, and one fit can use many threads.
_LARGE_FIT = 2000
_MATRICES_WITH_LEVELS = 20  # polychoric correlations, their gains and variances, and eigenvectors
_JOB_MARGIN = 1.5
# Regressions from the data, and the chances: a few rows of S, and some tens of pairs for each variable.
_BLOCK_BYTES, _BLOCK_BYTES_PER_VARIABLE = 100_000_000, 4000
_COPIES_WITH_GAPS = 4  # the values filled in, their errors, and the residuals of their regressions


class Needs(NamedTuple):
    """In bytes."""

    matrix: int
    fit: int
    threads: int  # that a worker process may have

    @classmethod
    def of(cls, spec: Spec, shape: tuple[int, ...], block: int | None = None) -> "Needs":
        samples, variables = shape
        block = block or min(variables, spec.lambda_.max_block or variables)
        if spec.model.is_custom or spec.model.record.is_one_block or not spec.model.screen:
            block = variables
        solver = spec.model.record.bytes_per_entry * block**2
        covariance = 8 * variables**2 if variables <= LARGEST_WHOLE else 0
        if spec.model.options.kind.takes_levels:
            covariance *= _MATRICES_WITH_LEVELS
        matrix = 8 * samples * variables
        if any(table.missing == "pairwise" for table in spec.data):
            covariance += _COPIES_WITH_GAPS * matrix
        if spec.model.record.load_block and variables > LARGEST_WHOLE:
            solver = _BLOCK_BYTES + _BLOCK_BYTES_PER_VARIABLE * variables + matrix
        return cls(matrix, solver + covariance + 2 * matrix, threads_in_a_worker(spec, variables))

    def in_one_machine(self, workers: int) -> int:
        processes = len(local_layout(workers, self.threads)[1])
        driver = _DRIVER_BYTES + 3 * self.matrix
        return driver + processes * (_WORKER_BYTES + self.matrix) + workers * self.fit

    def job_request(self, cores: int) -> int:
        """Whole gibibytes, with room to spare: a job that passes its request is killed."""
        processes = cores // threads_per_process(cores, self.threads)
        needed = _DRIVER_BYTES + processes * (_WORKER_BYTES + 3 * self.matrix) + cores * self.fit
        return math.ceil(_JOB_MARGIN * needed / 2**30) * 2**30


def threads_in_a_worker(spec: Spec, variables: int) -> int:
    """A user's estimator may hold the GIL."""
    if spec.model.is_custom:
        return 1
    is_large = spec.model.record.is_slow and variables >= _LARGE_FIT and spec.selection.uses_beta
    return MOST_THREADS if is_large else THREADS_IN_WORKER


def local_layout(workers: int, threads: int) -> tuple[int, list[int]]:
    """The threads in this process, and those in each further one, which may have so many."""
    own = 0 if threads == 1 else min(workers, max(threads, THREADS_IN_DRIVER))
    return own, [min(threads, workers - at) for at in range(own, workers, threads)]


def threads_per_process(cores: int, most: int) -> int:
    """In a batch job, whose processes are all alike."""
    return max(n for n in range(1, most + 1) if cores % n == 0)
