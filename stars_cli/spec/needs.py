"""The memory that a spec needs on a table of some shape, and how its workers share processes."""

import math
from typing import NamedTuple

from stars_cli.covariance.matrix import LARGEST_WHOLE
from stars_cli.spec.run import Spec

# Python with the libraries that it loads: to read, reduce and report, or only to fit.
_DRIVER_BYTES = 320_000_000
_WORKER_BYTES = 230_000_000
# Beyond this many threads, the Python between kernels makes them wait for each other.
THREADS_IN_DRIVER = 8
THREADS_IN_WORKER = 4
_JOB_MARGIN = 1.5
# Regressions from the data, and the chances: a few rows of S, and some tens of pairs for each variable.
_BLOCK_BYTES, _BLOCK_BYTES_PER_VARIABLE = 100_000_000, 4000
_COPIES_WITH_GAPS = 4  # the values filled in, their errors, and the residuals of their regressions


class Needs(NamedTuple):
    """In bytes."""

    matrix: int
    fit: int
    is_custom: bool

    @classmethod
    def of(cls, spec: Spec, shape: tuple[int, ...], block: int | None = None) -> "Needs":
        samples, variables = shape
        block = block or min(variables, spec.lambda_.max_block or variables)
        if spec.model.is_custom or spec.model.record.is_one_block or not spec.model.screen:
            block = variables
        solver = spec.model.record.bytes_per_entry * block**2
        covariance = 8 * variables**2 if variables <= LARGEST_WHOLE else 0
        matrix = 8 * samples * variables
        if any(table.missing == "pairwise" for table in spec.data):
            covariance += _COPIES_WITH_GAPS * matrix
        if spec.model.record.load_block and variables > LARGEST_WHOLE:
            solver = _BLOCK_BYTES + _BLOCK_BYTES_PER_VARIABLE * variables + matrix
        return cls(matrix, solver + covariance + 2 * matrix, spec.model.is_custom)

    def in_one_machine(self, workers: int) -> int:
        processes = len(local_layout(workers, self.is_custom)[1])
        driver = _DRIVER_BYTES + 3 * self.matrix
        return driver + processes * (_WORKER_BYTES + self.matrix) + workers * self.fit

    def job_request(self, cores: int) -> int:
        """Whole gibibytes, with room to spare: a job that passes its request is killed."""
        processes = cores // threads_per_process(cores, self.is_custom)
        needed = _DRIVER_BYTES + processes * (_WORKER_BYTES + 3 * self.matrix) + cores * self.fit
        return math.ceil(_JOB_MARGIN * needed / 2**30) * 2**30


def local_layout(workers: int, is_custom: bool) -> tuple[int, list[int]]:
    """The threads in this process, and those in each further one. A user's estimator may hold the GIL."""
    if is_custom:
        return 0, [1] * workers
    own = min(workers, THREADS_IN_DRIVER)
    return own, [min(THREADS_IN_WORKER, workers - at) for at in range(own, workers, THREADS_IN_WORKER)]


def threads_per_process(cores: int, is_custom: bool) -> int:
    """In a batch job, whose processes are all alike."""
    return 1 if is_custom else max(n for n in range(1, THREADS_IN_WORKER + 1) if cores % n == 0)
