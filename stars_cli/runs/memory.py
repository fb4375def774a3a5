"""As many workers as the memory holds, and refusing a run that it cannot hold at all."""

from stars_cli.errors import InputError
from stars_cli.machine import allowed_cores, allowed_memory
from stars_cli.phrases import counted, size
from stars_cli.progress import Progress
from stars_cli.runs.plan import Plan
from stars_cli.spec.cluster import ClusterSpec
from stars_cli.spec.needs import Needs
from stars_cli.spec.run import Spec


def local_workers(plan: Plan, cluster: ClusterSpec, progress: Progress) -> int:
    """As many as asked for, or as the memory holds."""
    limit, source = _limit(cluster)
    # Only what is sure not to fit is refused: screening may keep blocks far below their bound.
    _refuse_above(limit, source, plan.spec, plan.dataset.matrix.shape, int(plan.components[-1, 1]))
    needs = Needs.of(plan.spec, plan.dataset.matrix.shape)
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
