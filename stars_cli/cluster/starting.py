"""The executor that a spec asks for."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import cached_property

from stars_cli.cluster.pool import pool_executor
from stars_cli.progress import Progress
from stars_cli.runs.executor import LEAST_CORES_TO_GUESS, NOTHING_AHEAD, Ahead, AnyTask, Executor, SomeTask
from stars_cli.runs.memory import local_workers
from stars_cli.runs.plan import Plan
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import local_layout, threads_in_a_worker


@contextmanager
def executor_for(plan: Plan, progress: Progress, cluster: ClusterSpec | None = None) -> Iterator[Executor]:
    """Starts nothing until there is a task to do, and stops what it started."""
    with ExitStack() as stack:
        yield _OnDemand(stack, plan, cluster or plan.spec.cluster, progress)


class _OnDemand(Executor):
    def __init__(self, stack: ExitStack, plan: Plan, cluster: ClusterSpec, progress: Progress) -> None:
        super().__init__()
        self._stack, self._plan, self._cluster, self._progress = stack, plan, cluster, progress
        self._started: Executor | None = None

    def __call__(
        self, folder: RunFolder, tasks: Sequence[SomeTask], ahead: Ahead = NOTHING_AHEAD
    ) -> Iterator[SomeTask]:
        self._started = self._started or self._stack.enter_context(self._executor(folder))
        return self._started(folder, tasks, ahead)

    def is_running(self, folder: RunFolder, task: AnyTask) -> bool:
        return self._started is not None and self._started.is_running(folder, task)

    def cores(self) -> int:
        if self._started is not None:
            return self._started.cores()
        return self._local_workers if self._cluster.type == "local" else 0

    def driver_cores(self) -> int:
        return self._cluster.driver_cores()

    def may_guess(self) -> bool:
        return self._cluster.type != "local" or self._local_workers >= LEAST_CORES_TO_GUESS

    @cached_property
    def _local_workers(self) -> int:
        return local_workers(self._plan, self._cluster, self._progress)

    def _executor(self, folder: RunFolder) -> AbstractContextManager[Executor]:
        plan, cluster, progress = self._plan, self._cluster, self._progress
        if cluster.type == "local":
            count = self._local_workers
            progress.note(f"Local workers: {count}")
            if (
                not local_layout(count, threads_in_a_worker(plan.spec, plan.variables))[1]
                and not cluster.dashboard
            ):
                return pool_executor(count)  # Dask takes longer to start than many a run

            from stars_cli.cluster.local import local_executor

            return local_executor(plan, cluster, count, progress)
        if cluster.type == "existing":
            from stars_cli.cluster.dask_tasks import existing_executor

            return existing_executor(cluster, progress)
        from stars_cli.cluster.batch.workers import batch_executor

        return batch_executor(folder, plan, cluster, progress)
