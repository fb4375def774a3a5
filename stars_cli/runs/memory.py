"""The memory that a run needs, and the workers that fit in what there is."""

import math
from typing import NamedTuple

from stars_cli.errors import InputError
from stars_cli.estimators.moments import LARGEST_WHOLE
from stars_cli.progress import Progress
from stars_cli.runs.machine import allowed_cores, allowed_memory
from stars_cli.runs.plan import Plan
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.run import Spec
from stars_cli.units import counted, size

# Python with the libraries that it loads: to read, reduce and report, or only to fit.
_DRIVER_BYTES = 320_000_000
_WORKER_BYTES = 230_000_000
# Beyond this many threads, the Python between kernels makes them wait for each other.
THREADS_IN_DRIVER = 8
THREADS_IN_WORKER = 4
_JOB_MARGIN = 1.5
# Regressions from the data, and the chances: a few rows of S, and some tens of pairs for each variable.
_BLOCK_BYTES, _BLOCK_BYTES_PER_VARIABLE = 100_000_000, 4000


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
        moments = 8 * variables**2 if variables <= LARGEST_WHOLE else 0
        if any(table.missing == "pairwise" for table in spec.data):
            moments *= 9  # the sums and counts of each pair, and the eigenvectors
        matrix = 8 * samples * variables
        if spec.model.record.load_block and variables > LARGEST_WHOLE:
            solver = _BLOCK_BYTES + _BLOCK_BYTES_PER_VARIABLE * variables + matrix
        return cls(matrix, solver + moments + 2 * matrix, spec.model.is_custom)

    @classmethod
    def of_plan(cls, plan: Plan) -> "Needs":
        return cls.of(plan.spec, plan.dataset.matrix.shape)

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


def local_workers(plan: Plan, cluster: ClusterSpec, progress: Progress) -> int:
    """As many as asked for, or as the memory holds."""
    limit, source = _limit(cluster)
    # Only what is sure not to fit is refused: screening may keep blocks far below their bound.
    _refuse_above(limit, source, plan.spec, plan.dataset.matrix.shape, int(plan.components[-1, 1]))
    needs = Needs.of_plan(plan)
    wanted = allowed_cores() if cluster.workers == "auto" else cluster.workers
    count = next((n for n in range(wanted, 1, -1) if needs.in_one_machine(n) <= limit), 1)
    if count < wanted:
        progress.warn(
            f"Using {counted(count, 'worker')} instead of {wanted}: a fit may need {size(needs.fit)} of "
            f"memory, and {source} {size(limit)}."
        )
    return count


def refuse_what_cannot_fit(spec: Spec, shape: tuple[int, ...], cluster: ClusterSpec) -> None:
    """From the shape alone, before S is computed. A grid that ends early is judged once it is planned."""
    grid = spec.lambda_
    joins_everything = grid.values is None and grid.range == "ratio" and grid.min_ratio <= 0.1
    block = None if joins_everything and grid.max_block is None else 1
    if cluster.type == "local":
        _refuse_above(*_limit(cluster), spec, shape, block)
    elif cluster.memory_bytes and cluster.is_batch:
        _refuse_above(cluster.memory_bytes, "cluster.memory gives each job", spec, shape, block)


def _limit(cluster: ClusterSpec) -> tuple[int, str]:
    asked = [(cluster.memory_bytes, "cluster.memory allows")] if cluster.memory_bytes else []
    return min([allowed_memory(), *asked])


def _refuse_above(limit: int, source: str, spec: Spec, shape: tuple[int, ...], block: int | None) -> None:
    def needed(block: int | None) -> int:
        return Needs.of(spec, shape, block).in_one_machine(1)

    if needed(block) <= limit:
        return
    fitting = next((n for n in (20_000, 10_000, 5_000, 2_000, 1_000, 500) if needed(n) <= limit), None)
    in_blocks = f"set lambda.max_block: {fitting} to end the grid before blocks outgrow that, " * bool(
        fitting
    )
    raise InputError(
        f"{spec.model.method} on {shape[0]:,} samples × {shape[1]:,} variables needs about "
        f"{size(needed(block))} of memory even with one worker, and {source} {size(limit)}. To go on, "
        f"{in_blocks}keep fewer variables with data.top_variance or data.min_prevalence, or run with more "
        "memory."
    )
