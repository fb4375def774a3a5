"""The cores, threads and memory that this process may use, which on a cluster are not the machine's."""

import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from pathlib import Path
from threading import Event
from typing import Any

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "BLIS_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)
SINGLE_THREADED = dict.fromkeys(_VARIABLES, "1")
_is_settled = Event()
# Not every site binds a job to its cores. Of the variables that are set, the first counts.
_CORE_VARIABLES = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",
    "PBS_NUM_PPN",
    "NSLOTS",
    "LSB_DJOB_NUMPROC",
)


def use_one_thread_from_now() -> None:
    """A library reads these variables when it is loaded. Child processes inherit them."""
    os.environ.update(SINGLE_THREADED)
    if "numpy" not in sys.modules:
        _is_settled.set()


def one_thread() -> AbstractContextManager[Any]:
    if _is_settled.is_set():
        return nullcontext()

    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[Any] = threadpool_limits(1)
    return limits


def allowed_cores() -> int:
    if sys.platform == "linux" and len(os.sched_getaffinity(0)) == 1:
        return 1  # and Dask is never imported

    from dask.system import cpu_count  # respects CPU affinity and control groups

    cores = int(cpu_count())
    return min(cores, next(filter(None, map(_number_in, _CORE_VARIABLES)), cores))


def allowed_memory() -> tuple[int, str]:
    """The bytes that this process may hold in all, and what sets that limit."""
    import psutil

    held = psutil.Process().memory_info()
    limits = [(psutil.virtual_memory().available + held.rss, "this machine has free")]
    limits += [(limit, "this process's control group allows") for limit in control_group_limits()]
    per_core = _number_in("SLURM_MEM_PER_CPU") * (_number_in("SLURM_CPUS_ON_NODE") or 1)
    if mebibytes := _number_in("SLURM_MEM_PER_NODE") or per_core:
        limits.append((mebibytes * 2**20, "this SLURM job has"))
    if sys.platform == "linux":
        import resource

        if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append((addresses - held.vms + held.rss, "`ulimit -v` leaves"))
    return min(limits)


def control_group_limits(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[int]:
    """Of this process's group and those above it: a batch system limits the job, not its step."""
    for file in _limit_files(membership, mount):
        with suppress(OSError, ValueError):  # absent, or "max"
            yield int(file.read_text())


def _limit_files(membership: Path, mount: Path) -> Iterator[Path]:
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:  # version 2
                    yield mount / level / "memory.max"
                elif "memory" in controllers.split(","):
                    yield mount / "memory" / level / "memory.limit_in_bytes"


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
