"""The executor that a spec asks for."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext

from stars_cli.cluster.executor import Executor, in_one_thread
from stars_cli.progress import Progress
from stars_cli.runs.memory import local_workers
from stars_cli.runs.plan import Plan
from stars_cli.runs.spans import Task
from stars_cli.runs.store.folder import RunFolder
from stars_cli.spec.cluster import ClusterSpec


@contextmanager
def executor_for(plan: Plan, progress: Progress, cluster: ClusterSpec | None = None) -> Iterator[Executor]:
    """Starts nothing until there is a task to do, and stops what it started."""
    started: list[Executor] = []
    with ExitStack() as stack:

        def execute(folder: RunFolder, tasks: Sequence[Task]) -> Iterator[Task]:
            if not started:
                started.append(
                    stack.enter_context(_start(folder, plan, cluster or plan.spec.cluster, progress))
                )
            return started[0](folder, tasks)

        yield execute


def _start(
    folder: RunFolder, plan: Plan, cluster: ClusterSpec, progress: Progress
) -> AbstractContextManager[Executor]:
    if cluster.type == "local":
        count = local_workers(plan, cluster, progress)
        progress.note(f"Local workers: {count}")
        if count == 1 and not plan.spec.model.is_custom and not cluster.dashboard:
            return nullcontext(in_one_thread)  # there is nothing to schedule, and Dask is slow to start

        from stars_cli.cluster.local import local_executor

        return local_executor(plan, cluster, count, progress)
    if cluster.type == "existing":
        from stars_cli.cluster.existing import existing_executor

        return existing_executor(cluster, progress)
    from stars_cli.cluster.batch.workers import batch_executor

    return batch_executor(folder, plan, cluster, progress)
